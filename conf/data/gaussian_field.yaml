defaults:
  - synthetic
  - _self_
  - override /response: identity

source:
  name: gaussian_field
  mean_kelvin: 300.0
  std_kelvin: 2.0
  correlation_pixels: 6.0
  slope: 3.0
