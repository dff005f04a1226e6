import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relcli.formula.derivatives import Expansion
from relcli.formula.operations import FUNCTIONS
from relcli.formula.tokens import FormulaError, tokenize
from tests.formula.test_functions import REFERENCES, tape_of


def value(text, x=2.0, y=3.0):
    columns = [np.array([x, x]), np.array([y, y])]
    tape = tape_of(text)
    on_arrays = tape.evaluate(columns.__getitem__, 2)
    assert np.array_equal(columns, [[x, x], [y, y]])
    np.testing.assert_allclose(Expansion(tape, np.array([x, y])).value, on_arrays[0], rtol=1e-13)
    return on_arrays[0]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("-x^2", -4),
        ("x^y^2", 512),
        ("x**-1", 0.5),
        ("2^-x^2", 1 / 16),
        ("x^-1*y", 1.5),
        ("12/x/y", 2),
        ("x - y - 1", -2),
        ("-x²", -4),
        ("x⁻¹", 0.5),
        ("(x + 1)³", 27),
        ("2.*x./y.^2", 4 / 9),
        ("x × y − 1 – x · 2", 1),
        ("√(x + 2) * y", 6),
        ("√4*y", 6),
        ("[x + 1] * {y}", 9),
        ("10% * x + 5 %", 0.25),
        ("1_000 + 010", 1010),
        ("g(x, y) = x - y", -1),
        ("Z = x - y = 0", -1),
        ("x + ...\n y;", 5),
        ("1e−1 * x", 0.2),
        ("SQRT(8*x)", 4),
        ("min(x, y, 1) + max(0,x)", 3),
        ("hypot(x, y, 6)", 7),
        ("1 < x < y", 1),
        ("y > 2 > 1.5 > x", 0),
        ("not x > y and (x == 2 or y ≠ 3)", 1),
        ("where(x ≤ 2, 10, 20)", 10),
        ("(x < y) + (x < 5)", 2),
        ("floor(y/x) + ceil(y/x) + sign(-x)", 2),
        ("ln(exp(x))", 2),
        ("x^0", 1),
        ("x^7", 128),
        ("where(x > 5, sqrt(x - 5), 7)", 7),
        ("x > 5 and sqrt(x - 5) > 1", 0),
        ("x < 5 or sqrt(x - 5) > 1", 1),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["where(log(-x) > 0, 1, 2)", "min(sqrt(-x), 1)", "max(1, sqrt(-x))", "not log(-x)", "(-x)^0.3"]
)
def test_undefined_is_never_lost(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    "text, advice",
    [
        ("7.5x", "7.5*x"),
        ("2(x + 1)", "2*("),
        ("x y", "x*y"),
        ("x(y + 1)", "x*(…)"),
        ("(x)(y)", ")*("),
        ("1,5*x", "decimal comma"),
        ("1,500*x", "thousands"),
        ("min(x, 1,000)", "thousands"),
        ("sqrt(1,5*x)", "comma"),
        ("max(x - 1,5, y)", "comma"),
        ("1 000 * x", "two numbers"),
        ("sqr(x)", "sqrt"),
        ("ln(x, 10)", "takes 1 value"),
        ("(x", "never closed"),
        ("x)", "never opened"),
        ("x +", "missing"),
        ("x = y = 1", "equals"),
        ("sin x", "brackets"),
        ("x if y else 1", "where("),
        ("x & y", "and"),
        ("7 % 2", "per cent"),
        ("1e999", "overflows"),
        ("1e-999", "overflows"),
        ("x.real", "no meaning"),
        ("30°", "radians"),
        ("(" * 101 + "x" + ")" * 101, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("max(x, y) = 3", "equals"),
        ("", "empty"),
    ],
)
def test_refusals_name_the_fix(text, advice):
    with pytest.raises(FormulaError) as refusal:
        tape_of(text)
    assert advice in str(refusal.value)


def test_ascii_is_split_as_it_is_beside_other_letters():
    text = "f'_1'' + np.sqrt(_a2)*1e3 - 2x.y"
    assert tokenize(text)[:-1] == tokenize(f"{text} θ")[:-2]


def test_long_and_deep_formulas_within_the_limits():
    assert value(" + ".join(["x"] * 20_000)) == 40_000
    assert value("abs(1 or 1 and 1 < 1 + 1 * " * 100 + "x" + ")" * 100) == 1


# Each function with an argument inside its domain, as relcli's text and as mpmath's function.
INSIDE = ("({}) / (2 + ({})^2)", lambda a: a / (2 + a**2))
POSITIVE = ("1.5 + ({})^2 / (1 + ({})^2)", lambda a: 1.5 + a**2 / (1 + a**2))
UNARY = dict.fromkeys(["exp", "erf", "radians", "degrees", "cosh"], INSIDE)
UNARY |= dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "tanh", "asinh", "atanh"], INSIDE)
UNARY |= dict.fromkeys(["sqrt", "cbrt", "log", "log10", "acosh", "gamma"], POSITIVE)
BINARY = {
    "({}) + ({})": lambda a, b: a + b,
    "({}) - ({})": lambda a, b: a - b,
    "({}) * ({})": lambda a, b: a * b,
    "({}) / (1 + ({})^2)": lambda a, b: a / (1 + b**2),
    "(2 + sin({})) ^ cos({})": lambda a, b: (2 + mp.sin(a)) ** mp.cos(b),
    "hypot({}, 2 + sin({}))": lambda a, b: mp.hypot(a, 2 + mp.sin(b)),
    "atan2({}, 2 + sin({}))": lambda a, b: mp.atan2(a, 2 + mp.sin(b)),
    "min({}, 0.123 + {})": lambda a, b: min(a, 0.123 + b),
    "max({}, 0.321 - ({}))": lambda a, b: max(a, 0.321 - b),
    "abs({} - 0.234) * ({})^3": lambda a, b: abs(a - 0.234) * b**3,
    "where({} > 0.345, x*y, -({}))": None,
}


