gaussian:
  variance: 100.0  # K^2
  mean_kelvin: null  # null takes the mean of each image
