# Super-resolution by 4, beside a finer picture of the same view.
defaults:
  - sr
  - _self_

name: guided
operator:
  downsample:
    factor: 4
guide_channels: 3  # of generated guides; those of data.source.guides bring their own
