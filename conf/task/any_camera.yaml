# One model for many cameras: each step draws its own physics from `vary`.
defaults:
  - deconv
  - _self_

name: any_camera
vary:
  scales: [1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 4]  # drawn with equal chances
  psf_sigma: [0.5, 3.0]
  noise_kelvin: [0.02, 0.5]
  other_psf_share: 0.04  # Airy, defocus and motion
