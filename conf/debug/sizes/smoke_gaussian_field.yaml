# @package _global_
data:
  source: {size: 32, train: 8, validation: 2, calibration: 4, test: 2}
