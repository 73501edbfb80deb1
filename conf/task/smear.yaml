# A known smear, from motion across a bolometer.
name: smear
operator:
  smear:
    length: 2.0  # of the tail, in pixels
    angle: 0.0
noise_kelvin: 0.1
