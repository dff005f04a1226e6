import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from relcli.analysis.verdict import held_to
from relcli.design import betas
from relcli.design.betas import varied_in
from relcli.design.choosing import Descent, Goal
from relcli.errors import InputError
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from tests.support import codes, normal, problem

LINE = problem("a - x", "x", constants={"a": 1})  # β = a
AREA = problem("a*b - 10 - 2*x", "x", constants={"a": 3, "b": 3})  # β = 3 where a·b = 16
BOTH = {"a": (1, 20), "b": (1, 20)}


def values(result):
    return list(result.optimum.values.values())


def system(limit_states, variables="x y", **constants):
    variables = {name: normal() for name in variables.split()} if isinstance(variables, str) else variables
    stated = {"variables": variables, "constants": constants, "limit_states": limit_states, "system": "series"}
    return relcli.Problem.from_dict(stated)


def test_an_optimum_off_the_corners_however_wide_the_ranges():
    result = relcli.optimise(AREA, "a + 4*b - 1000", {"a": (0, 1e7), "b": (0, 1e7)}, beta=3)
    assert values(result) == pytest.approx([8, 2], abs=1e-3)
    assert result.optimum.constraints[0].binds
    assert result.optimum.tenth_more == pytest.approx(4 * 16.2**0.5 - 16, rel=1e-4)


def test_the_best_of_several_local_optima():
    grid = np.linspace(3, 10, 70_001)
    result = relcli.optimise(problem("a - x", "x", constants={"a": 9}), "cos(3*a) + 0.1*a", {"a": (0, 10)}, beta=3)
    assert result.optimum.objective == pytest.approx((np.cos(3 * grid) + 0.1 * grid).min(), abs=1e-6)


def test_a_parameter_in_the_cost_and_a_range_that_is_partly_invalid():
    variables = {name: {"distribution": "lognormal", "mean": 5, "cov": 0.2} for name in "RS"}
    result = relcli.optimise(problem("R - S", variables), "2*R.mean", {"R.mean": (-100, 100)}, beta=3.8)
    assert result.optimum.objective == pytest.approx(10 * math.exp(3.8 * (2 * math.log(1.04)) ** 0.5))


@pytest.mark.parametrize("risk", ["pf", "Phi(-beta)"])
def test_the_least_expected_cost(risk):
    result = relcli.optimise(LINE, f"a + 1e5*{risk}", {"a": (0, 1e4)})
    assert values(result) == pytest.approx([(2 * math.log(1e5 / (2 * math.pi) ** 0.5)) ** 0.5], abs=1e-3)


@pytest.mark.parametrize(("ends", "cost"), [((0, 3.05), None), ((3.05, 9), 0.05), ((3.2, 9), 0)])
def test_a_tenth_more_near_the_end_of_a_range(ends, cost):
    assert relcli.optimise(LINE, "a", {"a": ends}, beta=3).optimum.tenth_more == pytest.approx(cost, abs=1e-4)


def test_stock_sizes_alone_and_with_a_range():
    assert values(relcli.optimise(AREA, "a + 4*b", {"a": {5, 7, 9, 20}, "b": {1, 2.5, 3}}, beta=3)) == [7, 2.5]
    assert values(relcli.optimise(AREA, "a + 4*b", {"a": (1, 20), "b": {2.5, 3}}, beta=3)) == pytest.approx([6.4, 2.5])


def test_sampling_noise_does_not_pass_a_stock_size_that_falls_short():
    for seed in range(4):
        result = relcli.optimise(LINE, "a", {"a": {2.98, 3.5}}, beta=3, method="mc", n=20_000, seed=seed)
        assert values(result) == [3.5]


def test_the_best_beta_of_two_components_that_cannot_both_be_met():
    stated = system({"p": "a - x", "q": "3 - 2*a - y"}, a=0)
    result = relcli.optimise(stated, "a", {"a": (-5, 9)}, beta=3, each=True)
    assert result.optimum.values is None
    assert "The best β is 1.000, at a = 1." in result.reason


def test_a_vector_of_components():
    stated = system({"g": "a - k - x"}, {"x": {**normal(), "size": 2}}, a=5, k=[1, 2])
    result = relcli.optimise(stated, "a", {"a": (0, 9)}, beta=3, each=True)
    assert values(result) == pytest.approx([5])
    assert [row.binds for row in result.optimum.constraints] == [False, True]


def test_a_long_step_into_certain_failure_is_taken_back():
    """Youn and Choi's two active constraints. They are nearly exclusive, so the whole has about the sum of their pf."""
    variables = {"x": normal("a", 0.3), "y": normal("b", 0.3)}
    stated = system({"p": "x^2*y/20 - 1", "q": "(x + y - 5)^2/30 + (x - y - 12)^2/120 - 1"}, variables, a=5, b=5)
    study = Study("form", Options(), light=True)
    slopes = betas.Betas([betas.Subject(stated)], varied_in(stated, {"a": (0, 10), "b": (0, 10)}), study)
    path = []
    end = Descent(slopes, Goal(lambda values, _: sum(values.values()), False, 3), {"a": 5, "b": 5}, path).run()
    assert min(step.betas.min() for step in path) > 0
    assert 6.7257 < end.objective < 6.85  # between their optima for β = 3 and for 3.205, in each


