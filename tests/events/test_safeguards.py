"""Time and evidence pass through the same safeguards as any other problem. Each expected value is a closed form."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from tests.support import codes, normal, problem

tail = stats.norm.sf
ONE_STEP, NO_NEWS = {"time": {"end": 1}}, {"observations": [{"measured": "a", "value": 0, "std": 1e6}]}
PROCESS = normal() | {"at": "t", "autocorrelation": {"model": "exponential", "scale_of_fluctuation": 6}}


def near(result, pf):
    return result.pf == pytest.approx(pf, rel=4 * result.cov)


def verdict(stated, required, method="auto", **options):
    return relcli.run(stated, method, require_beta=required, **options).requirement.verdict


@pytest.mark.parametrize("keys", [ONE_STEP, NO_NEWS])
def test_subset_simulation_does_not_pass_over_a_steep_mode(keys):
    result = relcli.run(problem("min(5.2 - a, 50*(4.2 - b))", "a b", **keys), "subset", n=20_000, require_beta=4.6)
    assert result.requirement.verdict != "met"
    assert result.ci[1] > 0.8 * tail(4.2)


def test_a_reading_of_a_size_keeps_both_signs():
    reading = {"measured": "abs(e)", "value": 2, "std": 0.05}
    stated = problem("5 + e - s", {"e": normal(0.4), "s": normal()}, observations=[reading])

    def weight(e):
        return stats.norm.pdf(e, 0.4) * stats.norm.pdf(abs(e), 2, 0.05)

    e = np.linspace(-3, 3, 6001)
    assert near(relcli.run(stated, "auto", cov=0.05), weight(e) @ tail(5 + e) / weight(e).sum())


@pytest.mark.parametrize("at", [0, 0.4, 1])
def test_a_process_is_read_at_its_own_time(at):
    reading = {"measured": "h", "at": at, "value": -0.5, "std": 0.6}
    rho = math.exp(-2 * (1 - at) / 6)
    mean, std = -0.5 * rho / 1.36, math.sqrt(1 - rho**2 / 1.36)
    result = relcli.run(problem("2 - h", {"h": PROCESS}, observations=[reading], **ONE_STEP), "auto", cov=0.03)
    assert near(result, tail(2, mean, std))


def test_values_at_which_an_observation_is_undefined_are_allowed_for():
    reading = {"measured": "sqrt(r + 2)", "value": 1, "std": 0.5}
    result = relcli.run(problem("r + 3", "r", observations=[reading]), "form")
    assert result.pf is None and "undefined-samples" in codes(result)
    result = relcli.run(problem("r + 3 + 0.3*s", "r s", observations=[reading]), "auto", cov=0.05)
    assert "undefined-samples" in codes(result) and result.ci[1] > tail(3) / 2


@pytest.mark.parametrize(("unit", "is_warned"), [("mm", False), ("m", True)])
def test_the_unit_of_a_reading_is_compared(unit, is_warned):
    reading = {"measured": "d", "value": 2, "std": 1, "unit": unit}
    stated = problem("8 - d", {"d": normal(2) | {"unit": "mm"}}, observations=[reading])
    assert ("mixed-units" in codes(relcli.run(stated))) == is_warned


@pytest.mark.parametrize(
    ("load", "variables", "keys", "lost"),
    [
        ("p/t", {}, {"time": {"end": 6}}, tail(3)),
        ("q", {"q": normal(7) | {"renewed": 1}}, {"time": {"end": 20}}, 1 - (1 - tail(3)) ** 20),
        ("p - 5 + y", {"y": normal(0, 2)}, {"observations": [{"measured": "y", "value": 5, "std": 0.01}]}, tail(3)),
        ("p - 50*(d != 1)", {"d": {"distribution": "bernoulli", "p": 0.01}}, {}, 0.01 * tail(3)),
        ("p - 50*(y < 3)", {"y": normal()}, {"observations": [{"holds": "y > 3"}]}, tail(3)),
        ("q - 50*(t != 17)", {"q": normal(7) | {"renewed": 1}}, {"time": {"end": 60}}, tail(3)),
    ],
)
@pytest.mark.parametrize("method", ["auto", "subset"])
def test_a_pole_is_seen_wherever_it_lies(load, variables, keys, lost, method):
    stated = problem(f"200 - 1/(1 - ({load})/10)", {"p": normal(7)} | variables, **keys)
    result = relcli.run(stated, method, cov=0.1, require_beta=stats.norm.isf(lost))
    assert result.requirement.verdict != "met"
    assert float(dict(result.warnings)["pole"].split("about ")[1].split(". ")[0]) == pytest.approx(lost, rel=0.35)


@pytest.mark.parametrize(
    ("g", "keys"),
    [
        ("4 - s - 0.1*(1 - exp(-p))/p", {}),
        ("4 - s - 0.1/(3 - p)", {"observations": [{"measured": "p", "value": 0, "std": 0.05}]}),
        ("min(4 - s - 0.1/(3 - p), 2.5 - p)", {}),
    ],
    ids=["removable", "ruled out", "within failure"],
)
def test_a_pole_that_does_no_harm_brings_no_warning(g, keys):
    assert "pole" not in codes(relcli.run(problem(g, "p s", **keys), "auto", cov=0.1))


@pytest.mark.parametrize(("step", "is_warned"), [(1, False), (12, True)])
def test_steps_must_follow_a_process(step, is_warned):
    stated = problem("6 - h", {"h": PROCESS}, time={"end": 24, "step": step})
    result = relcli.run(stated, "auto", cov=0.1, require_beta=3)
    assert ("coarse-steps" in codes(result), result.requirement.verdict) == (is_warned, "open" if is_warned else "met")


@pytest.mark.parametrize(("keys", "years"), [({}, None), ({"renewed": "never"}, 1), ({"renewed": 1}, 30)])
def test_a_yearly_maximum_must_say_whether_it_is_renewed(keys, years):
    stated = problem("9 - q", {"q": {"distribution": "exponential", "mean": 1, "events": 2} | keys}, time={"end": 30})
    result = relcli.run(stated, "auto", cov=0.05, require_beta=2)
    assert ("not-renewed" in codes(result), result.requirement.verdict) == (not years, "met" if years else "open")
    assert result.pf == pytest.approx(-math.expm1(-2 * (years or 1) * math.exp(-9)), rel=0.2)


def test_an_inspection_to_come_does_not_make_the_years_before_it_safe():
    """Without it, year 10 has a β of 6/√10, which is 1.9."""
    variables, seen = {"rate": normal(0.2, 0.3), "s": normal()}, [{"holds": "rate < 0.2", "at": 10}]
    tight = problem("8 - rate*t - s", variables, time={"end": 12}, observations=seen)
    result = relcli.run(tight, "auto", cov=0.05, require_beta=3)
    assert "future-observation" in codes(result) and result.beta > 5
    assert result.requirement.verdict == "open" and "before the observation" in result.requirement.why
    assert verdict(tight, 1.5, cov=0.05) == "met"
    assert verdict(tight, 3, cov=0.05, set={"time.survived": 10}) == "met"


def test_a_table_that_is_passed_early_in_the_life():
    tables = {"f": {"x": [-9, 2], "y": [-9, 2], "outside": "extend"}}
    result = relcli.run(problem("3 - f(s - t + 1)", "s", tables=tables, time={"end": 30}), "auto", cov=0.05)
    assert "beyond-table" in codes(result) and near(result, tail(3))


def test_a_seasonal_sine_is_not_taken_for_degrees():
    result = relcli.run(problem("4 - s - sin(0.5236*t)", "s", time={"end": 36}), "auto", cov=0.05)
    assert not codes(result) and near(result, tail(3))


BOUNDED = {name: {"distribution": "uniform", "lower": 1, "upper": 2} for name in "ab"}


@pytest.mark.parametrize("method", ["form", "auto"])
@pytest.mark.parametrize(("g", "keys"), [("7 - min(a + 2*b, 9*a)", {}), ("13 - a - b*t", {"time": {"end": 5}})])
def test_bounds_that_allow_no_failure(g, keys, method):
    result = relcli.run(problem(g, BOUNDED, **keys), method)
    assert result.pf is None and "It cannot fail: g is at least 1 " in result.reason


def test_an_error_in_one_row_does_not_stop_the_table(monkeypatch):
    from relcli.design import sweep

    def examine(stated, study, examine=sweep.examine):
        if (result := examine(stated, study)).beta == pytest.approx(2):
            raise np.linalg.LinAlgError("Singular matrix")
        return result

    monkeypatch.setattr(sweep, "examine", examine)
    rows = relcli.run(problem("k - s", "s", constants={"k": 1}), cases=[{"k": k} for k in (1, 2, 3)], workers=1)
    assert [row.beta for row in rows] == [pytest.approx(1), None, pytest.approx(3)]
    assert "Singular matrix" in rows[1].reason


def test_a_far_quantile_has_every_cause():
    rare = {"distribution": "bernoulli", "p": 2e-5}
    result = relcli.propagate(problem("1 - s - 30*hit", {"s": normal(), "hit": rare}), of="s + 30*hit")
    assert result.quantiles[-1].p == pytest.approx(1 - 1e-6)
    assert result.quantiles[-1].value == pytest.approx(30 + stats.norm.isf(0.05), abs=0.15)


def strength(r, q):
    return r - q


@pytest.mark.parametrize("seen", [[], [{"measured": "r", "value": 5, "std": 1}]])
def test_a_surrogate_takes_time_and_evidence(seen):
    model = {"python": strength, "outputs": ["y"], "vectorized": True}
    variables = {"r": normal(5), "q": normal() | {"renewed": 1}}
    result = relcli.run(problem("y", variables, model=model, time={"end": 10}, observations=seen), "surrogate")
    std = math.sqrt(0.5) if seen else 1
    pf = integrate.quad(lambda r: stats.norm.pdf(r, 5, std) * -math.expm1(10 * stats.norm.logcdf(r)), -3, 12)[0]
    assert result.pf == pytest.approx(pf, rel=0.15) and result.evaluations < 100 and len(result.timeline) == 10


def test_auto_keeps_its_fall_backs_over_a_life(monkeypatch):
    monkeypatch.setattr("relcli.methods.life.run.LifeImportance.obstacle", lambda self: (0.02, "It found no region"))
    result = relcli.run(problem("2 - s", "s", time={"end": 3}), "auto", cov=0.05)
    assert result.strategy[-1].method == "mc" and near(result, tail(2)) and len(result.timeline) == 3


@pytest.mark.parametrize(("harm", "is_warned"), [(10, True), (0, False)])
def test_a_rare_value_between_likelier_ones_that_is_renewed(harm, is_warned):
    d = {"distribution": "discrete", "values": [0, 1, 2], "probabilities": [0.5, 1e-8, 0.5 - 1e-8], "renewed": 1}
    stated = problem(f"6.5 - s - {harm}*(d == 1) - 0.01*d", {"s": normal(), "d": d}, time={"end": 20})
    result = relcli.run(stated, "auto", cov=0.1, require_beta=6)
    assert (result.requirement.verdict != "met", result.ci[1] > 1.9e-7) == (is_warned, is_warned)
