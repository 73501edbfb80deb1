# Several frames of one scene, each moved by a known amount, and then seen as in task=sr.
name: burst
operator:
  shifts:
    frames: 8
    shake: 2.0  # the most that a frame moves each way, in pixels of the result
    seed: 0
    offsets: null  # or [down, across] for each frame, in place of the three above
  downsample:
    factor: 2
  blur:
    psf: gaussian
    width: 0.7
    angle: 0.0
    border: open
noise_kelvin: 0.1
