import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

import relcli
from relcli.analysis.examine import examine
from relcli.errors import InputError
from relcli.formula.derivatives import Expansion
from relcli.formula.ranges import range_of
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from tests.support import codes, normal, problem

CURVE = {"x": [1, 2, 3, 4, 5], "y": [10, 40, 110, 200, 320]}
GRID = {"x": [0, 1], "y": [0, 10, 30], "z": [[1, 2, 4], [3, 8, 5]]}
SEEDED = settings(max_examples=20, derandomize=True, deadline=None)
KNOTS = st.lists(st.integers(-20, 20), min_size=2, max_size=5, unique=True).map(sorted)


def tape_of(table, formula="k(a)"):
    return model_of(problem(formula, "a b", tables={"k": table})).limit_state.tape


def values(tape, *rows):
    return tape.evaluate(np.array(rows, float).__getitem__, len(rows[0]))


def filed(tmp_path, text, table, formula):
    (tmp_path / "k.csv").write_text(text)
    variables = "{a: {distribution: normal, mean: 0, std: 1}, b: {distribution: normal, mean: 0, std: 1}}"
    (tmp_path / "p.yaml").write_text(
        f"variables: {variables}\ntables: {{k: {{file: k.csv, {table}}}}}\nlimit_state: {formula}\n"
    )
    return model_of(relcli.load(tmp_path / "p.yaml")).limit_state.tape


@SEEDED
@given(KNOTS, KNOTS, st.integers(0, 999), st.sampled_from(["undefined", "hold", "extend"]), st.booleans())
def test_values_derivatives_and_ranges_agree_with_scipy(x, y, seed, outside, falling):
    random, order = np.random.default_rng(seed), -1 if falling else 1
    for knots in ([x], [x, y]):
        z = random.normal(size=[len(each) for each in knots])
        stated = {"x": x[::order], "y": y, "z" if len(knots) == 2 else "y": z[::order].tolist(), "outside": outside}
        tape = pickle.loads(pickle.dumps(tape_of(stated, "k(a, b)" if len(knots) == 2 else "k(a)")))
        scipy = RegularGridInterpolator(
            knots, z, bounds_error=False, fill_value=None if outside == "extend" else np.nan
        )
        low, high = np.array([(each[0], each[-1]) for each in knots]).T

        def exact(points, scipy=scipy, low=low, high=high):
            return scipy(np.clip(points, low, high) if outside == "hold" else points)

        points = np.vstack([random.uniform(low - 2, high + 2, (40, len(knots))), low, high])
        assert values(tape, *points.T) == pytest.approx(exact(points), nan_ok=True)
        point, steps = random.uniform(low, high), 1e-4 * np.eye(len(knots))
        expansion = Expansion(tape, point)
        assert expansion.gradient == pytest.approx((exact(point + steps) - exact(point - steps)) / 2e-4, abs=1e-7)
        if len(knots) == 2:
            corners = exact(point + 1e-4 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]))
            twist = corners @ [1, -1, -1, 1] / 4e-8
            assert expansion.hessian() == pytest.approx(np.array([[0, twist], [twist, 0]]), abs=1e-6)
        least, greatest = range_of(tape, low[:, None], high[:, None])[:, 0]
        assert least <= z.min() + 1e-9 and greatest >= z.max() - 1e-9


@pytest.mark.parametrize("outside", ["undefined", "hold", "extend"])
def test_an_undefined_argument_stays_undefined(outside):
    assert np.isnan(values(tape_of(GRID | {"outside": outside}, "k(a, b)"), [math.nan, 0.5], [1, math.nan])).all()


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("a;b;c\n1;30;5\n0;0;1\n0;10;2,0\n0;30;4\n1;0;3\n1;10;8\n", "x: a, y: 2, z: c"),
        ("Factors\nh \\ t,0,10,30\n1,3,8,5\n0,1,2,4\n", "z: grid"),
        (",0,10,30\n0,1,2,4\n1,3,8,5\n", "z: grid"),
    ],
)
def test_two_arguments_from_a_file(tmp_path, text, table):
    assert values(filed(tmp_path, text, table, "k(a, b)"), [0.5, 1], [20, 10]) == pytest.approx([4.75, 8])


