# Calibrating load factors over a set of design situations.
# The figures are made up. Each variable is a multiple of its characteristic value. The constant size is the design
# rule, so the factors decide each member's β.
# Try: relcli calibrate load-factors.yaml --cases situations.csv --vary gamma_G=1:2 --vary gamma_Q=1:2.5 --beta 3.8
name: Load factors for roof members
description: A member that just meets a design rule, under its own weight and snow.
constants:
  snow: {value: 0.5, description: the share of snow in the characteristic load}
  gamma_G: 1.35
  gamma_Q: 1.5
  gamma_M: 1.05
  size: (gamma_G * (1 - snow) + gamma_Q * snow) * gamma_M
variables:
  R: {distribution: lognormal, fractile: {p: 0.05, value: 1}, cov: 0.1, description: resistance}
  G: {distribution: normal, mean: 1, cov: 0.1, description: permanent load}
  Q: {distribution: gumbel, fractile: {p: 0.364, value: 1}, cov: 0.15, description: largest snow load in 50 years}
limit_state: size * R - (1 - snow) * G - snow * Q
