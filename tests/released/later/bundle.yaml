# A vector of wires, and a case where FORM is far out.
# When a wire breaks, the others share its load. With the k - 1 weakest broken, the rest carry (21 - k) times the
# strength of the next. Daniels (1945) gives pf exactly. FORM sees one of the many orders in which the wires can
# break, and warns that it is far out.
# Try: relcli run problems/bundle.yaml --method auto
name: Daniels bundle
description: A cable of 20 brittle wires that share their load equally.
constants:
  S: {value: 100, unit: kN}
  intact: linspace(20, 1, 20)
variables:
  R: {distribution: weibull, shape: 5, scale: 10, size: 20, unit: kN, description: strength of a wire}
limit_state: max(intact * sort(R)) - S
