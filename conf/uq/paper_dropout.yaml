# Dropout after every ReLU, and no other error bar.
defaults:
  - mc_dropout
  - _self_

layers: all
learned_scale: false
