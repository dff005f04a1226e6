import itertools
import math
import random
import re
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import relcli
from relcli.formula.graph import Graph, Routine
from relcli.formula.operations import OPERATIONS
from relcli.joint.program import Stack, StackRow
from relcli.model.limit_state import Budget, LimitState
from relcli.problem.problem import model_of, with_values
from relcli.sampling import streams
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.engines import sampler_for, sampler_on_worker
from relcli.sampling.sampler import Sampler
from tests.distributions.test_distributions import CASES, MODIFIED
from tests.sampling.conftest import X86_FEATURES
from tests.support import PROBLEMS, codes, normal, problem, shipped

binding = pytest.importorskip("llvmlite.binding", reason="the compiled engine needs llvmlite, from the extra fast")

from relcli.sampling.compiled.driver import Driver, Layout, module_of  # noqa: E402
from relcli.sampling.compiled.formulas import RULES, SLOW, FormulaShape  # noqa: E402
from relcli.sampling.compiled.kernel import CompiledParts, CompiledSampler  # noqa: E402
from relcli.sampling.compiled.step import KernelStep  # noqa: E402
from relcli.sampling.compiled.target import Processor, c_symbol  # noqa: E402

BLOCK = SampleBlock(2**40, 9001)
GAMMA = {"distribution": "gamma", "shape": 2, "scale": 1}


def limit_state_of(stated):
    model = model_of(stated)
    return LimitState(model.joint, model.limit_state.tape, Budget())


def assert_same_g(stated, tolerance, target=None):
    assert_engines_agree(limit_state_of(stated), tolerance, target)


def assert_engines_agree(limit_state, tolerance, target=None):
    plain, compiled = Sampler(limit_state, 5), CompiledSampler(limit_state, 5, target)
    np.testing.assert_allclose(compiled.g(BLOCK), plain.g(BLOCK), rtol=tolerance, atol=tolerance)
    assert compiled.tally(BLOCK)[:3] == plain.tally(BLOCK)[:3]
    assert compiled.tally(BLOCK) == pytest.approx(plain.tally(BLOCK), rel=1e-7)


