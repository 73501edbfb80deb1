tv:
  scale_kelvin: 1.0
