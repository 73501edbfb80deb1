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
      width: 1.6  # before the binning, so in pixels of the result; MODIS has an MTF of 0.3 at its limit
    downsample:
      factor: 4
  noise_kelvin: 0.2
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
