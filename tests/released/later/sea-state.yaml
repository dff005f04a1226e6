# A variable whose parameters depend on another.
# The wave period is stated given the wave height, as in a scatter diagram.
# Try: relcli solve problems/sea-state.yaml --for limit --beta 4.2
name: Wave load in a sea state
description: The probability that one sea state overloads a member. The load grows with height and with period.
constants:
  limit: {value: 50, unit: m·√s}
variables:
  Hs: {distribution: weibull, shape: 1.471, scale: 2.776, shift: 0.8888, unit: m, description: significant wave height}
  Tz:
    distribution: lognormal
    mu_log: 0.1 + 1.489 * Hs^0.1901
    sigma_log: 0.04 + 0.1748 * exp(-0.2243 * Hs)
    unit: s
    description: zero-crossing period
capacity: limit
demand: Hs * sqrt(Tz)
