# The shipped model's task: as `blind`, but some images come with a PSF, which may be rough or wrong.
defaults:
  - blind
  - _self_

name: mixed
blind:
  scales: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 3, 4]
  optics: {in_focus: 0.18, soft: 0.29, defocused: 0.22, gaussian: 0.15, motion: 0.16}
  noise_kelvin: [0.02, 0.5]
  fine_blur: 0.15
  lens_above_scale_1: 0.95
  # Shares of the images:
  told: 0.32
  fits: [0.56, 0.29, 0.15]  # the chances that a told PSF is exact, rough or unrelated
  traced_finely: 0.35
  flawed: 0.14
