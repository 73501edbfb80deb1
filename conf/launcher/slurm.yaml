# @package _global_
# One Slurm job for each run. Needs the `sweeps` extra.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 120
    max_num_timeout: 20  # times that a job which reaches its limit is requeued, to go on from its checkpoint
    cpus_per_task: 4
    mem_gb: 8
    tasks_per_node: 1  # a DDP run spawns its own workers
trainer:
  progress_bar: false
