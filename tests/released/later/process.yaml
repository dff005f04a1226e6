time: {end: 6, step: 0.5, unit: year, name: age}
tables:
  lift: {x: [0, 2, 9], y: [0, 1, 8], outside: extend}
variables:
  H: {distribution: normal, mean: 2, std: 0.5, at: age, autocorrelation: {model: exponential, scale_of_fluctuation: 8}}
  Q: {distribution: gumbel, mean: 1, std: 0.2, renewed: 2}
  A: {distribution: lognormal, mean: 2, cov: 0.1}
  B: {distribution: lognormal, mean: 1.5, cov: 0.1}
copulas: [{variables: [A, B], family: clayton, tau: 0.3}]
define:
  depth: {solves: depth^3 + depth = A + B + 10, between: [0, 10]}
limit_states: {lifting: A + B - lift(H) - Q, flooding: depth + 1.2 - H}
system: series
