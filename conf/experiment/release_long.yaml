# @package _global_
# The model that ships. Its last stage has more small frames, plumes and wrong profiles.
defaults:
  - release_polish
  - _self_

init: outputs/release_polish
out: outputs/release_long
seed: 3
task:
  blind:
    optics: {in_focus: 0.3, soft: 0.19, defocused: 0.25, gaussian: 0.11, motion: 0.07, fused: 0.02, far_out: 0.06}
    told: 0.34
    fits: [0.5, 0.23, 0.27]
data:
  batch_size: 32
  crop: 80
  source:
    train: 9000
    calibration: 800
    test: 40
    regular: 0.16
trainer:
  steps: 13000
  learning_rate: 0.003
  weight_decay: 0.02
  validate_every: 2000
  checkpoint_every: 1000
