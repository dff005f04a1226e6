variables:
  R: {distribution: lognormal, mean: 30, std: 4}
  S: {distribution: gumbel, mean: 10, std: 3}
  T: {distribution: weibull, mean: 8, std: 2}
correlation_type: normal
correlations: [[R, S, 0.3], [S, T, 0.5]]
limit_state: R - S - T
