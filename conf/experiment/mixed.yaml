# @package _global_
# Goes on from experiment=blind_polish: hot parts, given PSFs and flawed pixels.
defaults:
  - blind
  - override /task: mixed
  - _self_

init: outputs/blind_polish
seed: 2
data:
  batch_size: 10
  crop: 72
  source:
    size: 264
    softness: [0.25, 1.0]
    soft_layers: 0.25
    rounded: 0.25
    glaring: 0.12
    parts: 0.42
    specks: 0.3
    edgeless: 0.04
    train: 2800
    validation: 20
trainer:
  devices: 1
  steps: 10500
  learning_rate: 0.0028
