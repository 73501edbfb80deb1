# @package _global_
# The third stage of the shipped model's recipe: hot parts, given PSFs and flawed pixels.
defaults:
  - blind
  - override /task: mixed
  - _self_

init: outputs/blind_polish
seed: 2
task:
  blind:
    noise_kelvin: [0.02, 0.35]
data:
  batch_size: 16
  crop: 72
  source:
    size: 264
    softness: [0.25, 1.0]
    soft_layers: 0.25
    rounded: 0.2
    glaring: 0.12
    parts: 0.35
    edgeless: 0.03
    train: 3000
    validation: 30
trainer:
  steps: 5500
  learning_rate: 0.003
