# @package _global_
# Jobs side by side on this machine. Needs the `sweeps` extra.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: 2
trainer:
  progress_bar: false
