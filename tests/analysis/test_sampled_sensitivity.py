import math

import pytest
from scipy import stats

import relcli
from benchmarks.spread import SENSITIVITIES, entry, slopes
from relcli.analysis import sampled_sensitivity
from relcli.results.result import Interrupted
from tests.support import codes, normal, problem


@pytest.fixture(autouse=True)
def fewer_samples(monkeypatch):
    monkeypatch.setattr("relcli.analysis.sampled_sensitivity._SAMPLES", 100_000)


def assert_slopes(result, exact, precision):
    for key, value in exact.items():
        found, error = entry(result.sensitivity, key), entry(result.sensitivity_error, key)
        assert abs(found - value) <= 3.5 * error, key
        assert error <= precision * (abs(value) if abs(value) > 0.1 else 1), key


def run(name, method="auto", **options):
    return relcli.run(relcli.Problem.from_dict(SENSITIVITIES[name][0]), method, sensitivity=True, **options)


@pytest.mark.parametrize("name", [name for name in SENSITIVITIES if name != "100 variables"])
def test_the_slopes_are_the_closed_forms(name):
    """With uniform variables a wide difference is biased; a field's scale must not fall back on whole runs."""
    assert_slopes(run(name), slopes(name), 0.1 if name == "evidence" else 0.035)


@pytest.mark.parametrize("method", ["mc", "is", "subset", "line", "directional", "surrogate"])
def test_every_method_that_samples_gives_them(method):
    assert_slopes(run("two sides", method), slopes("two sides"), 0.03)


def test_on_a_plane_the_importance_is_forms_and_the_point_is_the_mean_beyond_it():
    plane = problem("7 - 2*x + y - z", "x y z", correlations=[["x", "y", 0.6]])
    result, std = relcli.run(plane, "auto", sensitivity=True), math.sqrt(6 - 4 * 0.6)
    assert dict(result.importance) == pytest.approx({"x": 4 / 6, "y": 1 / 6, "z": 1 / 6}, abs=0.01)
    beyond = stats.truncnorm(7 / std, math.inf).mean() / std
    assert dict(result.failure_point) == pytest.approx({"x": 1.4 * beyond, "y": 0.2 * beyond, "z": beyond}, abs=0.03)


@pytest.mark.parametrize("g", ["3 - abs(x)", "abs(x) - 0.01", "0.01 - abs(x)"])
def test_a_variable_is_important_though_its_failures_have_no_side(g):
    assert relcli.run(problem(f"{g} + 0*y", "x y"), "auto", sensitivity=True).importance["x"] > 0.98


def test_where_nearly_all_fails_the_survivors_give_the_answer():
    result = relcli.run(problem("-17 - 4*x - 3*y", "x y"), "auto", sensitivity=True)
    assert_slopes(result, {"x.mean": -0.8, "y.std": 3.4 * 0.36}, 0.08)
    assert result.importance["x"] == pytest.approx(0.64, abs=0.04)
    assert result.failure_point["x"] == pytest.approx(0, abs=0.05)


def test_a_fitted_variable_is_important_though_it_has_no_slope():
    data = [38.2, 41.5, 35.9, 44.1, 39.8, 40, 41, 38]
    fitted = problem("R - a", {"R": {"distribution": "normal", "data": data}}, constants={"a": 30})
    scale = stats.tstd(data) * math.sqrt(1 + 1 / 8)
    predictive = stats.t(7, stats.tmean(data), scale)
    result = relcli.run(fitted, "auto", sensitivity=True)
    assert_slopes(result, {"a": -predictive.pdf(30) / stats.norm.pdf(stats.norm.ppf(predictive.cdf(30)))}, 0.03)
    assert dict(result.importance) == {"R": 1} and "R" not in result.sensitivity


def counted_model():
    calls = []

    def model(x, y):
        calls.append((x, y))
        return x + y

    return calls, problem("a - z", "x y", constants={"a": 3}, model={"python": model, "outputs": ["z"]})


def test_a_surrogate_gives_a_models_slopes_for_few_more_calls():
    calls, external = counted_model()
    result = relcli.run(external, "mc", n=700, sensitivity=True)
    assert_slopes(result, {"a": 0.5**0.5, "x.mean": -(0.5**0.5), "x.std": -1.5 * 0.5**0.5}, 0.08)
    assert result.evaluations == len(calls) < 1000


def test_without_a_surrogate_a_model_is_not_called_without_end(monkeypatch):
    monkeypatch.setattr("relcli.analysis.sampled_sensitivity.learning_for", lambda *_, **__: None)
    calls, external = counted_model()
    result = relcli.run(external, "mc", n=2000, sensitivity=True)
    assert len(calls) <= 2010 and result.sensitivity is None and result.beta
    assert any("20,000 more calls" in warning.message for warning in result.warnings)


LIFE = {"variables": {"Q": normal() | {"renewed": 1}}, "constants": {"a": 3}, "time": {"end": 3}}


def test_ctrl_c_gives_the_problems_own_result_and_not_that_of_a_moved_one(monkeypatch):
    analyse, life = sampled_sensitivity.analyse, problem("a - Q", **LIFE)

    def interrupted(model, study):
        raise Interrupted(analyse(model, study))

    monkeypatch.setattr("relcli.analysis.sampled_sensitivity.analyse", interrupted)
    with pytest.raises(Interrupted) as caught:
        relcli.run(life, "mc", n=20_000, sensitivity=True)
    assert caught.value.result.beta == relcli.run(life, "mc", n=20_000).beta
    assert "interrupted" in codes(caught.value.result)


def test_evaluations_that_run_out_leave_the_result_and_a_warning():
    result = relcli.run(problem("a - Q", **LIFE), "mc", n=20_000, sensitivity=True, max_evaluations=100_000)
    assert result.beta and result.sensitivity is None and "budget-reached" in codes(result)
