import math
import re
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import relcli
from relcli.model.expression.operations import OPERATIONS
from relcli.problem.problem import model_of, with_values
from relcli.sampling import streams
from relcli.sampling.blocks import Block
from relcli.sampling.engines import sampler_for
from relcli.sampling.sampler import Sampler
from tests.model.test_distributions import CASES, MODIFIED
from tests.support import PROBLEMS, codes, normal, problem, shipped

numba = pytest.importorskip("numba", reason="the compiled engine needs Numba, from the extra named fast")

from relcli.sampling.compiled import elementary  # noqa: E402
from relcli.sampling.compiled.kernel import CompiledSampler, compile_source  # noqa: E402
from relcli.sampling.compiled.program import write_program  # noqa: E402

BLOCK = Block(2**40, 9001)


def assert_same_g(stated, tolerance):
    model = model_of(stated)
    with np.errstate(all="ignore"):
        expected = np.empty(BLOCK.size)
        expected[streams.sample_order(BLOCK.size)] = Sampler(model, 5).g(BLOCK)
        compiled = CompiledSampler(model, 5)
        np.testing.assert_allclose(compiled.g(BLOCK), expected, rtol=tolerance, atol=tolerance)
        assert compiled.tally(BLOCK) == pytest.approx(Sampler(model, 5).tally(BLOCK), rel=1e-7)


@pytest.mark.parametrize("name", ["breakwater", "slope", "portal-frame"])
def test_both_engines_count_the_same_failures(name):
    plain, compiled = (relcli.run(shipped(name), "mc", n=1_500_001, engine=engine) for engine in ("numpy", "compiled"))
    assert (plain.engine, compiled.engine, compiled.warnings) == ("numpy", "compiled", ())
    assert (plain.convergence, plain.histogram) == (compiled.convergence, compiled.histogram)
    assert (plain.g_mean, plain.g_std) == pytest.approx((compiled.g_mean, compiled.g_std), rel=1e-10)


def test_every_family_in_one_kernel():
    chosen = [case for case in CASES + MODIFIED if case[0] != "beta" or case[1]["shape_a"] > 1]
    variables = {f"x{i}": {"distribution": family, **stated} for i, (family, stated, _, _) in enumerate(chosen)}
    g = " + ".join(f"(x{i} - {case[3].mean()}) / {case[3].std()}" for i, case in enumerate(chosen))
    assert_same_g(problem(g, variables, correlations=[["x1", "x3", 0.4], ["x3", "x6", -0.3]]), 1e-9)


# Each is undefined for some samples, at a kink for others, or both.
FORMULAS = [
    "sqrt(A) + log(B) - log10(abs(A)) * exp(A) / cbrt(B) + A^-3 + abs(A)^B + radians(A) - degrees(B)",
    "sin(1e7*A) + cos(B*30) + atan(tan(A)) + asin(A/3) + acos(B/3) + atan2(A, B) + hypot(A, B) + erf(A)",
    "sinh(A) + cosh(B) + tanh(A) + asinh(B) + acosh(A + 3) + atanh(B/3) + floor(A) * ceil(B) * sign(-A)",
    "where(log(A + 2) > 0 or B <= -1, min(A, sqrt(B + 2)), max(sqrt(A + 1), B)) + (not log(B + 2) < 1 and A >= 0)"
    " + (floor(A) == 0) - (floor(B) != 0)",
]


@pytest.mark.parametrize("g", FORMULAS)
def test_every_operation(g):
    assert_same_g(problem(g, "A B"), 2e-7 if "1e7" in g else 1e-10)


def test_every_operation_is_covered_but_gamma():
    used = {node.operation for g in FORMULAS for node in model_of(problem(g, "A B")).limit_state.tape.nodes}
    assert set(OPERATIONS) - used == {"gamma"}


def test_a_long_formula_and_a_bare_variable():
    assert_same_g(problem(" + ".join(f"(A - {i})^2 * B" for i in range(60)), "A B"), 1e-10)
    assert_same_g(problem("A", "A"), 1e-12)


def test_a_plateau_at_exactly_zero_is_not_rounded_into_failure():
    assert relcli.run(problem("max(A*B, 0) - A*B", "A B"), "mc", n=1000, engine="compiled").failures == 0


def spread(low, high, signed=True):
    sizes = np.exp(np.random.default_rng(1).uniform(math.log(low), math.log(high), 400))
    return np.concatenate([sizes, -sizes]) if signed else sizes


