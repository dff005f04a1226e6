"""Ways in which an unsafe design has passed, or a sound one got no answer. Each pf is exact or published."""

import json
import math

import numpy as np
import pytest
from scipy import signal, stats

import relcli
from benchmarks.case import lognormal
from benchmarks.dependent import generate_dependent
from benchmarks.generated import WAYS, attempt
from benchmarks.hard_cases import union
from relcli.diagnostics import check
from relcli.methods.second_opinion import second_opinion
from relcli.results.first_order import Check
from tests.external.models import function_model
from tests.support import PROBLEMS, codes, normal, problem

tail = stats.norm.sf

OSCILLATOR = """\
import numpy as np
def output(mp, ms, kp, ks, zp, zs, S0, Fs):
    wp, ws = np.sqrt(kp/mp), np.sqrt(ks/ms)
    wa, za = (wp + ws)/2, (zp + zs)/2
    tuning = zp*zs*(4*za**2 + ((wp - ws)/wa)**2) + ms/mp*za**2
    return Fs - 3*ks*np.sqrt(np.pi*S0/(4*zs*ws**3) * za*zs/tuning * (zp*wp**3 + zs*ws**3)*wp/(4*za*wa**4))
"""
MOMENTS = {
    "mp": (1.5, 0.15), "ms": (0.01, 0.001), "kp": (1, 0.2), "ks": (0.01, 0.002), "zp": (0.05, 0.02),
    "zs": (0.02, 0.01), "S0": (100, 10), "Fs": (27.5, 2.75),
}  # fmt: skip


def verdict(cli, data, required, *arguments):
    outcome = cli("run", "-", "--require-beta", required, "--json", *arguments, stdin=json.dumps(data))
    assert outcome.status == (0 if outcome.json["requirement"]["verdict"] == "met" else 4)
    return outcome.json["requirement"]["verdict"]


def black_box(source, variables):
    return function_model(source, {"variables": variables, "limit_state": "power"}, vectorized=True)


@pytest.mark.parametrize("options", ["--seed 0", "--seed 1 --n 50000"])
def test_the_damped_oscillator_as_a_model(cli, options):
    """Der Kiureghian and De Stefano's problem, with Bourinet's pf. With --n, no surrogate is tried first."""
    path = black_box(OSCILLATOR, {name: lognormal(*moments) for name, moments in MOMENTS.items()})
    outcome = cli("run", path, "--allow-exec", "-m", "auto", *options.split(), "--require-beta", 5.2, "--json")
    assert outcome.status == 4
    assert outcome.json["pf"] == pytest.approx(3.78e-7, rel=4 * outcome.json["cov"])
    assert outcome.json["cov"] < 0.06


def test_form_on_a_strongly_curved_model(cli):
    path = black_box("def output(A, B): return 3 - A + 2*(B - 0.5*A + 1.5)**2", {"A": normal(), "B": normal()})
    assert cli("run", path, "--allow-exec", "--json").json["beta"] == pytest.approx(3, abs=2e-3)


def test_form_on_a_model_is_checked_for_a_verdict(cli):
    """The true β is 2.0, and FORM alone sees only the plane at 4."""
    path = black_box(
        "import numpy as np\ndef output(A, B): return np.minimum(4 - A - B/99, 20 + 10*B)",
        {"A": normal(), "B": normal()},
    )
    assert cli("run", path, "--allow-exec", "--require-beta", 3).status == 4
    unchecked = cli("run", path, "--allow-exec", "--require-beta", 3, "--no-check")
    assert (unchecked.status, "unchecked-verdict" in unchecked.err) == (0, True)
    assert cli("solve", path, "--allow-exec", "--for", "A.mean", "--beta", 3).status == 4
    assert cli("run", path, "--allow-exec", "--require-beta", 1, "-m", "fosm").status == 4


def test_a_model_that_never_fails_in_its_samples_must_show_that_it_can(cli):
    variables = {"R": normal(180, 25), "S": normal(100, 10)}
    arguments = ["--allow-exec", "--n", 100, "--require-beta", 1.5]
    assert cli("mc", black_box("def output(R, S): return R / S", variables), *arguments).status == 4
    assert cli("mc", black_box("def output(R, S): return R / S - 1", variables), *arguments).status == 0


def test_fosm_passes_only_what_sampling_confirms(cli):
    """FOSM gives 5, and the truth is 3.16."""
    data = {"variables": {"S": {"distribution": "gumbel", "mean": 0, "std": 1}}, "limit_state": "5 - S"}
    assert [verdict(cli, data, required, "-m", "fosm") for required in (3.0, 3.8)] == ["met", "not met"]


def test_an_estimate_that_rests_on_a_few_samples_is_no_interval_and_passes_nothing(cli):
    text = json.dumps({"variables": {"A": normal()}, "limit_state": "5 - A"})
    status, out, err = cli("run", "-m", "subset", "--n", 100, "--require-beta", 2, stdin=text)
    assert (status, "95 %" in out, "[unsettled]" in err) == (4, False, True)


