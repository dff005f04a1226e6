# Floods fitted to a record in a CSV file.
# The record in levee-flows.csv is made up.
# Try: relcli fit levee-flows.csv --column flow --time year --maxima year --plot flows.png
name: Levee on a gauged river
description: The yearly probability that a flood exceeds what the channel carries. The data are made up.
variables:
  Q:
    distribution: gumbel
    data: {file: levee-flows.csv, column: flow}
    unit: m³/s
    description: largest flow of a year
  C: {distribution: lognormal, mean: 1150, cov: 0.1, unit: m³/s, description: flow at which the levee is overtopped}
capacity: C
demand: Q
