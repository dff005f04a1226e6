# A proof load, and how heavy it must be.
# The figures are made up.
# Try: relcli run proof-loaded-bridge.yaml --method auto
#      relcli solve proof-loaded-bridge.yaml --for proof --beta 3.8 --method auto
name: Proof-loaded bridge
description: An old slab bridge without drawings, which has carried a test load.
variables:
  R: {distribution: lognormal, mean: 2600, cov: 0.2, unit: kNm, description: bending resistance}
  G: {distribution: normal, mean: 700, cov: 0.07, unit: kNm, description: self-weight}
  Q: {distribution: gumbel, mean: 750, cov: 0.12, unit: kNm, description: heaviest traffic to come}
constants:
  proof: {value: 1100, unit: kNm}
observations:
  - {holds: R > G + proof}
limit_state: R - G - Q
