# @package _global_
# For scripts/add_draws.py: more fitting of the shipped sampler, on plain hot discs seen through lenses.
defaults:
  - draws
  - _self_

seed: 7
task:
  blind:
    optics: {in_focus: 0.27, soft: 0.33, defocused: 0.24, gaussian: 0.07, motion: 0.09}
    traced_finely: 0.75
    told: 0.15
data:
  source:
    parts: 0.75
    pads: 5.0
    train: 1200
    calibration: 1
trainer:
  draw_steps: 6600
