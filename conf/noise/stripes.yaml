# @package task.noise
stripes:  # standard deviations, in units of task.noise_kelvin
  columns: 0.6
  rows: 0.3
