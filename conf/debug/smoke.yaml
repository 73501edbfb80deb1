# @package _global_
# Any combination of options, end to end in seconds. The results mean nothing.
data:
  batch_size: 2
  crop: 32
  unlabelled_crop: 32
  source:
    size: 32
    train: 8
    validation: 2
    calibration: 4
    test: 2
trainer:
  steps: 4
  log_every: 2
  checkpoint_every: 2
