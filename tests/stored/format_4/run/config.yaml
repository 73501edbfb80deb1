seed: 0
init: null
plugins: []
baselines: []
prior: {}
task:
  response:
    name: planck
    wavelength_um: 10.0
    emissivity: 1.0
    reflected_kelvin: 293.15
  name: sr
  operator:
    downsample:
      factor: 2
    blur:
      psf: gaussian
      width: 0.7
      angle: 0.0
      border: open
  noise_kelvin: 0.1
  noise:
    white: {}
data:
  batch_size: 2
  crop: 32
  unlabelled_batch_size: 2
  unlabelled_crop: 32
  labelled_fraction: 1.0
  label_variance: 0.0
  seed: null
  source:
    size: 32
    train: 8
    test: 2
    validation: 2
    calibration: 4
    name: synthetic
    grain_kelvin:
    - 0.035
    - 0.25
network:
  name: cnn
  channels: 4
  kernel_size: 5
trainer:
  steps: 6
  draw_steps: 2
  learning_rate: 0.005
  weight_decay: 0.0
  frozen: null
  precision: auto
  accelerator: auto
  devices: 1
  log_every: 2
  validate_every: 2
  checkpoint_every: 2
  progress_bar: false
  keep_best: true
  gradient_clip_val: null
  gradient_clip_algorithm: null
  accumulate_grad_batches: null
callbacks:
  early_stopping:
    _target_: bpinn.training.stopping.EarlyStopping
    patience: 3
loss:
  name: supervised
  label_variance: null
  pixel: null
  physics: true
  recorruption: 0.5
  equivariance: 1.0
uq:
  name: mc_dropout
  rate: 0.1
  layers: last
  learned_scale: true
logger:
  name: csv
