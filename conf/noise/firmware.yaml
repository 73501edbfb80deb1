# @package task.noise
firmware:
  smoothing: 0.5  # sigma in pixels
  sharpening: 0.3
  sharpening_width: 1.0
  enlarging: 1.0  # stored pixels for each of the sensor's, along a side
  rounding: 0.2  # in units of task.noise_kelvin
