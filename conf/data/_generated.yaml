defaults:
  - _batches
  - _self_

source:
  size: 128
  train: 800
  test: 200
  # Further scenes, apart from the 1000 above.
  validation: 24
  calibration: 200
