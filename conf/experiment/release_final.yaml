# @package _global_
# The model that ships. Its last stage is gentler, and has fewer soft subjects.
defaults:
  - release_guesses
  - _self_

init: outputs/release_guesses
out: outputs/release_final
seed: 4
data:
  source:
    train: 6000
    test: 20
    soft_subjects: 0.23
trainer:
  steps: 3400
  learning_rate: 0.001
