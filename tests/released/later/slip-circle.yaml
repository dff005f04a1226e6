# A random field, and an equation solved for each sample.
# Bishop's simplified method on one circle through the toe, in 12 slices. Each slice has its own cohesion.
# Try: relcli sweep problems/slip-circle.yaml --over theta=2,5,10,50
name: Bishop's slip circle
description: A cut in clay, with a cohesion that varies along the slip surface.
constants:
  H: {value: 8, unit: m} # the slope rises from its toe, at x = 0, to this height
  L: {value: 14, unit: m} # over this length
  x_0: {value: 4, unit: m} # the centre of the circle
  z_0: {value: 15, unit: m}
  theta: {value: 10, unit: m}
  r: {value: "hypot(x_0, z_0)", unit: m}
  b: {value: "(x_0 + sqrt(r^2 - (z_0 - H)^2)) / 12", unit: m} # the width of a slice
  x: {value: "b * linspace(0.5, 11.5, 12)", unit: m}
  alpha: asin((x - x_0) / r) # the inclination of each base
  s: {value: "r * (alpha + atan(x_0 / z_0))", unit: m} # the distance along the slip surface
variables:
  c:
    distribution: lognormal
    mean: 13
    cov: 0.2
    at: s
    autocorrelation: {model: exponential, scale_of_fluctuation: theta}
    unit: kPa
    description: effective cohesion
  phi: {distribution: normal, mean: 22, cov: 0.1, unit: °, description: friction angle}
  gamma: {distribution: normal, mean: 19, cov: 0.05, unit: kN/m³, description: unit weight}
  r_u: {distribution: normal, mean: 0.2, std: 0.05, description: pore pressure ratio}
define:
  W: gamma * b * (min(H * x / L, H) - z_0 + r * cos(alpha))
  F:
    solves: F * sum(W * sin(alpha)) = sum((c * b + W * (1 - r_u) * tand(phi)) / (cos(alpha) + sin(alpha) * tand(phi) / F))
    between: [0.3, 6]
limit_state: F - 1
