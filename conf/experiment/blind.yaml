# @package _global_
# A long run of task=blind.
defaults:
  - override /task: blind
  - override /network: refocus

baselines: []
data:
  batch_size: 16
  crop: 64
  source:
    size: 168
    grain_kelvin: [0.02, 0.2]
    softness: [0.15, 0.75]
    soft_layers: 0.2
    glaring: 0.1
    rounded: 0.15
    clutter: [0.3, 3.0]
    built: 0.75
    train: 7000
    validation: 100
    calibration: 30
    test: 3
loss:
  physics: false
trainer:
  devices: 2  # on two cores, 1.3 times as fast as one process with two threads
  steps: 13000
  draw_steps: 0
  learning_rate: 0.004
  weight_decay: 0.02
  validate_every: 1000
  log_every: 200
