name: laplace
prior_std: 0.1  # of the last layer's weights
