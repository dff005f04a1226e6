import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from relcli.analysis.examine import examine
from relcli.errors import InputError
from relcli.formula.derivatives import Expansion
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from tests.support import codes, normal, problem


def solved(equation, between, g="h", variables="a b", **keys):
    return problem(
        g, variables, define={"h": {"solves": equation, "between": between}, **keys.pop("define", {})}, **keys
    )


def tape_of(stated):
    return pickle.loads(pickle.dumps(model_of(stated).limit_state.tape))


def values(stated, *rows):
    return tape_of(stated).evaluate(np.array(rows, float).__getitem__, len(rows[0]))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.sampled_from(
        [
            ("h^2 + a*h = b", "(sqrt(a^2 + 4*b) - a)/2"),
            ("log(h/a) = sin(b)", "a*exp(sin(b))"),
            ("b/h = a*h^2", "cbrt(b/a)"),
            ("max(h, (1 + a)*h) = b", "b/(1 + a)"),
            ("sum(sort([h*a, h*b, h])) = 1", "1/(a + b + 1)"),
        ]
    ),
    st.floats(0.1, 9),
    st.floats(0.1, 9),
)
def test_values_and_derivatives_are_those_of_the_closed_form(pair, a, b):
    found, exact = (
        Expansion(tape_of(each), np.array([a, b])) for each in (solved(pair[0], [0, 1e3]), problem(pair[1], "a b"))
    )
    assert found.value == pytest.approx(exact.value, rel=1e-11)
    assert found.gradient == pytest.approx(exact.gradient, rel=1e-9, abs=1e-12)
    assert found.hessian() == pytest.approx(exact.hessian(), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize(
    ("equation", "between", "a", "roots"),
    [
        ("h = a", [1, -1], [-1, 0, 1e-20, 1, 2, math.nan], [-1, 0, 1e-20, 1, math.nan, math.nan]),
        ("1/(h - a) = 0", [0, 1], [0.3, 0.5], [math.nan] * 2),
        ("h + sign(h - a)/100 = a + 0.001", [0, 1], [0.3, 0.5], [math.nan] * 2),
        ("1/(h - 1) = a", [0, 9], [2, -2], [1.5, 0.5]),
        ("sqrt(h - 1) = a", [0, 9], [1e-3, 2, -1], [1 + 1e-6, 5, math.nan]),
        ("asin(h) = a", [-3, 3], [0.5, 1.57], [math.sin(0.5), math.sin(1.57)]),
        ("h*log(h)/h = a", [0, 1e6], [-20, 3], [math.exp(-20), math.exp(3)]),
        ("cbrt(h - a) = 0", [0, 9], [1.1, 2.3], [1.1, 2.3]),
        ("h^2 = a", [-3, 3], [4, -1], [math.nan] * 2),
    ],
)
def test_ends_poles_jumps_and_undefined_stretches(equation, between, a, roots):
    assert values(solved(equation, between), a) == pytest.approx(roots, rel=1e-9, abs=0, nan_ok=True)


def test_one_equation_may_use_the_root_of_another():
    first = {"w": {"solves": "w*a = b^3", "between": [0, 99]}}
    found = Expansion(tape_of(solved("h/2 = w", [0.01, 99], define=first)), np.array([2.0, 3.0]))
    assert [found.value, *found.gradient] == pytest.approx([27, -13.5, 27])


def test_bishop_by_slices():
    angles, weights = np.radians(np.linspace(-15, 55, 50)), 40 * np.sin(np.linspace(0.1, 3, 50))

    def residual(factor, c, friction):
        resisting = (c + weights * friction) / (np.cos(angles) + np.sin(angles) * friction / factor)
        return factor - resisting.sum() / (weights @ np.sin(angles))

    equation = "h = sum((a + W*b)/(cos(t) + sin(t)*b/h)) / sum(W*sin(t))"
    stated = solved(equation, [0.3, 9], constants={"t": angles.tolist(), "W": weights.tolist()})
    exact = [brentq(residual, 0.3, 9, args) for args in ((2, 0.5), (5, 0.3))]
    assert values(stated, [2, 5], [0.5, 0.3]) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("equation", "said"),
    [("a = b", "does not depend on h"), ("h^2 = -1", "no root between -3 and 3"), ("h^3 = h", "several roots")],
)
def test_an_equation_that_defines_nothing_is_refused(equation, said):
    with pytest.raises(InputError, match=said):
        tape_of(solved(equation, [-3, 3], "h + a"))


@pytest.mark.parametrize("method", ["mc", "is"])
def test_samples_without_a_root_never_pass_for_safe(method):
    result = examine(solved("h = a", [-3, 9], "4.5 - b + 0*h"), Study(method, Options(), required_beta=3.8))
    assert result.requirement.verdict != "met"
    assert "h has no root between -3 and 9" in dict(result.warnings)["no-root"]


@pytest.mark.parametrize(
    ("equation", "method"),
    [("h^2 = 9 + a", "form"), ("h^3 - 9*h = a", "mc"), ("h^3 + (3.5 - b)*h = 0.001*a", "form")],
)
def test_several_roots_stand_in_the_way_of_a_verdict(equation, method):
    result = examine(solved(equation, [-9, 9], "4 - b + h/100"), Study(method, Options(), required_beta=2))
    assert "several-roots" in codes(result)
    assert result.requirement.verdict != "met"


def test_one_root_brings_no_warning():
    result = examine(
        solved("h^3 = a", [0, 9], "2 - h", {"a": normal(6, 0.5)}), Study("form", Options(), required_beta=3.8)
    )
    assert (result.beta, codes(result), result.requirement.verdict) == (pytest.approx(4), set(), "met")
