import math

import pytest

import relcli
from tests.support import codes, normal, problem


def test_shares_and_correlation():
    result = relcli.run(
        problem("R - S", {"S": normal(6, 2), "R": normal(10, 1)}, correlations=[["R", "S", 0.7]]), "fosm"
    )
    assert (result.g_mean, result.g_std) == pytest.approx((4, math.sqrt(2.2)))
    assert dict(result.importance) == pytest.approx({"S": 0.8, "R": 0.2})


@pytest.mark.parametrize(
    "g, variable, reason",
    [
        ("3 - X^2", normal(), "flat"),
        ("log(X)", normal(-1), "undefined"),
        ("9 - X", {"distribution": "frechet", "shape": 2, "scale": 1}, "finite"),
    ],
)
def test_no_answer(g, variable, reason):
    result = relcli.run(problem(g, {"X": variable}), "fosm")
    assert (result.converged, result.beta, result.pf) == (False, None, None)
    assert reason in result.reason


def test_a_kink_at_the_means_is_a_warning():
    assert codes(relcli.run(problem("3 - abs(X)", "X"), "fosm")) == {"kink-at-means"}


def margin(capacity, demand, variables, **keys):
    return relcli.run(
        relcli.Problem.from_dict({"variables": variables, "capacity": capacity, "demand": demand, **keys})
    )


def test_the_lognormal_beta_allows_for_correlation():
    variables = {
        "R": {"distribution": "lognormal", "mean": 40, "cov": 0.3},
        "S": {"distribution": "lognormal", "mean": 10, "cov": 0.5},
    }
    result = margin("R", "S", variables, correlations=[["R", "S", 0.4]])
    exact = math.log(4 * math.sqrt(1.25 / 1.09)) / math.sqrt(math.log(1.09 * 1.25 / 1.06**2))
    assert (result.measures.beta_lognormal, result.beta) == pytest.approx((exact, exact))


def test_measures_that_do_not_apply_are_null():
    measures = margin("4", "S", {"S": normal()}).measures
    assert measures == (None, None, 4, 1, 4, None, None)


def test_a_variable_on_both_sides():
    assert margin("9 + A", "A + B + 1", {"A": normal(), "B": normal(0, 2)}).measures.beta_normal == pytest.approx(4)
