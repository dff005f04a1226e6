"""Errors, intervals, the test of fit and the warnings."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.fits import TRIALS, Trial
from relcli.fitting.assess import assess, level_band
from relcli.fitting.estimate import estimate, fit
from relcli.fitting.fit import Dropped, Sample
from relcli.fitting.goodness import goodness
from relcli.fitting.intervals import standard_errors
from relcli.notices import Code, Notice

CUT = stats.chi2.ppf(0.95, 1) / 2


def sample_of(values, **more):
    return Sample(np.asarray(values, float), np.ones(len(values)), np.zeros(len(values)), **more)


def typical(law, n):
    """Its own quantiles, in no order."""
    return np.random.default_rng(1).permutation(law.ppf((np.arange(n) + 0.5) / n))


def codes(sample, families=("normal",), periods=(), fractiles=(0.5,)):
    return {notice.code for notice in assess(sample, families, None, periods, fractiles)[0][0].warnings}


def test_a_normal_has_its_closed_forms():
    x = typical(stats.norm(40, 4), 25)
    sample = sample_of(x, dropped=(Dropped("empty", 2, (3, 4)),))
    (result,), failures = assess(sample, ["normal", "beta"], None, [], [0.5])
    half = x.std() * math.sqrt(math.expm1(2 * CUT / 25))
    assert result.levels[0].ci == pytest.approx((40 - half, 40 + half), rel=1e-6)
    assert result.standard_errors == pytest.approx({"mean": x.std() / 5, "std": x.std() / math.sqrt(50)}, rel=1e-3)
    assert result.aic == pytest.approx(4 + 25 * math.log(2 * math.pi * math.e * x.var()))
    assert (result.n, result.dropped, result.warnings, list(failures)) == (25, 2, (), ["beta"])


def test_the_statistic_is_anderson_and_darlings():
    x = np.sort(np.random.default_rng(0).normal(size=30))
    p = stats.norm.cdf(x, x.mean(), x.std())
    wanted = -30 - np.mean(np.arange(1, 60, 2) * np.log(p * (1 - p[::-1])))
    assert goodness(estimate(sample_of(x), "normal")).statistic == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(("shape", "n", "p"), [(0.3, 20, 0.999), (-0.2, 40, 0.99), (0.1, 600, 0.02)])
def test_at_each_end_of_an_interval_the_profile_has_fallen_by_its_due(shape, n, p):
    x = typical(stats.genextreme(-shape), n)
    found = fit(sample_of(x), "gev")
    for (end,) in level_band(sample_of(x), found, [p])[1:]:

        def cost(point, end=end):
            loc, xi = point
            scale = (end - loc) * xi / ((-math.log(p)) ** -xi - 1)
            return min(stats.genextreme.nnlf((-xi, loc, scale), x), 1e9)

        start = min(((loc, xi) for loc in (-0.2, 0, 0.2) for xi in np.arange(-0.45, 1.2, 0.1)), key=cost)
        least = optimize.minimize(cost, start, method="Nelder-Mead").fun
        assert least + found.log_likelihood == pytest.approx(CUT, abs=0.003)


@pytest.mark.parametrize("n", [2, 5, 14])
def test_a_short_normal_or_lognormal_record_has_the_exact_interval(n):
    values, ps = typical(stats.norm(4, 0.3), n), np.array([0.001, 0.05, 0.5, 0.99])
    factors = stats.nct.ppf([[0.025], [0.975]], n - 1, stats.norm.ppf(ps) * math.sqrt(n)) / math.sqrt(n)
    exact = values.mean() + factors * values.std(ddof=1)
    for family, there, back in (("normal", np.asarray, np.asarray), ("lognormal", np.exp, np.log)):
        sample = sample_of(there(values))
        assert back(level_band(sample, fit(sample, family), ps)[1:]) == pytest.approx(exact, rel=2e-3, abs=2e-3)


def test_by_moments_a_normal_fractile_has_the_noncentral_t_interval():
    x = typical(stats.norm(40, 4), 8)
    _, (low,), (high,) = level_band(sample_of(x), fit(sample_of(x), "normal", "moments"), [0.05])
    reached = stats.nct.cdf((40 - np.array([high, low])) / x.std(ddof=1) * math.sqrt(8), 7, 1.644854 * math.sqrt(8))
    assert reached == pytest.approx([0.025, 0.975], abs=3 * math.sqrt(0.025 * 0.975 / 1999))


@pytest.mark.parametrize("n", [20, 4000])
def test_the_bootstrap_finds_the_error_of_a_mean(n):
    x = typical(stats.norm(40, 4), n)
    errors = standard_errors(estimate(sample_of(x), "normal", "lmoments"))
    assert errors["mean"] == pytest.approx(4 / math.sqrt(n), rel=3 / math.sqrt(2 * 400))


@pytest.mark.parametrize("name", ["gumbel", "gpd, 30 years", "lognormal, a third run out", "gev by lmoments"])
def test_intervals_cover_at_their_stated_rate(name):
    sides, _ = TRIALS[name].run(20 if name.startswith(("gev", "gpd")) else 50, replicas=0)
    assert stats.binomtest(int((sides == 0).sum()), len(sides), 0.95).pvalue > 0.003


@pytest.mark.parametrize(
    "trial",
    [
        TRIALS["normal, few"],
        TRIALS["normal, rounded to std/2"]._replace(n=40),
        TRIALS["lognormal, a third run out"]._replace(n=30),
        Trial("normal", {"mean": 40, "std": 4}, 3000, 0.5, step=2),
    ],
    ids=["few", "rounded", "censored", "long and rounded"],
)
def test_p_values_are_uniform_for_the_true_family(trial):
    generator = np.random.default_rng(5)
    p = [goodness(estimate(trial.record(generator), trial.family), 49).p_value for _ in range(25)]
    assert np.mean(p) == pytest.approx(0.51, abs=3 * math.sqrt(1 / 12 / 25 + 1 / 12 / 49))  # the replicas are shared
    assert np.mean(np.array(p) <= 0.06) < 0.25


def test_peaks_with_years_give_the_yearly_maximum():
    sample = sample_of(typical(stats.genpareto(0.1, 30, 7), 90), threshold=30.0, years=30.0)
    (result,), _ = assess(sample, [], None, [50], [0.01])
    law = stats.genpareto(result.parameters["shape"], 30, result.parameters["scale"])
    assert math.exp(-3 * law.sf(result.levels[0].value)) == pytest.approx(0.98)
    assert result.variable == {"distribution": "gpd", **result.parameters, "events": 3}
    assert result.levels[1].value == 30
    assert any("have no peak" in notice.message for notice in result.warnings)


def test_the_families_are_ranked_and_a_short_gev_has_its_steadier_twin():
    results, _ = assess(sample_of(typical(stats.gumbel_r(100, 20), 20), is_yearly=True), [], None, [], [])
    ways = [(result.distribution, result.by) for result in results]
    place = ways.index(("gev", "mle")) + 1
    assert ways[place] == ("gev", "lmoments")
    del results[place]
    assert [result.aic for result in results] == sorted(result.aic for result in results)
    assert (ways[0][0], [level.return_period for level in results[0].levels]) == ("gumbel", [10, 50, 100])


def test_a_short_gev_without_a_maximum_is_still_given_by_lmoments():
    (result,), failures = assess(sample_of(-(np.linspace(0.1, 2, 20) ** 4)), ["gev"], None, [], [])
    assert (result.by, list(failures)) == ("lmoments", ["gev"])
    assert Code.NO_MAXIMUM in {notice.code for notice in result.warnings}


def test_each_warning_comes_when_it_is_due():
    x = typical(stats.norm(40, 6), 40)
    assert codes(sample_of(x)) == codes(sample_of(np.sort(x))) == set()
    assert codes(sample_of(typical(stats.expon(), 60))) == {Code.POOR_FIT}
    assert codes(sample_of(np.sort(x), times=np.arange(40.0))) == {Code.TREND}
    assert codes(sample_of(x), periods=[1000]) == {Code.BEYOND_RECORD}
    assert codes(sample_of(typical(stats.norm(40, 6), 6))) == {Code.SHORT_RECORD}
    assert codes(sample_of(x), ["normal", "weibull", "lognormal"], fractiles=[0.05]) == {Code.TAILS_DISAGREE}
    assert codes(sample_of(x, notices=(Notice(Code.MISSING_CODE, ""),))) == {Code.MISSING_CODE}
