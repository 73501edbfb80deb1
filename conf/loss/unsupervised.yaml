name: unsupervised
recorruption: 0.5  # the extra noise that the divergence term probes with, over the camera's noise
equivariance: 1.0  # the weight of the scale-equivariance term
