"""For an unknown camera: the kernel estimator, and what it adds to a network."""
