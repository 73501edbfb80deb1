# @package _global_
# For scripts/add_draws.py: the shipped model's calibration and sampler, on scenes with more parts.
defaults:
  - mixed
  - _self_

seed: 9
task:
  blind:
    optics: {in_focus: 0.22, soft: 0.31, defocused: 0.26, gaussian: 0.08, motion: 0.11, fused: 0.02}
    traced_finely: 0.68
    told: 0.08
data:
  source:
    size: 200
    parts: 0.7
    pads: 9.0
    specks: 0.15
    train: 2400
    validation: 1
    calibration: 300
trainer:
  draw_steps: 11500