def unary(name, part):
    (form, squeeze), (text, function) = UNARY[name], part
    return f"{name}({form.format(text, text)})", lambda x, y: getattr(mp, name)(squeeze(function(x, y)))


def binary(form, left, right):
    def function(x, y):
        a, b = left[1](x, y), right[1](x, y)
        return BINARY[form](a, b) if BINARY[form] else x * y if a > 0.345 else -b

    return form.format(left[0], right[0]), function


LEAVES = [("x", lambda x, y: x), ("y", lambda x, y: y), ("0.75", lambda x, y: mp.mpf(0.75))]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda parts: (
        st.builds(unary, st.sampled_from(sorted(UNARY)), parts)
        | st.builds(binary, st.sampled_from(sorted(BINARY)), parts, parts)
    ),
    max_leaves=6,
)


def check_derivatives(text, function, x, y):
    expansion = Expansion(tape_of(text), np.array([x, y]))
    hessian = expansion.hessian()
    found = [value(text, x, y), *expansion.gradient, *(np.zeros(4) if hessian is None else hessian.ravel())]
    with mp.workdps(30):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = [float(mp.diff(function, (mp.mpf(x), mp.mpf(y)), order)) for order in orders]
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-9)


@settings(max_examples=60)
@given(EXPRESSIONS, st.integers(-200, 200), st.integers(-200, 200))
def test_random_expressions_agree_with_mpmath(expression, i, j):
    assume(len(expression[0]) < 2000)
    check_derivatives(*expression, i / 97 + 0.001, j / 89 + 0.002)


@pytest.mark.parametrize("name", UNARY)
def test_each_function_agrees_with_mpmath(name):
    check_derivatives(*unary(name, binary("({}) * ({})", *LEAVES[:2])), 0.7, -1.3)


def test_every_function_is_covered():
    piecewise = {"where", "min", "max", "abs", "sign", "floor", "ceil", "round"}
    assert set(FUNCTIONS) - set(UNARY) - set(REFERENCES) == piecewise | {"hypot", "atan2", "gammainc"}


def test_a_branch_not_taken_does_not_spoil_the_derivatives():
    expansion = Expansion(tape_of("where(x > 5, sqrt(x - 5), x * y)"), np.array([2.0, 3.0]))
    assert expansion.gradient.tolist() == [3, 2]
    assert expansion.hessian().tolist() == [[0, 1], [1, 0]]
