name: variational
prior_std: 0.1  # used unless the prior group has a weight prior
initial_std: 0.001
