# @package _global_
# The third stage of the model that ships, with more grain, regular structures and wrong profiles.
defaults:
  - release_tuning
  - _self_

init: outputs/release_tuning
out: outputs/release_polish
seed: 2
task:
  blind:
    told: 0.32
    fits: [0.5, 0.18, 0.32]
data:
  source:
    train: 6000
    grain_kelvin: [0.03, 0.25]
    regular: 0.15
    plain: 0.19
    conducted: 0.0
trainer:
  steps: 6000
  learning_rate: 0.0015
