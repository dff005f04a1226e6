"""Past a pole of g, failure must not pass for safety without a word."""

import math
import re

import numpy as np
import pytest
import yaml
from scipy import stats

import relcli
from relcli.formula.ranges import range_of
from relcli.problem.problem import model_of
from tests.support import codes, normal, problem

# The column fails at P = 99/1.001 and is safe again from 100, which is 2.5 stds out.
LOAD = {"P": normal(75, 10)}
COLUMN = "100 - 1/(1 - P/100)"
PAST = stats.norm.sf(2.5)
ROUGHLY = 0.2  # four standard errors of the estimate


def lost(result):
    message = dict(result.warnings).get("pole")
    return message and float(re.search(r"about (\S+)\. ", message)[1])


def system(logic, **components):
    variables = {**LOAD, "R": normal(4.5, 1), "Q": normal(0, 1)}
    return relcli.Problem.from_dict({"variables": variables, "limit_states": components, "system": logic})


@pytest.mark.parametrize("method", ["form", "sorm", "fosm", "mc", "is", "subset", "auto"])
def test_every_method_gives_the_probability_past_the_pole(method):
    assert lost(relcli.run(problem(COLUMN, LOAD), method=method)) == pytest.approx(PAST, rel=ROUGHLY)


@pytest.mark.parametrize(
    "g",
    [
        "100 - (1 - P/100)^-1",
        "100 + 100/(P - 100)",
        "100 - tan(pi*P/200)",
        "100 - 1/cos(pi/2*sqrt(P/100))",
        "100 - max(1, 0.6/(1 - P/100))",
        "1e6 - abs(P/(2*P*(1 - P/100)))",
        "1e12 - 1/(1 - P/100)^2",
    ],
)
def test_other_ways_to_write_it(g):
    assert lost(relcli.run(problem(g, LOAD), method="fosm")) == pytest.approx(PAST, rel=ROUGHLY)


@pytest.mark.parametrize(
    "g",
    [
        f"min({COLUMN}, 1 - P/100)",
        f"where(P < 100, {COLUMN}, -1)",
        f"where(1 - P/100 > 0, {COLUMN}, 120 - P)",
        "100 - 1/max(1 - P/100, 1e-6)",
        "1.5 - (1 - exp(-(P - 70)/100))/(P - 70)*100",  # the numerator vanishes too
        "9 - (1 - (P/70)^5)/(1 - P/70)",
        "110/P - 1",
        "2 - 1/(1 - P/160)",
        "2.5 - (60 - 2*P)/(20 - 1.5*P)*P/50",
    ],
)
def test_no_warning_where_nothing_is_lost(g):
    assert "pole" not in codes(relcli.run(problem(g, LOAD)))


@pytest.mark.parametrize("method", ["form", "auto"])
def test_systems(method):
    def lost_in(logic, **others):
        return lost(relcli.run(system(logic, column=COLUMN, **others), method=method))

    assert lost_in("series", other="R - Q") == pytest.approx(PAST, rel=ROUGHLY)
    assert lost_in("parallel", other="Q") == pytest.approx(PAST / 2, rel=1.5 * ROUGHLY)
    assert lost_in("series", buckling="1 - P/100") is None


def test_a_far_pole_of_correlated_lognormals():
    variables = {name: {"distribution": "lognormal", "mean": mean, "cov": 0.2} for name, mean in (("P", 1), ("C", 3))}
    column = problem("100 - 1/(1 - P/C)", variables, correlations=[["P", "C", 0.5]])
    beta = math.log(3) / math.sqrt(2 * math.log(1.04) - 2 * math.log(1.02))
    assert lost(relcli.run(column)) == pytest.approx(stats.norm.sf(beta), rel=ROUGHLY)


def test_a_pole_on_each_side():
    result = relcli.run(problem("100 - 1/(1 - x^2/9)", "x"))
    assert lost(result) == pytest.approx(2 * stats.norm.sf(3), rel=ROUGHLY)


