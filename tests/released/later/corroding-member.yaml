# Time, an inspection and the remaining life.
# The figures are made up.
# Try: relcli run corroding-member.yaml --method auto --plot life.png
#      relcli solve corroding-member.yaml --for time.end --beta 3.3 --per-step --method auto
name: Corroding steel tie
description: A tie that has stood for 30 years, and whose loss of thickness has just been measured.
time: {end: 70, step: 1, unit: year, survived: 30}
variables:
  fy: {distribution: lognormal, mean: 280, cov: 0.08, unit: MPa, description: yield strength}
  rate: {distribution: lognormal, mean: 0.06, cov: 0.5, unit: mm/year, description: loss of thickness}
  G: {distribution: normal, mean: 300, cov: 0.07, unit: kN, description: permanent load}
  Q: {distribution: gumbel, mean: 250, cov: 0.15, unit: kN, renewed: 1, description: largest load of a year}
constants:
  b: {value: 200, unit: mm}
  d: {value: 20, unit: mm}
define:
  loss: rate * t
observations:
  - {measured: loss, at: 30, values: [1.9, 2.3, 2.1], std: 0.4}
limit_state: fy * b * (d - loss) / 1000 - G - Q
