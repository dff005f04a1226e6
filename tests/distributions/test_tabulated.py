"""Hazard and fragility curves. Expected values are the rows themselves, closed forms and quadrature."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import relcli
from relcli.formula.graph import Graph
from relcli.joint.program import LookUp
from relcli.numerics.arrays import at
from relcli.numerics.piecewise import lines_through, steps_at
from tests.support import codes, distribution, normal, problem, shipped

Phi = special.ndtr
HAZARD = {"values": [2.0, 3.0, 3.8, 4.4, 4.9], "return_period": [2, 10, 100, 1000, 10000]}
FRAGILITY = {"values": [3.0, 3.8, 4.4, 5.0], "beta": [4.5, 3.0, 1.2, -0.5]}
TABLES = [
    HAZARD,
    FRAGILITY,
    HAZARD | {"interpolation": "normal"},
    HAZARD | {"interpolation": "linear"},
    FRAGILITY | {"interpolation": "log"},
    FRAGILITY | {"interpolation": "linear"},
    {"values": [0, 1, 2, 4, 5, 6], "cdf": [0, 0, 0.1, 0.8, 1, 1]},
    {"values": [1, 2, 4], "exceedance": [1, 0.1, 0]},
    {"values": [1, 2, 2, 3, 4, 5], "cdf": [0.1, 0.3, 0.5, 0.7, 0.7, 0.9]},
]


def tabulated(**stated):
    return {"distribution": "tabulated", **stated}


def table(**stated):
    return distribution(**tabulated(**stated))


@pytest.mark.parametrize(
    ("stated", "x", "exceedance"),
    [
        (HAZARD, 3.8, 0.01),
        (HAZARD, 4.1, 10**-2.5),
        (HAZARD, 104.9, 1e-204),
        (HAZARD, 1.8, 0.5 * 5**0.2),
        (HAZARD, 1.0, 1),
        (HAZARD | {"interpolation": "linear"}, 4.1, 0.0055),
        (HAZARD | {"interpolation": "linear"}, 5.0, 0),
        (HAZARD | {"interpolation": "normal"}, 2.5, stats.norm.sf(stats.norm.isf(0.1) / 2)),
        (FRAGILITY, 4.1, Phi(2.1)),
        (FRAGILITY, 11.0, Phi(-17.5)),
        ({"values": [1, 2], "exceedance": [1e-10, 1e-20], "interpolation": "linear"}, 2, 1e-20),
        ({"values": [1, 3], "cdf": [0.5, 0.98], "interpolation": "log"}, 2, 0.1),
        (TABLES[6], 4.5, 0.1),
        (TABLES[6], 1.5, 0.95),
        (TABLES[6], 3, stats.norm.sf(stats.norm.ppf([0.1, 0.8]).mean())),
        (TABLES[6], 5.5, 0),
        (TABLES[7], 1.5, 0.1**0.5),
        (TABLES[7], 3, 0.05),
        (TABLES[8], 2, 0.5),
        (TABLES[8], 3.5, 0.3),
    ],
)
def test_it_is_interpolated_and_goes_on_as_stated(stated, x, exceedance):
    reversed_rows = {key: item[::-1] if isinstance(item, list) else item for key, item in stated.items()}
    for rows in (stated, reversed_rows):
        assert math.exp(at(table(**rows).logsf, x)) == pytest.approx(exceedance, rel=1e-11, abs=0)


def test_the_lower_tail_holds_its_digits():
    assert at(table(**FRAGILITY).logcdf, -13.0) == pytest.approx(stats.norm.logcdf(-34.5), rel=1e-13)


@pytest.mark.parametrize("stated", TABLES[:-1])
def test_its_maps_slope_and_density_agree(stated):
    built = pickle.loads(pickle.dumps(table(**stated)))
    for u in (-4.2, -1.1, 0.2, 2.7, 4.1):
        x, slope = at(built.from_u, u), (at(built.from_u, u + 1e-4) - at(built.from_u, u - 1e-4)) / 2e-4
        assert at(built.to_u, x) == pytest.approx(u, abs=1e-8)
        assert at(built.from_logsf, stats.norm.logsf(u)) == pytest.approx(x)
        assert at(built.slope, u) == pytest.approx(slope, rel=1e-5)
        assert math.exp(at(built.logpdf, x)) == pytest.approx(stats.norm.pdf(u) / slope, rel=1e-5)


def test_moments():
    """Two halves of normals, with the stds 1 and 3."""
    built, mean = table(values=[-1, 0, 3], beta=[1, 0, -1]), 2 / math.sqrt(2 * math.pi)
    assert (built.mean, built.std) == pytest.approx((mean, math.sqrt(5 - mean**2)), rel=1e-12)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"values": [1, 2, 3, 4], "cdf": [0.1, 0.5, 0.4, 0.9]}, r"row 3 \(value 3, cdf 0.4\) is not monotone"),
        ({"values": [1, 3, 2, 4], "cdf": [0.1, 0.4, 0.5, 0.9]}, "row 3 .* breaks the order"),
        ({"values": [1, 2, 3], "cdf": [0.5, 0.1, 0.01]}, "row 2 .* write exceedance"),
        ({"values": [1, 2, 3], "cdf": [10, 50, 90]}, "row 1 .* outside 0 to 1"),
        ({"values": [1, 2], "return_period": [0.5, 10]}, "row 1 .* below 1"),
        ({"values": [1, 2, 2], "return_period": [2, 10, 100]}, "row 3 .* repeats the value"),
        ({"values": [1, 2, 3], "beta": [8, 8, 3]}, "row 1 .* repeats the beta"),
        ({"values": [1, 2], "cdf": [0, 0]}, "two different rows"),
        ({"values": [1, 2, 3], "cdf": [0.1, 0.9]}, "3 entries and cdf has 2"),
        ({"values": [1, 2], "cdf": [0.1, 0.9], "beta": [1, 2]}, "and one of cdf"),
        ({"values": "level", "cdf": "p"}, "give file too"),
        (HAZARD | {"interpolation": "cubic"}, "normal, log or linear"),
        (HAZARD | {"mean": 3}, "has no mean"),
    ],
)
def test_refusals(stated, message):
    with pytest.raises(ValueError, match=message):
        table(**stated)


@pytest.mark.parametrize("modifier", [{}, {"max_of": 50}, {"truncate": [2.5, 4.6]}])
def test_the_kernel_draws_what_numpy_does(modifier):
    pytest.importorskip("llvmlite")
    from tests.sampling.test_compiled import assert_same_g

    variables = {
        f"x{k}": tabulated(**stated, **modifier) for k, stated in enumerate(TABLES[:4] if modifier else TABLES)
    }
    pairs = [] if modifier else [["x0", "x5", 0.4]]
    assert_same_g(problem("+".join(variables), variables, correlations=pairs), 1e-11)


@pytest.mark.parametrize("size", [2, 32, 33, 64, 1000])
def test_a_look_up_is_the_same_in_both_engines(size):
    pytest.importorskip("llvmlite")
    from relcli.sampling.compiled.kernel import CompiledParts

    knots, heights = np.arange(size) / 4, np.sin(np.arange(size + 1.0))
    t = np.append(np.arange(2 * size - 1) / 8, np.nan)
    expected = np.interp(t, knots, heights[1:]), np.append(heights[1:].repeat(2)[:-1], np.nan)
    for function, values in zip((lines_through(knots, heights[1:]), steps_at(knots, heights)), expected, strict=True):
        graph = Graph()
        tape = graph.tape(graph.call(LookUp(function), graph.input(0)))
        np.testing.assert_allclose(function(t), values, atol=1e-14)
        np.testing.assert_allclose(CompiledParts(tape).values(t[None]), values, atol=1e-14)


def test_sensitivities_move_and_stretch_the_table():
    straight = tabulated(values=[8, 10, 14], beta=[1, 0, -2])
    found = relcli.run(problem("R - S", {"R": straight, "S": normal(5, 1.5)}), sensitivity=True).sensitivity["R"]
    assert (found["mean"], found["std"]) == pytest.approx((1 / 2.5, -5 * 2 / 2.5**3), rel=1e-5)


def beyond(result):
    return [warning.message for warning in result.warnings if warning.code == "beyond-table"]


@pytest.mark.parametrize("method", ["form", "fosm", "sorm", "mc", "is", "subset", "auto"])
def test_every_method_warns_beyond_the_table_and_not_within_it(method):
    def dike(crest):
        return relcli.run(problem("R - h", {"h": tabulated(**HAZARD), "R": normal(crest, 0.1)}), method)

    (message,) = beyond(dike(5.3))
    assert "Nearly all of pf comes from h above 4.9" in message
    assert not beyond(dike(3.4))


def test_a_failure_that_does_not_turn_on_the_extrapolation_is_no_reason_to_warn():
    variables = {"h": tabulated(**HAZARD), "R": normal(3, 1)}
    assert not beyond(relcli.run(problem("R + 0.001 * h", variables)))
    assert not beyond(relcli.run(problem("4.85 - h + 0 * R", variables)))


def test_safety_that_rests_on_a_linear_end_piece_is_warned_of():
    result = relcli.run(problem("5 - h", {"h": tabulated(**HAZARD, interpolation="linear")}), "mc")
    assert "to stop at 4.95556" in beyond(result)[0]


def test_a_rare_case_that_goes_beyond_the_table_is_found():
    variables = {"h": tabulated(values=[1, 2], return_period=[1, 10]), "open": {"distribution": "bernoulli", "p": 1e-6}}
    assert beyond(relcli.run(problem("where(open > 0.5, 3 - h, 1)", variables)))


def test_a_table_within_a_mixture_or_under_a_modifier_is_watched():
    parts = [{"weight": 0.5, "distribution": "constant", "value": 0}, {"weight": 0.5, **tabulated(**HAZARD)}]
    for h in ({"distribution": "mixture", "parts": parts}, tabulated(**HAZARD, max_of=50)):
        assert "h above 4.9" in beyond(relcli.run(problem("5.5 - h", {"h": h}), "is"))[0]


def test_the_shipped_dike():
    levels = [2.3, 3.0, 3.7, 4.35, 4.95, 5.5, 6.0, 6.45]

    def given(decades, relief):
        level = np.interp(decades, range(8), levels) - relief
        beta = np.interp(level, [1, 2, 3, 4, 5, 6, 7], [7.5, 5.6, 3.7, 1.7, -0.4, -2.6, -4.8])
        return Phi(-beta) * math.log(10) * 10**-decades

    closed, opened = (integrate.quad(given, 0, 12, (relief,), epsrel=1e-4, limit=200)[0] for relief in (1.2, 0))
    pf = 0.99 * closed + 0.01 * opened
    sampled, form = relcli.run(shipped("dike"), "mc", n=4 * 10**6), relcli.run(shipped("dike"))
    assert sampled.pf == pytest.approx(pf, abs=4 * math.sqrt(pf / 4e6))
    assert (form.pf, codes(form)) == (pytest.approx(pf, rel=0.1), set())