@pytest.mark.parametrize(
    "name, extra, reference, points, ulps",
    [
        ("log", (), mp.log, [*spread(5e-324, 1e308, False), *(1 + spread(1e-15, 0.5))], 3),
        ("exp", (), mp.exp, spread(1e-20, 708), 3),
        ("expm1", (), mp.expm1, spread(1e-300, 700), 6),
        ("shifted_sine", (0.0,), mp.sin, [*spread(1e-300, 1e6), *(math.pi * np.arange(1, 200))], 4),
        ("shifted_sine", (0.5,), mp.cos, [*spread(1e-20, 1e6), *(math.pi * np.arange(0.5, 200))], 4),
        ("power", (-7.25,), lambda x: x**-7.25, spread(1e-40, 1e40, False), 2000),
    ],
)
def test_the_error_of_each_function(name, extra, reference, points, ulps):
    function = getattr(elementary, name)
    call = numba.njit(lambda x: function(x, *extra))
    with mp.workdps(40):
        for x in map(float, points):
            exact = reference(mp.mpf(x))
            assert abs(call(x) - exact) <= ulps * math.ulp(float(exact)), x


def test_special_values():
    log, exp, power = elementary.log, elementary.exp, elementary.power
    call = numba.njit(lambda x, y: (log(x), exp(x), power(x, y)))
    with np.errstate(all="ignore"):
        for x in (0.0, -2.0, 1.0, 800.0, -800.0, -744.0, math.inf, math.nan):
            for y in (0.0, 3.0, -2.0, 0.3, math.nan):
                np.testing.assert_allclose(call(x, y), [np.log(x), np.exp(x), np.power(x, y)], rtol=1e-14)


@pytest.mark.parametrize("name", ["breakwater", "safe-stopping"])
def test_the_generated_code_is_vectorised(name):
    kernel = compile_source(write_program(model_of(shipped(name))).source)
    code = kernel.inspect_llvm(kernel.signatures[0])
    assert re.search(r"mul <\d+ x i64>", code), "the generator"
    assert re.search(r"llvm\.sqrt\.v\d+f64", code), "Box-Muller"
    assert re.search(r"fdiv contract <\d+ x double>", code), "the logarithm"
    assert re.search(r"fsub <\d+ x double>", code), "the limit state"
    assert not re.search(r"call .*@(llvm\.)?(log|exp|sin|cos|pow)\b", code)


def test_the_source_holds_nothing_of_the_users_and_is_shared_by_a_sweep():
    original = problem("secret - 7.125 * Load", {"Load": normal(3.375, 2)}, constants={"secret": 1})
    changed = with_values(original, {"secret": 7.125, "Load.mean": 0})
    source = write_program(model_of(original)).source
    assert source == write_program(model_of(changed)).source
    assert not re.search(r"secret|Load|7\.125|3\.375", source)


def test_a_tail_probability():
    result = relcli.run(problem("4.5 - A", "A"), "mc", n=2e8, engine="compiled")
    assert result.pf == pytest.approx(stats.norm.sf(4.5), rel=4 * result.cov)


@pytest.mark.parametrize("g, options", [("3 - gamma(A + 3)", {}), ("1 - A", {"sampler": "lhs"})])
def test_numpy_takes_over_what_the_kernel_lacks(g, options):
    result = relcli.run(problem(g, "A"), "mc", n=1000, engine="compiled", **options)
    assert (result.engine, codes(result)) == ("numpy", {"engine-fallback"})


def test_numpy_takes_over_if_compiling_fails(monkeypatch):
    def broken(*arguments, **keywords):
        raise RuntimeError("LLVM is out of order")

    monkeypatch.setattr("relcli.sampling.compiled.kernel.compile_source", broken)
    result = relcli.run(shipped("hydropower"), "mc", n=1000, engine="compiled")
    assert result.engine == "numpy"
    assert "out of order" in result.warnings[0].message


def test_auto_compiles_only_long_runs():
    assert sampler_for(model_of(shipped("breakwater")), 0, "auto", 1e8)[0].engine == "numpy"
    assert relcli.run(shipped("breakwater"), "mc", cov=0.01, n=1e12).engine == "numpy"
    assert relcli.run(shipped("breakwater"), "mc", cov=0.0002, n=1e12).engine == "compiled"


def test_without_numba_the_message_names_numba(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    status, _, err = cli("mc", PROBLEMS / "breakwater.yaml", "--engine", "compiled")
    assert status == 2
    assert "pip install numba" in err
