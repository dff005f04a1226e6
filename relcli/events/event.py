"""The failure of one limit state or of a system, and the region where a method has found it.

The other kinds of event are made of ordinary ones like this."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from relcli.estimators.mixture import effective_count
from relcli.formula.graph import Tape
from relcli.joint.joint import Joint
from relcli.model.external import Runner
from relcli.model.limit_state import Budget, LimitState
from relcli.model.model import Model, System
from relcli.notices import Notice
from relcli.numerics.arrays import Array, Mask, log_sum
from relcli.numerics.normal import beta_of
from relcli.results.result import Result
from relcli.sampling.streams import Draws, Stream
from relcli.search.survey import Survey
from relcli.space.space import Effort, Space

_SCALING_SAMPLES = 64
_ONE_STD_EACH_WAY = (10, 32, 53)  # the ranks among them of the median, and of the values one std from it

# Given the joint distribution of an ordinary part and a point in its u, some points near that one, one to a column.
Locate = Callable[[Joint, Array], Array]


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
    centres = np.hstack([origin := np.zeros((joint.dimension, 1)), locate(joint, origin)])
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


class Failures(NamedTuple):
    """The variables at failure. Time and the discrete variables are among them, so each tells its step and scenario."""

    x: Array  # a column for each sample
    weights: Array  # the probability that each stands for

    @property
    def effective(self) -> float:
        """How many samples of equal weight they are worth."""
        return effective_count(self.weights / self.weights.max()) if self.weights.any() else 0.0

    def share(self, values: Array | Mask) -> float:
        return float(self.weights @ values / self.weights.sum()) if self.weights.any() else 0.0

    def drawn(self, count: int) -> Array:
        """At most so many of them, by their probability."""
        ends = np.cumsum(self.weights)
        count = min(count, len(ends)) if self.weights.any() else 0
        return self.x[:, np.searchsorted(ends, (np.arange(count) + 0.5) / max(count, 1) * ends[-1:].sum())]


class Searched(NamedTuple):
    """The search of one ordinary part."""

    survey: Survey
    step: int = 0
    chart: int = 0  # which of the separate ranges that the measurements fit


class Share(NamedTuple):
    """What one scenario adds to pf."""

    probability: float
    pf: float  # within it
    event: Event | None  # None where nothing is left to chance, or where there is no answer
    region: "FailureRegion"


class FailureRegion(NamedTuple):
    searches: Sequence[Searched] = ()
    sample: Callable[[], Failures] | None = None  # most runs never need their samples, so they are made when asked for
    shares: Sequence[Share] = ()  # if it was found scenario by scenario
    left_out: float = 0.0  # the most that the other scenarios can add
    undefined: Array | None = None  # the variables at points where g is not a number

    @classmethod
    def of(
        cls, joint: Joint, survey: Survey | None, batches: Sequence[tuple[Array, Array]] = (), samples: float = 1
    ) -> "FailureRegion":
        """Of an ordinary event. The batches hold the failures in u among so many samples, with their weights."""

        def sample() -> Failures:
            u, weights = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
            return Failures(joint.x_of(u), weights / samples)

        return cls([Searched(survey)] if survey else [], sample if any(u.size for u, _ in batches) else None)

    @property
    def centres(self) -> list[Array]:
        """The variables at the design points, and at the other points where failure begins."""
        own = [each.survey.space.joint.x_of(u) for each in self.searches for u in each.survey.centres]
        return own + [x for share in self.shares for x in share.region.centres]

    @property
    def has_several(self) -> bool:
        """Whether some ordinary part fails in more than one region."""
        own = any(len(each.survey.centres) > 1 for each in self.searches)
        return own or any(share.region.has_several for share in self.shares)

    @property
    def saw_undefined(self) -> bool:
        return any(each.survey.space.undefined for each in self.searches) or any(
            share.region.saw_undefined or (share.event and share.event.space.undefined) for share in self.shares
        )


def summed(shares: Sequence[Share], left_out: float) -> FailureRegion:
    def sample() -> Failures:
        parts = [(share.probability, share.region.sample()) for share in shares if share.region.sample]
        return Failures(np.hstack([x for _, (x, _) in parts]), np.concatenate([p * own for p, (_, own) in parts]))

    is_sampled = [share.region.sample is not None for share in shares if share.pf]
    return FailureRegion((), sample if is_sampled and all(is_sampled) else None, shares, left_out)


class Finding(NamedTuple):
    """What every method returns."""

    result: Result
    region: FailureRegion = FailureRegion()

    def warned(self, *notices: Notice) -> "Finding":
        """With these before its other warnings."""
        return self._replace(result=replace(self.result, warnings=(*notices, *self.result.warnings)))

    def also_warned(self, *notices: Notice) -> "Finding":
        """With these after its other warnings."""
        return self._replace(result=replace(self.result, warnings=(*self.result.warnings, *notices)))
