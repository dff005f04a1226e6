"""Variables whose parameters are formulas of other variables."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from relcli.distributions import FAMILIES
from relcli.distributions.extreme import SHIFTED
from relcli.problem.problem import model_of
from tests.external.models import function_model
from tests.support import codes, distribution, normal, problem, shipped

UNIT = {"distribution": "uniform", "lower": 0.9, "upper": 1.1}
STATED = [
    ("normal", {"mean": 5, "std": 2}), ("normal", {"mean": -5, "cov": 0.2}),
    ("lognormal", {"mu_log": 1, "sigma_log": 0.3}), ("lognormal", {"median": 4, "sigma_log": 0.3, "shift": 1}),
    ("lognormal", {"mean": 4, "cov": 0.3, "shift": 1}), ("lognormal", {"mean": 4, "std": 1, "truncate": [2, 7]}),
    ("gumbel", {"loc": 3, "scale": 2, "max_of": 50}), ("gumbel", {"mean": 3, "std": 2}),
    ("gumbel_min", {"mean": 3, "cov": 0.2}), ("logistic", {"mean": 3, "std": 2, "min_of": 3}),
    ("weibull", {"shape": 1.5, "scale": 2, "shift": 1}), ("weibull", {"mean": 5, "std": 2}),
    ("frechet", {"shape": 4, "scale": 2, "truncate": [None, 9]}), ("frechet", {"mean": 5, "cov": 0.3}),
    ("gev", {"loc": 3, "scale": 2, "shape": 0.1}), ("gev", {"mean": 3, "std": 2, "shape": -0.1}),
    ("gpd", {"loc": 3, "scale": 2, "shape": 0.1, "events": 9}), ("gpd", {"mean": 5, "std": 2.2, "loc": 3}),
    ("exponential", {"rate": 2}), ("exponential", {"mean": 2, "shift": 1}), ("rayleigh", {"mean": 2}),
    ("shifted_exponential", {"mean": 5, "std": 1}), ("shifted_rayleigh", {"mean": 5, "std": 1}),
    ("gamma", {"shape": 3, "rate": 2}), ("gamma", {"mean": 3, "std": 1, "truncate": [1, None], "max_of": 2}),
    ("uniform", {"lower": 1, "upper": 3}), ("uniform", {"mean": 1, "std": 3}),
    ("triangular", {"lower": 1, "mode": 2, "upper": 5}), ("triangular", {"mean": 3, "std": 1, "mode": 2.5}),
    ("beta", {"shape_a": 2, "shape_b": 3}), ("beta", {"mean": 3, "std": 1, "lower": 1, "upper": 8}),
    ("pert", {"lower": 1, "mode": 2, "upper": 5}), ("student_t", {"df": 5, "loc": 1, "scale": 2}),
    ("pearson3", {"mean": 3, "std": 1, "skew": -0.5}),
    ("log_pearson3", {"mean_log10": 3, "std_log10": 0.2, "skew": 0.5}),
    ("bernoulli", {"p": 0.3}), ("binomial", {"n": 7, "p": 0.3}), ("poisson", {"mean": 3}),
]  # fmt: skip
EACH_PARAMETER = [(family, numbers, key) for family, numbers in STATED for key in numbers if key != "n"]
SEA = {
    "Tz": {
        "distribution": "lognormal",
        "mu_log": "0.1 + 1.489*Hs^0.1901",
        "sigma_log": "0.04 + 0.1748*exp(-0.2243*Hs)",
    },
    "Hs": {"distribution": "weibull", "shape": 1.471, "scale": 2.776, "shift": 0.8888},
}
UNCERTAIN_MEAN = {"R": normal("m", 3), "m": normal(30, 2), "S": normal(15, 2.5)}
BETA = 15 / math.sqrt(9 + 4 + 6.25)


def scaled(numbers, key, factor):
    def times(value):
        return value and (f"{value}*k" if factor == "k" else value * factor)

    return numbers | {key: list(map(times, numbers[key])) if key == "truncate" else times(numbers[key])}


LAWS = {family.name: family.law for family in (*FAMILIES, *SHIFTED) if family.law}


def joint_with(family, numbers, key):
    return model_of(problem("9 - X", {"k": UNIT, "X": {"distribution": family, **scaled(numbers, key, "k")}})).joint


def test_every_family_with_plain_parameters_has_a_law():
    assert {family.name for family in FAMILIES} - {"discrete", "mixture"} <= LAWS.keys()
    assert LAWS.keys() == {family for family, _ in STATED}


@pytest.mark.parametrize(("family", "numbers", "key"), EACH_PARAMETER)
def test_it_is_the_plain_distribution_at_each_value_of_the_parameter(family, numbers, key):
    joint, u = joint_with(family, numbers, key), np.array([-3.0, -0.4, 0.7, 5.0])
    k, x = joint.x_of(np.array([np.ones(4), u]))
    plain = distribution(distribution=family, **scaled(numbers, key, float(k[0])))
    assert x == pytest.approx(plain.from_u(u), rel=1e-8)
    if not LAWS[family].is_discrete:
        assert joint.u_of(np.array([k, x]))[1] == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize(("family", "numbers", "key"), [case for case in EACH_PARAMETER[::3] if "p" not in case[1]])
def test_first_and_second_derivatives(family, numbers, key):
    joint, u, h = joint_with(family, numbers, key), np.array([0.3, 1.1]), 1e-3
    normals, moves = joint.normals_at(u), h * np.eye(2)
    d = np.array([0, normals.std[1]])

    def x(point):
        return joint.x_of(point)[1]

    gradient = [(x(u + a) - x(u - a)) / (2 * h) for a in moves]
    hessian = [
        [(x(u + a + b) - x(u + a - b) - x(u - a + b) + x(u - a - b)) / (4 * h * h) for a in moves] for b in moves
    ]
    assert normals.gradient_in_u(d) == pytest.approx(gradient, rel=1e-5, abs=1e-9)
    found = normals.hessian_in_u(d, None)
    assert (np.zeros((2, 2)) if found is None else found) == pytest.approx(np.array(hessian), rel=1e-4, abs=1e-5)


def test_a_scipy_family():
    stated = {"distribution": "scipy.fisk", "args": {"c": "5*k", "scale": "2/k"}}
    k, x = model_of(problem("9 - X", {"k": UNIT, "X": stated})).joint.x_of(np.array([1.0, 2.0]))
    assert x == pytest.approx(stats.fisk.isf(stats.norm.sf(2), 5 * k, scale=2 / k))


@pytest.mark.parametrize("method", ["fosm", "form", "sorm"])
def test_an_uncertain_mean(method):
    result = relcli.run(problem("R - S", UNCERTAIN_MEAN), method)
    assert (result.beta, result.warnings) == (pytest.approx(BETA), ())


def test_the_table_has_the_conditional_equivalent_normal():
    result = relcli.run(problem("R - S", UNCERTAIN_MEAN))
    last = result.iterations[-1]
    assert (last.equivalent_normal["R"].mean, last.equivalent_normal["R"].std) == pytest.approx((last.point["m"], 3))
    assert dict(last.gradient) == pytest.approx({"R": 3, "m": 2, "S": -2.5})
    assert dict(result.importance) == pytest.approx({"R": 9 / 19.25, "m": 4 / 19.25, "S": 6.25 / 19.25})


@pytest.mark.parametrize(
    ("method", "options"), [("mc", {"n": 2e6, "engine": "numpy"}), ("is", {}), ("subset", {"cov": 0.1}), ("auto", {})]
)
def test_a_sea_state(method, options):
    def given(h):
        z = (2 * math.log(50 / h) - 0.1 - 1.489 * h**0.1901) / (0.04 + 0.1748 * math.exp(-0.2243 * h))
        return stats.norm.sf(z) * stats.weibull_min.pdf(h, 1.471, 0.8888, 2.776)

    result = relcli.run(shipped("sea-state"), method, **options)
    assert result.pf == pytest.approx(integrate.quad(given, 1, 40, points=[13])[0], rel=4 * result.cov)


def test_the_kernel_counts_the_same_failures():
    pytest.importorskip("llvmlite")
    runs = [relcli.run(problem("20 - Hs*sqrt(Tz)", SEA), "mc", n=1e5, engine=each) for each in ("numpy", "compiled")]
    assert (runs[1].engine, runs[1].failures) == ("compiled", runs[0].failures)


def test_a_long_chain_in_any_order():
    variables = {f"x{i}": normal(f"x{i + 1}" if i < 255 else 0, 1) for i in range(256)}  # too deep for recursion
    walk = problem("48 - x0", variables)
    assert relcli.run(walk, check=False).beta == pytest.approx(3)
    assert relcli.run(walk, "mc", n=1000).g_std == pytest.approx(16, rel=4 / math.sqrt(2000))


def test_check_gives_the_moments_and_fractiles_of_the_variable_by_itself(cli):
    Path("p.json").write_text(json.dumps({"variables": UNCERTAIN_MEAN, "limit_state": "R - S"}))
    shown = cli("check", "p.json", "--json").json["variables"]["R"]
    exact = stats.norm(30, math.sqrt(13))
    assert shown["parameters"] == {"mean": "m", "std": 3}
    figures = [shown[key] for key in ("mean", "std", "fractile_05", "fractile_95")]
    assert figures == pytest.approx([30, exact.std(), *exact.ppf([0.05, 0.95])], abs=1e-3 * exact.std())


def test_sensitivities_and_changes():
    stated = problem("R - S", UNCERTAIN_MEAN)
    sensitivity = relcli.run(stated, sensitivity=True).sensitivity
    assert sensitivity["m"]["mean"] == pytest.approx(BETA / 15)
    assert dict(sensitivity["R"]) == pytest.approx({"std": -3 * BETA / 19.25})
    assert relcli.run(stated, set={"R.std": 1}).beta == pytest.approx(15 / math.sqrt(11.25))
    for held in ({"R.mean": 31}, {"m.mean": 31, "m.std": 0}, {"m": 31}):
        assert relcli.run(stated, set=held).beta == pytest.approx(16 / math.sqrt(15.25))


def test_an_external_model_and_a_system(cli):
    path = function_model("def output(R, S): return R - S", {"variables": UNCERTAIN_MEAN, "limit_state": "power"})
    assert cli("run", path, "--allow-exec", "--json").json["beta"] == pytest.approx(BETA)
    variables = {"m": normal(), "A": normal("m"), "B": normal("m")}
    both = {"variables": variables, "limit_states": {"a": "3 - A", "b": "3 - B"}, "system": "parallel"}
    for method in ("form", "fosm"):
        assert relcli.run(relcli.Problem.from_dict(both), method).component_correlations["a"]["b"] == pytest.approx(0.5)


def test_it_can_go_to_a_cluster():
    joint, u = joint_with("gamma", {"mean": 3, "std": 1, "truncate": [1, None]}, "mean"), np.array([0.5, 1.0])
    assert pickle.loads(pickle.dumps(joint)).x_of(u) == pytest.approx(joint.x_of(u))


@pytest.mark.parametrize("method", ["mc", "auto", "form"])
def test_a_parameter_that_leaves_its_range_is_named(method):
    result = relcli.run(problem("8 - X", {"s": normal(2, 1), "X": normal(0, "s")}), method)
    assert "undefined-samples" in codes(result)
    assert "X is undefined" in (message := dict(result.warnings)["parameter-out-of-range"])
    assert "std" in message
    if method == "mc":
        assert result.undefined / result.samples == pytest.approx(
            stats.norm.cdf(-2), rel=4 / math.sqrt(result.undefined)
        )


@pytest.mark.parametrize(
    ("variables", "keys", "words"),
    [
        ({"A": normal("B"), "B": normal("d")}, {"define": {"d": "2*A"}}, "circle: [AB] needs"),
        ({"A": normal("A")}, {}, "circle"),
        ({"A": normal("B") | {"events": 2}, "B": normal()}, {}, "lower bound"),
        ({"A": normal(0, "B - 1"), "B": normal()}, {}, "at the typical B = 0: std"),
        ({"A": normal("B", 0), "B": normal()}, {}, "under define"),
        ({"A": normal("B"), "B": normal()}, {"correlations": [["A", "B", 0.5]]}, "no correlation"),
        ({"A": normal() | {"characteristic": "Phi(B)"}, "B": normal()}, {}, "cannot be random"),
        (
            {"A": {"distribution": "discrete", "values": [0, "B"], "probabilities": [0.5, 0.5]}, "B": normal()},
            {},
            "where",
        ),
    ],
)
def test_refusals(variables, keys, words):
    with pytest.raises(ValueError, match=words):
        problem("3 - A", variables, **keys)


def test_each_component_is_searched_in_its_own_variables():
    """Two share an uncertain mean, which is correlated with a third, and two more have a copula."""
    variables = {"A": normal("m"), "c": normal(), "m": normal("c"), "B": normal("m"), **dict.fromkeys("CDEF", normal())}
    stated = {
        "variables": variables,
        "copulas": [{"variables": ["D", "C"], "family": "gaussian", "theta": 0.6}],
        "correlations": [["c", "F", 0.5]],
        "limit_states": {"a": "6 - A", "b": "6 - B", "c": "3 - C", "d": "3.5 - D", "e": "3 - E", "f": "3 - F"},
        "system": "series",
    }
    result = relcli.run(relcli.Problem.from_dict(stated), check=False)
    assert [part.beta for part in result.components.values()] == pytest.approx([12**0.5, 12**0.5, 3, 3.5, 3, 3])
    rho = result.component_correlations
    assert (rho["a"]["b"], rho["c"]["d"], rho["a"]["f"], rho["a"]["c"]) == pytest.approx((2 / 3, 0.6, 0.5 / 3**0.5, 0))
    point = result.components["a"].design_point
    assert [point[name] for name in "AmcBFE"] == pytest.approx([6, 4, 2, 4, 1, 0])
