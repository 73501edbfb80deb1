# @package task.noise
jitter:
  spread: 0.3  # pixels
