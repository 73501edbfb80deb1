# MODIS's land temperatures, as they are published on a map's grid.
name: satellite
operator:
  blur:
    psf: gaussian
    width: 2.2  # in pixels of the result. With the jitter, it is how the frames' response to their guides falls
    border: mirror
  downsample:
    factor: 4
noise_kelvin: 0.3
guide_channels: 1
