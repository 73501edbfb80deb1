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
