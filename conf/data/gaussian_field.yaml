# @package _global_
# Scenes from a known Gaussian prior. A run reports its distance from the exact posterior.
defaults:
  - _generated@data
  - _self_
  - override /response: identity

data:
  source:
    name: gaussian_field
    mean_kelvin: 300.0
    std_kelvin: 2.0
    correlation_pixels: 6.0
    slope: 3.0
