import math

import pytest

import relcli
from tests.support import normal, problem, shipped


@pytest.mark.parametrize("unit", [1e-19, 1, 1e12])
def test_units_change_nothing(unit):
    variables = {"X1": normal(22 * unit, 4.4 * unit), "X2": normal(5.2, 0.78), "X3": normal(600 * unit, 60 * unit)}
    result = relcli.run(problem("7.5*X1*X2 - X3", variables))
    assert result.beta == pytest.approx(1.23467, abs=1e-5)
    assert len(result.iterations) == len(relcli.run(shipped("hydropower")).iterations)


def test_no_beta_without_convergence():
    result = relcli.run(shipped("hydropower"), max_iter=2)
    assert (result.converged, result.beta, result.pf, result.design_point) == (False, None, None, None)
    assert len(result.iterations) == 2
    assert "--max-iter" in result.reason


@pytest.mark.parametrize("order", ["RS", "SR"])
def test_alpha_and_importance_under_correlation(order):
    variables = {"R": normal(10, 1), "S": normal(6, 2)}
    result = relcli.run(problem("R - S", {name: variables[name] for name in order}, correlations=[["R", "S", 0.7]]))
    assert result.beta == pytest.approx(4 / math.sqrt(2.2))
    assert dict(result.importance) == pytest.approx({"R": 0.2, "S": 0.8})
    assert dict(result.alpha) == pytest.approx({"R": -0.4 / math.sqrt(2.2), "S": -1.3 / math.sqrt(2.2)})
    assert result.design_point["S"] == pytest.approx(6 - result.alpha["S"] * 2 * result.beta)


@pytest.mark.parametrize("start, words", [({"x": 1}, "Did you mean X"), ({"X": -1}, "outside its range")])
def test_a_bad_start(start, words):
    with pytest.raises(ValueError, match=words):
        relcli.run(shipped("thermal-gamma"), start=start)


def test_a_thousand_variables():
    names = [f"x{i}" for i in range(1000)]
    result = relcli.run(problem("3 * sqrt(1000) - " + " - ".join(names), " ".join(names)))
    assert result.beta == pytest.approx(3)
