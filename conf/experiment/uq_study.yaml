# @package _global_
# Short runs, for a sweep over UQ methods and seeds. See docs/results.md.
baselines: []
data:
  source:
    train: 200
    validation: 4
    calibration: 60
    test: 120
trainer:
  steps: 300
  draw_steps: 0
  learning_rate: 0.01
  progress_bar: false
