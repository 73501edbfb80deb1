# @package _global_
# Each image has a PSF of its own width, which the network infers.
defaults:
  - override /task: deconv
  - override /data: varied

init: shipped
unknowns:
  width: {key: task.operator.blur.width, between: [0.5, 2.5], per: image}
data:
  source: {train: 1500}
trainer:
  steps: 1200
  learning_rate: 0.002
