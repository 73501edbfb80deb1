# A known camera with a wave-optics lens.
name: lens
operator:
  lens:
    f_number: 1.2
    pitch_um: 12.0
    band_um: [8.0, 13.0]
    defocus: 2.0  # the radius of the circle of confusion, in pixels
    aberrations:  # waves
      {astigmatism: 0.0, oblique_astigmatism: 0.0, coma_across: 0.0, coma_down: 0.0, spherical: 0.0}
    halo: 0.0  # the share of the light that is scattered
    halo_width: 4.0
noise_kelvin: 0.1
