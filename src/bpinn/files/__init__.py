"""Camera files in, images out. Nothing here imports torch."""
