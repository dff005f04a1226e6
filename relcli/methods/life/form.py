"""FORM over a life: each step's g is replaced by its tangent planes, and the steps are a series system of those."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from relcli.estimators.mixture import MixtureComponent
from relcli.events.life import LifeEvent
from relcli.events.time import Lives, Paths, TimeVariantLimitState
from relcli.formula.operations import normal_cdf
from relcli.methods.life import aiming
from relcli.methods.life.importance import Aim
from relcli.methods.life.sampling import LifeRun
from relcli.methods.life.tangents import Tangents, tangents_at
from relcli.methods.options import Options
from relcli.numerics.arrays import Array, Indices
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import FULL

_WORK, _FOLLOWING_WORK = 1.5e9, 1e9  # counted nanoseconds
_COV = 0.005  # to which the probability of the planes is integrated
_SAME = 0.99  # the cosine between two planes
_NEVER = 1e3  # the β of a step that has no plane


class Planes(LifeEvent):
    """`betas` has a row for each way to fail and a column for each step, and `alphas` a matrix for each way."""

    def __init__(self, setting: LifeEvent, betas: Array, alphas: Array) -> None:
        vars(self).update(vars(setting), effort=FULL, course=copy(setting.course))
        self.betas, self.alphas, self.course.runner = betas, alphas, None
        self.course.cost = setting.course.cost[0], 5.0 * len(betas) * (1 + len(self.course.changing) + self.size / 16)

    def lives(self, v: Array) -> tuple[Lives, Array]:
        fixed, log_weights = self.measured.placed(v)
        return _OnPlanes(self.course, fixed, self, v), log_weights

    def count(self, samples: int, evaluations: int, undefined: int) -> None:
        """g itself is not evaluated."""


class _OnPlanes(Lives):
    def __init__(self, course: TimeVariantLimitState, fixed: Array, planes: Planes, v: Array) -> None:
        super().__init__(course, fixed)
        self.planes, self.v = planes, v

    def g(self, z: Paths, steps: Indices | None = None) -> Array:
        size, each = len(self.v), []
        for beta, alpha in zip(self.planes.betas, self.planes.alphas, strict=True):
            if steps is None:
                each.append(beta + self.v.T @ alpha[:size] + sum(map(np.multiply, z, alpha[size:])))
            else:
                each.append(
                    (beta[steps] + (np.vstack([self.v, np.array(z)[..., 0]]) * alpha[:, steps]).sum(axis=0))[:, None]
                )
        return np.asarray(np.min(each, axis=0))

    def exact_chances(self, z: list[Array], fast: list[int]) -> Array | None:
        if len(self.planes.betas) > 1:
            return None
        z = [np.zeros(1) if place in fast else path for place, path in enumerate(z)]
        return np.asarray(normal_cdf(-self.g(z) / np.linalg.norm(self.planes.alphas[0, len(self.v) :][fast], axis=0)))


def planes_of(setting: LifeEvent, starts: Sequence[Array]) -> Planes | None:
    """Those of steps that are too dear to follow lie between their neighbours'. None without a design point."""
    steps, every = aiming.steps_to_follow(setting, _FOLLOWING_WORK, from_the_start=True), np.arange(setting.steps)
    kept: list[Tangents] = []
    for start in starts:
        new = tangents_at(setting, steps, start)
        if new.found.any() and not any(
            ((new.alphas * old.alphas).sum(axis=0)[new.found] > _SAME).all() for old in kept
        ):
            kept.append(new)
    if not kept:
        return None
    betas = np.array([np.interp(every, steps, np.clip(each.betas, -_NEVER, _NEVER)) for each in kept])
    alphas = np.array([[np.interp(every, steps, row) for row in each.alphas] for each in kept])
    return Planes(setting, betas, alphas / np.maximum(np.linalg.norm(alphas, axis=1, keepdims=True), 1e-300))


def integrated(planes: Planes, options: Options) -> LifeRun:
    """The samples are always the same, and none of them evaluates g."""
    run, periods = LifeRun(planes, Options(workers=options.workers)), aiming.periods_of(planes, 8)
    aims, anchors = [], []
    for period, column in enumerate(periods.T):
        anchors.append(int(np.where(column > 0, planes.betas.min(axis=0), np.inf).argmin()))
        for beta, alpha in zip(planes.betas[:, anchors[-1]], planes.alphas[:, :, anchors[-1]], strict=True):
            start = -min(beta, 38) * alpha
            point = (
                tangents_at(planes, np.array(anchors[-1:]), start).points[:, 0] if planes.course.conditions else start
            )
            aims.append(
                Aim(MixtureComponent.unit(point[: planes.size]), point[planes.size :], column / column.sum(), period)
            )
    aims += aiming.evidence_aims(planes, Draws(0, Stream.SURVEY))
    run.adapt(aiming.with_fast_coordinates(planes, aims, anchors), periods)
    run.weigh(_COV, run.limit(_WORK), rows=False)
    return run
