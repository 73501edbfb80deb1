# @package _global_
# The first stage of the model that ships, from nothing. experiment=release_tuning goes on from it.
defaults:
  - override /task: mixed
  - override /network: refocus

out: outputs/release
baselines: []
task:
  blind:
    # Most real shots are in focus. Both in_focus and soft are, through a sharp and a slow lens.
    optics: {in_focus: 0.3, soft: 0.28, defocused: 0.21, gaussian: 0.08, motion: 0.11, fused: 0.02}
    told_optics: {in_focus: 0.14, soft: 0.29, defocused: 0.17, gaussian: 0.34, motion: 0.04, fused: 0.02}
    told: 0.42
    fits: [0.7, 0.21, 0.09]
    traced_finely: 0.5
    flawed: 0.12
    degraded: 0.12
    quiet: 0.05
data:
  batch_size: 20
  crop: 64
  source:
    size: 232
    grain_kelvin: [0.015, 0.22]
    softness: [0.22, 1.0]
    soft_layers: 0.25
    rounded: 0.22
    glaring: 0.12
    clutter: [0.3, 3.0]
    built: 0.7
    parts: 0.38
    specks: 0.25
    pads: 2.0
    edgeless: 0.04
    regular: 0.08
    conducted: 0.04
    lines: 0.08
    skies: 0.03
    train: 7000
    validation: 40
    calibration: 400
    test: 100
network:
  channels: 32
  coarse_channels: 64
  coarse_blocks: 2
uq:
  rate: 0.05
loss:
  physics: false  # it is inside the network
trainer:
  steps: 17000
  draw_steps: 3000
  learning_rate: 0.004
  weight_decay: 0.02
  validate_every: 1000
  log_every: 200
