# @package _global_
# Land temperatures from 1 km to 250 m, with no truths. Give data.source.observations and data.source.guides.
defaults:
  - override /task: deconv
  - override /data: folder
  - override /loss: unsupervised

baselines: []
task:
  name: satellite
  operator:
    blur:
      width: 2.5  # in pixels of the result; so blurred, the guides correlate best with MODIS's frames
    downsample:
      factor: 4
unknowns:
  noise: {key: task.noise_kelvin, between: [0.05, 2]}  # regridding adds far more than the sensor has
data:
  source:
    test: 0
  unlabelled_batch_size: 4
  unlabelled_crop: 128
network:
  channels: 32
  blocks: 2
trainer:
  steps: 800
  validate_every: 200
