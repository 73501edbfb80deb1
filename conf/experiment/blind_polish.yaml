# @package _global_
# Goes on from experiment=blind: fresh scenes of more varied softness, in larger crops, and more
# super-resolution, which is the slowest to learn.
defaults:
  - blind
  - _self_

init: outputs/blind
seed: 1
task:
  blind:
    scales: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 3, 4]
    optics: {in_focus: 0.2, soft: 0.27, defocused: 0.21, gaussian: 0.17, motion: 0.15}
    fine_blur: 0.15
    lens_above_scale_1: 0.95
data:
  batch_size: 12
  crop: 80
  source:
    size: 184
    softness: [0.15, 0.95]
    soft_layers: 0.25
    rounded: 0.2
    train: 2600
    validation: 20
    calibration: 400
trainer:
  steps: 3000
  draw_steps: 750
  learning_rate: 0.0015
