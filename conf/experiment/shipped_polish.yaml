# @package _global_
# Goes on from experiment=shipped: fresh scenes in larger crops, which are more like whole frames.
defaults:
  - shipped
  - _self_

init: outputs/shipped
seed: 1
data:
  batch_size: 4
  crop: 96
  source:
    train: 3000
trainer:
  steps: 4000
  draw_steps: 1200
  learning_rate: 0.0004
