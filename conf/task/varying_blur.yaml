# A known blur that changes across the frame.
name: varying_blur
operator:
  varying_blur:
    blurs:
      - {name: lens, defocus: 1.0}
      - {name: lens, defocus: 3.0}
    layout: tilt  # or radial, depth
    angle: 0.0
    patch: 48.0
    seed: 0
noise_kelvin: 0.1
