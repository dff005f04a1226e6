import numpy as np
import pytest
from scipy import stats

import relcli
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.sampler import Sampler, recurrences_of
from tests.sampling.test_compiled import CompiledParts, CompiledSampler, assert_same_g, limit_state_of
from tests.support import codes, normal, problem


def field(model, at="linspace(0, 20, 150)"):
    return {"c": normal(30, 6) | {"at": at, "autocorrelation": {"model": model, "scale_of_fluctuation": 5}}}


EQUAL = {"c": normal(30, 6) | {"size": 150, "correlation": 0.6}}


@pytest.mark.parametrize("size", [1, 2, 7, 37])
def test_the_kernel_sorts(size):
    stated = problem("sum(sort(R) * cumsum(0 * k + 1))", {"R": normal() | {"size": size}}, constants={"k": [1] * size})
    x = np.random.default_rng(size).integers(-20, 20, (size, 500)).astype(float)
    values = CompiledParts(limit_state_of(stated).tape).values(x)
    np.testing.assert_array_equal(values, np.arange(1, size + 1) @ np.sort(x, axis=0))


@pytest.mark.parametrize("g", ["sort(log(R))[1]", "sort(log(R))[5] + R[1]", "sort([R[1], 2, R[1], sort(R)[2]])[3] - 2"])
def test_the_engines_agree_on_ranks_with_constants_and_undefined_values(g):
    stated = problem(g, {"R": normal(2, 1) | {"size": 5}})
    assert_same_g(stated, 1e-9)
    assert not CompiledSampler(limit_state_of(stated), 1, may_screen=True).screens


@pytest.mark.parametrize(
    ("variables", "recurs"),
    [
        (EQUAL, True),
        (field("exponential", "linspace(1, 5, 150)^2"), True),
        (field("exponential", "20 * sin(linspace(1, 150, 150))"), False),
        (field("gaussian"), False),
    ],
)
def test_both_engines_give_the_samples_of_the_whole_factor(variables, recurs):
    limit_state, block = limit_state_of(problem("mean(c) + min(c) + c[77] - 70", variables)), SampleBlock(0, 300)
    assert bool(recurrences_of(limit_state.joint)) == recurs
    c = Sampler(limit_state, 1).points(block)
    for sampler in (Sampler(limit_state, 1), CompiledSampler(limit_state, 1)):
        np.testing.assert_allclose(sampler.g(block), c.mean(axis=0) + c.min(axis=0) + c[76] - 70, atol=1e-8)


@pytest.mark.parametrize("sampler", ["random", "lhs", "sobol"])
@pytest.mark.parametrize("variables", [EQUAL, field("gaussian")])
def test_every_sampler_takes_a_field(variables, sampler):
    result = relcli.run(problem("c[140] - 24", variables), "mc", n=4000, sampler=sampler, seed=1)
    assert result.pf == pytest.approx(stats.norm.cdf(-1), abs=4 * 0.0058)


def test_a_large_full_factor_is_left_to_numpy():
    stated = problem("mean(c) - 28", field("spherical", "linspace(0, 5, 750)"))
    result = relcli.run(stated, "mc", n=100, engine="compiled")
    assert result.engine == "numpy"
    assert "engine-fallback" in codes(result)


def test_an_implicit_definition_falls_back_and_says_so():
    stated = problem("h - 2", {"Q": normal(10, 1)}, define={"h": {"solves": "h^3 + h = Q", "between": [0, 9]}})
    result = relcli.run(stated, "mc", n=4000, engine="compiled", seed=1)
    assert result.pf == pytest.approx(0.5, abs=4 * 0.0079)
    assert (result.engine, "engine-fallback" in codes(result)) == ("numpy", True)
