weights:
  gamma: 10.0
  beta: 2.0
