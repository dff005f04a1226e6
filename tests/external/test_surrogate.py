import math
from pathlib import Path

import pytest
from scipy import stats

import relcli
from tests.external.models import BETA, PF, calls, function_model, write_problem
from tests.external.test_models import CALCULIX, beta_of_the_cantilever
from tests.support import PROBLEMS, codes, normal

SURROGATE = ["p.yaml", "--allow-exec", "--method", "surrogate", "--json"]
COUNTED = "def output(X1, X2):\n    open('HOME/calls.txt', 'a').write('.\\n')\n    return 7.5 * X1 * X2"


def run(path, method="surrogate", **options):
    return relcli.run(relcli.load(path), method, allow_exec=True, **options)


def black_box(g, names="a b", limit_state="y", outputs=("y",), **keys):
    """Of standard normal variables."""
    Path("m.py").write_text(f"import numpy as np\ndef g({', '.join(names.split())}):\n    return {g}")
    model = {"python": "m.py:g", "outputs": list(outputs), "vectorized": True}
    return write_problem(model, variables=dict.fromkeys(names.split(), normal()), limit_state=limit_state, **keys)


def counted_model(**keys):
    return function_model(COUNTED.replace("HOME", Path.cwd().as_posix()), keys)


def holds(result, pf):
    return result.ci[0] <= pf <= result.ci[1] and result.pf == pytest.approx(pf, rel=0.1)


def test_a_smooth_model_takes_a_few_dozen_calls_and_has_a_design_point():
    result = run(counted_model())
    assert holds(result, PF) and not result.warnings
    assert len(calls()) == result.evaluations == result.rounds[-1].calls <= 40
    assert [result.rounds[0].purpose, result.rounds[-1].purpose] == ["start", "test"]
    u = [
        (result.design_point[name] - mean) / std
        for name, mean, std in (("X1", 22, 4.4), ("X2", 5.2, 0.78), ("X3", 600, 60))
    ]
    assert math.hypot(*u) == pytest.approx(BETA, abs=0.01)
    assert sum(result.importance.values()) == pytest.approx(1)


def test_four_equal_regions_are_all_found():
    result = run(black_box("4.5 - np.maximum(abs(a), abs(b))"))
    assert holds(result, 1 - (1 - 2 * stats.norm.sf(4.5)) ** 2)
    assert result.evaluations <= 200


def test_formulas_around_the_outputs_stay_exact():
    """Each output is a plane, so the corner between them costs nothing."""
    result = run(black_box("{'p': a, 'q': b}", limit_state="max(3 - p, 2 - q)", outputs="pq"))
    assert holds(result, stats.norm.sf(3) * stats.norm.sf(2))
    assert result.evaluations <= 25


@pytest.mark.parametrize("g", ["np.round(3 - (a + b)/2**0.5, 2)", "3 - (a + b)/2**0.5 + 0.01*np.sin(1e4*a)"])
def test_rounded_and_noisy_outputs(g):
    result = run(black_box(g))
    assert result.pf == pytest.approx(stats.norm.sf(3), rel=0.1)
    assert result.evaluations <= 100


def test_where_the_model_crashes_counts_in_the_interval_and_no_requirement_is_met(cli):
    black_box("np.where(b > 1.5, np.nan, 3 - a)")
    outcome = cli("run", *SURROGATE, "--require-beta", 2.5)
    status, result = outcome.status, outcome.json
    assert result["ci"][1] > 0.5 * stats.norm.sf(1.5)
    assert status == 4 and "undefined-samples" in str(result["warnings"])


@pytest.mark.parametrize("limit", [["--n", 14], ["--max-evaluations", 14]])
def test_a_run_that_has_not_converged_says_so_and_meets_nothing(cli, limit):
    black_box("3 - a - 0.2*b*b")
    outcome = cli("run", *SURROGATE, *limit, "--require-beta", 1)
    assert outcome.json["evaluations"] <= 14
    assert "unsettled" in str(outcome.json["warnings"])
    assert (outcome.status, outcome.json["requirement"]["verdict"]) == (4, "open")


