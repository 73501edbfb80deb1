# @package _global_
# For scripts/add_draws.py: more fitting of the specialist's sampler, as in spot_draws.
defaults:
  - specialist_draws
  - _self_

seed: 8
task:
  blind:
    traced_finely: 0.75
data:
  source:
    parts: 0.6
    pads: 5.0
    train: 600
    calibration: 1
trainer:
  draw_steps: 1800
