# @package _global_
# The paper as written: its CNN, noisy labels of a fixed variance, and dropout as the only error bar.
defaults:
  - override /task: deconv
  - override /network: cnn
  - override /loss: supervised_paper
  - override /prior: [gaussian, sparse_weights]
  - override /uq: paper_dropout

trainer:
  steps: 1000
