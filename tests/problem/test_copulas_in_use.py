"""Copulas in a problem file: what is refused, and the answers of each method."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from benchmarks.case import lognormal
from relcli.problem.problem import model_of, with_values
from relcli.reporting.description import describe
from relcli.reporting.shapes import scatters_of
from tests.support import codes, normal, problem, read

HEAD = """\
variables:
  A: {distribution: normal, mean: 0, std: 1}
  B: {distribution: normal, mean: 0, std: 1}
  C: {distribution: normal, mean: 0, std: 1}
  D: {distribution: normal, mean: A, std: 1}
limit_state: 6 - A - B - C - D
copulas:
"""
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}


def copula(names, family, **keys):
    return {"variables": names.split(), "family": family, **keys}


@pytest.mark.parametrize(
    "stated, says",
    [
        ("[A, B], family: gumbel, tau: -0.3", "rotation: 90"),
        ("[A, B], family: gumbel, theta: 0.5", "from 1 to 1000"),
        ("[A, B], family: clayton, theta: -0.5", "rotation: 90"),
        ("[A, B], family: frank, tau: 1", "under define"),
        ("[A, B], family: gaussian, theta: 1", "under define"),
        ("[A, B, C], family: gaussian, theta: -0.5", "theta above -0.5"),
        ("[A, B, C], family: student, df: 3, tau: -0.4", "tau above -0.3333"),
        ("[A, B, C], family: frank, tau: -0.1", "for two variables"),
        ("[A, B], family: frank, tau: -0.1, rotation: 90", "Keep one"),
        ("[A, B, C], family: gumbel, tau: 0.1, rotation: 90", "rotation: 180"),
        ("[A, B], family: gumbel, tau: 0.1, rotation: 45", "0, 90, 180 or 270"),
        ("[A, B], family: student, tau: 0.1", "df: 4"),
        ("[A, B], family: student, tau: 0.1, df: 0.5", "at least 1"),
        ("[A, B], family: frank, tau: 0.1, df: 4", "family: student"),
        ("[A, B], family: frank, tau: 0.1, theta: 4", "Keep one"),
        ("[A, B], family: frank", "tau: 0.5"),
        ("[A, B], family: frank, tau: C", "C is random"),
        ("[A, B], family: gumble, tau: 0.1", "gumbel"),
        ("[A, B], tau: 0.1", "family is missing"),
        ("[A], family: frank, tau: 0.1", "two or more"),
        ("[A, A], family: frank, tau: 0.1", "twice"),
        ("[A, E], family: frank, tau: 0.1", "unknown variable 'E'"),
        ("[B, D], family: frank, tau: 0.1", "D has a random parameter"),
    ],
)
def test_a_faulty_copula_is_refused_with_its_line_and_a_fix(stated, says):
    with pytest.raises(ValueError, match=r"p\.yaml\D+8") as error:
        read(f"{HEAD}  - {{variables: {stated}}}\n")
    assert says in str(error.value)


@pytest.mark.parametrize(
    "more, says",
    [
        ("  - {variables: [C, B], family: frank, tau: 0.1}", "B is in two copulas"),
        ("correlations: [[C, B, 0.2]]", "B also has a correlation"),
    ],
)
def test_a_variable_has_one_kind_of_dependence(more, says):
    with pytest.raises(ValueError, match=says):
        read(f"{HEAD}  - {{variables: [A, B], family: frank, tau: 0.1}}\n{more}\n")


def test_a_member_without_spread_is_left_out():
    variables = {"A": normal(), "B": normal(1, 0), "C": normal()}
    stated = problem("5 - A - B - C", variables, copulas=[copula("A B C", "gaussian", theta=0.5)])
    result = relcli.run(stated, "form")
    assert (result.beta, codes(result)) == (pytest.approx(4 / math.sqrt(3)), {"unused-correlation"})


@pytest.mark.parametrize("tau", [0.5, -0.5])
def test_check_gives_tau_and_theta(tau):
    model = model_of(problem("3 - A - B", "A B", copulas=[copula("B A", "clayton", tau=tau, rotation=270)]))
    stated = {"variables": ["B", "A"], "family": "clayton", "tau": -0.5, "theta": 2, "df": None, "rotation": 270}
    assert describe(model).to_dict()["copulas"] == [stated]


def test_a_gaussian_copula_stands_beside_correlations_and_follows_a_constant():
    keys = {"copulas": [copula("D A", "gaussian", tau="t")], "correlations": [["B", "C", 0.3]], "constants": {"t": 0}}
    changed = with_values(problem("9 - A - B - C - D", "A B C D", **keys), {"t": -1 / 3})
    for method in ("form", "fosm", "sorm"):
        assert relcli.run(changed, method).beta == pytest.approx(9 / math.sqrt(4 + 0.6 - 1))


def test_fosm_has_pearsons_correlation_of_lognormals():
    stated = problem(
        "9 - A - B", {"A": lognormal(1, 2), "B": lognormal(1, 2)}, copulas=[copula("A B", "gaussian", theta=0.5)]
    )
    assert relcli.run(stated, "fosm").beta == pytest.approx(7 / math.sqrt(8 + 2 * (math.sqrt(5) - 1)), rel=1e-6)


@pytest.mark.parametrize("rotation, sign", [(0, 1), (90, -1), (180, 1)])
def test_fosm_of_uniforms_has_spearmans_correlation(rotation, sign):
    rho = 12 * integrate.dblquad(lambda a, b: a * b / (a + b - a * b), 0, 1, 0, 1)[0] - 3
    stated = problem(
        "2 - A - B", dict.fromkeys("AB", UNIFORM), copulas=[copula("A B", "clayton", theta=1, rotation=rotation)]
    )
    assert relcli.run(stated, "fosm").beta == pytest.approx(math.sqrt(6 / (1 + sign * rho)), rel=1e-6)


def test_form_depends_on_the_order_and_its_check_does_not():
    """The exact pf is the integral of the conditional CDF, and each β the least distance along g = 0."""
    variables = {"A": {"distribution": "exponential", "rate": 1}, "B": {"distribution": "exponential", "rate": 3}}
    a = np.linspace(0, 1 / 8, 200_001)[1:-1]
    p, q = -np.expm1(-a), -np.expm1(-3 * (1 - 8 * a) / 2)

    def given(p, q):
        return np.exp(-10 * p) * np.expm1(-10 * q) / (np.expm1(-10) + np.expm1(-10 * p) * np.expm1(-10 * q))

    pf = integrate.trapezoid(given(p, q), p)
    for order, images in (("A B", [p, given(p, q)]), ("B A", [q, given(q, p)])):
        result = relcli.run(problem("8*A + 2*B - 1", variables, copulas=[copula(order, "frank", theta=10)]), "form")
        assert result.beta == pytest.approx(np.hypot(*stats.norm.ppf(images)).min(), abs=1e-6)
        assert result.check.ci[0] < pf < result.check.ci[1]


@pytest.mark.parametrize("family, keys, method", [("gumbel", {}, "is"), ("clayton", {"rotation": 180}, "subset")])
def test_rare_extremes_that_coincide(family, keys, method):
    q = stats.norm.sf(4.5)
    pf = 2 * q + math.expm1(math.sqrt(2) * math.log1p(-q)) if family == "gumbel" else (2 / q**2 - 1) ** -0.5
    result = relcli.run(problem("4.5 - min(A, B)", "A B", copulas=[copula("A B", family, theta=2, **keys)]), method)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


def test_a_pole_is_weighed_under_a_copula():
    """Past A + B = 7 the quotient changes sign. Independent variables would all but never get there."""
    stated = problem("2 - 1/(7 - A - B)", "A B", copulas=[copula("A B", "clayton", tau=0.7, rotation=180)])
    assert "pole" in codes(relcli.run(stated, "form"))


def test_the_scatter_plots_are_of_the_stated_pairs_that_matter_most():
    variables = {**dict.fromkeys("ABCEFG", normal()), "D": normal("G", 1)}
    keys = {"copulas": [copula("A B", "clayton", tau=0.6)], "correlations": [["C", "E", -0.5], ["E", "F", 0.1]]}
    joint = model_of(problem("9 - A - B - C - D - E - F", variables, **keys)).joint
    scatters = scatters_of(joint, {"D": 0.5, "A": 0.3, "C": 0.2}, 3)
    assert ["".join(variable.name for variable in each.variables) for each in scatters] == ["GD", "AB", "CE"]
    taus = [stats.kendalltau(*each.values).statistic for each in scatters]
    assert taus == pytest.approx([0.5, 0.6, -1 / 3], abs=4 * 2 / 3 / math.sqrt(1000))
