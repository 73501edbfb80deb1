# @package _global_
optimizer:
  name: adamw
  betas: [0.9, 0.999]
trainer:
  learning_rate: 0.0002
