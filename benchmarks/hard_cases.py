"""Kinds of problem that defeat one method or another, each with a pf in closed form or by quadrature."""

import math

import numpy as np
from scipy import integrate, signal, stats

from benchmarks.case import Case, lognormal, normal, standard, terms, total, uniform

tail = stats.norm.sf


def mean_of(function, density=stats.norm):
    """By Simpson's rule on a fine grid, which no narrow peak escapes."""
    x = np.linspace(density.ppf(1e-30), density.isf(1e-30), 400_001)
    return float(integrate.simpson(function(x) * density.pdf(x), x=x))


def ball(centre, radius):
    return stats.ncx2.cdf(radius**2, len(centre), sum(c**2 for c in centre))


def sum_of_lognormals(count, limit):
    """By convolving the density on a grid. A term above the limit is a failure by itself."""
    cells = 2**17
    edges = np.maximum(np.arange(cells + 1) - 0.5, 0) * limit / (cells - 0.5)
    one = below = np.diff(stats.lognorm.cdf(edges, 1))
    for _ in range(count - 1):
        below = signal.fftconvolve(below, one)[:cells]
    return float(1 - below.sum())


def union(*independent):
    return -math.expm1(sum(math.log1p(-pf) for pf in independent))


GUMBEL = {"distribution": "gumbel", "mean": 0.16, "std": 0.064}
GUMBEL_SCALE = 0.064 * math.sqrt(6) / math.pi
gumbel = stats.gumbel_r(0.16 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)
EXPONENTIAL = {"distribution": "exponential", "mean": 1}
# The sum is all but always one term's doing, to within 0.5 % of pf.
SMOOTH_REGIONS = union(*[2 * tail(5)] * 40)
ISLANDS = [(4, 1), (-3, 3), (0, -4.2)]

