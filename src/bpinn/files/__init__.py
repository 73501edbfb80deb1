"""Reading what cameras and their software save, and writing results. Nothing here imports torch."""
