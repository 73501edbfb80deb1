# @package _global_
# The paper as written: its CNN, noisy labels of a fixed variance, and dropout as the only error bar.
defaults:
  - override /task: sr
  - override /response: identity
  - override /network: cnn
  - override /prior: [gaussian, sparse_weights]

data:
  label_variance: 0.01
loss:
  label_variance: ${data.label_variance}
uq:
  layers: all
  learned_scale: false
trainer:
  steps: 1000
