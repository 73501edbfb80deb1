# @package _global_
# A rehearsal of launcher=slurm on this machine. Needs the `sweeps` extra.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 120
trainer:
  progress_bar: false
