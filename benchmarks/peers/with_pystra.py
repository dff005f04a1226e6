"""The breakwater in Pystra 2: `with_pystra.py form`, or `with_pystra.py SAMPLES`."""

import sys

import pystra as ra

model = ra.StochasticModel()
for variable in (
    ra.Normal("a", 0.64, 0.096),
    ra.Normal("b", 3400, 170),
    ra.Normal("c", 1, 0.2),
    ra.Gumbel("d", 5.16, 0.93),
):
    model.add_variable(variable)
g = ra.LimitState(lambda a, b, c, d: a * (b - 70 * c * d) - c * (17 * d**2 + 145 * d))

if sys.argv[1] == "form":
    print(ra.FORM(model, g).run().failure_probability)
else:
    options = ra.SimulationOptions(n_samples=int(sys.argv[1]), block_size=10_000, target_cov=1e-9)
    print(ra.CrudeMonteCarlo(model, g, options=options, rng=0).run().failure_probability)
