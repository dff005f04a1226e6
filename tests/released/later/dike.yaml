# Hazard and fragility curves, and a yes/no variable.
# The fragility curve is the distribution of the water level that the dike can bear.
# Try: relcli sweep problems/dike.yaml --over sea=3:5.5:6
name: Dike behind a storm surge barrier
description: The yearly probability of a breach. The barrier lowers the water at the dike, unless it fails to close.
constants:
  relief: {value: 1.2, unit: m}
variables:
  sea:
    distribution: tabulated
    values: [2.3, 3.0, 3.7, 4.35, 4.95, 5.5, 6.0, 6.45]
    return_period: [1, 10, 100, 1000, 1e4, 1e5, 1e6, 1e7]
    unit: m
    description: highest sea level in a year
  strength:
    distribution: tabulated
    values: [2.0, 3.0, 4.0, 5.0, 6.0]
    beta: [5.6, 3.7, 1.7, -0.4, -2.6]
    unit: m
    description: water level at which the dike fails
  open: {distribution: bernoulli, p: 0.01, description: the barrier stays open}
capacity: strength
demand: sea - relief * (1 - open)
