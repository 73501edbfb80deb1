# @package _global_
# A thin plate's earlier temperature, from a frame taken after its heat has spread and it has cooled.
baselines: [gaussian]  # tv also works, but takes minutes with this physics
task:
  name: heat
  # These steps act on kelvin, before the response.
  before:
    heat:
      material: glass  # or acrylic, carbon_laminate, stainless_steel, steel, aluminium, copper
      seconds: 4.0  # from the wanted moment to the frame
      pixel_mm: 1.0  # on the plate
      thickness_mm: 1.0
      heat_transfer_w_m2_k: 10.0  # to the air, from each face
      air_kelvin: 295.0
      # If given, these replace what follows from the material.
      diffusivity_mm2_s: null
      cooling_seconds: null
  operator:
    blur:
      psf: gaussian
      width: 0.7
      angle: 0.0
      border: open
  noise_kelvin: 0.05
