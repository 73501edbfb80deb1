name: mc_dropout
rate: 0.1
layers: last  # or all, as in the paper
learned_scale: true
