# @package _global_
# The recipe of the shipped model's second network, which takes over when a given PSF is judged exact.
defaults:
  - mixed
  - override /network: unrolled
  - _self_

init: outputs/specialist_start.safetensors
seed: 4
task:
  blind:
    optics: {in_focus: 0.06, soft: 0.26, defocused: 0.14, gaussian: 0.5, motion: 0.04}
    told: 1.0
    fits: [0.92, 0.08, 0.0]
    flawed: 0.1
data:
  crop: 64
  source:
    size: 192
    softness: [0.22, 0.95]
    grain_kelvin: [0.015, 0.22]
    built: 0.5
    edgeless: 0.01
    parts: 0.3
    specks: 0.2
    train: 2500
trainer:
  steps: 8000
  learning_rate: 0.002
