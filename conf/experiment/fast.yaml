# @package _global_
# A small network for video: one least-squares step, and one pass for the error bars.
defaults:
  - override /network: quick
  - override /uq: heteroscedastic

network:
  stages: 1
  channels: 16
  blocks: 3
trainer:
  steps: 10000
  learning_rate: 0.01
