# @package _global_
# For scripts/add_draws.py: the specialist's calibration and sampler.
defaults:
  - specialist
  - _self_

seed: 6
task:
  blind:
    optics: {in_focus: 0.1, soft: 0.38, defocused: 0.22, gaussian: 0.26, motion: 0.04}
    traced_finely: 0.65
    fits: [0.75, 0.25, 0.0]  # a measured PSF is a little wrong, and the rims of flat parts then ring
data:
  source:
    parts: 0.55
    specks: 0.15
    pads: 9.0
    train: 900
    validation: 1
    calibration: 300
trainer:
  draw_steps: 4000