def applied(operation, target, *columns):
    """One operation on given numbers."""

    def code(frame):
        arrays = [frame.array() for _ in columns]
        with frame.each_vector() as place:
            at = frame.done + place
            (frame.result + at).store(RULES[operation](*(frame.load(array + at) for array in arrays)))

    size = len(columns[0])
    result = np.empty(size + -size % 1024)
    layout = Layout([KernelStep(code, tuple(np.resize(column, result.size) for column in columns))], [code])
    Driver([code], target).run(layout, 0, result.size // layout.tile, result)
    return result[:size]


def lognormals(count):
    return {f"x{i}": {"distribution": "lognormal", "mean": 1 + i / count, "std": 0.2} for i in range(count)}


@pytest.mark.parametrize("name", ["breakwater", "slope", "portal-frame"])
def test_both_engines_count_the_same_failures(name):
    plain, compiled = (relcli.run(shipped(name), "mc", n=1_500_001, engine=engine) for engine in ("numpy", "compiled"))
    assert (plain.engine, compiled.engine, compiled.warnings) == ("numpy", "compiled", ())
    assert (plain.convergence, plain.histogram) == (compiled.convergence, compiled.histogram)
    assert (plain.g_mean, plain.g_std) == pytest.approx((compiled.g_mean, compiled.g_std), rel=1e-10)


def test_the_draws_are_those_of_the_streams(target):
    assert_same_g(problem("A", {"A": {"distribution": "uniform", "lower": 0, "upper": 1}}), 0, target)
    assert_same_g(problem("A", "A"), 1e-14, target)


@pytest.mark.parametrize("size", [1, 2, 63, 256, 257])
def test_a_block_of_any_size(size):
    limit_state, block = limit_state_of(shipped("breakwater")), SampleBlock(1000, size)
    assert CompiledSampler(limit_state, 1).tally(block) == pytest.approx(Sampler(limit_state, 1).tally(block))


def test_every_family_in_one_kernel(target):
    chosen = [case for case in CASES + MODIFIED if case[0] != "beta" or case[1]["shape_a"] > 1]
    variables = {f"x{i}": {"distribution": family, **stated} for i, (family, stated, _, _) in enumerate(chosen)}
    g = " + ".join(f"(x{i} - {case[3].mean()}) / {case[3].std()}" for i, case in enumerate(chosen))
    assert_same_g(problem(g, variables, correlations=[["x1", "x3", 0.4], ["x3", "x6", -0.3]]), 1e-9, target)


# Each is undefined for some samples, at a kink for others, or both.
FORMULAS = [
    "Phi(A) + Phi_inv(B) + erfinv(A/2) + erfc(B) + gammainc(A + 2, B + 2) + log2(A + 2) + mod(A, 0.7) + round(B, 1)",
    "sqrt(A) + log(B) - log10(abs(A)) * exp(A) / cbrt(B) + A^-3 + abs(A)^B + radians(A) - degrees(B)",
    "sin(A) + cos(B*30) + atan(tan(A)) + asin(A/3) + acos(B/3) + atan2(A, B) + hypot(A, 2) + erf(A) + gamma(B + 9)",
    "where(log(A + 2) > 0 or B <= -1, min(A, sqrt(B + 2)), max(sqrt(A + 1), B)) + (not log(B + 2) < 1 and A >= 0)"
    " + (floor(A) == 0) - (ceil(B) != 0)",
]


@pytest.mark.parametrize("g", FORMULAS)
def test_formulas(g, target):
    assert_same_g(problem(g, "A B"), 1e-10, target)


SPECIAL = [0, -0.0, 1, -1, 0.3, -0.5, 2, -2, 3, -3, 709.5, -720, 800, -800, 1e-310, 2.0**52 + 1, -1e300]
SPECIAL += [math.inf, -math.inf, math.nan]


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_at_special_values(name, target):
    operation = OPERATIONS[name]
    # SciPy's releases differ over gamma's poles.
    values = [x for x in SPECIAL if name != "gamma" or not (np.signbit(x) and x == np.floor(x))]
    columns = np.array(list(itertools.product(values, repeat=operation.arity))).T
    with np.errstate(all="ignore"):
        expected = operation.value(*columns)
    tolerances = {"rtol": 5e-13, "atol": 1e-322} if name in SLOW else {"rtol": 0}
    np.testing.assert_allclose(applied(name, target, *columns), expected, **tolerances)


def spread(low, high, signed=True):
    sizes = np.exp(np.random.default_rng(1).uniform(math.log(low), math.log(high), 400))
    return np.concatenate([sizes, -sizes]) if signed else sizes


@pytest.mark.parametrize(
    "name, extra, reference, points, ulps",
    [
        ("log", (), mp.log, [*spread(5e-324, 1e308, False), *(1 + spread(1e-15, 0.5))], 3),
        ("exp", (), mp.exp, [*spread(1e-20, 708), *np.linspace(-745, 709.7, 400)], 3),
        ("expm1", (), mp.expm1, [*spread(1e-300, 700), *spread(0.1, 2)], 6),
        ("sin", (), mp.sin, [*spread(1e-300, 1e6), *spread(0.1, 1e20), *(math.pi * np.arange(1, 200))], 4),
        ("cos", (), mp.cos, [*spread(1e-20, 1e6), *spread(0.1, 1e20), *(math.pi * np.arange(0.5, 200))], 4),
        ("tan", (), mp.tan, spread(1e-3, 1e9), 8),
        ("^", (-7.25,), lambda x: x**-7.25, spread(1e-40, 1e40, False), 2000),
    ],
)
def test_the_error_of_each_function(name, extra, reference, points, ulps, target):
    values = applied(name, target, points, *([number] * len(points) for number in extra))
    with mp.workdps(40):
        for x, value in zip(map(float, points), values.tolist(), strict=True):
            exact = reference(mp.mpf(x))
            assert abs(value - exact) <= ulps * math.ulp(float(exact)), x


@pytest.mark.parametrize("g", ["max(A*B, 0) - A*B", "A*B - B*A"])
def test_a_plateau_at_exactly_zero_is_not_rounded_into_failure(g, target):
    assert CompiledSampler(limit_state_of(problem(g, "A B")), 0, target).tally(BLOCK).failures == 0


def test_a_mean_far_from_zero_costs_the_spread_no_digits():
    assert_same_g(problem("A", {"A": normal(1e8, 1)}), 1e-15)


def test_constants_and_stacks_where_a_row_is_needed():
    joint, graph = model_of(problem("A", "A")).joint, Graph()
    assert_engines_agree(LimitState(joint, graph.tape(graph.constant(-2.5)), Budget()), 0)
    stack = graph.call(Stack(), graph.input(0), graph.apply("abs", graph.input(0)))
    g = graph.apply("+", graph.call(StackRow(0), stack), graph.apply("sqrt", graph.call(StackRow(1), stack)))
    assert_engines_agree(LimitState(joint, graph.tape(g), Budget()), 1e-9)


def test_many_variables_need_no_more_code_than_a_few():
    few, many = (problem("400 - " + " - ".join(lognormals(count)), lognormals(count)) for count in (4, 270))
    assert len(CompiledSampler(limit_state_of(many), 0).compiled.codes) == len(
        CompiledSampler(limit_state_of(few), 0).compiled.codes
    )
    assert_same_g(many, 1e-11)


def test_a_dense_correlation():
    variables = lognormals(70)
    pairs = [[a, b, 0.3] for a, b in itertools.combinations(variables, 2)]
    assert_same_g(problem("110 - " + " - ".join(variables), variables, correlations=pairs), 1e-11)


def test_a_long_irregular_formula_has_little_to_compile():
    choose = random.Random(1).choice

    def tree(depth):
        return f"({tree(depth - 1)} {choose('+-*')} {tree(depth - 1)})" if depth else choose(["A", "B", "C", "0.7"])

    stated = problem(tree(10), "A B C")
    shapes = [
        code for code in CompiledSampler(limit_state_of(stated), 0).compiled.codes if isinstance(code, FormulaShape)
    ]
    assert sum(len(shape.operations) for shape in shapes) <= 200
    assert_same_g(stated, 1e-8)


def test_a_sweep_shares_one_kernel():
    original = problem("R - 7.125 * A - B", {"A": normal(3.375, 2), "B": GAMMA}, constants={"R": 1})
    changed = with_values(original, {"R": 7.125, "A.mean": 0, "B.shape": 3})
    assert (
        CompiledSampler(limit_state_of(original), 0).compiled.driver
        is CompiledSampler(limit_state_of(changed), 1).compiled.driver
    )
    assert_same_g(changed, 1e-11)


@pytest.mark.parametrize(
    "triple, features, vector_root",
    [
        ("x86_64-unknown-linux-gnu", X86_FEATURES["sse2"], r"\ssqrtpd.*xmm"),
        ("x86_64-unknown-linux-gnu", X86_FEATURES["avx2"], r"vsqrtpd.*ymm"),
        ("x86_64-pc-windows-msvc-elf", X86_FEATURES["avx512"], r"vsqrtpd.*zmm"),
        ("aarch64-unknown-linux-gnu", "+neon", r"fsqrt\s+v\d+\.2d"),
    ],
)
def test_each_processor_gets_vector_code_with_no_symbol_to_look_for(triple, features, vector_root):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        binding.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot write for {triple}")
    stated = problem(" + ".join(FORMULAS), {"A": normal(), "B": GAMMA}, correlations=[["A", "B", 0.5]])
    target = Processor(triple, "", features)
    screened = CompiledSampler(limit_state_of(shipped("safe-stopping")), 0, may_screen=True).compiled.codes
    assembly = target.machine().emit_assembly(
        module_of(CompiledSampler(limit_state_of(stated), 0).compiled.codes + screened, target)
    )
    assert re.search(vector_root, assembly)
    named = re.findall(r"(?:movabsq\s+\$|callq?\s+|\sbl\s+|:abs_g0_nc:)([A-Za-z_][\w.]*)", assembly)
    assert named
    assert {name for name in named if not name.startswith(("step", "relcli_"))} <= {"__chkstk"}


def test_a_tail_probability():
    result = relcli.run(problem("4.5 - A", "A"), "mc", n=2e8, engine="compiled")
    assert result.pf == pytest.approx(stats.norm.sf(4.5), rel=4 * result.cov)


def test_numpy_takes_over_a_routine_that_the_kernel_lacks():
    class Unheard(Routine):
        pass

    graph = Graph()
    tape = graph.tape(graph.call(Unheard(), graph.input(0)))
    sampler, (notice,) = sampler_for(LimitState(model_of(problem("A", "A")).joint, tape, Budget()), 0, "compiled", 1)
    assert (sampler.engine, notice.code) == ("numpy", "engine-fallback")
    assert "Unheard" in notice.message


def test_numpy_takes_over_if_the_c_library_lacks_a_function(monkeypatch):
    monkeypatch.setitem(RULES, "acosh", lambda a: c_symbol("unheard_of"))
    sampler, (notice,) = sampler_for(limit_state_of(problem("acosh(A)", "A")), 0, "compiled", 1)
    assert sampler.engine == "numpy"
    assert "the C library has no unheard_of" in notice.message


def test_numpy_takes_over_a_latin_hypercube():
    result = relcli.run(problem("1 - A", "A"), "mc", n=1000, engine="compiled", sampler="lhs")
    assert (result.engine, codes(result)) == ("numpy", {"engine-fallback"})


def test_numpy_takes_over_if_compiling_fails(monkeypatch):
    def broken(*arguments):
        raise RuntimeError("LLVM is out of order")

    monkeypatch.setattr("relcli.sampling.compiled.kernel.driver_for", broken)
    result = relcli.run(shipped("hydropower"), "mc", n=1000, engine="compiled")
    assert result.engine == "numpy"
    assert "out of order" in result.warnings[0].message


def test_auto_compiles_only_long_runs():
    limit_state = limit_state_of(shipped("breakwater"))
    assert [sampler_for(limit_state, 0, "auto", n)[0].engine for n in (1e6, 1e8)] == ["numpy", "compiled"]
    assert relcli.run(shipped("breakwater"), "mc", cov=0.01, n=1e12).engine == "numpy"
    assert relcli.run(shipped("breakwater"), "mc", cov=0.0005, n=1e12).engine == "compiled"


def test_without_llvmlite_the_message_names_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    status, _, err = cli("mc", PROBLEMS / "breakwater.yaml", "--engine", "compiled")
    assert status == 2
    assert "pip install llvmlite" in " ".join(err.split())


def test_an_old_llvmlite_counts_as_none(monkeypatch):
    monkeypatch.setattr("llvmlite.__version__", "0.44.0")
    limit_state = limit_state_of(shipped("breakwater"))
    sampler, notices = sampler_for(limit_state, 0, "auto", 1e10)
    assert (sampler.engine, notices) == ("numpy", [])
    assert sampler_on_worker(limit_state, 0, "compiled").engine == "numpy"


@pytest.mark.parametrize("count", [1, 2, 511, 512, 1025])
def test_the_parts_give_the_same_draws_and_values(count, target):
    tape = limit_state_of(problem("sqrt(A) * exp(C) - 1", "A B C")).tape
    parts, x = CompiledParts(tape, target), np.random.default_rng(1).normal(size=(3, count))
    np.testing.assert_allclose(parts.normals(7, 2**40, count), streams.normals(7, 2**40, count), atol=1e-14)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(parts.values(x), np.sqrt(x[0]) * np.exp(x[2]) - 1, atol=1e-14)


@pytest.mark.parametrize("method", ["is", "subset", "auto"])
def test_compiling_does_not_change_a_rare_event_method(method, monkeypatch):
    def run(pays):
        monkeypatch.setattr("relcli.sampling.engines._pays", lambda *_: pays)
        return relcli.run(problem("9 - A - B - 0.1*B^2", "A B"), method, cov=0.1, seed=3)

    calls, values = [], CompiledParts.values
    monkeypatch.setattr(CompiledParts, "values", lambda self, x: calls.append(x.shape) or values(self, x))
    plain = run(pays=False)
    assert not calls
    compiled = run(pays=True)
    assert calls
    assert (compiled.pf, compiled.evaluations) == pytest.approx((plain.pf, plain.evaluations), rel=1e-10)


def test_a_long_run_without_llvmlite_says_once_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    sweep = ("sweep", PROBLEMS / "breakwater.yaml", "--over", "X2.mean=3000:4000:3", "--method", "mc", "--n", 1000)
    assert "llvmlite" not in cli(*sweep).err
    monkeypatch.setattr("relcli.sampling.engines._SECONDS_A_UNIT_OF_COST", 1.0)
    status, out, err = cli(*sweep)
    assert (status, " ".join(err.split()).count("pip install llvmlite"), "llvmlite" in out) == (0, 1, False)
