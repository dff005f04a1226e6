"""Likelihoods and estimates, against SciPy, mpmath, closed forms and quadrature."""

import math

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from relcli.fitting.estimate import distribution_of, estimate, fit
from relcli.fitting.fit import Fit, NoFit, Sample
from relcli.fitting.forms import FORMS, log_density, log_likelihood, log_tails

CASES = {
    "normal": {"mean": 10, "std": 2},
    "lognormal": {"mu_log": 2, "sigma_log": 0.4},
    "gumbel": {"loc": 10, "scale": 2},
    "gumbel_min": {"loc": 10, "scale": 2},
    "logistic": {"loc": 10, "scale": 2},
    "weibull": {"shape": 3, "scale": 10},
    "frechet": {"shape": 6, "scale": 10},
    "gev": {"loc": 10, "scale": 2, "shape": 0.1},
    "gpd": {"loc": 10, "scale": 2, "shape": 0.1},
    "exponential": {"scale": 2},
    "gamma": {"shape": 3, "scale": 2},
    "rayleigh": {"scale": 2},
    "uniform": {"lower": 1, "upper": 4},
    "triangular": {"lower": 1, "mode": 2.3, "upper": 4},
    "beta": {"shape_a": 2, "shape_b": 5},
    "pert": {"lower": 1, "mode": 2.3, "upper": 4},
    "pearson3": {"mean": 10, "std": 2, "skew": -0.8},
    "log_pearson3": {"mean_log10": 1, "std_log10": 0.2, "skew": 0.5},
    "student_t": {"df": 3, "loc": 10, "scale": 2},
}


def sample_of(values, censored=0, counts=1, **more):
    ones = np.ones(len(values))
    return Sample(np.asarray(values, float), counts * ones, censored * ones, **more)


def built(family, parameters):
    return distribution_of(Fit(family, "mle", parameters, (), 0.0))


def draws(family, n=60, seed=3):
    return built(family, CASES[family]).from_u(np.random.default_rng(seed).normal(size=n))


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def test_every_family_has_a_case():
    assert set(CASES) == set(FORMS)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [*CASES.items(), *(("pearson3", {"mean": 0, "std": 1, "skew": skew}) for skew in (0, 1e-7, -0.009))],
)
def test_densities_and_tails_are_those_of_the_problem_file(family, parameters):
    one = built(family, parameters)
    x = one.from_u(np.linspace(-5, 5, 11))
    assert log_density(family, x, parameters) == pytest.approx(one.logpdf(x), rel=1e-7, abs=1e-9)
    assert np.array(log_tails(family, x, parameters)) == pytest.approx(
        np.array([one.logcdf(x), one.logsf(x)]), rel=1e-6
    )
    assert np.array(log_tails(family, np.array([-np.inf, np.inf]), parameters)).tolist() == [[-np.inf, 0], [0, -np.inf]]


def test_a_gamma_tail_goes_on_past_underflow():
    below, above = log_tails("gamma", np.array([1.0, 2000.0]), {"shape": 300.0, "scale": 1.0})
    assert below[0] == pytest.approx(float(mpmath.log(mpmath.gammainc(300, 0, 1, regularized=True))), rel=1e-12)
    assert above[1] == pytest.approx(float(mpmath.log(mpmath.gammainc(300, 2000, regularized=True))), rel=1e-12)


def test_the_likelihood_takes_counts_censoring_and_invalid_candidates():
    sample = sample_of([1, 2, 3], np.array([-1, 0, 1]), np.array([2, 3, 4]))
    wanted = 2 * stats.norm.logcdf(1, 2, 3) + 3 * stats.norm.logpdf(2, 2, 3) + 4 * stats.norm.logsf(3, 2, 3)
    found = log_likelihood("normal", sample, {"mean": 2, "std": np.array([3, 0, -3, np.nan])})
    assert found == pytest.approx([wanted, -np.inf, -np.inf, -np.inf])


@pytest.mark.parametrize("family", CASES)
def test_no_other_search_finds_a_greater_likelihood(family):
    sample = sample_of(draws(family), threshold=10.0 if family == "gpd" else None)
    found = fit(sample, family, "mle")

    def cost(values):
        return -float(log_likelihood(family, sample, CASES[family] | dict(zip(found.free, values, strict=True))))

    best = optimize.minimize(cost, [CASES[family][name] for name in found.free], method="Nelder-Mead").fun
    assert -best - 1e-7 <= found.log_likelihood < -best + (0.5 if family in ("uniform", "triangular") else 0.01)


