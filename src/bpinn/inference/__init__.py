"""The model, its file, tiling and restore()."""
