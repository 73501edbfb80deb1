defaults:
  - _batches
  - _self_

source:
  name: folder
  truths: null  # a folder of sharp frames
  observations: null  # a folder of measured frames; with truths, files pair up by stem
  unit: null
  # Shares of the files. The rest are for training.
  validation: 0.1
  calibration: 0.15
  test: 0.15
