import math
import pickle

import numpy as np
import pytest
from scipy import stats

import relcli
from benchmarks.hard_cases import mean_of
from relcli.estimators.planes import both_below, system_pf
from relcli.formula.graph import Graph
from relcli.methods import form
from relcli.methods.options import Options
from relcli.model.system import Gate, combined
from relcli.space.space import EXPENSIVE
from tests.support import codes, normal


def problem(variables, limit_states, system="series", **more):
    return relcli.Problem.from_dict({"variables": variables, "limit_states": limit_states, "system": system, **more})


def sharing_a_load(betas, system="series"):
    variables = {name: normal() for name in ["Z", *(f"X{i}" for i in range(len(betas)))]}
    return problem(variables, {f"g{i}": f"{beta} - sqrt(0.5) * (Z + X{i})" for i, beta in enumerate(betas)}, system)


def with_one_factor(loadings):
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    return correlation


def series_by_quadrature(betas, loadings):
    z = np.linspace(-12, 12, 2401)
    safe = stats.norm.logcdf((betas - np.outer(z, loadings)) / np.sqrt(1 - loadings**2)).sum(axis=1)
    return np.trapezoid(-np.expm1(safe) * stats.norm.pdf(z), z)


@pytest.mark.parametrize("beta", [2.5, 7])
@pytest.mark.parametrize("loadings", [(0, 0), (0.7, 0.7), (0.99, 0.99), (0.2, 0.98), (-0.95, 0.95)])
def test_a_long_series_of_planes(beta, loadings):
    betas, loadings = beta + np.arange(300) % 7 / 10, np.linspace(*loadings, 300)
    pf = system_pf(Gate(1, tuple(range(300))), betas, with_one_factor(loadings))
    assert pf == pytest.approx(series_by_quadrature(betas, loadings), rel=0.015, abs=0)


def test_many_planes_in_two_variables():
    angles = np.arange(60) * math.pi / 30
    pf = system_pf(Gate(1, tuple(range(60))), np.full(60, 5.0), np.cos(angles[:, None] - angles))
    theta = (np.arange(1000) + 0.5) * math.pi / 60 / 1000
    assert pf == pytest.approx(np.exp(-12.5 / np.cos(theta) ** 2).mean(), rel=0.005)


@pytest.mark.parametrize("least, rho", [(2, 0.5), (10, 0.9), (120, 0.5)])
def test_at_least_so_many_of_many(least, rho):
    pf = system_pf(Gate(least, tuple(range(120))), np.full(120, 3.5), with_one_factor(np.full(120, rho**0.5)))
    exact = mean_of(lambda z: stats.binom.sf(least - 1, 120, stats.norm.sf((3.5 - rho**0.5 * z) / (1 - rho) ** 0.5)))
    assert pf == pytest.approx(exact, rel=0.03, abs=0)


def test_a_system_out_of_reach_is_sent_to_auto():
    result = relcli.run(sharing_a_load([4] * 100, f"at_least(70, {', '.join(f'g{i}' for i in range(100))})"))
    assert result.pf is None
    assert "--method auto" in result.reason


@pytest.mark.parametrize("rho", [-1, -0.999, -0.4, 0, 0.6, 0.9999, 1])
def test_pairs(rho):
    assert both_below(0, np.zeros(1), np.array([rho]))[0] == pytest.approx(0.25 + math.asin(rho) / (2 * math.pi))
    z = np.linspace(-12, -5, 200_001)
    exact = np.trapezoid(stats.norm.pdf(z) * stats.norm.cdf((-4.99 - rho * z) / (math.sqrt(1 - rho**2) or 1e-9)), z)
    assert both_below(-5, np.array([-4.99]), np.array([rho]))[0] == pytest.approx(exact, abs=1e-4 * stats.norm.sf(5))


@pytest.mark.parametrize("least", [1, 90, 150, 211])
def test_the_g_of_a_wide_gate_is_the_component_of_that_rank(least):
    graph, x = Graph(), np.random.default_rng(1).normal(size=(301, 50))
    tape = combined(Gate(least, tuple(range(301))), [graph.tape(graph.input(index)) for index in range(301)])
    assert (tape.evaluate(x.__getitem__, 50) == np.sort(x, axis=0)[least - 1]).all()


@pytest.mark.parametrize("method", ["fosm", "form", "sorm"])
def test_unequal_components(method):
    betas = np.linspace(4.5, 3.5, 60)
    result = relcli.run(sharing_a_load(betas), method, **({} if method == "fosm" else {"check": False}))
    assert result.pf == pytest.approx(series_by_quadrature(betas, np.full(60, 0.5**0.5)), rel=0.005)
    assert [part.beta for part in result.components.values()] == pytest.approx(betas)


def test_components_that_are_alike_are_searched_once_and_keep_their_own_names():
    few, many = (relcli.run(sharing_a_load([3] * count), check=False) for count in (3, 30))
    assert many.evaluations == few.evaluations
    last = many.components["g29"]
    assert last.problem == "g29"
    assert dict(last.design_point) == pytest.approx(
        {"Z": 3 * 0.5**0.5, **{f"X{i}": 0 for i in range(29)}, "X29": 3 * 0.5**0.5}
    )
    assert pickle.loads(pickle.dumps(many)).to_dict() == many.to_dict()


