"""Line and directional sampling, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from relcli.analysis.run import analyse
from relcli.estimators.crossings import Grid
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from relcli.results.result import Interrupted
from tests.support import codes, problem

tail = stats.norm.sf
both = pytest.mark.parametrize("method", ["line", "directional"])

TWO_MODES = problem("min(3 - x1, 3.2 - x2)", "x1 x2")
TWO_MODES_PF = 1 - (1 - tail(3)) * (1 - tail(3.2))
PARABOLA_PF = integrate.quad(lambda x: stats.norm.pdf(x) * tail(3 + 0.2 * x**2), -9, 9)[0]
CASES = {
    "min(3 - x1, 3.2 - x2)": TWO_MODES_PF,
    "3 - x1 + 0.2*x2^2": PARABOLA_PF,
    "3 - abs(x1) + 0*x2": 2 * tail(3),
    "abs(x1 - 2.5) - 0.5 + 0*x2": tail(2) - tail(3),  # crossed twice
    "abs(x1 - 2) - 0.05 + 0*x2": tail(1.95) - tail(2.05),  # thinner than the grid
    "where(x1 > 3, -1, 100 - x2)": tail(3),
    "x1 - 1 + 0*x2": tail(-1),  # the median fails
    "x1 + x2": 0.5,
    "x1^2 + x2^2 - 0.01": -math.expm1(-0.005),  # the median fails, and little else does
    "25 - x1^2 - x2^2": math.exp(-12.5),
    "8 - x1 + 0*x2": tail(8),
}


@both
@pytest.mark.parametrize("g", CASES)
def test_known_answers(method, g):
    result = relcli.run(problem(g, "x1 x2"), method, cov=0.03)
    assert result.pf == pytest.approx(CASES[g], rel=4 * result.cov, abs=0)
    assert 0 < result.cov <= 0.03
    assert not any(code.weight.obstacle for code in codes(result))


@both
def test_the_interval_holds_the_truth_as_often_as_it_says(method):
    runs = [relcli.run(problem("3 - x1 + 0.2*x2^2", "x1 x2"), method, n=1000, seed=seed) for seed in range(40)]
    assert sum(run.ci[0] <= PARABOLA_PF <= run.ci[1] for run in runs) >= 34  # three standard errors below 38
    assert np.std([run.pf for run in runs]) == pytest.approx(runs[0].pf * runs[0].cov, rel=0.4)


def test_each_region_has_its_own_lines():
    result = relcli.run(TWO_MODES, "line")
    assert [direction.beta for direction in result.directions] == pytest.approx([3, 3.2], abs=1e-3)


def test_the_check_finds_a_region_that_the_lines_miss(monkeypatch):
    monkeypatch.setattr("relcli.methods.lines._directions", lambda survey: (np.array([[1.0, 0.0]]), np.array([5.0])))
    result = relcli.run(problem("min(5 - x1, 4.5 - x2)", "x1 x2"), "line")
    assert "regions-missed" in codes(result)
    assert result.ci[1] > 0.9 * tail(4.5)


def test_a_few_rays_in_many_variables_pass_no_requirement(cli):
    names = [f"x{index}" for index in range(30)]
    variables = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in names}
    stated = json.dumps({"variables": variables, "limit_state": f"3*sqrt(30) - ({' + '.join(names)})"})
    assert cli("run", "-m", "directional", "--n", 2000, "--require-beta", 1, stdin=stated).status in (3, 4)
    result = relcli.run(relcli.Problem.from_dict(json.loads(stated)), "directional", n=2000)
    assert result.effective_rays < 100
    assert any(code == "unsettled" and "of 2,000 rays" in message for code, message in result.warnings)


@both
def test_undefined_points_are_in_the_upper_end(method):
    result = relcli.run(problem("3 - x1 + 0*sqrt(2.5 - x2)", "x1 x2"), method, cov=0.05)
    assert result.pf == pytest.approx(tail(3) * tail(-2.5), rel=4 * result.cov)
    assert "undefined-samples" in codes(result)
    assert result.ci[1] > tail(2.5)


@both
def test_what_cannot_fail_has_no_pf(method):
    assert relcli.run(problem("1 + x1^2 + x2^2", "x1 x2"), method).pf is None


@both
def test_n_counts_lines_and_workers_change_nothing(method):
    result = relcli.run(TWO_MODES, method, n=3500, seed=3, workers=1)
    assert result.samples == sum(result.crossings) == 3500
    assert relcli.run(TWO_MODES, method, n=3500, seed=3, workers=3) == result
    assert relcli.run(TWO_MODES, method, n=3500, seed=4).pf != result.pf


@both
@pytest.mark.parametrize("budget", [20, 500, 5000, 80_000])
def test_a_run_that_is_cut_short_says_so(method, budget):
    result = relcli.run(TWO_MODES, method, max_evaluations=budget)
    assert result.evaluations <= budget
    assert "budget-reached" in codes(result)
    assert result.pf is None or "unsettled" in codes(result)


def test_ctrl_c_gives_the_estimate_so_far():
    def stop(done, total, note):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        analyse(model_of(TWO_MODES), Study("line", Options(progress=stop)))
    result = stopped.value.result
    assert result.pf == pytest.approx(TWO_MODES_PF, rel=4 * result.cov)
    assert "interrupted" in codes(result)


@both
def test_a_model_pays_for_few_points_on_each_line(method):
    model = {"python": lambda X1, X2: X1 - 0.2 * X2**2, "outputs": ["y"], "vectorized": True}
    result = relcli.run(problem("3 - y", "X1 X2", model=model), method, n=100)
    assert result.pf == pytest.approx(PARABOLA_PF, rel=4 * result.cov)
    assert result.evaluations < 12 * result.samples + 1000  # the search and the check take the rest


def test_every_line_is_followed_to_the_end_however_its_grid_is_shifted():
    nodes = Grid(-4.6, 0.6, 4.6, 2.0, 0.02, np.subtract).nodes
    assert nodes[0] <= -4.6
    assert nodes[-1] - 2.0 >= 4.6 - 1e-12
