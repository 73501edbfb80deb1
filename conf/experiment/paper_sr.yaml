# @package _global_
defaults:
  - paper_deconv
  - override /task: paper_sr