def test_a_target_for_the_whole_of_a_system():
    result = relcli.optimise(system({"p": "a - x", "q": "b - y"}, a=4, b=5), "a + b", BOTH, beta=3)
    assert values(result) == pytest.approx([stats.norm.ppf(stats.norm.cdf(3) ** 0.5)] * 2, abs=0.01)


@pytest.mark.parametrize("options", [{"method": "mc", "n": 200_000}, {"method": "is"}])
def test_sampling_corrects_form(options):
    def pf(area):
        return integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.sf((area - 10 - 0.3 * y * y) / 2), -9, 9)[0]

    stated = problem("a - 10 - 2*x - 0.3*y^2", "x y", constants={"a": 15})
    result = relcli.optimise(stated, "a", {"a": (10, 30)}, beta=3, **options)
    assert stats.norm.isf(pf(*values(result))) == pytest.approx(3, abs=0.06)


def test_where_form_is_off_the_command_that_corrects_it_is_given(cli):
    normals = "{x: &n {distribution: normal, mean: 0, std: 1}, y: *n}"
    Path("p.yaml").write_text(f"constants: {{a: 4}}\nvariables: {normals}\nlimit_state: a - x - 0.15*y^2\n")
    outcome = cli("optimise", "p.yaml", "--minimise", "a", "--vary", "a=1:9", "--beta", 3, "-m", "form")
    assert outcome.status == 4
    assert "--vary a=1:9 --beta 3 --method auto" in outcome.err


def test_a_sampled_result_that_refutes_the_search_fails_the_command():
    result = relcli.run(LINE, "mc", n=10_000)
    held = held_to(1.2, model_of(LINE), result, Study("mc", Options()))
    assert held.requirement.verdict == "not met"
    assert "falls-short" in codes(held)


def test_a_beta_that_rises_in_steps():
    stated = problem("floor(a) + 0.05 - x", "x", constants={"a": 1})
    result = relcli.optimise(stated, "a", {"a": (0, 10)}, beta=3)
    assert [*values(result), result.optimum.tenth_more] == pytest.approx([3, 1], abs=1e-4)


def test_the_worst_step_of_a_life():
    stated = problem("a - 0.1*t - x", {"x": {**normal(), "renewed": 1}}, constants={"a": 3}, time={"end": 3})
    assert values(relcli.optimise(stated, "a", {"a": (0, 20)}, beta=3, per_step=True)) == pytest.approx([3.3], abs=5e-3)


def test_every_call_of_a_model_is_counted_and_lies_within_the_range():
    calls = []

    def margin(a, x):
        calls.append(a)
        return a - x

    stated = problem("z", "x", constants={"a": 4}, model={"python": margin, "outputs": ["z"]})
    result = relcli.optimise(stated, "a", {"a": (3.5, 9)}, beta=3.55)
    assert values(result) == pytest.approx([3.55], abs=2e-3)
    assert result.evaluations == len(calls)
    assert min(calls) >= 3.5


@pytest.mark.parametrize("most", [60, 20_000])
def test_running_out_of_evaluations_gives_no_design(most):
    result = relcli.optimise(AREA, "a + 4*b", BOTH, beta=3, max_evaluations=most)
    assert result.optimum.values is None
    assert "--max-evaluations" in result.reason


def test_ctrl_c_shows_the_steps_so_far(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(betas.Betas, "slopes", interrupt)
    Path("p.yaml").write_text("variables: {x: {distribution: normal, mean: 4, std: 1}}\nlimit_state: x\n")
    outcome = cli("optimise", "p.yaml", "--minimise", "x.mean", "--vary", "x.mean=1:9", "--beta", 3)
    assert outcome.status == 130
    assert "4.0000" in outcome.out
    assert "steps so far" in outcome.err


@pytest.mark.parametrize(("cost", "target", "words"), [("a + x", 3, "depends on x"), ("a", None, "nothing keeps")])
def test_a_cost_that_has_no_meaning_is_refused(cost, target, words):
    with pytest.raises(InputError, match=words):
        relcli.optimise(LINE, cost, {"a": (0, 9)}, beta=target)


def test_the_first_step_below_a_target_agrees_with_the_result_that_is_shown():
    stated = problem("3 - 0.1*t - x", {"x": {**normal(), "renewed": 1}}, time={"end": 8})
    for seed in range(6):  # at t = 4, β is 2.6 and sampling puts it on either side
        sampling = {"method": "mc", "n": 20_000, "seed": seed}
        result = relcli.solve(stated, "time.end", beta=2.6, per_step=True, **sampling)
        assert result.solved.value in (4, 5)
        assert result.timeline[-2].beta_step >= 2.6
        if result.timeline[-1].beta_step >= 2.6:  # only where no end agrees with itself, and then the earlier stands
            assert relcli.run(stated, set={"time.end": 5}, **sampling).timeline[3].beta_step < 2.6
