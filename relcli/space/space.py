"""Failure as an event in standard normal space: g as a function of u, with its derivatives."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.formula.derivatives import Piece
from relcli.formula.graph import Tape
from relcli.model.limit_state import LimitState, Point
from relcli.numerics.arrays import Array
from relcli.numerics.roots import bisect
from relcli.sampling.blocks import available_cores
from relcli.sampling.engines import Parts, parts_for
from relcli.sampling.streams import Draws, Stream

WORK = 8e9  # all that a sampling method may do, in counted nanoseconds
NUMBERS_IN_A_BATCH = 2_000_000  # 16 MB of u
_NUMBERS_AT_ONCE = 2**21
# Roughly the nanoseconds that each node of the tape takes: in any call, with derivatives, and to write a tape anew.
_TO_CALL, _TO_DIFFERENTIATE, _TO_TRACE = 800, 3000, 5000
_TO_DRAW = 16  # one coordinate of a sample
_ANY_CALL = 40_000
_MANY_VARIABLES, _MOST_WORK = 250, 4  # with more variables a method may work longer, up to so many times
_LEAST_LEVEL = 300  # samples
# Where g is undefined at the median, its sign is sought along a few rays, and then followed back towards the median.
_RAYS, _RADII, _HALVINGS = 8, (0.25, 0.5, 1, 2, 4, 8), 12


class Effort(NamedTuple):
    # The search for other design points
    scattered: tuple[int, int] = (500, 5000)  # the least and the most samples at each width
    most_design_points: int = 48
    survey_level: int = 1000  # samples in each level of its subset simulation
    least_pf: float = 1e-40  # at which that gives up, if no design point is known
    light: bool = False  # for one of many similar runs: once a design point is known, it looks only nearby
    # Sampling
    counted: tuple[int, int] = (10**6, 10**8)  # by Monte Carlo: as a rule, and at most to reach a cov
    batch: tuple[int, int] = (2000, 10_000)  # the least and the most
    least_weighed: int = 30_000  # so that a rare large weight has its chance before a run stops
    most_samples: int | None = None  # None for as many as WORK allows
    importance_cov: float = 0.02
    validation_level: int = 3000  # of the subset simulation that a mixture is tried against
    subset_cov: float | None = 0.05  # None for a single run
    subset_level: int = 5000
    deciding_cov: float | None = 0.005  # of the longer check that settles a close verdict
    expensive: bool = False  # Markov chains, pilot runs and unasked checks are left out

    def batch_size(self, dimension: int) -> int:
        least, most = self.batch
        return max(min(most, NUMBERS_IN_A_BATCH // dimension), least)


FULL = Effort()
LIGHT = Effort(scattered=(500, 1000), light=True)
EXPENSIVE = Effort(  # for a model whose every evaluation is dear
    scattered=(80, 80),
    most_design_points=16,
    survey_level=200,
    least_pf=1e-9,
    validation_level=300,
    counted=(1000, 100_000),
    batch=(100, 100),
    least_weighed=200,
    most_samples=50_000,
    importance_cov=0.05,
    subset_cov=None,
    subset_level=500,
    deciding_cov=None,
    expensive=True,
)


def last_resort(evaluations: int, dimension: int) -> Effort:
    """For what is left of a budget that has stopped a run before its first estimate."""
    scattered = min(EXPENSIVE.scattered[1], evaluations // 20)  # the search then takes about a fifth
    return EXPENSIVE._replace(
        scattered=(scattered, scattered),
        most_design_points=EXPENSIVE.most_design_points if evaluations > 100 * dimension else 0,
        survey_level=EXPENSIVE.survey_level if evaluations > 10 * EXPENSIVE.survey_level else 0,
        subset_level=min(EXPENSIVE.subset_level, evaluations // 4),
        validation_level=0,
    )


class OutOfTime(Exception):
    """A stage has had its share of the work."""


class Clock:
    def __init__(self) -> None:
        self.now, self._deadline = 0.0, math.inf

    def tick(self, work: float) -> None:
        """Before the work is done."""
        if self.now > self._deadline:
            raise OutOfTime
        self.now += work

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        """Leaves the block once it has done so much work."""
        outer = self._deadline
        self._deadline = min(outer, self.now + work)
        try:
            yield
        except OutOfTime:
            if self.now > outer:  # it is an enclosing block's time that is up
                raise
        finally:
            self._deadline = outer


class Space(PerformanceFunction):
    """With `undefined_fails`, g is -inf wherever it is not a number.

    `as_written` is for a g that has been rescaled to guide the methods: the same event, with the user's own values.
    """

    def __init__(
        self,
        name: str,
        limit_state: LimitState,
        effort: Effort = FULL,
        undefined_fails: bool = False,
        as_written: LimitState | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.name, self.limit_state, self.effort, self.undefined_fails = name, limit_state, effort, undefined_fails
        self.as_written, self.clock = as_written or limit_state, clock or Clock()
        self.joint, self.tape, self.budget = limit_state.joint, limit_state.tape, limit_state.budget
        self.dimension = self.joint.dimension
        self.parts = Parts()
        self.hints: list[Array] = []  # points on the edge of failure to which no slope leads
        self.points = 0  # at which g has been asked for, be it for a value or for a difference
        self._used_before, self._refusals_before = self.budget.used, self.budget.refusals

    def part(self, tape: Tape, name: str = "") -> "Space":
        """Another function of the same variables."""
        self.clock.tick(_TO_TRACE * len(tape.nodes))
        return Space(name or self.name, self.limit_state.with_tape(tape), self.effort, clock=self.clock)

    def with_effort(self, effort: Effort) -> "Space":
        space = Space(self.name, self.limit_state, effort, self.undefined_fails, self.as_written, self.clock)
        space.hints = self.hints
        return space

    def failing_where_undefined(self) -> "Space":
        space = Space(self.name, self.limit_state, self.effort, undefined_fails=True)
        space.hints = self.hints
        return space

    def facing_failure(self) -> "Space":
        """For failure that is known to be rare. In many variables it can be, though the median point fails."""
        space = self.with_effort(self.effort)
        space.side = 1.0
        return space

    def fork(self) -> "Space":
        """The same space with counts of its own, for work on another thread that may come to be thrown away."""
        fork = Space(self.name, self.limit_state.for_a_thread(), self.effort, self.undefined_fails)
        fork.parts = self.parts
        return fork

    def expect(self, samples: float, at_once: int) -> None:
        """Compiles, if that pays for the samples to come. Only counts decide, so that a run repeats exactly."""
        if self.parts.values is None:
            self.parts = parts_for(self.limit_state, samples, at_once)

    def draws(self, seed: int, stream: Stream, *parts: int) -> Draws:
        return Draws(seed, stream, *parts, normals=self.parts.normals)

    def absorb(self, fork: "Space") -> None:
        self.points, self.undefined = self.points + fork.points, self.undefined + fork.undefined
        self.clock.now += fork.clock.now
        if fork.budget is not self.budget:
            self.budget.spend(fork.budget.used)

    def threads(self, wanted: int | None) -> int:
        return (wanted or available_cores()) if self.limit_state.runs_on_threads else 1

    @property
    def evaluations(self) -> int:
        """On its budget since it was made, its parts' included."""
        return self.budget.used - self._used_before

    @property
    def was_cut_short(self) -> bool:
        """Whether the budget has refused any evaluation since it was made."""
        return self.budget.refusals > self._refusals_before

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes. It is counted, not timed, so that results repeat."""
        return self.tape.cost + self.joint.cost + _TO_DRAW * self.dimension

    @property
    def point_cost(self) -> int:
        return 2 * _ANY_CALL + _TO_DIFFERENTIATE * self.tape.calls + 10 * self.joint.cost + 4 * self.joint.call_cost

    def affordable(self, extra_cost: float = 0.0, share: float = 1.0) -> float:
        """The samples that a share of what is left of a method's work allows, if each costs so much more than g."""
        if self.effort.most_samples is not None:
            return share * max(self.effort.most_samples - self.points, self.effort.most_samples / 10)
        work = WORK * min(max(len(self.joint.names) / _MANY_VARIABLES, 1), _MOST_WORK)
        return share * max(work - self.clock.now, work / 8) / (self.cost + extra_cost)

    def level_size(self, usual: int) -> int:
        """Of a subset simulation that only serves another method. With very many variables it is smaller."""
        return min(usual, max(usual * NUMBERS_IN_A_BATCH // (4000 * self.dimension), _LEAST_LEVEL))

    def values(self, u: Array) -> Array:
        step = max(_NUMBERS_AT_ONCE // (self.dimension + self.tape.width), 1)
        parts = [self._values_at_x(self.joint.x_of(u[:, i : i + step])) for i in range(0, u.shape[1], step)]
        return np.concatenate([np.empty(0), *parts])

    def value(self, u: Array) -> float:
        return self.value_at_x(self.joint.x_of(u))

    def value_at_x(self, x: Array) -> float:
        return float(self._values_at_x(x[:, None])[0])

    def _values_at_x(self, x: Array) -> Array:
        self.clock.tick(_ANY_CALL + self.joint.call_cost + _TO_CALL * self.tape.calls + self.cost * x.shape[1])
        if self.parts.values is None:
            g = self.limit_state.values(x)
        else:
            self.limit_state.count(x.shape[1])
            g = self.parts.values(x)
        undefined = np.isnan(g)
        self.points, self.undefined = self.points + len(g), self.undefined + int(np.count_nonzero(undefined))
        return np.where(undefined, -np.inf, g) if self.undefined_fails else g

    def point(self, u: Array, piece: Piece = (), central: bool = False) -> Point:
        self.clock.tick(self.point_cost)
        self.points += 0 if self.limit_state.exact else self.dimension
        return self.limit_state.at(self.joint.normals_at(u), piece, central)

    def point_at_x(self, x: Array) -> Point:
        self.clock.tick(self.point_cost)
        return self.limit_state.at(self.joint.normals_at(self.joint.u_of(x), None if self.joint.is_reduced else x))

    def curvature(self, point: Point) -> Array | None:
        """It is counted with the factoring of the matrix, which always follows."""
        self.clock.tick(2 * self.point_cost)
        curvature = self.limit_state.curvature(point)
        self.clock.tick(0 if curvature is None else self.dimension**2 * (30 + self.dimension / 20))
        return curvature

    @cached_property
    def side(self) -> float:
        """-1 where the median point fails, so that the design point is the nearest safe one; otherwise 1."""
        g = self.value(np.zeros(self.dimension))
        return -1.0 if (self._nearest_defined_value() if math.isnan(g) else g) < 0 else 1.0

    def _nearest_defined_value(self) -> float:
        rays = Draws(0, Stream.PROBES).normal(self.dimension, _RAYS)
        rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
        for radius in _RADII:
            if (defined := rays[:, ~np.isnan(self.values(radius * rays))]).size:
                break
        else:
            return math.nan
        edge = bisect(lambda r: not math.isnan(self.value(r * defined[:, 0])), radius, 0.0, _HALVINGS)[0]
        return self.value(edge * defined[:, 0])