def test_solve_says_when_it_falls_short(cli):
    short = cli("solve", PROBLEMS / "breakwater.yaml", "--for", "X2.mean", "--beta", 3.8)
    assert (short.status, "falls short" in short.err) == (0, True)
    assert not cli("solve", PROBLEMS / "irrigation.yaml", "--for", "a", "--beta", 2).err
    curved = {"variables": {"A": normal(), "B": normal()}, "constants": {"c": 3}, "limit_state": "c - A - 0.12*B^2"}
    assert cli("solve", "-", "--for", "c", "--beta", 3.8, stdin=json.dumps(curved)).status == 4


PITS = {f"x{i}": normal() for i in range(400)}
WEAK_PF = union(tail(4.8), *[tail(5.8)] * 400)


def test_many_weak_modes_are_weighed():
    result = relcli.run(problem(f"min(4.8 - A, 30*(5.8 - max({', '.join(PITS)})))", {"A": normal(), **PITS}))
    assert {"form-inaccurate", "multiple-design-points"} <= codes(result)
    assert result.check.pf == pytest.approx(WEAK_PF, rel=0.2)


def test_many_weak_modes_in_a_model_pass_nothing(cli):
    source = (
        "import numpy as np\ndef output(A, **x): return np.minimum(4.8 - A, 30*(5.8 - np.max(list(x.values()), 0)))"
    )
    path = black_box(source, {"A": normal(), **PITS})
    assert cli("run", path, "--allow-exec", "--require-beta", stats.norm.isf(WEAK_PF) + 0.05).status == 4


@pytest.mark.parametrize("count, reach", [(12, 3.2), (60, 3.8)])
def test_rare_switches(cli, count, reach):
    """Each bolt that is missing takes a fifth off the resistance."""
    variables = {"R": normal(100, 4), "S": normal(68, 5), **{f"b{i}": normal() for i in range(count)}}
    g = " * ".join(["R", *(f"where(b{i} < {reach}, 1, 0.8)" for i in range(count))]) + " - S"
    kept = 0.8 ** np.arange(count + 1)
    given = tail((100 * kept - 68) / np.hypot(4 * kept, 5))
    pf = stats.binom.pmf(np.arange(count + 1), count, tail(reach)) @ given
    result = relcli.run(problem(g, variables))
    assert "form-inaccurate" in codes(result)
    assert result.check.pf == pytest.approx(pf, rel=0.25)


@pytest.mark.parametrize("mean", [0, 0.001, -0.001])
def test_a_design_point_on_the_edge_of_a_test(mean):
    """Waarts's problem. With x3 held at 5, the rest is a plane."""
    variables = {"x1": normal(10, 0.5), "x2": normal(mean, 1), "x3": normal(4, 1)}
    result = relcli.run(problem("where(x3 <= 5, x1 - x2 - x3, x3 - x2)", variables), check=False)
    assert result.beta == pytest.approx(math.hypot(1, (5 - mean) / math.hypot(0.5, 1)), abs=1e-5)
    assert all(abs(point.beta - math.sqrt(24)) > 0.01 for point in result.design_points)


def test_a_sum_of_heavy_tailed_terms():
    variables = {f"x{i}": {"distribution": "exponential", "mean": 1} for i in range(50)}
    stated = problem("2500 - " + " - ".join(f"{name}^3" for name in variables), variables)
    edges = np.maximum(np.arange(2**15 + 1) - 0.5, 0) * 2500 / (2**15 - 0.5)
    one = below = np.diff(stats.expon.cdf(np.cbrt(edges)))
    for _ in range(49):
        below = signal.fftconvolve(below, one)[: len(one)]
    result = relcli.run(stated, "auto", cov=0.03)
    assert result.pf == pytest.approx(1 - below.sum(), rel=3.5 * result.cov)


def test_a_bundle_written_with_comparisons():
    """Daniels's recursion gives the exact probability that n fibres carry less than a load."""
    count, load, fibre = 8, 3.2, stats.weibull_min(5)
    below = [1.0]
    for n in range(1, count + 1):
        terms = (math.comb(n, k) * (-fibre.cdf(load / n)) ** k * below[n - k] for k in range(1, n + 1))
        below.append(-sum(terms))
    names = [f"x{i}" for i in range(count)]
    carried = (f"{a}*(1 + {' + '.join(f'({b} >= {a})' for b in names if b != a)})" for a in names)
    variables = {name: {"distribution": "weibull", "shape": 5, "scale": 1} for name in names}
    result = relcli.run(problem(f"max({', '.join(carried)}) - {load}", variables), "auto", cov=0.05)
    assert result.pf == pytest.approx(below[-1], rel=4 * result.cov)


