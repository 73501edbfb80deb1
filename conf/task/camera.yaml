# A camera that `bpinn profile` has measured. Its PSF, and its noise if that was measured, replace those below.
name: camera
profile: null
operator:
  downsample:
    factor: 1
  blur:
    psf: profile
noise_kelvin: 0.05
