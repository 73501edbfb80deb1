# @package task.noise
correlated:
  strength: 1.0  # the standard deviation, in units of task.noise_kelvin
  width: 1.5  # pixels
