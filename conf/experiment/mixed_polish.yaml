# @package _global_
# The last stage of the shipped model's recipe: fresh scenes, with plain discs whose tops must stay flat.
defaults:
  - mixed
  - _self_

init: outputs/mixed
seed: 3
task:
  blind:
    optics: {in_focus: 0.22, soft: 0.28, defocused: 0.23, gaussian: 0.11, motion: 0.16}
    told: 0.2
data:
  source:
    parts: 0.36
    pads: 3.0
    train: 900
    validation: 2
    calibration: 4
trainer:
  steps: 1900
  learning_rate: 0.0007
