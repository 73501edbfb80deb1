# @package _global_
# The labels are noisy, and v_f is fixed at the variance of that noise.
defaults:
  - supervised@loss
  - _self_

data:
  label_variance: 0.01
loss:
  label_variance: ${data.label_variance}
