"""The predictive distribution against closed forms, and against plain quadrature in the family's own parameters."""

import numpy as np
import pytest
from scipy import stats

from relcli.fitting.estimate import fit
from relcli.fitting.fit import Sample
from relcli.fitting.predictive import predictive


def predicted(family, values, censored=None, **keys):
    sample = Sample(values, np.ones(len(values)), np.zeros(len(values)) if censored is None else censored, **keys)
    return predictive(fit(sample, family), sample)


def averaged(log_posterior, values):
    weights = np.exp(log_posterior - log_posterior.max())
    return (weights * values).sum() / weights.sum()


@pytest.mark.parametrize("n", [2, 5, 1000])
def test_an_exponential_becomes_a_lomax(n):
    values, tails = np.random.default_rng(n).exponential(3, n), np.array([0.3, 1e-3, 1e-6, 1e-9])
    levels = stats.lomax(n, scale=values.sum()).isf(tails)
    assert np.exp(predicted("exponential", values).logsf(levels)) == pytest.approx(tails, rel=0.01)


@pytest.mark.parametrize("tail", [1e-2, 1e-6, 1e-9])
def test_a_short_gev_record_holds_in_the_tail(tail):
    values = stats.genextreme(-0.1, 10, 2).ppf((np.arange(15) + 0.5) / 15)
    (level,) = predicted("gev", values).from_logsf(np.log([tail]))
    loc, log_scale, shape = np.ix_(np.linspace(6, 14, 100), np.linspace(-1, 2.6, 60), np.linspace(-0.99, 2.6, 50))
    with np.errstate(all="ignore"):

        def reduced(x):
            return np.log1p(shape * (x - loc) / np.exp(log_scale)) / shape

        terms = sum(-(1 + shape) * y - np.exp(-y) - log_scale for y in map(reduced, values))
        above = np.nan_to_num(-np.expm1(-np.exp(-reduced(level))))
    expected = averaged(np.where(np.isnan(terms), -np.inf, terms) - 2 * shape**2, above)
    assert tail == pytest.approx(expected, rel=0.03)


def test_peaks_hold_in_the_tail():
    excesses = stats.genpareto(0.1, scale=2).ppf((np.arange(12) + 0.5) / 12)
    (level,) = predicted("gpd", 30 + excesses, threshold=30.0, years=4.0).from_logsf(np.log([1e-6]))
    scale, shape = np.ix_(np.geomspace(0.03, 40, 200), np.linspace(-0.995, 3, 200))
    terms = sum(stats.genpareto.logpdf(x, shape, scale=scale) for x in excesses) - 2 * shape**2
    expected = averaged(terms, -np.expm1(-3 * stats.genpareto.sf(level - 30, shape, scale=scale)))
    assert expected == pytest.approx(1e-6, rel=0.02)


def test_a_weibull_with_run_outs_holds_in_the_lower_tail():
    values, censored = np.array([61.0, 75, 82, 90, 97, 100, 100]), np.array([0, 0, 0, 0, 0, 1, 1])
    (level,) = predicted("weibull", values, censored).from_logcdf(np.log([1e-6]))
    log_scale, offset = np.ix_(np.linspace(-4, 5, 200), np.linspace(-3, 8, 200))
    with np.errstate(all="ignore"):
        y = [np.log(x / 90) / np.exp(log_scale) - offset for x in (*values, level)]
        terms = sum(each - log_scale for each in y[:5]) - sum(map(np.exp, y[:7])) + log_scale
        assert averaged(terms, -np.expm1(-np.exp(y[7]))) == pytest.approx(1e-6, rel=0.02)
