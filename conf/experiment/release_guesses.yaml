# @package _global_
# The fourth stage of the model that ships, with more guessed PSFs and Gaussian blurs.
defaults:
  - release_polish
  - _self_

init: outputs/release_polish
out: outputs/release_guesses
seed: 3
task:
  blind:
    optics: {in_focus: 0.3, soft: 0.19, defocused: 0.27, gaussian: 0.09, motion: 0.07, fused: 0.02, far_out: 0.06}
    fits: [0.47, 0.25, 0.28]
data:
  source:
    train: 8000
    soft_subjects: 0.27
    regular: 0.17
trainer:
  steps: 6400
