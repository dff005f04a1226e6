"""Single precision may decide a sample only where double precision could not say otherwise."""

import itertools

import numpy as np
import pytest

from relcli.sampling.blocks import SampleBlock
from relcli.sampling.sampler import Sampler
from tests.support import normal, problem, shipped

pytest.importorskip("llvmlite.binding", reason="the compiled engine needs llvmlite, from the extra fast")

from relcli.sampling.compiled import screen
from relcli.sampling.compiled.driver import Layout
from relcli.sampling.compiled.kernel import Compiled, CompiledSampler, steps_of
from relcli.sampling.compiled.screen import ROUGH
from relcli.sampling.compiled.step import KernelStep, Reads
from tests.sampling.test_compiled import limit_state_of

BLOCK = SampleBlock(2**40, 2**18)
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}
FORMULAS = [
    "A", "U", "A + 1e6 - 1e6", "A*B - B", "1/A", "A/(1 + U)", "-abs(A)", "min(A, B) + max(A, sqrt(B))", "log(A)",
    "log(-log(U))", "exp(30*A)", "U^A", "exp(A)^2.5", "A*1e-25*1e-25*1e30*1e20", "1/(A*1e25*1e25)", "exp(-1/U)*1e38",
    "(A + 1e-8)*(B - 1e-8)/(U - 0.5)", "1e-42*(U*1e35)", "sqrt(1 - U) + log(1 + U*1e-7)",
]  # fmt: skip


def rough_values(sampler, target):
    """g in single precision, and the bound on its error."""

    def keeping(part):
        def code(frame):
            row = frame.row()
            with frame.each_vector() as place:
                (frame.result + frame.done + place).store(screen.load(frame, row + place)[part].as_double())

        return [*steps, KernelStep(code, (Reads(len(sampler.program.tape.nodes) - 1),))]

    steps = screen.rough_steps(steps_of(sampler.program, sampler.keys))
    compiled = Compiled(target, *(both := [keeping(0), keeping(1)]))
    return [compiled.in_halves(Layout(each, compiled.codes), *BLOCK) for each in both]


def sampler_of(g):
    return Sampler(limit_state_of(problem(g, {"A": normal(), "B": normal(), "U": UNIFORM})), 4)


@pytest.mark.parametrize("g", FORMULAS)
def test_the_error_is_within_its_bound(g, target):
    sampler = sampler_of(g)
    exact, (value, bound) = sampler.g(BLOCK), rough_values(sampler, target)
    claimed = np.isfinite(bound)
    assert (np.abs(value[claimed] - exact[claimed]) <= bound[claimed]).all()


def test_every_rough_operation_is_tried():
    tried = itertools.chain.from_iterable(sampler_of(g).program.tape.nodes for g in FORMULAS)
    assert set(ROUGH) <= {node.operation for node in tried}


@pytest.mark.parametrize(
    "stated, screens",
    [
        (shipped("breakwater"), True),
        (shipped("safe-stopping"), True),
        (problem("sqrt(A + 3.9) - 1 - B/5", "A B"), True),  # now and then undefined
        (problem("A - B + 3", {"A": normal(1e6, 1), "B": normal(1e6, 1)}), False),
        (problem("A - 1", {"A": normal(1e6, 1)}), False),  # the sign is never in doubt, but the std is
        (problem("max(A, 0)", "A"), False),
        (problem("sin(A) + 0.9", "A"), False),
    ],
)
def test_the_counts_are_those_of_double_precision(stated, screens, target):
    limit_state, block = limit_state_of(stated), SampleBlock(2**30, 2**20 + 7)
    screened, plain = CompiledSampler(limit_state, 2, target, may_screen=True), Sampler(limit_state, 2).tally(block)
    tally = screened.tally(block)
    assert (screened.screens, tally[:3]) == (screens, plain[:3])
    assert (tally.mean, tally.std) == pytest.approx((plain.mean, plain.std), abs=1e-6 * plain.std)
