import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import relcli
from benchmarks.lives import CASES, corroding, proof_load, truth
from relcli.analysis.examine import examine
from relcli.design.solve import solve
from relcli.methods.options import Options
from relcli.methods.study import Study
from tests.support import codes, normal, problem, read

SHORT = corroding(end=40, step=4, loc=40)
QUICK = [name for name in CASES if not any(word in name for word in ("600", "Corrosion", "1,000", "1e-8"))]


def load(data, **keys):
    return relcli.Problem.from_dict(data | keys)


def near(result, pf):
    return result.pf == pytest.approx(pf, rel=4 * result.cov)


@pytest.mark.parametrize("name", QUICK)
def test_auto_agrees_with_quadrature_at_every_step(name):
    result, exact = (
        relcli.run(load(CASES[name]().data), "auto", cov=0.05, n=200_000 if "circle" in name else 12_000),
        truth(name),
    )
    assert near(result, exact[-1]) and not codes(result) - {"budget-reached"}
    assert [row.pf for row in result.timeline or ()] == pytest.approx(exact[: len(result.timeline or ())], rel=0.35)


@pytest.mark.parametrize(("method", "options"), [("mc", {"n": 100_000}), ("subset", {"n": 5000})])
def test_other_methods_given_survival(method, options):
    case = corroding(end=40, step=4, loc=50, survived=0)
    result = relcli.run(load(case.data), method, set={"time.survived": 20}, **options)
    so_far = case.so_far()
    assert near(result, (so_far[-1] - so_far[4]) / (1 - so_far[4]))
    assert [row.pf for row in result.timeline[:5]] == [0] * 5
    assert result.prior.pf == pytest.approx(so_far[-1], rel=0.2)


def test_form_is_exact_for_planes_and_shows_the_worst_step():
    stated = problem("R - 0.1*t - S", {"R": normal(6), "S": normal() | {"renewed": 1}}, time={"end": 10})
    steps = np.arange(1, 11)
    pf = integrate.quad(lambda r: stats.norm.pdf(r) * -math.expm1(stats.norm.logcdf(6 + r - 0.1 * steps).sum()), -9, 9)
    result = relcli.run(stated)
    assert result.pf == pytest.approx(pf[0], rel=0.02) and result.check.agrees
    assert result.shown_at == 10 and result.iterations[-1].beta == pytest.approx(5 / math.sqrt(2))


def test_form_says_when_its_planes_are_off():
    result = relcli.run(load(corroding(step=0.5, loc=30).data))
    assert "form-inaccurate" in codes(result)


def test_a_step_that_is_unlike_its_neighbours_is_not_missed():
    stated = problem("6 - where(t == 37, 3, 0) - S", {"S": normal() | {"renewed": 1}}, time={"end": 80})
    result = relcli.run(stated, "auto", cov=0.05)
    assert near(result, stats.norm.sf(3)) and result.timeline[35].pf == pytest.approx(36 * stats.norm.sf(6), rel=0.2)


def test_a_trend_in_a_parameter_and_a_life_that_surely_ends():
    stated = problem("5 - S", {"S": normal("0.4*age") | {"renewed": 1}}, time={"end": 20, "name": "age"})
    result, each = relcli.run(stated, "auto"), stats.norm.sf(5 - 0.4 * np.arange(1, 21))
    assert [row.pf for row in result.timeline] == pytest.approx(1 - np.cumprod(1 - each), rel=0.1)
    assert [row.pf_step for row in result.timeline[:15]] == pytest.approx(each[:15], rel=0.1)


def test_a_measured_process():
    wave = normal() | {"at": "t", "autocorrelation": {"model": "exponential", "scale_of_fluctuation": 4}}
    seen = [{"measured": "S", "at": 1, "value": 2, "std": 0.001}]
    stated, rho = problem("4 - S", {"S": wave}, time={"end": 2}, observations=seen), math.exp(-0.5)
    assert near(relcli.run(stated, "auto"), stats.norm.sf(4, 2 * rho, math.sqrt(1 - rho**2)))


