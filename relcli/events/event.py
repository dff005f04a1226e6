"""The failure of one limit state, or of a system. The other kinds of event are made of ordinary ones like this."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from relcli.formula.tape import Tape
from relcli.joint.joint import Joint
from relcli.model.budget import Budget
from relcli.model.external import Runner
from relcli.model.limit_state import LimitState
from relcli.model.model import Model, System
from relcli.numerics.arrays import Array, log_sum
from relcli.numerics.normal import beta_of
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import Effort
from relcli.space.space import Space

_SCALING_SAMPLES = 64
_ONE_STD_EACH_WAY = (10, 32, 53)  # the ranks among them of the median, and of the values one std from it

# Given the joint distribution of an ordinary part, some points in its u, one to a column.
Locate = Callable[[Joint], Array]


class Samples(NamedTuple):
    """Of the variables, given the evidence. Each stands for the probability that is its weight."""

    weights: Array
    worst: Callable[[Tape], tuple[Array, Array]]  # a formula's least value in each, and the variables that give it

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Samples":
        return cls(weights, lambda tape: (tape.evaluate(x.__getitem__, x.shape[1]), x))


class Event:
    """`space` has g as a function of the variables at one time, and keeps the count of the work."""

    def __init__(self, model: Model, budget: Budget, runner: Runner | None, effort: Effort) -> None:
        self.model, self.runner, tape = model, runner, model.limit_state.tape
        if model.external is not None and runner is not None:
            from relcli.model.differences import ExternalLimitState

            self.space = Space(model.name, ExternalLimitState(model.joint, tape, model.external, runner), effort)
        else:
            written = LimitState(model.joint, tape, budget)
            followed = written if model.system is None else written.with_tape(_balanced(model.joint, model.system))
            self.space = Space(model.name, followed, effort, as_written=written)

    def with_effort(self, effort: Effort) -> Self:
        other = copy(self)
        other.space = self.space.with_effort(effort)
        return other

    def off_the_budget(self) -> Self:
        """For a formula: the same event, whose evaluations are counted nowhere."""
        other = copy(self)
        other.space = Space(self.model.name, LimitState(self.model.joint, self.space.tape, Budget()))
        return other

    def parts(self) -> Iterator[Joint]:
        """The distributions of its ordinary parts. Each has all the model's variables, some of which it may hold."""
        yield self.model.joint

    def box(self, probability: float) -> tuple[Array, Array]:
        """Least and greatest values, a column for each period, which the variables leave no more often than this."""
        joint = self.model.joint
        ends = joint.ends(beta_of(probability / (2 * len(joint.names))) * np.array([-1.0, 1.0]))
        return ends[:, :1], ends[:, 1:]

    @property
    def medians(self) -> Array:
        """Of the variables, at the first step and before any evidence."""
        return self.model.joint.at_median.x

    def near(self, locate: Locate, count: int, negligible: float) -> Iterator[Samples]:
        """Around the medians, and around the points located in each part. Each set covers the whole event."""
        yield Samples.of(*around(self.model.joint, locate, count))


def around(joint: Joint, locate: Locate, count: int) -> tuple[Array, Array]:
    """Samples of the variables, and their weights."""
    centres = np.hstack([np.zeros((joint.dimension, 1)), locate(joint)])
    each = -(-count // centres.shape[1])
    u = np.repeat(centres, each, axis=1) + Draws(0, Stream.PROBES, 2).normal(joint.dimension, each * centres.shape[1])
    return joint.x_of(u), np.exp(-log_sum(centres.T @ u - np.square(centres).sum(axis=0)[:, None] / 2)) / each


def _balanced(joint: Joint, system: System) -> Tape:
    """A system's components in like units, so that the one with the smallest numbers does not hide the others."""
    from relcli.model.system import combined

    x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _SCALING_SAMPLES))
    tapes, scales = [part.tape for part in system.components.values()], []
    for tape in tapes:
        low, median, high = np.sort(np.nan_to_num(tape.evaluate(x.__getitem__, x.shape[1])))[list(_ONE_STD_EACH_WAY)]
        scales.append(next((float(size) for size in (high - low, abs(median)) if 0 < size < 1e300), 1.0))
    return combined(system.logic, tapes, scales)
