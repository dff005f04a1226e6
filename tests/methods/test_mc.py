import math
import tracemalloc

import pytest
from scipy import stats

import relcli
from relcli.analysis.run import analyse
from relcli.estimators import binomial
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from relcli.results.result import Interrupted
from tests.distributions.test_distributions import CASES, MODIFIED
from tests.support import codes, normal, problem, shipped


def assert_within_errors(result, pf, errors=4):
    assert result.pf == pytest.approx(pf, abs=errors * math.sqrt(pf * (1 - pf) / result.samples))


@pytest.mark.parametrize("family, stated, cdf, reference", CASES + MODIFIED, ids=[case[0] for case in CASES + MODIFIED])
def test_every_family_is_drawn_rightly(family, stated, cdf, reference):
    variables = {"X": {"distribution": family, **stated}}
    assert_within_errors(relcli.run(problem(f"X - {reference.ppf(0.1)}", variables), "mc", n=40_000), 0.1)
    assert_within_errors(relcli.run(problem(f"{reference.isf(0.02)} - X", variables), "mc", n=40_000), 0.02)


def test_correlated_lognormals():
    variables = {name: {"distribution": "lognormal", "mu_log": 0, "sigma_log": 0.8} for name in "AB"}
    assert_within_errors(
        relcli.run(problem("6*A - B", variables, correlations=[["A", "B", 0.7]]), "mc", n=4e6), 5.981e-4
    )


@pytest.mark.parametrize(
    "failures, samples",
    [(0, 1), (1, 1), (0, 10**5), (1, 10**6), (3, 10), (9, 10), (94180, 10**6), (10**6 - 1, 10**6), (5, 10**10)],
)
def test_the_interval_is_clopper_pearson(failures, samples):
    low = stats.beta.ppf(0.025, failures, samples - failures + 1) if failures else 0
    high = stats.beta.isf(0.025, failures + 1, samples - failures) if failures < samples else 1
    assert binomial.interval(failures, samples) == pytest.approx((low, high), rel=1e-8, abs=0)


@pytest.mark.parametrize("options", [{"n": 2_345_678}, {"cov": 0.002}])
def test_workers_change_nothing(options):
    one, three = (relcli.run(shipped("breakwater"), "mc", workers=workers, seed=4, **options) for workers in (1, 3))
    assert one == three


def test_a_longer_run_extends_a_shorter_one_and_seeds_differ():
    long = relcli.run(shipped("breakwater"), "mc", n=250_001)
    assert [row.samples for row in long.convergence] == [1000, 10_000, 100_000, 250_001]
    assert long.convergence[1] == relcli.run(shipped("breakwater"), "mc", n=10_000).convergence[-1]
    assert long.g_mean != relcli.run(shipped("breakwater"), "mc", n=250_001, seed=1).g_mean


def test_sampling_until_a_precision():
    result = relcli.run(shipped("safe-stopping"), "mc", cov=0.02)
    assert 0.018 < result.cov <= 0.02
    assert_within_errors(result, 0.002621)
    capped = relcli.run(shipped("safe-stopping"), "mc", cov=0.02, n=100_000)
    assert (capped.samples, codes(capped)) == (100_000, {"budget-reached"})


def test_no_failures_give_a_bound_and_no_pf():
    result = relcli.run(problem("7 - X", "X"), "mc", n=100_000)
    assert (result.failures, result.pf, result.beta, result.converged) == (0, None, None, True)
    assert result.ci == pytest.approx((0, 1 - 0.025**1e-5))
    assert codes(result) == {"no-failures"}


def test_few_failures():
    assert codes(relcli.run(problem("3 - X", "X"), "mc", n=5000)) == {"few-failures"}


def test_undefined_samples_widen_the_upper_end():
    result = relcli.run(problem("sqrt(X) - 1", {"X": normal(10, 4)}), "mc")
    assert_within_errors(result, stats.norm.cdf(-2.25) - stats.norm.cdf(-2.5))
    assert result.undefined == pytest.approx(6210, abs=4 * math.sqrt(6210))
    assert result.ci[1] > (result.failures + result.undefined) / result.samples
    assert "for example at X = -" in result.warnings[0].message


def test_undefined_everywhere_is_no_answer():
    result = relcli.run(problem("sqrt(X - 100)", "X"), "mc", n=1000)
    assert (result.converged, result.pf, result.undefined) == (False, None, 1000)


@pytest.mark.parametrize(
    "g", ["2 - X", "1e-19 * (2 - X)", "where(X > 2, -1, 1)", "exp(400 * X) - 1", "1 + 0 * X", "50 - X"]
)
def test_the_histogram_holds_every_sample_and_splits_at_zero(g):
    result = relcli.run(problem(g, "X"), "mc", n=30_000)
    assert len(result.histogram) <= 27
    assert sum(entry.samples for entry in result.histogram) == 30_000
    assert (
        sum(entry.samples for entry in result.histogram if entry.high is not None and entry.high <= 0)
        == result.failures
    )


def test_ctrl_c_carries_the_estimate_so_far():
    def interrupt(done, total, note):
        if done >= 100_000:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as interruption:
        analyse(model_of(shipped("breakwater")), Study("mc", Options(n=10**9, progress=interrupt)))
    result = interruption.value.result
    assert (result.samples, codes(result)) == (100_000, {"interrupted"})
    assert_within_errors(result, 0.09418)


def test_memory_does_not_grow_with_the_samples():
    tracemalloc.start()
    relcli.run(shipped("breakwater"), "mc", n=10**7, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
