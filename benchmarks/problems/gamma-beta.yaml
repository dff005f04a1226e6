variables:
  R: {distribution: gamma, shape: 25, rate: 1}
  S: {distribution: beta, shape_a: 2.5, shape_b: 4}
  T: {distribution: gamma, shape: 2, rate: 0.5}
limit_state: R - 20*S - T
