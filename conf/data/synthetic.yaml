defaults:
  - _generated
  - _self_

source:
  name: synthetic
  grain_kelvin: [0.035, 0.25]  # of the sharp scenes themselves, drawn for each scene