@pytest.mark.parametrize("seed", [*range(32, 39), 55, 56, 41, 42, 43, 60, 45, 46, 63])
def test_generated_problems(seed):
    """One for each of the first 16 ways."""
    run = attempt(seed, WAYS[seed % 16], most_variables=8)
    assert run.outcome in ("right", "warned", "no answer"), run


def test_form_on_a_model_with_a_corner_ends_with_a_reason(cli):
    source = "import numpy as np\ndef output(A, B): return np.maximum(30*(3 - A), 0.05*(3 - B))"
    outcome = cli("run", black_box(source, {"A": normal(), "B": normal()}), "--allow-exec", "--json")
    assert (
        outcome.json["beta"] == pytest.approx(math.sqrt(18), abs=0.02) if outcome.status == 0 else "auto" in outcome.err
    )


@pytest.mark.parametrize("as_a_model", [False, True])
def test_rare_failure_around_a_failing_median(cli, as_a_model):
    """The ball holds the median and next to no probability, and must not hide the plane. n spares the surrogate."""
    variables = {f"x{i}": normal() for i in range(30)}
    g = f"minimum(20*(4.5 - x0), {' + '.join(f'x{i}**2' for i in range(1, 30))} - 4)"
    source = f"from numpy import minimum\ndef output({', '.join(variables)}): return {g}"
    stated = relcli.load(black_box(source, variables)) if as_a_model else problem(g, variables)
    result = relcli.run(stated, "auto", cov=0.05, n=50_000 if as_a_model else None, allow_exec=True)
    assert result.pf == pytest.approx(union(tail(4.5), stats.chi2.cdf(4, 29)), rel=4 * result.cov)


def test_a_region_from_which_a_models_search_strays(cli, monkeypatch):
    """From the paraboloid, the first step lands where the gentle plane is the lowest."""
    monkeypatch.setattr(
        "relcli.surrogate.learning._MOST_INPUTS", 0
    )  # the search must find it without a surrogate's help
    source = "import numpy as np\ndef output(A, B, C): return np.minimum(0.02*(5.8 - A), 7*(5.2 - B + 0.2*C**2))"
    path = black_box(source, {name: normal() for name in "ABC"})
    assert cli("run", path, "--allow-exec", "--require-beta", 5.5).status == 4


@pytest.mark.parametrize(("g", "is_settled"), [("4 - A", True), ("min(4 - A, 4.1 - B)", False)])
def test_subsets_across_several_regions_need_their_check_to_agree(monkeypatch, g, is_settled):
    """The levels can crowd into one region, and then give too low a pf with a narrow interval."""
    rough = Check("subset", tail(4), (tail(4) / 6, tail(4) * 6), "undecided")
    monkeypatch.setattr(check, "second_opinion", lambda *given: second_opinion(*given)._replace(check=rough))
    result = relcli.run(problem(g, {"A": normal(), "B": normal()}), "subset", cov=0.2, seed=1)
    assert ("unsettled" not in codes(result)) == is_settled


@pytest.mark.parametrize("method", ["form", "is"])
def test_a_model_of_very_many_variables_may_hide_a_region(cli, method):
    """Nothing leads from the gentle plane to the ball, which holds nearly all of pf."""
    names = [f"x{i}" for i in range(120)]
    ball = " + ".join(f"({name} - 1.5)**2" for name in names[1:9])
    source = f"import numpy as np\ndef output({', '.join(names)}): return np.minimum(5.5 - x0, 99*({ball} - 1.6))"
    required = stats.norm.isf(stats.ncx2.cdf(1.6, 8, 18)) + 0.1
    outcome = cli(
        "run",
        black_box(source, dict.fromkeys(names, normal())),
        "--allow-exec",
        "-m",
        method,
        "--require-beta",
        required,
    )
    assert outcome.status == 4
    assert "thin-search" in outcome.err


def test_a_corner_of_a_model_that_no_search_can_follow():
    """A gentle plane hides a corner that holds over a quarter of pf."""
    assert attempt(20341, "auto on a black box").outcome in ("right", "warned")


def test_a_surrogate_that_misplaces_a_known_design_point_passes_nothing():
    """Of two planes, the steep one holds three quarters of pf, and the first prediction puts it too far out."""
    assert attempt(61028, "form on a black box").outcome in ("right", "warned")


def test_levels_that_miss_one_of_several_regions_pass_nothing():
    assert attempt(41267, "subset on a formula").outcome in ("right", "warned")


def test_a_corner_in_a_rare_scenario_of_a_model_is_found(tmp_path):
    case = generate_dependent(52207, 500)
    result = relcli.run(relcli.Problem.from_dict(case.black_box(tmp_path)), "auto", seed=52207, n=8000, allow_exec=True)
    assert result.pf == pytest.approx(case.pf, rel=4 * result.cov)
