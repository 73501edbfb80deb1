weights:
  gamma: 10.0
  beta: 1.0
