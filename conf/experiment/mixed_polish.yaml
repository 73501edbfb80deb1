# @package _global_
# The fourth stage of the shipped model's recipe: fresh scenes, with more of the smallest parts.
defaults:
  - mixed
  - _self_

init: outputs/mixed
seed: 3
task:
  blind:
    optics: {in_focus: 0.18, soft: 0.29, defocused: 0.22, gaussian: 0.15, motion: 0.16}
    noise_kelvin: [0.02, 0.5]
    told: 0.28
    traced_finely: 0.35
data:
  batch_size: 10
  source:
    parts: 0.45
    specks: 0.35
    rounded: 0.27
    edgeless: 0.04
    train: 2600
trainer:
  devices: 1
  steps: 8000
  learning_rate: 0.002
