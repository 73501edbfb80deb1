"""Where, when and with what a frame was taken."""
