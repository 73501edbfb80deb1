smoothness:
  variance: 4.0  # of the step between neighbours, in K^2
