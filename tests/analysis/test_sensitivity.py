import math

import pytest
from scipy import stats

import relcli
from benchmarks.case import lognormal
from relcli.analysis.run import analyse
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of, with_values
from tests.support import normal, problem, shipped


@pytest.mark.parametrize("method", ["fosm", "form", "sorm"])
def test_a_plane(method):
    result = relcli.run(
        problem("R - S + c", {"R": normal(20, 3), "S": normal(5, 4)}, constants={"c": 0}), method, sensitivity=True
    )
    found = result.to_dict()["sensitivity"]
    assert found["R"] == pytest.approx({"mean": 0.2, "std": -0.36}, rel=1e-5)
    assert (found["S"], found["c"]) == (pytest.approx({"mean": -0.2, "std": -0.48}, rel=1e-5), pytest.approx(0.2))
    assert [row.name for row in result.elasticities] == ["R.mean", "S.std", "R.std", "S.mean", "c"]
    assert result.elasticities[0].elasticity == pytest.approx(4 / 3)


CORRELATED = problem(
    "R - S*k",
    {"R": lognormal(20, 8), "S": {"distribution": "gumbel", "loc": 3, "scale": 2}},
    constants={"k": 1, "rho": 0.6},
    correlations=[["R", "S", "rho"]],
)
CORNER = problem("max(c - A, 4 - B - A/2)", "A B", constants={"c": 3})


def beta_with(stated, changes):
    return analyse(model_of(with_values(stated, changes)), Study("form", Options(check=False), light=True)).beta


@pytest.mark.parametrize(
    "stated",
    [CORRELATED, CORNER, *map(shipped, ["breakwater", "safe-stopping", "steel-beam", "slope", "portal-frame"])],
)
def test_against_differences_of_whole_runs(stated):
    result = relcli.run(stated, sensitivity=True, check=False)
    values = {row.name: row.value for row in result.elasticities}
    for row in result.elasticities:
        owner, _, moment = row.name.partition(".")
        held = {name: values[name] for name in (f"{owner}.mean", f"{owner}.std")} if moment else {}
        step = 2e-3 * (held[f"{owner}.std"] if moment else min(abs(row.value), 10) or 1)
        up, down = (beta_with(stated, {**held, row.name: row.value + s}) for s in (step, -step))
        assert row.sensitivity * step == pytest.approx((up - down) / 2, rel=2e-3, abs=1e-7), row.name


@pytest.mark.parametrize(
    "stated", [{"distribution": "exponential", "mean": 8}, {"distribution": "scipy.expon", "args": {"scale": 8}}]
)
def test_a_family_with_one_parameter_moves_its_lower_bound(stated):
    result = relcli.run(problem("X - 2", {"X": stated}), sensitivity=True)
    by_mean = math.exp(-0.25) / 8 / stats.norm.pdf(result.beta)
    assert dict(result.sensitivity["X"]) == pytest.approx({"mean": by_mean, "std": -0.75 * by_mean}, rel=1e-6)


def test_moments_that_do_not_exist_have_no_derivative():
    result = relcli.run(
        problem("50 - X", {"X": {"distribution": "frechet", "shape": 1.5, "scale": 1}}), sensitivity=True
    )
    assert dict(result.sensitivity["X"]) == {"mean": None, "std": None}


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_a_constant_is_stepped_by_its_effect_and_not_by_its_size(method):
    tight = problem("min(D - X, X - 99.6)", {"X": normal(100, 0.001)}, constants={"D": 100.003})
    assert relcli.run(tight, method, sensitivity=True).sensitivity["D"] == pytest.approx(1000)
    tiny = problem("log(X) - log(1e-9 + c)", {"X": normal(4e-9, 1e-9)}, constants={"c": 0})
    assert relcli.run(tiny, method, sensitivity=True).sensitivity["c"] == pytest.approx(-1e9, rel=1e-4)
    assert (
        relcli.run(problem("ceil(n) - X", "X", constants={"n": 4}), method, sensitivity=True).sensitivity["n"] is None
    )