@pytest.mark.parametrize("method", ["fosm", "form", "sorm"])
def test_a_component_tells_of_variables_that_it_does_not_use(method):
    variables = {"A": normal(), "B": normal(10, 2), "C": normal(), "D": {"distribution": "exponential", "mean": 1}}
    correlations = [["A", "B", 0.6], ["B", "C", 0.3], ["A", "C", -0.2]]
    stated = problem(variables, {"a": "4 - A - C", "b": "16 - B", "d": "20 - D"}, correlations=correlations)
    record = relcli.run(stated, method).to_dict()
    a, std = record["components"]["a"], math.sqrt(1.6)
    assert record["component_correlations"]["a"] == pytest.approx({"a": 1, "b": 0.9 / std, "d": 0})
    assert a["importance"] == pytest.approx({"A": 0.5, "B": 0, "C": 0.5, "D": 0})
    if method != "fosm":
        assert a["design_point"] == pytest.approx({"A": 2, "B": 10 + 2 * 0.9 * 4 / 1.6, "C": 2, "D": math.log(2)})
        assert a["alpha"] == pytest.approx({"A": -0.8 / std, "B": -0.9 / std, "C": -0.8 / std, "D": 0})
        assert list(a["iterations"][0]["point"]) == list(variables)
        assert list(a["iterations"][0]["equivalent_normal"]) == ["D"]
        assert a.get("curvatures", [0, 0, 0]) == [0, 0, 0]


def test_the_json_of_a_huge_system_names_each_components_own_variables(monkeypatch):
    monkeypatch.setattr("relcli.methods.systems.planes._MOST_LISTED", 10)
    result = relcli.run(sharing_a_load([3] * 4), check=False)
    assert list(result.to_dict()["components"]["g2"]["alpha"]) == ["Z", "X2"]
    assert len(result.components["g2"].alpha) == 5


def test_a_start_goes_to_the_components_that_use_it():
    stated = sharing_a_load([3] * 3)
    parts = relcli.run(stated, start={"X2": 1.5}, check=False).components
    assert [parts[f"g{i}"].iterations[0].point[f"X{i}"] for i in range(3)] == [0, 0, 1.5]
    with pytest.raises(ValueError, match="cannot start at 'Y'"):
        relcli.run(stated, start={"Y": 1})


def test_a_nearer_region_of_an_unlikely_component_is_found():
    parts = {f"g{i}": f"{4 + i / 100} - X{i}" for i in range(20)} | {"late": "min(9 - X0, 10 * (3 + X1))"}
    result = relcli.run(problem({f"X{i}": normal() for i in range(20)}, parts), check=False)
    assert result.components["late"].beta == pytest.approx(3)


def test_the_check_finds_a_region_that_the_components_searches_missed(monkeypatch):
    solve = form.solve
    monkeypatch.setattr(form, "solve", lambda space, _: solve(space.with_effort(EXPENSIVE), Options()))
    parts = {f"g{i}": f"4.5 - X{i}" for i in range(40)} | {"late": "5 - X0 - exp(-6 * (X1 + 2.7))"}
    result = relcli.run(problem({f"X{i}": normal() for i in range(40)}, parts))
    assert result.components["late"].beta == pytest.approx(5, abs=1e-3)
    assert "form-inaccurate" in codes(result)


def test_a_warning_of_many_components_is_given_once():
    parts = {f"g{i}": f"3 - abs(X{i})" for i in range(8)}
    (warning,) = relcli.run(problem({f"X{i}": normal() for i in range(8)}, parts), check=False).warnings
    assert "also holds for g1, g2, g3 and 4 more" in warning.message


def with_a_second_mode(second, system="series", **more):
    variables = {name: normal() for name in ["A", "B", "T", *(f"X{i}" for i in range(30))]}
    return problem(variables, {"main": "3 - A", "second": second, **more}, system)


SUM = " + ".join(f"X{i}" for i in range(30))


@pytest.mark.parametrize(
    "second, pf",
    [
        ("sqrt(8 + T) + 40 - A", stats.norm.sf(8)),
        ("where(T > 20, -1, T + 30)", stats.norm.sf(20)),
        ("where(T > 7, -1, 1)", stats.norm.sf(7)),
        (f"where({SUM} > 8 * sqrt(30), -1, 1)", stats.norm.sf(8)),
    ],
)
@pytest.mark.parametrize("method", ["form", "sorm"])
def test_a_remote_component_is_bounded(second, pf, method):
    result = relcli.run(with_a_second_mode(second), method)
    assert result.pf == pytest.approx(stats.norm.sf(3), rel=1e-3)
    assert codes(result) <= {"unused-variable"}
    assert pf <= result.bounded["second"] <= 1e-3 * result.pf


@pytest.mark.parametrize(
    "second", ["where(T > 3.5, -1, 1)", "sqrt(3.5 + T) + 40 - A", f"where({SUM} > 3.5 * sqrt(30), -1, 1)"]
)
def test_a_component_that_may_matter_still_stops_the_system(second):
    result = relcli.run(with_a_second_mode(second), check=False)
    assert (result.pf, result.bounded) == (None, None)
    assert "no answer for second" in result.reason


def test_a_jump_that_may_matter_still_warns():
    assert "nearer-failure" in codes(relcli.run(with_a_second_mode("where(T > 3.5, -1, T + 30)"), check=False))


@pytest.mark.parametrize("system", ["parallel", "at_least(2, main, second, third)"])
def test_a_bound_is_weighed_against_the_system_and_not_its_likeliest_component(system):
    result = relcli.run(with_a_second_mode("where(T > 6, -1, 1)", system, third="6 - B"), check=False)
    assert result.pf is None
    assert "no answer for second" in result.reason


def test_many_small_bounds_are_added_up():
    parts = {f"g{i}": f"where(X{i} > 5.3, -1, 1)" for i in range(30)}  # each is 4e-5 of pf
    assert relcli.run(with_a_second_mode("9 - T", **parts), check=False).pf is None
