# @package _global_
# A small network for video: one least-squares step, and one pass for the error bars.
defaults:
  - override /uq: heteroscedastic

network:
  stages: 1
  channels: 16
  blocks: 4
  quick_step: true
trainer:
  steps: 5000
  learning_rate: 0.007
