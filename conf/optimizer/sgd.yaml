# @package _global_
optimizer:
  name: sgd
  momentum: 0.9
trainer:
  learning_rate: 0.001