HARD = [
    Case("failing median", "x1 - 0.9", [uniform(0, 1)], 0.9),
    Case("plane", "4.5 - (x1 + x2)/sqrt(2)", standard(2), tail(4.5)),
    Case("plane at 1e-25", "10.4 - (x1 + x2 + x3)/sqrt(3)", standard(3), tail(10.4)),
    Case(
        "far Gumbel tail",
        "3 - x1 - x2",
        [normal(0.2544, 0.0305), GUMBEL],
        mean_of(lambda u: gumbel.sf(3 - 0.2544 - 0.0305 * u)),
    ),
    Case(
        "tiny units",
        "x1 - x2",
        [lognormal(5e-19, 5e-20), lognormal(2e-19, 2e-20)],
        tail(math.log(2.5) / math.sqrt(2 * math.log(1.01))),
    ),
    Case("steep g", "exp(10*(4 - x1)) - exp(x2)", standard(2), tail(40 / math.hypot(10, 1))),
    Case("flat at the surface", "(4 - x1 - 0.5*x2)^3", standard(2), tail(4 / math.sqrt(1.25))),
    Case("convex", f"3.5 - x1 + {total(5, '{}^2', 2)}", standard(5), mean_of(lambda q: tail(3.5 + q), stats.chi2(4))),
    Case("saddle", "5 - x1 - 0.5*x2^2", standard(2), mean_of(lambda u: tail(5 - 0.5 * u**2))),
    Case("four regions", "16 - abs(x1*x2)", standard(2), mean_of(lambda u: 2 * tail(16 / np.maximum(np.abs(u), 1e-9)))),
    Case("two sides at 1e-19", "9 - abs(x1 + x2)/sqrt(2)", standard(2), 2 * tail(9)),
    Case("unequal scales", "min(1e-3*(5.5 - x1), 1e6*(4.5 + x2))", standard(2), union(tail(5.5), tail(4.5))),
    Case("misleading slope", "min(0.1*(6 - x1), 3 - 3*(x2/4.5)^9)", standard(2), union(tail(6), tail(4.5))),
    Case("smooth hidden region", "(6 - x1) * (1 - (x2/4.5)^8)", standard(2), 2 * tail(4.5) + tail(6)),
    Case("hidden jump", "where(x2 > 4.5, -1, 6 - x1)", standard(2), union(tail(4.5), tail(6))),
    Case("step function", "where(x1 + x2 > 7, -1, 1)", standard(2), tail(7 / math.sqrt(2))),
    Case("staircase", "floor(4.5 - x1 + x2/3)", standard(2), tail(4.5 / math.hypot(1, 1 / 3))),
    Case("plateau", "min(1, 5 - x1) + 0*x2", standard(2), tail(5)),
    Case("corner", "max(3 - x1, 3.5 - x2, 2 - x3)", standard(3), tail(3) * tail(3.5) * tail(2)),
    Case(
        "wedge",
        "4 - x1 + 3*abs(x2) + 3*abs(x3)",
        standard(3),
        mean_of(lambda s: tail(4 + 3 * np.abs(s) * math.sqrt(2)) * 2 * (1 - 2 * tail(np.abs(s)))),
    ),
    Case("small island", "(x1 - 3)^2 + (x2 - 2)^2 - 0.02^2", standard(2), ball((3, 2), 0.02)),
    Case(
        "three islands",
        f"min({', '.join(f'hypot(x1 - {a}, x2 - {b})' for a, b in ISLANDS)}) - 0.1",
        standard(2),
        sum(ball(centre, 0.1) for centre in ISLANDS),
    ),
    Case(
        "island before a plane",
        "min(6 - x1, 50*((x1 + 3)^2 + (x2 - 2)^2 - 0.05^2))",
        standard(2),
        ball((-3, 2), 0.05) + tail(6),
    ),
    Case("island at the origin", "x1^2 + x2^2 + x3^2 - 0.02^2", standard(3), stats.chi2.cdf(0.02**2, 3)),
    Case("island in 8", f"{total(8, '({} - 1)^2')} - 0.5^2", standard(8), ball((1,) * 8, 0.5)),
    Case("thin slab", "abs((x1 + x2)/sqrt(2) - 4) - 0.001", standard(2), tail(3.999) - tail(4.001)),
    Case("thin slab in 20", f"({total(20)}/sqrt(20) - 3.5)^2 - 0.002^2", standard(20), tail(3.498) - tail(3.502)),
    Case(
        "thin ring", "abs(hypot(x1, x2) - 5) - 0.01", standard(2), math.exp(-(4.99**2) / 2) - math.exp(-(5.01**2) / 2)
    ),
    Case("outside a sphere", f"50 - {total(10, '{}^2')}", standard(10), stats.chi2.sf(50, 10)),
    Case("all of 12", f"max({', '.join(terms(12, '0.5 - {}'))})", standard(12), tail(0.5) ** 12),
    Case("any of 30", f"5 - max({', '.join(terms(30))})", standard(30), union(*[tail(5)] * 30)),
    Case("20 exponentials", f"{total(20)} - 4", [EXPONENTIAL] * 20, stats.gamma.cdf(4, 20)),
    Case("50 exponentials", f"100 - {total(50)}", [EXPONENTIAL] * 50, stats.gamma.sf(100, 50)),
    Case("plane in 100", f"60 - {total(100)}", standard(100), tail(6)),
    Case("two sides in 100", f"50 - abs{total(100)}", standard(100), 2 * tail(5)),
    Case(
        "bowl in 100",
        f"0.1*{total(100, '{}^2', 2)} - 2 - x1",
        standard(100),
        mean_of(lambda q: tail(0.1 * q - 2), stats.chi2(99)),
    ),
    Case("outside a sphere in 100", f"190 - {total(100, '{}^2')}", standard(100), stats.chi2.sf(190, 100)),
    Case("jump in 100", f"where(x7 > 4.5, -1, 60 - {total(100)})", standard(100), tail(4.5) + tail(6)),
    Case(
        "either side of 100",
        f"5.5 - max({', '.join(terms(100, 'abs({})'))})",
        standard(100),
        union(*[2 * tail(5.5)] * 100),
    ),
    Case("80 smooth regions", f"1 - {total(40, '({}/5)^60')}", standard(40), SMOOTH_REGIONS),
    Case("stripes", "max(4.5 - x1, cos(20*x2) + 0.9)", standard(2), tail(4.5) * math.acos(0.9) / math.pi),
    Case("ripples", "5 - x1 + 0.5*sin(8*x2)", standard(2), mean_of(lambda u: tail(5 + 0.5 * np.sin(8 * u)))),
    Case(
        "bump",
        "6 - x1 - 12*exp(-20*((x1 + 1)^2 + (x2 - 4)^2))",
        standard(2),
        ball((-1, 4), math.sqrt(math.log(12 / 7) / 20)) + tail(6),
    ),
    Case(
        "island behind a jump",
        "where(hypot(x1 + 3, x2 - 3) < 0.05, -1, 6 - x1)",
        standard(2),
        ball((-3, 3), 0.05) + tail(6),
    ),
    Case(
        "box behind a jump",
        "where(x1 > 3 and x2 > 3 and x3 < -1, -1, 6 - x4)",
        standard(4),
        tail(3) ** 2 * tail(1) + tail(6),
    ),
    Case(
        "40 lognormals",
        f"180 - {total(40)}",
        [{"distribution": "lognormal", "mu_log": 0, "sigma_log": 1}] * 40,
        sum_of_lognormals(40, 180),
    ),
    Case("any of 100", f"5.5 - max({', '.join(terms(100))})", standard(100), union(*[tail(5.5)] * 100)),
]
