import math
import statistics

import pytest
from scipy import stats

import relcli
from benchmarks.case import uniform
from relcli.analysis.run import analyse
from relcli.estimators.estimate import student_95
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from relcli.results.result import Interrupted
from tests.methods.test_never_silently_wrong import CASES, run
from tests.support import codes, normal, problem, shipped

METHODS = ["is", "subset", "auto"]
PLANE = problem("5 - (A + B) / sqrt(2)", "A B")


@pytest.mark.parametrize("method", ["is", "subset"])
@pytest.mark.parametrize(
    "name", ["failing median", "RP25", "RP111", "staircase", "plateau", "step function", "small island", "RP63"]
)
def test_within_four_standard_errors(method, name):
    result = run(name, method, cov=0.1)
    assert result.pf == pytest.approx(CASES[name].pf, rel=4 * result.cov, abs=0)
    assert (result.cov <= 0.1, codes(result) - {"fails-at-means"}) == (True, set())


@pytest.mark.parametrize("options", [{"method": "subset", "n": 2000}, {"method": "is", "n": 2000}])
def test_the_stated_error_is_the_spread_between_seeds(options):
    results = [relcli.run(PLANE, seed=seed, **options) for seed in range(40)]
    spread = statistics.stdev(math.log(result.pf) for result in results)
    stated = statistics.mean(result.cov for result in results)
    assert spread == pytest.approx(stated, rel=3 / math.sqrt(2 * 39))


@pytest.mark.parametrize("method", METHODS)
def test_certain_failure(method):
    result = relcli.run(problem("X - 5000", "X"), method)
    assert (result.pf, result.beta, result.converged, result.ci[1]) == (1, None, True, 1)
    assert 0.99 < result.ci[0] < 1


@pytest.mark.parametrize("method", METHODS)
def test_impossible_failure(method):
    result = relcli.run(problem("R - S", {"R": uniform(2, 3), "S": uniform(0, 1)}), method)
    assert (result.pf, result.converged, codes(result)) == (None, False, {"no-failures"})


@pytest.mark.parametrize("method", METHODS)
def test_undefined_points_widen_the_interval_only_if_they_matter(method):
    result = relcli.run(problem("sqrt(X) - 0.5", {"X": normal(5, 1)}), method)
    assert result.pf == pytest.approx(stats.norm.sf(4.75) - stats.norm.sf(5), rel=4 * result.cov, abs=0)
    assert result.ci[1] == pytest.approx(stats.norm.sf(4.75), rel=0.25)
    assert result.ci[1] > 0.97 * stats.norm.sf(4.75)
    assert "undefined-samples" in codes(result)
    assert not codes(relcli.run(problem("sqrt(X) - 2", {"X": normal(8, 1)}), method))


@pytest.mark.parametrize("method", METHODS)
def test_seeds_repeat_whatever_the_workers(method):
    one, two = (relcli.run(PLANE, method, seed=3, workers=workers) for workers in (1, 2))
    assert one == two
    assert one.pf != relcli.run(PLANE, method, seed=4).pf


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_that_ends_first_is_said(method):
    result = relcli.run(PLANE, method, cov=0.0005, n=50_000)
    assert "budget-reached" in codes(result)
    assert result.samples <= 55_000


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_carries_the_estimate_so_far(method):
    def interrupt(done, total, note):
        if note.startswith(("pf", "run 2")):
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as interruption:
        analyse(model_of(PLANE), Study(method, Options(cov=0.002, progress=interrupt, workers=1)))
    result = interruption.value.result
    assert codes(result) == {"interrupted"}
    assert result.pf == pytest.approx(stats.norm.sf(5), rel=4 * result.cov)


def test_auto_counts_when_that_is_cheap():
    assert relcli.run(shipped("breakwater"), "auto").final.method == "mc"
    assert relcli.run(PLANE, "auto").final.method == "is"


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_designs_beat_independent_samples(sampler):
    result = relcli.run(shipped("hydropower"), "mc", n=100_001, sampler=sampler)
    assert result.samples == 100_001
    assert result.pf == pytest.approx(0.11995, rel=4 * result.cov + 5e-5)
    assert result.cov < 0.9 * math.sqrt(0.88 / 0.12 / 100_001)


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_designs_whose_replicates_all_agree_still_have_an_interval(sampler):
    result = relcli.run(problem("X - 0.250001", {"X": uniform(0, 1)}), "mc", n=20 * 1024, sampler=sampler)
    assert result.ci[0] < 0.250001 < result.ci[1]
    assert relcli.run(problem("7 - X", "X"), "mc", n=7, sampler=sampler).ci[1] == pytest.approx(1 - 0.025 ** (1 / 7))


@pytest.mark.parametrize("freedom", [2, 5, 19, 1000])
def test_students_t(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.isf(0.025, freedom), rel=0.01)
