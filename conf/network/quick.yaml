defaults:
  - unrolled

quick_step: true  # by FFT, so that any PSF costs the same
scale_channels: 8  # of the head that predicts the error; otherwise 16
