# @package _global_
# Land temperatures from 1 km to 250 m, with no truths. Give data.source.observations and data.source.guides.
defaults:
  - override /task: satellite
  - override /noise: jitter
  - override /data: folder
  - override /network: unet
  - override /loss: shrunk
  - override /uq: ensemble  # so few frames leave the members far enough apart to help

baselines: []
task:
  noise:
    jitter:
      spread: 0.5  # which gives the level at which the frames' spectrum flattens
data:
  source:
    test: 0
  unlabelled_batch_size: 8
network:
  channels: 16
  levels: 2
trainer:
  steps: 800
  validate_every: 200
