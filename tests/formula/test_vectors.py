import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import relcli
from relcli.formula.derivatives import Expansion
from relcli.joint.correlated import AUTOCORRELATIONS
from relcli.joint.products import Product
from relcli.problem.problem import model_of
from tests.support import codes, normal, problem, read

BY_NUMPY = {
    "sum(R * W)": lambda r, w: r @ w,
    "prod(R) - mean(W^2)": lambda r, w: r.prod() - np.mean(w**2),
    "sum(sort(R) * exp(W))": lambda r, w: np.sort(r) @ np.exp(w),
    "prod(sort(R * W))": lambda r, w: (r * w).prod(),
    "max(cumsum(R * W)) * min(W)": lambda r, w: np.cumsum(r * w).max() * w.min(),
    "sum(diff(R)^2) * sort(W)[2]^2": lambda r, w: np.sum(np.diff(r) ** 2) * np.sort(w)[1] ** 2,
    "sum(linspace(R[1], W[4], 3)^2)": lambda r, w: np.sum(np.linspace(r[0], w[3], 3) ** 2),
    "sum([R[[4, 1]], 2] * W[linspace(1, 3, 3)])": lambda r, w: np.array([r[3], r[0], 2]) @ w[:3],
    "sum(min(R, W)^2)": lambda r, w: np.sum(np.minimum(r, w) ** 2),
}
TAPES = {
    text: model_of(problem(text, {"R": normal() | {"size": 4}, "W": normal([1, 2, 3, 4])})).limit_state.tape
    for text in BY_NUMPY
}


def field(model="exponential", scale=5, at="z", **keys):
    return normal(30, 6) | {"at": at, "autocorrelation": {"model": model, "scale_of_fluctuation": scale}} | keys


def form(*arguments, **keys):
    return relcli.run(problem(*arguments, **keys), check=False)


@pytest.mark.parametrize("text", BY_NUMPY)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_values_and_derivatives_agree_with_numpy(text, seed):
    x, tape, steps = np.random.default_rng(seed).normal(size=8), TAPES[text], 1e-6 * np.eye(8)

    def g(x):
        return BY_NUMPY[text](x[:4], x[4:])

    here = Expansion(tape, x)
    assert tape.evaluate(np.c_[x, -x].__getitem__, 2) == pytest.approx([g(x), g(-x)])
    assert here.value == pytest.approx(g(x))
    assert here.gradient == pytest.approx([(g(x + h) - g(x - h)) / 2e-6 for h in steps], abs=1e-6)
    bends = [(Expansion(tape, x + h).gradient - Expansion(tape, x - h).gradient) / 2e-6 for h in steps]
    assert here.hessian() == pytest.approx(np.array(bends), abs=1e-5)


