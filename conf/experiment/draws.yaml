# @package _global_
# For scripts/add_draws.py: the shipped model's calibration and sampler, on scenes with more parts.
defaults:
  - mixed
  - _self_

seed: 5
task:
  blind:
    traced_finely: 0.55
data:
  source:
    size: 200
    parts: 0.6
    specks: 0.3
    train: 1100
    validation: 1
    calibration: 300
trainer:
  draw_steps: 6000