@pytest.mark.parametrize("family", ["normal", "gumbel", "gev", "pearson3", "student_t", "triangular", "pert"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (300, -3e9)])
def test_units_and_offsets_change_nothing(family, unit, origin):
    x = draws(family)
    plain, moved = (distribution_of(fit(sample_of(values), family)).quantile(0.99) for values in (x, x * unit + origin))
    assert (moved - origin) / unit == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize("family", sorted(set(CASES) - {"student_t", "log_pearson3"}))
@pytest.mark.parametrize("by", ["moments", "lmoments"])
def test_a_fit_has_the_moments_of_its_sample(family, by):
    x = np.sort(draws(family))
    found = fit(sample_of(x), family, by)
    u = np.linspace(-12, 12, 1201)
    values, weights, p = distribution_of(found).from_u(u), stats.norm.pdf(u) * (u[1] - u[0]), stats.norm.cdf(u)
    if by == "moments":
        rest = values - values @ weights
        own = [values @ weights, math.sqrt(rest**2 @ weights), rest**3 @ weights / (rest**2 @ weights) ** 1.5]
        wanted = [x.mean(), x.std(ddof=1), stats.skew(x, bias=False)]
    else:
        own = [values * polynomial @ weights for polynomial in (1, 2 * p - 1, 6 * p * p - 6 * p + 1)]
        i, j, k = np.nonzero(np.tri(60, k=-1)[:, :, None] * np.tri(60, k=-1))
        wanted = [x.mean(), np.abs(x[:, None] - x).sum() / (2 * 60 * 59), (x[i] - 2 * x[j] + x[k]).mean() / 3]
    assert own[: len(found.free)] == pytest.approx(wanted[: len(found.free)], rel=1e-4, abs=1e-5)


def test_log_pearson3_is_by_the_moments_of_the_logarithms_unless_some_are_censored():
    y = np.log10(x := draws("log_pearson3"))
    wanted = [y.mean(), y.std(ddof=1), stats.skew(y, bias=False)]
    assert list(fit(sample_of(x), "log_pearson3").parameters.values()) == pytest.approx(wanted)
    assert fit(sample_of(np.minimum(x, 20), x > 20), "log_pearson3").by == "mle"


def test_values_over_many_powers_of_ten_still_have_their_normal():
    x = np.exp(5 * draws("gumbel"))
    assert fit(sample_of(x), "normal").parameters == pytest.approx({"mean": x.mean(), "std": x.std()}, rel=1e-5)


def test_run_outs_add_to_the_time_on_test():
    sample = sample_of([2, 5, 9], np.array([0, 0, 1]), np.array([1, 2, 4]))
    assert fit(sample, "exponential").parameters["scale"] == pytest.approx((2 + 10 + 36) / 3, rel=1e-6)


@pytest.mark.parametrize("by", ["mle", "lmoments", "moments"])
def test_a_count_is_so_many_rows(by):
    x, counts = draws("gev", 20), np.arange(20) % 3
    listed = fit(sample_of(np.repeat(x, counts)), "gev", by).parameters
    assert fit(sample_of(x, counts=counts), "gev", by).parameters == pytest.approx(listed)


def test_a_long_record_loses_nothing_by_thinning():
    y = np.log(x := draws("lognormal", 100_000))
    assert list(fit(sample_of(x), "lognormal").parameters.values()) == pytest.approx([y.mean(), y.std()], rel=1e-7)


def test_peaks_start_at_their_threshold():
    found = estimate(sample_of([11, 12, 16], threshold=10.0), "exponential").fit
    assert (found.parameters, found.free) == (pytest.approx({"scale": 3, "shift": 10}, rel=1e-6), ("scale",))


@pytest.mark.parametrize(
    ("values", "family", "by", "says"),
    [
        ([], "normal", None, "at least 2"),
        ([1, 2, 3], "gev", None, "at least 4"),
        ([3, 3, 3], "normal", None, "no scatter"),
        ([0, 1, 2], "lognormal", None, "above 0"),
        ([1, 2, 3], "beta", None, "between 0 and 1"),
        ([1, 2, np.nan], "normal", None, "not finite"),
        ([1, 2, 3], "poisson", None, "cannot be fitted"),
        ([1, 2, 3], "normal", "eye", "not a way"),
        ([1, 2, 3, 5, 9], "gpd", None, "free loc"),
        (-(np.linspace(0.1, 2, 20) ** 4), "gev", None, "falls to -1"),
        (np.linspace(0.1, 2, 20) ** 6, "pearson3", None, "skew grows to 2"),
        (np.arange(30), "student_t", None, "Use normal"),
        (np.linspace(0.1, 2, 20) ** 6, "triangular", "moments", "skew of these"),
    ],
)
def test_where_there_is_no_fit_it_says_why(values, family, by, says):
    with pytest.raises(NoFit, match=says):
        fit(sample_of(values), family, by)