def test_one_undefined_element_leaves_a_sort_undefined():
    tape = model_of(problem("sort(sqrt(R))[1]", {"R": normal() | {"size": 2}})).limit_state.tape
    assert np.isnan(tape.evaluate(np.array([[1.0, 1.0], [-1.0, 4.0]]).__getitem__, 2)).tolist() == [True, False]
    assert math.isnan(Expansion(tape, np.array([1.0, -1.0])).value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("limit_state: min(R - A)", "R has 3 elements, and A has 2 elements"),
        ("limit_state: sort([3, sqrt(-1), 1])[1] - S", r"sqrt\(-1\) is undefined"),
        ("limit_state: sort([S, sqrt(-1)])[1]", r"sqrt\(-1\) is undefined"),
        ("limit_state: R[0]", r"from R\[1\] to R\[3\]"),
        ("limit_state: R[1.5]", "whole number"),
        ("limit_state: R[S]", "one constant number"),
        ("limit_state: R - S", r"vector of 3. Write min\("),
        ("limit_state: sum(S)", "S is one number"),
        ("limit_state: S[1 + 2]", r"write S\*"),
        ("limit_state: R(1)", r"R\[1\]"),
        ("limit_state: S - sum(linspace(0, 1, 1e9))", "from 2 to 10,000"),
        ("limit_state: S - quantile(A, 0.5)", "under variables"),
        ("limit_state: S - quantile(S, 95)", "between 0 and 1"),
        ("limit_states: {a: R, b: S}\nsystem: a and b", "at_least"),
        ("limit_state: S\ncorrelations: [['R[4]', S, 0.2]]", r"no R\[4\]"),
        ("  B: {distribution: normal, mean: A, std: 1, size: 3}\nlimit_state: S", "size is 3, and mean has 2"),
        ("  B: {distribution: normal, mean: [1,5, 2,5], std: 1}\nlimit_state: S", "decimal comma"),
        ("  B: {distribution: normal, mean: 1, std: [1, -1]}\nlimit_state: S", r"in B\[2\]"),
        ("  B: {distribution: normal, mean: 1, std: 1, size: 1e9}\nlimit_state: S", "from 1 to 2,500"),
        ("  B: {distribution: normal, mean: 1, std: 1, size: 3, correlation: -0.6}\nlimit_state: S", "above -0.5"),
        ("  B: {distribution: normal, mean: S, std: 1, size: 3, correlation: 0.6}\nlimit_state: S", "under define"),
        ("  B: {distribution: normal, mean: 1, std: 1, correlation: 0.6}\nlimit_state: S", "one number"),
        ("  B: {distribution: normal, mean: 1, std: 1, at: A}\nlimit_state: S", "needs both"),
        ("  B: {distribution: normal, mean: 'quantile(B, 0.5)', std: 1}\nlimit_state: S", "circle"),
    ],
)
def test_refusals(text, words):
    head = "constants: {A: [1, 2]}\nvariables:\n  R: {distribution: normal, mean: 1, std: 1, size: 3}\n"
    with pytest.raises(ValueError, match=words):
        read(head + "  S: {distribution: normal, mean: 1, std: 1}\n" + text)


def test_changes_to_a_whole_vector_and_to_one_element():
    stated = problem(
        "sum(R * w) - 20", {"R": normal(10, 2) | {"size": "n"}}, constants={"n": 4, "w": "linspace(1, 1, n)"}
    )
    for changes, beta in [
        ({"n": 9}, 70 / 6),
        ({"R.mean": 8}, 12 / 4),
        ({"R.mean": 8, "R[2].mean": 4}, 8 / 4),
        ({"R[1]": 2}, 12 / math.sqrt(12)),
        ({"w[4]": 0}, 10 / math.sqrt(12)),
    ]:
        assert relcli.run(stated, "fosm", set=changes).beta == pytest.approx(beta)
    for name in ("R[5].mean", "n[1]", "w", "w[0]"):
        with pytest.raises(ValueError, match=r"no [Rnw]\[|name one element"):
            relcli.run(stated, set={name: 1})


@pytest.mark.parametrize("model", AUTOCORRELATIONS)
def test_the_scale_of_fluctuation_is_the_area_under_the_curve(model):
    assert 2 * integrate.quad(AUTOCORRELATIONS[model], 0, 30, points=[4 / 3])[0] == pytest.approx(1)


@pytest.mark.parametrize("method", ["form", "fosm", "sorm"])
def test_a_smooth_field_is_reduced_and_keeps_its_average(method):
    z = np.linspace(0, 20, 81)
    variance = 36 * np.exp(-np.pi * np.subtract.outer(z, z) ** 2 / 25).mean()
    stated = problem("mean(c) - S", {"c": field("gaussian"), "S": normal(18, 2)}, constants={"z": list(z)})
    (block,) = model_of(stated).joint.fields
    assert block.stated[0].modes < 20 and 0 < block.stated[0].lost_variance <= 1e-6
    result = relcli.run(stated, method)
    assert result.beta == pytest.approx(12 / math.sqrt(variance + 4), rel=1e-5)
    assert result.importance["S"] == pytest.approx(4 / (variance + 4), rel=1e-4)


