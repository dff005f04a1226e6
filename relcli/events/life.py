"""Failure at one step, or at any, together with all that was observed to hold. Any estimator can be given these."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.events.evidence import ConditionedSpace
from relcli.events.time import Lives, TimeVariantLimitState
from relcli.model.budget import Budget
from relcli.model.external import Runner
from relcli.model.life import Life
from relcli.model.model import Model
from relcli.numerics.arrays import Array, Indices
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import Effort

_NUMBERS_AT_ONCE, _USUAL_WIDTH = 150_000, 8
_RULED_OUT = -200.0  # the logarithm of a weight
_ANY_CALL = 300_000  # nanoseconds


class LifeEvent:
    """A life with its measurements taken in, and the count of the work that is done on it.

    A point of one step has the coordinates v, and then one for each changing coordinate.
    """

    def __init__(self, course: TimeVariantLimitState, budget: Budget, effort: Effort) -> None:
        self.course, self.budget, self.effort, self.measured = course, budget, effort, ConditionedSpace(course)
        self.size, self.steps = self.measured.dimension, len(course.times)
        self.dimension = self.size + len(course.changing)
        self.work, self.undefined = 0.0, 0

    @cached_property
    def centre(self) -> Array:
        """Typical values of the variables, about which their moments keep their digits."""
        return np.nan_to_num(self.course.of(self.measured.placed(np.zeros((self.size, 1)))[0]).x[:, 0])

    def lives(self, v: Array) -> tuple[Lives, Array]:
        """With the logarithms of their weights."""
        fixed, log_weights = self.measured.placed(v)
        return self.course.of(fixed), log_weights

    def cost(self, evaluations: float) -> float:
        """Of a sample at which g is asked for so many times."""
        once, each = self.course.cost
        return once * (1 + self.measured.cost) + each * evaluations

    def batch(self, steps: int) -> int:
        numbers = _NUMBERS_AT_ONCE * _USUAL_WIDTH // max(self.course.width, _USUAL_WIDTH)
        return max(min(numbers // steps, 10 * _NUMBERS_AT_ONCE // self.course.joint.dimension, 20_000), 8)

    def count(self, samples: int, evaluations: int, undefined: int) -> None:
        self.work += _ANY_CALL + samples * self.cost(evaluations / max(samples, 1))
        self.undefined += undefined
        if self.course.runner is None:  # a model's runner counts for itself
            self.budget.spend(evaluations)

    def at_steps(self, points: Array, steps: Indices) -> tuple[Array, Array]:
        """g, and the worst of the conditions, at points that each have a step of their own."""
        g, held = np.empty(len(steps)), np.empty(len(steps))
        for part in self.slices(len(steps), 1):
            lives, log_weights = self.lives(points[: self.size, part])
            z = points[self.size :, part, None].copy()
            for place, (observed, coordinates, factor) in self.course.observed.items():
                rows = self.course.paths[place].correlation(observed)
                gain = np.linalg.pinv(rows[:, observed]) @ rows[:, steps[part]]
                left = np.sqrt(np.maximum(1 - (gain * rows[:, steps[part]]).sum(axis=0), 0))
                z[place, :, 0] = left * z[place, :, 0] + (gain * (factor @ lives.fixed[coordinates])).sum(axis=0)
            g[part] = np.where(log_weights > _RULED_OUT, lives.g(z, steps[part])[:, 0], np.inf)
            held[part] = self.held(lives)
            self.count(lives.count, lives.evaluations, lives.undefined)
        return g, held

    def slices(self, count: int, steps: int) -> Iterator[slice]:
        return (slice(start, start + self.batch(steps)) for start in range(0, count, self.batch(steps)))

    def held(self, lives: Lives) -> Array:
        """Negative where all the conditions hold."""
        if not self.course.conditions:
            return np.full(lives.count, -np.inf)
        return np.asarray((lives.margins() / self._margin_scales).max(axis=0))

    @cached_property
    def _probes(self) -> Array:
        return Draws(0, Stream.PROBES).normal(self.dimension, 16 if self.effort.expensive else 64)

    @cached_property
    def _margin_scales(self) -> Array:
        return np.array([[_spread(row)] for row in self.lives(self._probes[: self.size])[0].margins()])

    @cached_property
    def _scale(self) -> float:
        return _spread(self.at_steps(self._probes, np.full(self._probes.shape[1], self.steps - 1))[0])

    def joined(self, g: Array, held: Array) -> Array:
        """Negative where both are. They are in like units, so that neither hides the other."""
        return np.maximum(g / self._scale, held) if self.course.conditions else g


def setting_of(life: Life[Model], budget: Budget, effort: Effort, runner: Runner | None) -> LifeEvent:
    return LifeEvent(TimeVariantLimitState(life, life.whole.limit_state.tape, runner), budget, effort)


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    sizes = (np.subtract(*np.quantile(finite, [0.84, 0.16])), np.ptp(finite), abs(finite[0])) if finite.size else ()
    return next((float(size) for size in sizes if 0 < size < 1e300), 1.0)


class AtStep(PerformanceFunction):
    def __init__(self, setting: LifeEvent, step: int) -> None:
        self.setting, self.step, self.dimension = setting, step, setting.dimension

    def values(self, u: Array) -> Array:
        return self.setting.joined(*self.setting.at_steps(u, np.full(u.shape[1], self.step)))


class Whole(PerformanceFunction):
    """The evidence holds, and with `fails` the structure fails later. Its coordinates are v, and those of each path."""

    def __init__(self, setting: LifeEvent, fails: bool) -> None:
        self.setting, self.fails = setting, fails
        self.needs_paths = fails or setting.course.survived > 0
        self.dimension = setting.size + self.needs_paths * sum(path.width for path in setting.course.paths)

    def paths(self, u: Array) -> Array:
        paths = self.setting.course.paths
        parts = np.split(u[self.setting.size :], np.cumsum([path.width for path in paths]))
        return np.array([path.of(part) for path, part in zip(paths, parts, strict=False)]).reshape(
            len(paths), u.shape[1], self.setting.steps
        )

    def values(self, u: Array) -> Array:
        return self.examined(u)[0]

    def examined(self, u: Array) -> tuple[Array, Array, Indices]:
        """With the logarithms of the weights, and the first step that fails."""
        setting, survived = self.setting, self.setting.course.survived
        values, log_weights, first = np.empty(u.shape[1]), np.empty(u.shape[1]), np.zeros(u.shape[1], dtype=np.intp)
        for part in setting.slices(u.shape[1], setting.steps if self.needs_paths else 1):
            lives, log_weights[part] = setting.lives(u[: setting.size, part])
            values[part] = setting.held(lives)
            if self.needs_paths:
                g = np.nan_to_num(lives.g(lives.as_observed(self.paths(u[:, part]))), nan=np.inf, neginf=-np.inf)
                early = -g[:, :survived].min(axis=1, initial=np.inf) - 1e-300  # a g of exactly 0 has survived
                both = np.maximum(early, g[:, survived:].min(axis=1)) if self.fails else early
                values[part], first[part] = setting.joined(both, values[part]), (g < 0).argmax(axis=1)
            setting.count(lives.count, lives.evaluations, lives.undefined)
        return np.where(log_weights > _RULED_OUT, values, np.inf), log_weights, first
