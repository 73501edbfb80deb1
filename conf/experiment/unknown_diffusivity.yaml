# @package _global_
# A plate's diffusivity, from pairs of an earlier and a later frame. These are simulated, with glass's 0.5 mm²/s.
# For your own: data=folder data.source.truths=EARLIER data.source.observations=LATER
defaults:
  - override /task: heat

unknowns:
  diffusivity: {key: task.before.heat.diffusivity_mm2_s, between: [0.05, 2.0]}
  noise: {key: task.noise_kelvin, between: [0.01, 1.0]}
trainer:
  steps: 1000