@pytest.mark.parametrize(
    ("text", "table", "said"),
    [
        ("a,b\n1,1\n3,2\n2,3\n4,4\n", "x: a, y: b", r"line 4\): x must rise throughout, and 2 follows 3"),
        ("a,b,c\n0,0,1\n0,1,1\n1,0,1\n", "x: a, y: b, z: c", "no row for x = 1 with y = 1"),
        ("a,b,c\n0,0,1\n0,0,2\n", "x: a, y: b, z: c", r"line 3\): x = 0 with y = 0 is given twice"),
        ("a,b,c\n0,0,1\n0,1,2\n1,0,3\n", "z: grid", "is not a grid"),
        ("h,n/a,1,2\n0,1,2,3\n1,2,3,4\n", "z: grid", "line 1, column 2"),
        ("a,b\n1,1\n2,2\n", "x: a, y: 1", "a column of its own"),
    ],
)
def test_a_fault_in_a_file_is_placed(tmp_path, text, table, said):
    with pytest.raises(InputError, match=said):
        filed(tmp_path, text, table, "k(a, b)" if "z" in table else "k(a)")


@pytest.mark.parametrize(
    ("table", "formula", "said"),
    [
        ({"x": [1, 2], "y": [1, 2, 3]}, "k(a)", "x has 2 values and y has 3"),
        ({"x": [1, 2, 2, 3], "y": [1, 2, 3, 4]}, "k(a)", r"x\[3\].*For a step"),
        ({"x": [1], "y": [1]}, "k(a)", "at least two"),
        (GRID | {"z": [[1, 3], [2, 8], [4, 5]]}, "k(a, b)", "It has 3 rows"),
        (GRID | {"z": [[1, 2], [4, 3, 8, 5]]}, "k(a, b)", "row 1 has 2"),
        (CURVE | {"outside": "clip"}, "k(a)", "undefined, hold or extend"),
        (CURVE, "a + k(7)", "7 is outside the table k, whose x runs from 1 to 5"),
        (GRID, "a + k(a, 31)", "31 is outside the table k, whose y runs from 0 to 30"),
    ],
)
def test_a_faulty_table_is_refused(table, formula, said):
    with pytest.raises(InputError, match=said):
        tape_of(table, formula)


@pytest.mark.parametrize("through_an_equation", [False, True])
def test_form_finds_a_design_point_on_a_knot(through_an_equation):
    tables = {"k": {"x": [-9, 1, 9], "y": [13, 3, 7]}}  # b > k(a) is a wedge with its tip at (1, 3)
    define = {"h": {"solves": "h = k(a + 0*h) - b", "between": [-50, 50]} if through_an_equation else "k(a) - b"}
    result = relcli.run(problem("h", "a b", tables=tables, define=define), "form")
    assert result.beta == pytest.approx(math.sqrt(10), abs=1e-5)


@pytest.mark.parametrize("method", ["form", "mc", "is", "subset", "auto"])
def test_what_lies_outside_a_table_never_passes_for_safe(method):
    """g fails at β = 4.5, and is undefined from 3 on in another direction."""
    stated = problem("4.5 - b + k(a)", "a b", tables={"k": {"x": [-3, 9], "y": [0, 0]}})
    result = examine(stated, Study(method, Options(), required_beta=3.8))
    assert result.requirement.verdict != "met"
    assert "outside the table k, whose x runs from -3 to 9" in dict(result.warnings)["outside-table"]


@pytest.mark.parametrize(
    ("outside", "formula", "said"),
    [
        ("extend", "350 - k(v)", "Nearly all of pf comes from outside the table k"),
        ("hold", "420 - k(v) + 20*w", "outside the table k"),
        ("hold", "350 - k(v)", "With outside: extend it would be about"),
        ("extend", "150 - k(v)", None),
        ("hold", "min(3 - w, 999 + k(v + 9))", None),
    ],
)
def test_a_pf_that_rests_on_what_is_beyond_a_table_is_flagged(outside, formula, said):
    stated = problem(formula, {"v": normal(2.5, 0.6), "w": normal()}, tables={"k": CURVE | {"outside": outside}})
    result = relcli.run(stated, "mc", n=20_000)
    assert said in dict(result.warnings)["beyond-table"] if said else "beyond-table" not in codes(result)


def test_sampling_through_a_table_gives_the_exact_pf():
    stated = problem("75 - k(v)", {"v": normal(2, 0.5)}, tables={"k": CURVE | {"outside": "hold"}})
    assert relcli.run(stated, "mc", n=40_000).pf == pytest.approx(norm.sf(1), abs=4 * 0.0019)
