# @package _global_
# The second half of the recipe: fresh scenes, in crops as large as the blocks of a whole frame.
defaults:
  - blind
  - _self_

init: outputs/blind
seed: 1
data:
  batch_size: 5
  crop: 104
  source:
    size: 216
    train: 2500
    validation: 40
    calibration: 600
    test: 20
trainer:
  steps: 2400
  draw_steps: 1200
  learning_rate: 0.001
