# @package _global_
# After `specialist`: flat hot parts and fused bursts, as in `mixed_polish`.
defaults:
  - specialist
  - _self_

init: outputs/specialist
seed: 10
task:
  blind:
    optics: {in_focus: 0.05, soft: 0.24, defocused: 0.13, gaussian: 0.5, motion: 0.03, fused: 0.05}
data:
  source:
    pads: 2.2
trainer:
  steps: 9000
  learning_rate: 0.0016
