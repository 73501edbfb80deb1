# @package _global_
# A long run of task=any_camera. For the model that ships, see experiment=release_tuning.
defaults:
  - override /task: any_camera

data:
  batch_size: 6
  crop: 64
  source:
    size: 96  # 192 pixels a side with the margin of the widest PSF at scale 4
    grain_kelvin: [0.015, 0.22]
    train: 6000
    validation: 60
    calibration: 1000
trainer:
  steps: 36000
  draw_steps: 0
  learning_rate: 0.002
  weight_decay: 0.02
  validate_every: 2000
  log_every: 200