def test_a_verdict_looks_for_a_region_that_nothing_points_to(cli):
    black_box("np.where(b > 2.8, -1, 4.5 - a)")
    assert cli("run", *SURROGATE, "--n", 80, "--require-beta", 4).json["requirement"]["verdict"] != "met"


def test_a_model_that_never_fails_has_no_answer():
    result = run(black_box("2 + np.tanh(a) + 0*b"))
    assert not result.converged or codes(result) & {"never-negative", "unsettled"}


def test_workers_do_not_change_the_result_and_a_batch_does():
    path = black_box("2 - a - np.sin(2*b)")
    alone, together = run(path, batch=3), run(path, batch=3, workers=2)
    assert alone == together and holds(alone, stats.norm.expect(lambda b: stats.norm.sf(2 - math.sin(2 * b))))
    assert alone.rounds[1].calls - alone.rounds[0].calls == 3


def test_a_stopped_run_goes_on_from_its_journal_to_the_same_result():
    path = counted_model()
    run(path, journal="runs.db", max_evaluations=13)
    resumed = run(path, journal="runs.db")
    assert len(calls()) == resumed.evaluations
    assert resumed == run(path) == run(path, journal="runs.db")


def test_what_another_method_left_in_the_journal_is_learnt():
    path = counted_model()
    afresh = run(path)
    run(path, "mc", n=30, journal="runs.db")
    result = run(path, journal="runs.db")
    assert result.borrowed >= 20 and result.evaluations < afresh.evaluations - 5
    assert holds(result, PF)


def test_solve_and_sweep_learn_from_one_trial_for_the_next(cli):
    model = {"python": "m.py:g", "outputs": ["y"], "vectorized": True}
    Path("m.py").write_text("def g(a, b, k): return k - (a + b)/2**0.5")
    write_problem(model, variables={"a": normal(), "b": normal()}, constants={"k": 1.0}, limit_state="y")
    points = cli("sweep", *SURROGATE, "--over", "k=1,1.25,1.5").records
    assert [point["beta"] for point in points] == pytest.approx([1, 1.25, 1.5], abs=0.03)
    assert points[-1]["evaluations"] < points[0]["evaluations"] - 5
    solved = cli("solve", *SURROGATE, "--for", "k", "--beta", 1.25).json
    assert solved["solved"]["value"] == pytest.approx(1.25, abs=0.03)
    assert solved["evaluations"] < 16 * len(solved["solved"]["trials"]) + 40


def test_auto_and_the_check_of_form_are_guided_by_it():
    path = black_box("3 - a + 0.1*b*b")
    pf = stats.norm.expect(lambda b: stats.norm.sf(3 + 0.1 * b * b))
    auto, form = run(path, "auto"), run(path, "form", check=True)
    assert abs(auto.pf / pf - 1) < 4 * auto.cov and auto.evaluations < 1500
    assert form.check.method == "surrogate" and form.evaluations < 500
    assert form.check.pf == pytest.approx(pf, rel=0.2)


def test_the_rounds_and_their_figures(cli):
    pytest.importorskip("matplotlib")
    function_model()
    status, out, _ = cli("run", "p.yaml", "--allow-exec", "-m", "surrogate", "--plot", "s.svg")
    assert status == 0
    assert all(words in out for words in ("Rounds of learning", "band from", "Design point, on the surrogate"))
    assert all(words in Path("s.svg").read_text("utf-8") for words in ("its band", "Predicted against true: power"))


@CALCULIX
def test_the_calculix_cantilever_agrees_with_beam_theory():
    result = run(PROBLEMS / "external/cantilever.yaml", batch=2, workers=2)
    assert result.pf == pytest.approx(stats.norm.sf(beta_of_the_cantilever()), rel=0.1)
    assert result.evaluations <= 50