def test_a_lognormal_field_in_a_plane():
    x, z = np.arange(30) % 6, np.arange(30) // 6
    matrix = np.exp(-2 * np.hypot(np.subtract.outer(x, x) / 20, np.subtract.outer(z, z) / 4))
    c = {"distribution": "lognormal", "mu_log": 3, "sigma_log": 0.3}
    c |= {key: field(scale=[20, 4], at=["x", "z"])[key] for key in ("at", "autocorrelation")}
    constants = {"k": "linspace(0, 29, 30)", "x": "mod(k, 6)", "z": "floor(k/6)"}
    assert form("mean(ln(c)) - 2.4", {"c": c}, constants=constants).beta == pytest.approx(2 / math.sqrt(matrix.mean()))
    std = math.sqrt(np.expm1(0.09 * matrix).mean()) * math.exp(3.045)
    assert relcli.run(problem("mean(c) - 9", {"c": c}, constants=constants), "fosm").g_std == pytest.approx(std)


def test_two_fields_correlated_with_each_other_beside_a_copula_and_a_scenario():
    z = np.linspace(0, 10, 41)
    variance = 36 * np.exp(-np.pi * np.subtract.outer(z, z) ** 2 / 25).mean() * (2 - 2 * 0.5)
    variables = {"c": field("gaussian"), "d": field("gaussian"), "a": normal(), "b": normal(), "t": normal("a")}
    variables["k"] = {"distribution": "bernoulli", "p": 0.25}
    result = form(
        "mean(c + d) - b - t - 45 - 5*k",
        variables,
        constants={"z": list(z)},
        correlations=[["c", "d", -0.5]],
        copulas=[{"variables": ["a", "b"], "family": "gaussian", "theta": 0.5}],
    )
    variance += 4  # b + t is b + a + a standard normal
    assert result.pf == pytest.approx(stats.norm.sf(np.array([15, 10]) / math.sqrt(variance)) @ [0.75, 0.25], rel=1e-4)


def test_sensitivities_of_a_field_and_of_its_scale():
    z = np.linspace(0, 20, 41)

    def beta(scale, mean=30):
        return (mean - 18) / 6 / math.sqrt(np.exp(-np.pi * np.subtract.outer(z, z) ** 2 / scale**2).mean())

    stated = problem("mean(c) - 18", {"c": field("gaussian", "theta")}, constants={"z": list(z), "theta": 5})
    found = relcli.run(stated, sensitivity=True, check=False).sensitivity
    assert found["c"]["mean"] == pytest.approx(beta(5, 19), rel=1e-4)
    assert found["theta"] == pytest.approx((beta(5.001) - beta(4.999)) / 0.002, rel=1e-3)


def test_points_far_apart_warn():
    for points, warns in (([0, 3, 6], True), ([0, 2], False)):
        assert ("coarse-field" in codes(form("mean(c) - 18", {"c": field(at=points)}))) == warns


def test_holding_one_point_of_a_field_does_not_pass_for_conditioning():
    stated = problem("mean(c) - 18", {"c": field(at=[0, 1, 2])})
    assert "lost-dependence" in codes(relcli.run(stated, "fosm", set={"c[1]": 10}))


@pytest.mark.parametrize("rule", [lambda d: np.exp(-d / 40), lambda d: np.where(d, 0.6, 1), lambda d: 1 / (1 + d)])
def test_a_large_factor_multiplies_as_its_matrix_does(rule):
    factor, u = np.linalg.cholesky(rule(np.abs(np.subtract.outer(*[np.arange(321)] * 2)))), np.sin(np.arange(642))
    assert Product(factor)(u.reshape(-1, 2)) == pytest.approx(factor @ u.reshape(-1, 2), abs=1e-11)


