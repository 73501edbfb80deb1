"""The second step: the posterior of each frame, given that camera."""
