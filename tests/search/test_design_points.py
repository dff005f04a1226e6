"""FORM where the lecture's step is not enough. Each β is the distance to the surface in closed form."""

import math

import pytest
from scipy import stats

import relcli
from benchmarks.case import lognormal, uniform
from tests.support import codes, normal, problem

EXPONENTIAL = {"distribution": "exponential", "mean": 1}


@pytest.mark.parametrize(
    "g, variables, beta, step",
    [
        ("3 - A*B", "A B", math.sqrt(6), "probe"),
        ("5 - A - 0.5*B^2", "A B", 3, "saddle"),
        ("max(3 - A, 4 - B)", "A B", 5, "SQP"),
        ("4 - A + 3*abs(B - 1) + 3*abs(C)", "A B C", math.sqrt(17), "SQP"),
        ("min(0.1*(6 - A), 4.5 - B)", "A B", 4.5, "restart"),
        ("(A - 3)^2 + 100*(B - 4)^2 - 1e-8", "A B", 5 - math.hypot(0.6e-4, 0.8e-5), "descent"),
        ("3 - A + 2*(B - 1)^2 + 4*(B - 1) + 2 + 5*(C - A/3 + 1)^2", "A B C", 3, "SQP"),
        ("0.001 - U", {"U": uniform(0, 1)}, stats.norm.ppf(0.001), "lecture"),
        ("U - 0.9", {"U": uniform(0, 1)}, stats.norm.ppf(0.1), "lecture"),
        (
            "A + B - 0.01",
            {"A": EXPONENTIAL, "B": EXPONENTIAL},
            math.sqrt(2) * stats.norm.isf(-math.expm1(-0.005)),
            None,
        ),
        ("sqrt(X) - 1", {"X": normal(10, 4)}, 2.25, None),
        ("log(X - 1)", {"X": normal(0.5, 1)}, -1.5, "probe"),
        ("exp(10*(4 - A)) - exp(B)", "A B", 40 / math.sqrt(101), None),
        ("abs(X - 4) - 0.001", "X", 3.999, None),
        ("X", "X", 0, None),
        ("X - 5000", "X", -5000, None),
        (
            "R - S",
            {"R": lognormal(8e-19, 8e-20), "S": lognormal(2e-19, 2e-20)},
            math.log(4) / math.sqrt(2 * math.log(1.01)),
            None,
        ),
    ],
)
def test_the_nearest_point_is_found(g, variables, beta, step):
    result = relcli.run(problem(g, variables), check=False)
    assert result.beta == pytest.approx(beta, abs=2e-5)
    assert result.iterations[-1].next_point == result.design_point
    assert result.iterations[-1].beta == pytest.approx(result.beta, abs=1e-5)
    assert step is None or step in {column.step for column in result.iterations}


def test_a_failing_median_gives_a_negative_beta_and_the_same_sign_of_alpha():
    result = relcli.run(problem("R - S", {"R": normal(4, 3), "S": normal(9, 4)}))
    assert (result.beta, result.alpha["R"], result.alpha["S"]) == pytest.approx((-1, 0.6, -0.8))


def test_far_in_a_gumbel_tail():
    variables = {"D": normal(0.2544, 0.0305), "Q": {"distribution": "gumbel", "mean": 0.16, "std": 0.064}}
    result = relcli.run(problem("3 - D - Q", variables))
    assert (result.beta, result.warnings) == (pytest.approx(9.898086, abs=1e-5), ())


@pytest.mark.parametrize(
    "g, variables, words",
    [
        ("R - S", {"R": uniform(2, 3), "S": uniform(0, 1)}, "It cannot fail: g is at least 1 "),
        ("1 + A^2 + B^2", "A B", "It cannot fail: g is at least 1 "),
        ("exp(A)", "A", "No failure point"),
        ("-1 - A^2", "A", "No safe point"),
        ("where(A > 3, -1, 1)", "A", "jumps"),
        ("sqrt(-1 - A^2)", "A", "undefined"),
    ],
)
@pytest.mark.parametrize("method", ["form", "sorm"])
def test_no_design_point_is_no_answer(g, variables, words, method):
    result = relcli.run(problem(g, variables), method)
    assert (result.converged, result.beta, result.pf) == (False, None, None)
    assert words in result.reason


def test_all_design_points_are_reported_nearest_first():
    result = relcli.run(problem("min(3.5 - A, 3 + B, 4 + A)", "A B"), check=False)
    assert [point.beta for point in result.design_points] == pytest.approx([3, 3.5, 4])
    assert dict(result.design_points[1].alpha) == pytest.approx({"A": -1, "B": 0})
    assert (codes(result), result.check) == ({"multiple-design-points"}, None)


def test_a_poor_start_does_not_change_the_answer():
    assert relcli.run(problem("(3 - X) * (X + 4)", "X"), start={"X": -5}).beta == pytest.approx(3)
