"""One contract for every family, against CDFs written afresh in mpmath and against SciPy's moments."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from relcli.distributions import FAMILIES
from relcli.numerics.arrays import at
from tests.support import distribution


def digits_at(u):
    """Enough to hold 1 - Φ(-|u|), with forty to spare."""
    return mp.workdps(40 + int(u * u / 4.6))


def normal_tail(u):
    with mp.workdps(20):
        return mp.ncdf(u)


def triangle(a, c, b):
    return lambda x: (x - a) ** 2 / ((b - a) * (c - a)) if x < c else 1 - (b - x) ** 2 / ((b - a) * (b - c))


def gev(shape):
    return lambda x: mp.exp(-((1 + shape * (x - 10) / 2) ** (-1 / mp.mpf(shape))))


def gpd(shape):
    return lambda x: 1 - (1 + shape * x / 2) ** (-1 / mp.mpf(shape))


def cut(cdf, low, high):
    return lambda x: (cdf(x) - cdf(low)) / (cdf(high) - cdf(low))


def beta(a, b, lower, upper):
    return lambda x: mp.betainc(a, b, 0, (x - lower) / (upper - lower), regularized=True)


def pearson3(mean, std, skew):
    def cdf(x):
        shape = 4 / mp.mpf(skew) ** 2
        y = shape + (x - mean) / std * 2 / mp.mpf(skew)
        return mp.gammainc(shape, *((0, y) if skew > 0 else (y, mp.inf)), regularized=True)

    return cdf


def student(df, loc, scale):
    def cdf(x):
        t = (x - loc) / scale
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
        return tail if t < 0 else 1 - tail

    return cdf


def gumbel(x):
    return mp.exp(-mp.exp(-(x - 10) / 2))


# The family, its parameters, its CDF, and SciPy's version of it.
CASES = [
    ("normal", {"mean": 3, "std": 2}, lambda x: mp.ncdf(x, 3, 2), stats.norm(3, 2)),
    ("lognormal", {"mu_log": 1, "sigma_log": 0.5}, lambda x: mp.ncdf(mp.log(x), 1, 0.5), stats.lognorm(0.5, 0, math.e)),
    ("lognormal", {"median": 4, "sigma_log": 0.25}, lambda x: mp.ncdf(mp.log(x / 4) * 4), stats.lognorm(0.25, 0, 4)),
    ("gumbel", {"loc": 10, "scale": 2}, gumbel, stats.gumbel_r(10, 2)),
    ("gumbel_min", {"loc": 10, "scale": 2}, lambda x: 1 - gumbel(20 - x), stats.gumbel_l(10, 2)),
    ("logistic", {"loc": 1, "scale": 2}, lambda x: 1 / (1 + mp.exp((1 - x) / 2)), stats.logistic(1, 2)),
    ("weibull", {"shape": 2.5, "scale": 20}, lambda x: 1 - mp.exp(-((x / 20) ** 2.5)), stats.weibull_min(2.5, 0, 20)),
    ("weibull", {"shape": 1, "scale": 3}, lambda x: 1 - mp.exp(-x / 3), stats.expon(0, 3)),
    ("frechet", {"shape": 4, "scale": 3}, lambda x: mp.exp(-((x / 3) ** -4)), stats.invweibull(4, 0, 3)),
    ("gev", {"loc": 10, "scale": 2, "shape": 0.125}, gev(0.125), stats.genextreme(-0.125, 10, 2)),
    ("gev", {"loc": 10, "scale": 2, "shape": -0.25}, gev(-0.25), stats.genextreme(0.25, 10, 2)),
    ("gev", {"loc": 10, "scale": 2, "shape": 2**-40}, gev(2**-40), stats.gumbel_r(10, 2)),
    ("gpd", {"loc": 0, "scale": 2, "shape": 0.25}, gpd(0.25), stats.genpareto(0.25, 0, 2)),
    ("gpd", {"loc": 0, "scale": 2, "shape": -0.25}, gpd(-0.25), stats.genpareto(-0.25, 0, 2)),
    ("exponential", {"rate": 0.25}, lambda x: 1 - mp.exp(-x / 4), stats.expon(0, 4)),
    ("gamma", {"shape": 2, "rate": 0.25}, lambda x: mp.gammainc(2, 0, x / 4, True), stats.gamma(2, 0, 4)),
    ("gamma", {"shape": 90.5, "scale": 2}, lambda x: mp.gammainc(90.5, 0, x / 2, True), stats.gamma(90.5, 0, 2)),
    ("rayleigh", {"scale": 3}, lambda x: 1 - mp.exp(-(x**2) / 18), stats.rayleigh(0, 3)),
    ("uniform", {"lower": 0, "upper": 3}, lambda x: x / 3, stats.uniform(0, 3)),
    ("uniform", {"lower": -3, "upper": 0}, lambda x: 1 + x / 3, stats.uniform(-3, 3)),
    ("triangular", {"lower": 0, "mode": 1, "upper": 4}, triangle(0, 1, 4), stats.triang(0.25, 0, 4)),
    ("triangular", {"lower": 0, "mode": 0, "upper": 4}, triangle(0, 0, 4), stats.triang(0, 0, 4)),
    ("triangular", {"lower": -4, "mode": -1, "upper": 0}, triangle(-4, -1, 0), stats.triang(0.75, -4, 4)),
    ("beta", {"shape_a": 2.5, "shape_b": 4}, beta(2.5, 4, 0, 1), stats.beta(2.5, 4)),
    ("beta", {"shape_a": 30, "shape_b": 60}, beta(30, 60, 0, 1), stats.beta(30, 60)),
    ("beta", {"shape_a": 0.5, "shape_b": 3, "lower": -2, "upper": 0}, beta(0.5, 3, -2, 0), stats.beta(0.5, 3, -2, 2)),
    ("pearson3", {"mean": 4, "std": 2, "skew": 1}, pearson3(4, 2, 1), stats.pearson3(1, 4, 2)),
    ("pearson3", {"mean": -8, "std": 2, "skew": -0.5}, pearson3(-8, 2, -0.5), stats.pearson3(-0.5, -8, 2)),
    ("pearson3", {"mean": 3, "std": 2, "skew": 0}, lambda x: mp.ncdf(x, 3, 2), stats.norm(3, 2)),
]
# These cannot be stated by their moments. With a skew of ±2, log-Pearson III is a power law.
BY_OWN_PARAMETERS = [
    ("pert", {"lower": 0, "mode": 1, "upper": 4}, beta(2, 4, 0, 4), stats.beta(2, 4, 0, 4)),
    ("student_t", {"df": 5, "loc": 1, "scale": 2}, student(5, 1, 2), stats.t(5, 1, 2)),
    ("student_t", {"df": 301, "loc": 1}, student(301, 1, 1), stats.t(301, 1)),
    (
        "log_pearson3",
        {"mean_log10": 0.0625, "std_log10": 0.0625, "skew": 2},
        lambda x: 1 - mp.exp(-16 * mp.log10(x)),
        stats.pareto(16 / math.log(10)),
    ),
    (
        "log_pearson3",
        {"mean_log10": -0.25, "std_log10": 0.25, "skew": -2},
        lambda x: mp.exp(4 * mp.log10(x)),
        stats.powerlaw(4 / math.log(10)),
    ),
]
WITH_SCENARIOS = {"bernoulli", "binomial", "poisson", "discrete", "mixture"}  # in test_discrete_and_mixed.py
MODIFIED = [
    (
        "weibull",
        {"shape": 2, "scale": 5, "shift": 10},
        lambda x: 1 - mp.exp(-((x / 5 - 2) ** 2)),
        stats.weibull_min(2, 10, 5),
    ),
    (
        "normal",
        {"mean": 1, "std": 1, "truncate": [0, None]},
        cut(lambda x: mp.ncdf(x - 1), 0, mp.inf),
        stats.truncnorm(-1, np.inf, 1),
    ),
    (
        "normal",
        {"mean": 0, "std": 1, "truncate": [10, 39]},
        cut(lambda x: mp.ncdf(-x), 10, 39),
        stats.truncnorm(10, 39),
    ),
    (
        "normal",
        {"mean": 50, "std": 1, "truncate": [None, 0]},
        cut(lambda x: mp.ncdf(x - 50), -mp.inf, 0),
        stats.truncnorm(-np.inf, -50, 50),
    ),
    (
        "normal",
        {"mean": 2e-19, "std": 1e-19, "truncate": [0, 3e-19]},
        cut(lambda x: mp.ncdf(x, 2e-19, 1e-19), 0, 3e-19),
        stats.truncnorm(-2, 1, 2e-19, 1e-19),
    ),
    (
        "gumbel",
        {"loc": 10, "scale": 2, "max_of": 50},
        lambda x: gumbel(x) ** 50,
        stats.gumbel_r(10 + 2 * math.log(50), 2),
    ),
    ("uniform", {"lower": 0, "upper": 1, "max_of": 3}, lambda x: x**3, stats.beta(3, 1)),
    ("uniform", {"lower": 0, "upper": 1, "max_of": 0.5}, mp.sqrt, stats.beta(0.5, 1)),
    ("exponential", {"scale": 6, "min_of": 3}, lambda x: 1 - mp.exp(-x / 2), stats.expon(0, 2)),
    (
        "exponential",
        {"scale": 1, "events": 1000},
        lambda x: mp.exp(-1000 * mp.exp(-x)),
        stats.gumbel_r(math.log(1000)),
    ),
    *BY_OWN_PARAMETERS,
    ("scipy.fisk", {"args": {"c": 5, "scale": 2}}, None, stats.fisk(5, 0, 2)),
    (
        "scipy.laplace",
        {"args": {"loc": 1}},
        lambda x: mp.exp(x - 1) / 2 if x < 1 else 1 - mp.exp(1 - x) / 2,
        stats.laplace(1),
    ),
]


def cases(selection):
    return pytest.mark.parametrize("family, stated, cdf, reference", selection, ids=[case[0] for case in selection])


def test_every_family_is_covered():
    assert {case[0] for case in CASES + BY_OWN_PARAMETERS} | WITH_SCENARIOS == {family.name for family in FAMILIES}


@cases([case for case in CASES + MODIFIED if case[2]])
def test_both_maps_hold_in_both_tails(family, stated, cdf, reference):
    built = distribution(distribution=family, **stated)
    for u in (-37, -20, -8.5, -4.2, -1, 0, 0.5, 4.2, 8.5, 20, 37):
        assert_both_maps_hold(built, cdf, u)


def assert_both_maps_hold(built, cdf, u):
    x = at(built.from_u, u)

    def tail(value):
        below = 0 if value <= built.lower else 1 if value >= built.upper else cdf(mp.mpf(value))
        return below if u < 0 else 1 - below

    with digits_at(u):
        # The right x lies within a few units in the last place, or its tail is right to nine digits.
        ends = sorted(tail(x + side * 8 * math.ulp(x)) for side in (-1, 1))
        assert ends[0] * (1 - 1e-9) <= normal_tail(-abs(u)) <= ends[1] * (1 + 1e-9), u
        if built.lower < x < built.upper and ends[0] > 0.999 * ends[1]:
            back = normal_tail(at(built.to_u, x) * (1 if u < 0 else -1))
            assert ends[0] * (1 - 1e-9) <= back <= ends[1] * (1 + 1e-9), u


@cases(CASES + MODIFIED)
def test_moments_density_and_slope(family, stated, cdf, reference):
    built = distribution(distribution=family, **stated)
    assert built.mean == pytest.approx(reference.mean(), rel=1e-8, abs=0)
    assert built.std == pytest.approx(reference.std(), rel=1e-6, abs=0)
    for p in (0.01, 0.4, 0.97):
        x, u = reference.ppf(p), stats.norm.ppf(p)
        assert built.quantile(p) == pytest.approx(x, rel=1e-8, abs=0)
        assert at(built.logpdf, x) == pytest.approx(reference.logpdf(x), abs=1e-8)
        assert at(built.slope, u) == pytest.approx(stats.norm.pdf(u) / reference.pdf(x), rel=1e-7, abs=0)


def other_parameters(family, stated):
    kept = {"gev": ["shape"], "gpd": ["shape"], "beta": ["lower", "upper"], "triangular": ["mode"]}.get(family, [])
    return {name: stated[name] for name in [*kept, "shift", "skew"] if name in stated}


@cases(CASES + MODIFIED[:1])
@pytest.mark.parametrize("position, spread", [("mean", "std"), ("fractile", "std"), ("fractile", "cov")])
def test_moments_and_fractiles_give_the_same_distribution(family, stated, cdf, reference, spread, position):
    given = {
        "mean": reference.mean(),
        "fractile": {"p": 0.4, "value": reference.ppf(0.4)},
        "std": reference.std(),
        "cov": reference.std() / abs(reference.mean()),
    }
    if family == "triangular":
        position = "mean"  # with the mode fixed, a fractile can fit more than one mean
    built = distribution(
        distribution=family, **{position: given[position], spread: given[spread]}, **other_parameters(family, stated)
    )
    for p in (0.01, 0.9):
        assert built.quantile(p) == pytest.approx(reference.ppf(p), rel=1e-7)


@pytest.mark.parametrize(
    "skew, u",
    [(0.0101, -30), (0.0101, -5), (0.0101, 30), (0.0099, -30), (0.0099, 30), (-0.0099, -5), (1e-4, 0.5), (1e-4, 30)],
)
def test_pearson3_with_a_slight_skew(skew, u):
    built = distribution(distribution="pearson3", mean=0, std=1, skew=skew)
    x = at(built.from_u, u)
    with mp.workdps(30):
        half = mp.mpf(skew) / 2
        shape = 1 / half**2

        def density(w):
            return mp.exp((shape - 1) * mp.log(shape + w / half) - shape - w / half - mp.loggamma(shape)) / abs(half)

        steps = [x + math.copysign(step, u) for step in (0, 0.1, 0.3, 1, 3, 12)]
        here = density(x)
        tail = abs(mp.quad(lambda w: density(w) / here, steps, maxdegree=4)) * here
        assert float(tail / mp.ncdf(-abs(u))) == pytest.approx(1, abs=1e-8)
        assert at(built.logpdf, x) == pytest.approx(float(mp.log(density(x))), abs=1e-8)
    assert at(built.to_u, x) == pytest.approx(u, abs=1e-9)


def test_a_threshold_and_moments_give_a_gpd():
    reference = stats.genpareto(0.2, 5, 2)
    built = distribution(distribution="gpd", loc=5, mean=reference.mean(), std=reference.std())
    assert built.parameters == pytest.approx({"loc": 5, "scale": 2, "shape": 0.2})


def test_a_fractile_that_fits_several_means_is_refused():
    with pytest.raises(ValueError, match="do not determine"):
        distribution(distribution="lognormal", fractile={"p": 0.9999, "value": 25}, std=1)


def test_truncation_makes_infinite_moments_finite_and_maxima_do_not():
    assert distribution(distribution="frechet", shape=1.5, scale=1, max_of=5).std == math.inf
    cauchy = distribution(distribution="scipy.cauchy", truncate=[-1, 1])
    assert cauchy.std == pytest.approx(math.sqrt(4 / math.pi - 1))


def test_a_very_narrow_truncation_is_uniform():
    sliver = distribution(distribution="normal", mean=0, std=1, truncate=[0, 1e-12])
    assert sliver.quantile(0.25) == pytest.approx(0.25e-12, rel=1e-9, abs=0)
    assert sliver.std == pytest.approx(1e-12 / math.sqrt(12), rel=1e-9, abs=0)
