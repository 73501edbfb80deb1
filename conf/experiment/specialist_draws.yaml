# @package _global_
# For scripts/add_draws.py: the specialist's calibration.
defaults:
  - specialist
  - _self_

seed: 6
task:
  blind:
    optics: {in_focus: 0.06, soft: 0.36, defocused: 0.2, gaussian: 0.34, motion: 0.04}
    traced_finely: 0.55
data:
  source:
    parts: 0.5
    specks: 0.3
    train: 1
    validation: 1
    calibration: 300
trainer:
  draw_steps: 1  # only to take the sampler over
