"""The breakwater as a plain NumPy script, in blocks so that it fits in memory: `with_numpy.py SAMPLES`."""

import sys

import numpy as np

samples, block = int(sys.argv[1]), 50_000
random = np.random.default_rng(0)
scale = 0.93 * 6**0.5 / np.pi
failures = 0
for _ in range(samples // block):
    x1, x2, x3 = (random.normal(mean, std, block) for mean, std in ((0.64, 0.096), (3400, 170), (1, 0.2)))
    x4 = random.gumbel(5.16 - np.euler_gamma * scale, scale, block)
    failures += np.count_nonzero(x1 * (x2 - 70 * x3 * x4) < x3 * (17 * x4**2 + 145 * x4))
print(failures / samples)
