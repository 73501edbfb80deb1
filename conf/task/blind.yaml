# The camera as an unknown: each image draws its own from `blind`, and the network is not told.
name: blind
operator: {}
noise_kelvin: 0.1  # only `bpinn evaluate` uses this
blind:
  scales: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 3, 4]  # drawn with equal chances
  # in_focus: no blur, or a sharp lens. soft, defocused: a lens with random aberrations. motion: a smear or a line.
  # Also far_out: a disc of up to 20 pixels in radius, too wide to undo; and fused: a soft lens and pixels twice
  # as wide as the frame's, as in a fused burst.
  optics: {in_focus: 0.21, soft: 0.24, defocused: 0.23, gaussian: 0.17, motion: 0.15}
  cutoff: [0.55, 2.4]  # cycles a pixel
  defocus: [1.7, 6.0]  # radius in pixels; soft lenses lie below it
  gaussian_sigma: [0.5, 3.2]
  smear: [0.6, 4.0]
  changing_focus: 0.6
  noise_kelvin: [0.025, 0.4]
  # At scales above 1:
  fine_blur: 0.35  # the share of blurs that are sized in pixels of the result
  lens_above_scale_1: 0.85  # the share of in_focus cameras that get a soft lens
