"""Chooses between NumPy and the compiled kernel."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from relcli.errors import InputError, shorten
from relcli.formula.graph import Tape
from relcli.model.limit_state import LimitState
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.sampling import streams
from relcli.sampling.blocks import keep_freed_memory

if TYPE_CHECKING:
    from relcli.sampling.sampler import Sampler

_SECONDS_TO_COMPILE, _SECONDS_TO_SCREEN = 0.11, 0.05
_SECONDS_AN_OPERATION = 50e-6
# What compiling saves, on each unit of a sampler's cost, on a normal draw, and on each node in a call of any size
_SECONDS_A_UNIT_OF_COST, _SECONDS_A_DRAW, _SECONDS_A_CALL = 0.5e-9, 6e-9, 0.8e-6
_SCREENING_SAVES = 0.04  # as a share of what compiling does
_MARGIN = 1.5  # LLVM also takes memory, so it must pay clearly
_SECONDS_A_PRODUCT = 6e-6  # to lay out each number of a field's factor
_MOST_PRODUCTS = 250_000  # beyond these, NumPy's matrix product is as quick as the kernel
_LONG = 3.0  # seconds that llvmlite would have saved
_OLDEST_LLVMLITE = (0, 45)

COULD_BE_FASTER = "This run would be faster with the compiled engine. Install it with: pip install llvmlite --upgrade"
on_missed_speed: list[Callable[[], object]] = []  # each is called once, when a run is long for want of llvmlite


class Parts(NamedTuple):
    """What a method that chooses its own points can have compiled."""

    normals: Callable[[int, int, int], Array] = streams.normals
    values: Callable[[Array], Array] | None = None  # of the tape


def sampler_for(limit_state: LimitState, seed: int, engine: str, samples: float) -> tuple[Sampler, list[Notice]]:
    """`samples` is the number that the kernel would serve, over all the runs that will share it."""
    from relcli.sampling.sampler import Sampler

    plain = Sampler(limit_state, seed)
    saved = samples * plain.cost * _SECONDS_A_UNIT_OF_COST
    if engine != "numpy" and plain.products > _MOST_PRODUCTS:
        return plain, [fallback_notice("it is no quicker for so large a field")] if engine == "compiled" else []
    net = saved - _MARGIN * _SECONDS_A_PRODUCT * plain.products
    if engine == "numpy" or (engine == "auto" and not _pays(limit_state.tape, net)):
        return plain, []
    if not _has_llvmlite():
        raise InputError("the compiled engine needs a recent llvmlite. Install it with: pip install llvmlite --upgrade")
    try:
        from relcli.sampling.compiled.kernel import CompiledSampler

        return CompiledSampler(limit_state, seed, may_screen=saved * _SCREENING_SAVES > _SECONDS_TO_SCREEN), []
    except Exception as error:  # whatever went wrong in compiling, NumPy gives the same answer
        return plain, [fallback_notice(shorten(str(error), 120) or type(error).__name__)]


def sampler_on_worker(limit_state: LimitState, seed: int, engine: str, samples: float = 0) -> Sampler:
    """A worker without llvmlite uses NumPy, which gives the same counts."""
    keep_freed_memory()
    return sampler_for(limit_state, seed, engine if _has_llvmlite() else "numpy", samples)[0]


def parts_for(limit_state: LimitState, samples: float, at_once: int) -> Parts:
    """For so many samples, which come so many at once."""
    tape = limit_state.tape
    each = len(tape.nodes) * (_SECONDS_A_UNIT_OF_COST + _SECONDS_A_CALL / at_once)
    if limit_state.exact and _pays(tape, samples * (each + limit_state.joint.dimension * _SECONDS_A_DRAW)):
        with suppress(Exception):  # nobody asked for it, and NumPy gives the same answer
            from relcli.sampling.compiled.kernel import CompiledParts

            compiled = CompiledParts(tape)
            return Parts(compiled.normals, compiled.values)
    return Parts()


def _pays(tape: Tape, seconds_saved: float) -> bool:
    if seconds_saved < _MARGIN * (_SECONDS_TO_COMPILE + _SECONDS_AN_OPERATION * len(tape.nodes)):
        return False
    while on_missed_speed and seconds_saved > _LONG and not _has_llvmlite():
        on_missed_speed.pop()()
    return _has_llvmlite()


def fallback_notice(why: str) -> Notice:
    return Notice(Code.ENGINE_FALLBACK, f"NumPy ran in place of the compiled kernel: {why}. Only the speed differs.")


def _has_llvmlite() -> bool:
    """One that is too old counts as none: another package may have brought it."""
    try:
        from llvmlite import __version__
    except ImportError:
        return False
    return tuple(map(int, re.findall(r"\d+", __version__))) >= _OLDEST_LLVMLITE
