import cmath
import math

import pytest
from scipy import stats

import relcli
from benchmarks.hard_cases import mean_of
from tests.support import problem


def test_a_paraboloid():
    result = relcli.run(problem("3 - A + 0.1*B^2 - 0.05*C^2", "A B C"), "sorm")
    tail, density = stats.norm.sf(3), stats.norm.pdf(3)

    def factor(multiplier):
        return (1 / cmath.sqrt(1 + 0.2 * multiplier) / cmath.sqrt(1 - 0.1 * multiplier)).real

    tvedt = tail * factor(3) + (3 * tail - density) * (factor(3) - factor(4) + 4 * (factor(3) - factor(3 + 1j)))
    assert result.curvatures == pytest.approx((-0.1, 0.2))
    assert (result.pf_form, result.pf_breitung) == pytest.approx((tail, tail * factor(3)))
    assert (result.pf_hohenbichler, result.pf_tvedt) == pytest.approx((tail * factor(density / tail), tvedt))
    assert (result.pf, result.beta) == pytest.approx((tvedt, stats.norm.isf(tvedt)))


def test_the_cantilever_with_bounded_and_correlated_variables():
    variables = {
        "E": {"distribution": "beta", "shape_a": 0.93, "shape_b": 3.2, "lower": 2.8e7, "upper": 4.8e7},
        "F": {"distribution": "lognormal", "mean": 30000, "std": 9000, "shift": 15000},
        "L": {"distribution": "uniform", "lower": 250, "upper": 260},
        "I": {"distribution": "beta", "shape_a": 2.5, "shape_b": 4, "lower": 310, "upper": 450},
    }
    stated = problem("30 - F*L^3/(3*E*I)", variables, correlations=[["L", "I", -0.2]], correlation_type="spearman")
    result = relcli.run(stated, "sorm")
    assert (result.pf_form, result.pf_breitung, result.curvatures[2]) == pytest.approx(
        (1.3526e-2, 1.09412e-2, 0.1605), rel=1e-3
    )


def test_curvature_that_comes_from_the_marginals_alone_can_cancel():
    variables = {name: {"distribution": "lognormal", "mu_log": 0, "sigma_log": 0.5} for name in "AB"}
    assert relcli.run(problem("9 - A*B", variables), "sorm").curvatures == pytest.approx((0,), abs=1e-7)


def test_a_failing_median_uses_the_safe_side():
    result = relcli.run(problem("-2.5 - A + 0.05*B^2", "A B"), "sorm")
    assert result.curvatures == pytest.approx((0.1,))
    assert result.reliability == pytest.approx(mean_of(lambda u: stats.norm.sf(2.5 - 0.05 * u**2)), rel=0.01)


def test_a_formula_that_does_not_apply_is_null_with_its_reason():
    result = relcli.run(problem("3 - A - 0.16*B^2", "A B"), "sorm")
    assert result.pf == result.pf_breitung == pytest.approx(stats.norm.sf(3) / math.sqrt(0.04))
    assert (result.pf_hohenbichler, result.pf_tvedt) == (None, None)
    assert set(result.not_applicable) == {"hohenbichler", "tvedt"}


def test_a_corner_has_no_second_order():
    result = relcli.run(problem("max(2 - A, 2 - B)", "A B"), "sorm")
    assert (result.pf, result.curvatures) == (None, None)
    assert "corner" in result.reason
