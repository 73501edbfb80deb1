"""Which of a file's numbers make a frame. Where the file does not settle that, the user is asked."""
