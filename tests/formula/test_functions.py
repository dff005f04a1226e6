"""The special and the written-out functions, with their derivatives, out to the ends of floating point."""

import mpmath as mp
import numpy as np
import pytest

import relcli
from relcli.formula.alternatives import can_jump
from relcli.formula.derivatives import Expansion
from relcli.formula.graph import Graph
from relcli.formula.parser import parse
from relcli.formula.tokens import COMPOSITES
from relcli.render.web import equation
from tests.support import codes, normal, problem


def tape_of(text, names="xy"):
    graph = Graph()
    return graph.tape(graph.add(parse(text, list(names), equation=True), lambda name: graph.input(names.index(name))))


def normal_quantile(p):
    with mp.workdps(mp.mp.dps + 110):
        return mp.sqrt(2) * mp.erfinv(2 * p - 1)


REFERENCES = {
    "Phi": (mp.ncdf, [-37, -8, -0.3, 1.5, 6]),
    "Phi_inv": (normal_quantile, [1e-100, 1e-9, 0.3, 0.9, 1 - 1e-12]),
    "erfc": (mp.erfc, [-3, 0.2, 6, 26]),
    "erfinv": (mp.erfinv, [-0.999999, 1e-20, 0.4, 1 - 1e-12]),
    "log2": (lambda x: mp.log(x, 2), [1e-100, 0.3, 2.0**29]),
    "log1p": (mp.log1p, [-0.999, 1e-18, 40]),
    "expm1": (mp.expm1, [-30, 1e-18, 300]),
    **{name: (getattr(mp, name), [-2, 1e-3, 1.57]) for name in ("cot", "sec", "csc")},
    **{name: (getattr(mp, name), [-3, 1.01, 1e4]) for name in ("asec", "acsc")},
    "acot": (lambda x: mp.acot(x) + (mp.pi if x < 0 else 0), [-3, 0.2, 1e12]),
    **{f"{n}d": (lambda x, n=n: getattr(mp, n)(mp.radians(x)), [-200, 1e-3, 33, 89]) for n in ("sin", "cos", "tan")},
    **{f"{n}d": (lambda x, n=n: mp.degrees(getattr(mp, n)(x)), [-0.9, 0.3]) for n in ("asin", "acos", "atan")},
}


@pytest.mark.parametrize("name", REFERENCES)
def test_values_and_derivatives_agree_with_mpmath(name):
    (reference, points), tape = REFERENCES[name], tape_of(f"{name}(x)")
    many = np.resize(np.array(points, float), 30_000)  # a long array takes another path
    for x, in_bulk in zip(points, tape.evaluate(lambda _: many, many.size), strict=False):
        at = Expansion(tape, np.array([float(x)]))
        with mp.workdps(50):
            expected = [float(mp.diff(reference, mp.mpf(x), order, h=abs(mp.mpf(x)) * 1e-30)) for order in (0, 1, 2)]
        assert [at.value, in_bulk] == pytest.approx(expected[:1] * 2, rel=1e-12, abs=0)
        assert [at.gradient[0], at.hessian()[0, 0]] == pytest.approx(expected[1:], rel=1e-9, abs=0)


@pytest.mark.parametrize("a, x", [(0.05, 0.3), (2.5, 1e-30), (2.5, 2), (3, 200), (400, 380), (400, 100)])
def test_gammainc_in_both_arguments(a, x):
    at = Expansion(tape_of("gammainc(x, y)"), np.array([a, x], float))
    with mp.workdps(130 if x in (1e-30, 200) else 30):  # there it is within 1e-75 of 0, or of 1
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = [mp.diff(lambda a, x: mp.gammainc(a, 0, x, regularized=True), (a, x), n) for n in orders]
    assert [at.value, *at.gradient, *at.hessian().ravel()] == pytest.approx(list(map(float, expected)), rel=1e-7, abs=0)


STEPPED = [
    ("round(x)", 2.5, 3), ("round(x)", -2.5, -3), ("round(x)", 0.49999999999999994, 0), ("round(x, 1)", 1.26, 1.3),
    ("round(x, -2)", 1250, 1300), ("mod(x, 3)", 7.5, 1.5), ("mod(x, 3)", -1, 2), ("mod(x, -3)", 1, -2),
]  # fmt: skip


@pytest.mark.parametrize("text, x, expected", STEPPED)
def test_stepped_functions(text, x, expected):
    assert Expansion(tape_of(text), np.array([float(x)])).value == pytest.approx(expected)
    assert can_jump(tape_of(text))


def test_every_written_out_function_is_covered():
    assert {name for name, _ in COMPOSITES} - set(REFERENCES) == {"mod", "round", "log"}


@pytest.mark.parametrize("text", ["Phi_inv(x)", "erfinv(x)", "asec(x/2)", "log1p(-x)", "gammainc(2, -x)"])
def test_outside_its_domain_a_function_is_undefined(text):
    assert np.isnan(Expansion(tape_of(text), np.array([1.5])).value)


@pytest.mark.parametrize("g", ["20 - sec(a*pi/180)", "20 - tand(a)", "20 - cot(radians(90 - a))"])
def test_their_poles_are_seen(g):
    assert "pole" in codes(relcli.run(problem(g, {"a": normal(70, 8)})))


@pytest.mark.parametrize(
    "text, shown",
    [
        ("Phi_inv(x)", "Φ</mi><mn>−1</mn></msup>"),
        ("log(x, 3)", "log</mi><mrow><mn>3</mn></mrow></msub>"),
        ("lg(x)", "log</mi><mn>10</mn></msub>"),
        ("tand(x)", ">tand</mi>"),
        ("AND(x, y, z)", "and</mo><mi>z</mi>"),
    ],
)
def test_they_are_typeset(text, shown):
    assert shown in equation("g", parse(text))
