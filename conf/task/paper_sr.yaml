# @package _global_
# The paper's super-resolution, which is linear in temperature.
defaults:
  - sr@task
  - override /response: identity
