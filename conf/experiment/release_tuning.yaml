# @package _global_
# The second stage of the model that ships, with soft subjects, the focus and wrong profiles.
defaults:
  - release
  - _self_

init: outputs/release
out: outputs/release_tuning
seed: 1
task:
  blind:
    scales: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 3, 4, 4]
    optics: {in_focus: 0.31, soft: 0.2, defocused: 0.27, gaussian: 0.05, motion: 0.08, fused: 0.02, far_out: 0.07}
    # Nothing in such a scene shows a blur, so this prior decides. Whoever shoots one has mostly focused.
    soft_subject_optics: {in_focus: 0.82, soft: 0.09, defocused: 0.06, gaussian: 0.01, motion: 0.02}
    told_optics: {in_focus: 0.2, soft: 0.28, defocused: 0.18, gaussian: 0.28, motion: 0.03, fused: 0.03}
    told: 0.3
    fits: [0.58, 0.18, 0.24]  # a profile outlives changes of focus and firmware
    focus_told: 0.42
    traced_finely: 0.55
    flawed: 0.1
    degraded: 0.1
data:
  source:
    train: 8000
    soft_subjects: 0.25
    plain: 0.17
    textured: 0.16
    parts: 0.45
    specks: 0.3
    pads: 2.5
    regular: 0.1
    conducted: 0.01
    edgeless: 0.02
trainer:
  steps: 11000
  draw_steps: 1200
  learning_rate: 0.002
  weight_decay: 0.01