def test_a_column_that_has_buckled_at_the_means():
    result = relcli.run(problem("400 - P - 1/(1 - P/100)", {"P": normal(300, 10)}))
    assert lost(result) == pytest.approx(1, rel=ROUGHLY)


def test_hundreds_of_poles_are_added_up():
    names = [f"x{index}" for index in range(200)]
    g = "1e5 - " + " - ".join(f"1/(1 - {name}/4.5)" for name in names)
    result = relcli.run(problem(g, " ".join(names)), method="fosm")
    assert lost(result) == pytest.approx(200 * stats.norm.sf(4.5), rel=ROUGHLY)


def test_forms_check_does_not_send_the_user_to_auto():
    message = dict(relcli.run(problem(COLUMN, LOAD)).warnings)["form-inaccurate"]
    assert "pole" in message
    assert "auto" not in message


@pytest.mark.parametrize(
    "arguments",
    [
        "run --method auto --require-beta 2.8",
        "run --method mc --n 1e5 --max-evaluations 1e5 --require-beta 2.8",
        "sweep --over P.mean=75,76 --method auto --require-beta 2.8",
    ],
)
def test_no_requirement_is_met(cli, tmp_path, arguments):
    (tmp_path / "p.yaml").write_text(yaml.safe_dump({"variables": LOAD, "limit_state": COLUMN}))
    records = cli(*arguments.split(), "p.yaml", "--json").records
    assert {(each["requirement"]["verdict"], each["warnings"][0]["code"]) for each in records} == {("open", "pole")}


@pytest.mark.parametrize("g, body", [("100 - y/(1 - P/100)", "Q"), ("100 - 1/(1 - P/y)", "100 * Q")])
def test_a_pole_beside_an_external_model(cli, tmp_path, g, body):
    model = {"python": "m.py:f", "outputs": ["y"]}
    variables = {**LOAD, "Q": normal(1, 0.001)}
    (tmp_path / "m.py").write_text(f"def f(Q):\n    return {body}\n")
    (tmp_path / "p.yaml").write_text(yaml.safe_dump({"variables": variables, "model": model, "limit_state": g}))
    result = relcli.run(relcli.load("p.yaml"), method="fosm", allow_exec=True)
    assert lost(result) == pytest.approx(PAST, rel=ROUGHLY)
    assert result.evaluations == 3


@pytest.mark.parametrize("a", [(-1.0, 1.5), (0.2, 0.9), (-7.0, -0.1)])
@pytest.mark.parametrize(
    "g",
    [
        "a*a - a*b + b/a",
        "cos(a) + sin(a) + tan(a)",
        "b^a + a^-2 + a^-3",
        "hypot(a, b) - abs(a)*cosh(a)",
        "where(a < b, sqrt(a), log(b)) + min(a, -b)",
    ],
)
def test_intervals_hold_every_value(g, a):
    tape, box = model_of(problem(g, "a b")).limit_state.tape, np.array([a, (0.5, 2.0)], dtype=float)
    low, high = range_of(tape, box[:, :1], box[:, 1:])
    grid = np.array(np.meshgrid(*(np.linspace(*ends, 41) for ends in box))).reshape(2, -1)
    values = tape.evaluate(grid.__getitem__, grid.shape[1])
    assert not ((values < low - 1e-12) | (values > high + 1e-12)).any()


def test_a_denominator_that_changes_sign_into_failure():
    """S is below 0 with a probability of 6.2e-3, and then R/S - 1 is negative though nothing has failed."""
    stated = problem("R/S - 1", {"R": normal(300, 30), "S": normal(100, 40)})
    message = dict(relcli.run(stated, "mc").warnings)["pole"]
    assert float(re.search(r"about (\S+)\.", message)[1]) == pytest.approx(stats.norm.sf(2.5), rel=0.2)
    assert "R - S" in message
