# A table of cases, and the cheapest safe section.
# The figures are made up. joists.csv has a row for each room of a house.
# Try: relcli run floor-joist.yaml --cases joists.csv --require-beta 3.8
#      relcli optimise floor-joist.yaml --minimise "b*h" --vary b=45,60,75 --vary h=150:200 --beta 3.8
name: Timber floor joist
description: A simply supported joist in bending, over a life of 50 years.
constants:
  b: {value: 45, unit: mm, description: width}
  h: {value: 220, unit: mm, description: depth}
  span: {value: 4.2, unit: m}
  spacing: {value: 0.6, unit: m}
variables:
  f: {distribution: lognormal, mean: 29, cov: 0.2, unit: MPa, description: lasting bending strength}
  G: {distribution: normal, mean: 0.8, cov: 0.1, unit: kN/m², description: permanent load}
  Q: {distribution: gumbel, mean: 1.4, cov: 0.3, unit: kN/m², description: largest imposed load}
define:
  M: (G + Q) * spacing * span^2 / 8 # in kNm
limit_state: f * b * h^2 / 6e6 - M