def test_all_the_years_share_the_uncertainty_of_a_fit():
    data = [3.1, 2.4, 2.9, 3.6, 2.2, 2.8]
    stated = {"distribution": "normal", "data": data}
    whole = relcli.run(problem("7 - S", {"S": stated | {"max_of": 20}}), check=False)
    yearly = relcli.run(problem("7 - S", {"S": stated | {"renewed": 1}}, time={"end": 20}), "auto", cov=0.04)
    assert near(yearly, whole.pf)
    assert yearly.timeline[0].pf == pytest.approx(
        stats.t.sf(7, 5, np.mean(data), np.std(data, ddof=1) * (7 / 6) ** 0.5), rel=0.2
    )


def test_the_posterior_of_a_normal():
    seen = [{"measured": "R", "values": [27, 25.5, 28], "std": 2}]
    result = relcli.run(problem("R - S", {"R": normal(30, 5), "S": normal(18, 2)}, observations=seen), "auto")
    variance = 1 / (1 / 25 + 3 / 4)
    mean = variance * (30 / 25 + 80.5 / 4)
    assert result.posterior["R"][:4] == pytest.approx((mean, variance**0.5, 30, 5), abs=0.04)
    assert result.posterior["S"][:2] == (18, 2)
    assert near(result, stats.norm.sf((mean - 18) / math.sqrt(variance + 4))) and result.timeline is None


@pytest.mark.parametrize(
    "seen",
    [{"measured": "R", "value": 55, "std": 2}, {"holds": "R > 50"}, {"measured": "R", "values": [20, 40], "std": 1}],
)
def test_surprising_observations_pass_nothing(seen):
    stated = problem("R - S", {"R": normal(30, 5), "S": normal(10, 8)}, observations=[seen])
    result = examine(stated, Study("auto", Options(cov=0.1), required_beta=1))
    assert "surprising-observations" in codes(result) and result.requirement.verdict == "open"


@pytest.mark.parametrize("method", ["form", "auto"])
@pytest.mark.parametrize("seen", [{"holds": "R > 2"}, {"measured": "R", "value": 5, "std": 0.01}])
def test_impossible_observations_are_refused(seen, method):
    variables = {"R": {"distribution": "uniform", "lower": 0, "upper": 1}, "S": normal(-3)}
    with pytest.raises(ValueError, match="no values of the variables"):
        relcli.run(problem("R - S", variables, observations=[seen]), method)


def test_undefined_steps_widen_the_interval():
    stated = problem("sqrt(3 + R) + 4 - S", {"R": normal(), "S": normal() | {"renewed": 1}}, time={"end": 5})
    result = relcli.run(stated, "auto", cov=0.1)
    assert "undefined-samples" in codes(result) and result.pf < 1e-4 and result.ci[1] > stats.norm.sf(3)


def test_per_step_goes_by_the_worst_step():
    so_far = SHORT.so_far()
    worst = stats.norm.isf((so_far[-1] - so_far[-2]) / (1 - so_far[-2]))
    verdicts = [
        examine(load(SHORT.data), Study("auto", Options(), required_beta=beta, per_step=per_step)).requirement
        for beta, per_step in ((worst - 0.05, True), (worst + 0.05, True), (worst - 0.05, False))
    ]
    assert [each.verdict for each in verdicts] == ["met", "not met", "not met"]
    assert [each.why.startswith("by the worst step") for each in verdicts] == [True, True, False]


@pytest.mark.parametrize("per_step", [False, True])
def test_the_remaining_life(per_step):
    so_far = SHORT.so_far()
    pfs = np.diff(so_far, prepend=0) if per_step else so_far
    target, study = stats.norm.isf(math.sqrt(pfs[6] * pfs[7])), Study("auto", Options(cov=0.04), per_step=per_step)
    _, result = solve(load(SHORT.data, time={"end": 20, "step": 4}), "time.end", target, None, study)
    assert result.solved.value == (32 if per_step else 28)


