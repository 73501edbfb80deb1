# @package _global_
# Any combination of options, end to end in seconds. The results mean nothing.
# Generated scenes are also made few and small, by the files in sizes/.
data:
  batch_size: 2
  crop: 32
  unlabelled_crop: 32
trainer:
  steps: 4
  draw_steps: 2
  log_every: 2
  checkpoint_every: 2
