# Variational weights, and no other error bar.
defaults:
  - variational
  - _self_

learned_scale: false