def test_the_proof_load_that_meets_a_target_and_the_chance_of_breaking():
    needed = optimize.brentq(lambda load: proof_load(load).so_far()[0] - stats.norm.sf(3.8), 50, 150)
    stated = load(proof_load().data, constants={"P": 60}, observations=[{"holds": "R > P"}])
    _, result = solve(stated, "P", 3.8, None, Study("auto", Options()))
    assert result.solved.value == pytest.approx(needed, abs=0.6)
    assert result.observations[0].pf == pytest.approx(stats.lognorm.cdf(needed, 0.2, scale=100), rel=0.12)


def test_a_model_that_does_not_change_is_called_once_for_each_sample(tmp_path):
    (tmp_path / "m.py").write_text("def f(R):\n    return 2*R\n")
    (tmp_path / "p.yaml").write_text(
        "time: {end: 30}\nmodel: {python: 'm.py:f', outputs: [y], vectorized: true}\nlimit_state: y - S\nvariables:\n"
        "  R: {distribution: normal, mean: 2.5, std: 0.5}\n  S: {distribution: normal, mean: 0, std: 1, renewed: 1}\n"
    )
    stated = relcli.load(tmp_path / "p.yaml")
    pf = integrate.quad(lambda r: stats.norm.pdf(r) * -math.expm1(30 * stats.norm.logcdf(5 + r)), -9, 9)[0]
    assert relcli.run(stated, "mc", n=500, allow_exec=True).evaluations == 500
    result = relcli.run(stated, "auto", allow_exec=True)
    assert near(result, pf) and result.evaluations < 6000
    assert relcli.run(stated, allow_exec=True).pf == pytest.approx(pf, rel=0.03)


def test_units_reach_time_and_readings():
    pytest.importorskip("pint")
    data = {
        "units": "convert",
        "time": {"end": 2, "unit": "yr"},
        "constants": {"d": {"value": 1, "unit": "cm"}},
        "variables": {"v": normal(2, 1) | {"unit": "mm/yr"}},
        "observations": [{"measured": "v*t", "at": 1, "value": 0.4, "std": 0.1, "unit": "cm"}],
        "limit_state": "d - v*t",
    }
    assert near(relcli.run(load(data), "auto"), stats.norm.sf(5, 3, 0.5**0.5))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "renewed needs"),
        ("time: {step: 1}", "end is missing"),
        ("time: {end: 1e9}", "limit is 2,500"),
        ("time: {end: 10, step: 3}", "whole number of steps"),
        ("time: {end: 10, survived: 10}", "below end"),
        ("time: {end: 10, name: R}", "another name"),
        ("time: {end: 10}\ncorrelations: [[R, S, 0.3]]", "different times"),
        ("  K: {distribution: normal, mean: S, std: 1}\ntime: {end: 10}", "changes while it does not"),
        ("time: {end: 10}\nobservations: [{holds: R > t}]", "say when"),
        ("time: {end: 10}\nobservations: [{holds: S > 0, at: 11}]", "from 0 to the end"),
        ("time: {end: 10}\nobservations: [{holds: R - 3}]", "not a test"),
        ("time: {end: 10}\nobservations: [{measured: R, value: 3}]", "std of its error"),
        ("time: {end: 10}\nobservations: [{measured: R, value: 3, std: 0}]", "No measurement is exact"),
        ("time: {end: 10}\nobservations: [{measured: R, values: [1, 2], std: [1, 2, 3]}]", "lengths"),
        ("time: {end: 10}\nobservations: [{holds: 1 > 2}]", "no random variable"),
    ],
)
def test_refusals(text, words):
    head = "limit_state: R - S\nvariables:\n  R: {distribution: normal, mean: 5, std: 1}\n"
    with pytest.raises(ValueError, match=words):
        read(head + "  S: {distribution: normal, mean: 0, std: 1, renewed: 2}\n" + text)


def test_a_method_without_time_names_those_with_it():
    with pytest.raises(ValueError, match="Use the method form, mc"):
        relcli.run(load(SHORT.data), "fosm")
