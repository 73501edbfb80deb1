"""A trained model, its file, and how it runs on a frame of any size."""
