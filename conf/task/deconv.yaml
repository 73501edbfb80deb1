name: deconv
# The steps of H, in order. Each key is the name of an operator.
operator:
  blur:
    psf: gaussian  # or airy, disc, motion, or the path of a file
    width: 1.5  # in observed pixels; for a Gaussian, its sigma
    angle: 0.0
    border: open  # or mirror, periodic
noise_kelvin: 0.1
