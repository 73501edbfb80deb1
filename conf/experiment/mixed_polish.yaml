# @package _global_
# After `mixed`: flat hot parts, whose tops it read too high, and fused bursts.
defaults:
  - mixed
  - _self_

init: outputs/mixed
seed: 9
task:
  blind:
    optics: {in_focus: 0.18, soft: 0.25, defocused: 0.21, gaussian: 0.13, motion: 0.14, fused: 0.09}
    fits: [0.5, 0.38, 0.12]
    traced_finely: 0.38
data:
  source:
    pads: 2.2
    edgeless: 0.06
trainer:
  steps: 11500
  learning_rate: 0.0022
