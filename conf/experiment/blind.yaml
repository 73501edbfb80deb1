# @package _global_
# The first half of the recipe of the shipped blind model. See scripts/ship_model.sh.
defaults:
  - override /task: blind
  - override /network: refocus

baselines: []
data:
  batch_size: 12
  crop: 64
  source:
    size: 168
    grain_kelvin: [0.02, 0.2]
    softness: [0.2, 0.78]
    soft_layers: 0.15
    glaring: 0.12
    rounded: 0.35
    clutter: [0.15, 2.5]
    train: 8000
    validation: 100
    calibration: 30
    test: 3
loss:
  physics: false
trainer:
  steps: 10500
  draw_steps: 0
  learning_rate: 0.004
  weight_decay: 0.02
  validate_every: 1000
  log_every: 200
