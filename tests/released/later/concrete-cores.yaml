# A strength that is known from only five tests.
# The five strengths are made up. So few leave the mean and the spread uncertain, and that goes into β.
# Try: add uncertainty: false to fc, or more results, and run it again.
name: Column assessed from five cores
description: An existing concrete column, whose strength is known only from cores. The data are made up.
constants:
  A: {value: 0.09, unit: m², description: cross-section}
variables:
  fc:
    distribution: lognormal
    data: [31.4, 36.2, 29.8, 34.5, 33.1]
    characteristic: 0.05
    unit: MPa
    description: strength of the cores
  N: {distribution: gumbel, mean: 1.3, cov: 0.15, unit: MN, description: largest axial load}
capacity: fc * A
demand: N