def test_the_design_point_of_a_bundle_is_where_every_wire_just_breaks():
    strengths = 17 / np.arange(40, 0, -1)
    u = np.minimum(stats.norm.ppf(stats.weibull_min(5).cdf(strengths)), 0)
    wires = {"R": {"distribution": "weibull", "shape": 5, "scale": 1, "size": 40}}
    assert form("max(sort(R) * linspace(40, 1, 40)) - 17", wires).beta == pytest.approx(np.linalg.norm(u))


def test_two_out_of_twelve():
    stated = problem("sort(R)[2] + 3", {"R": normal() | {"size": 12}})
    result, pf = relcli.run(stated), stats.binom.sf(1, 12, stats.norm.sf(3))
    assert result.beta == pytest.approx(3 * math.sqrt(2))
    assert "form-inaccurate" in codes(result)
    assert result.check.pf == pytest.approx(pf, rel=0.2)


def test_a_large_parallel_system_has_a_design_point():
    best = optimize.minimize_scalar(lambda s: s**2 + 60 * (3 - s) ** 2)
    assert form("max(R) + 3 - S", {"R": normal() | {"size": 60}, "S": normal()}).beta == pytest.approx(best.fun**0.5)


def test_a_chain_of_alike_links():
    pf = integrate.quad(lambda s: stats.norm.pdf(s) * -math.expm1(60 * stats.norm.logsf(s - 6)), -9, 9)[0]
    result = relcli.run(problem("min(R) + 6 - S", {"R": normal() | {"size": 60}, "S": normal()}), "auto", cov=0.06)
    assert not codes(result) and result.pf == pytest.approx(pf, rel=4 * result.cov)


def test_each_element_of_a_limit_state_is_a_component():
    data = {"variables": {"R": normal() | {"size": 5}}, "limit_states": {"link": "R + 1"}}
    result = relcli.run(relcli.Problem.from_dict(data | {"system": "at_least(3, link)"}), check=False)
    assert list(result.components) == [f"link[{k}]" for k in range(1, 6)]
    assert result.pf == pytest.approx(stats.binom.sf(2, 5, stats.norm.sf(1)), rel=0.01)


@pytest.mark.parametrize("method", ["form", "mc"])
@pytest.mark.parametrize(
    ("logic", "pf"),
    [
        ("a and not b", lambda a, b: a * (1 - b)),
        ("(a and not b) or (b and not a)", lambda a, b: a + b - 2 * a * b),
        ("not (a or b)", lambda a, b: (1 - a) * (1 - b)),
    ],
)
def test_not_in_a_system(method, logic, pf):
    data = {"variables": {"x": normal(), "y": normal()}, "limit_states": {"a": "1 - x", "b": "0.5 - y"}}
    result = relcli.run(relcli.Problem.from_dict(data | {"system": logic}), method)
    assert result.pf == pytest.approx(pf(stats.norm.sf(1), stats.norm.sf(0.5)), rel=0.012)
    assert "unused-limit-state" not in codes(result)


def test_a_component_at_exactly_zero_survives():
    data = {"variables": {"k": {"distribution": "bernoulli", "p": 0.25}}, "limit_states": {"a": "-k"}}
    assert relcli.run(relcli.Problem.from_dict(data | {"system": "not a"}), "mc").pf == pytest.approx(0.75, abs=0.002)


def test_a_quantile_follows_its_variable_and_stays_when_that_is_held():
    stated = problem("1.5*Qk + R - Q", {"Q": normal(10, 2), "R": normal()}, constants={"Qk": "quantile(Q, 0.98)"})
    z = stats.norm.ppf(0.98)
    result = relcli.run(stated, sensitivity=True, check=False)
    assert result.beta == pytest.approx((5 + 3 * z) / math.sqrt(5))
    assert result.sensitivity["Q"]["mean"] == pytest.approx(0.5 / math.sqrt(5), rel=1e-4)
    assert relcli.run(stated, "fosm", set={"Q": 20}).beta == pytest.approx(3 * z - 5)
