# @package _global_
# The model that ships. It goes on from experiment=release, with soft subjects, the focus and wrong profiles.
defaults:
  - release
  - _self_

init: outputs/release
out: outputs/release_tuning
seed: 1
task:
  blind:
    scales: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 3, 4, 4]
    optics: {in_focus: 0.35, soft: 0.23, defocused: 0.22, gaussian: 0.05, motion: 0.1, fused: 0.02, far_out: 0.03}
    # Nothing in such a scene shows a blur, so this prior decides. Whoever shoots one has mostly focused.
    soft_subject_optics: {in_focus: 0.82, soft: 0.09, defocused: 0.06, gaussian: 0.01, motion: 0.02}
    told_optics: {in_focus: 0.2, soft: 0.28, defocused: 0.18, gaussian: 0.28, motion: 0.03, fused: 0.03}
    told: 0.33
    fits: [0.58, 0.18, 0.24]  # a profile outlives changes of focus and firmware
    focus_told: 0.42
    traced_finely: 0.55
    flawed: 0.1
    degraded: 0.1
data:
  source:
    soft_subjects: 0.27
    plain: 0.14
    textured: 0.07
    regular: 0.08
    conducted: 0.01
    edgeless: 0.02
trainer:
  steps: 10000
  draw_steps: 3000
  learning_rate: 0.002
  weight_decay: 0.01
