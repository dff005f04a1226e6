"""Importance sampling over a life. Each sample gives its chance of first failing at every step.

The variables that are new at every step are left to `chances`, which draws them step by step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.estimators.mixture import MixtureComponent
from relcli.events.life import LifeEvent
from relcli.events.time import Lives
from relcli.numerics.arrays import Array, log_sum, quiet
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream

_STANDARD_SHARE = 0.05
_SHARES = np.array([0.65, 0.25, 0.1])  # of a step's draws: around its own estimate of failure, the usual one, and 0
_PROBED, _FURTHEST = (0.0, 2.5, 5.0, 7.5), 12.0  # standard deviations
_MOST_KEPT = 400_000  # numbers, of the samples that show the variables after the evidence


class Aim(NamedTuple):
    component: MixtureComponent  # in v
    shift: Array  # of the slow coordinates, at one step
    steps: Array  # the chance of each to be that one
    period: int  # which of the periods of the life it is fitted to; -1 for the evidence alone
    share: float = 1.0


class Proposal:
    """`fast` are the changing coordinates that `chances` draws, along the columns of `ways` at so many `depths`."""

    def __init__(
        self,
        setting: LifeEvent,
        aims: Sequence[Aim] = (),
        fast: Sequence[int] = (),
        ways: Array | None = None,
        depths: Array | None = None,
    ) -> None:
        self.setting, self.aims, self.fast, self.ways, self.depths = setting, list(aims), list(fast), ways, depths
        self.slow = [place for place in range(len(setting.course.changing)) if place not in fast]
        rest = (1 - _STANDARD_SHARE) / (sum(aim.share for aim in aims) or 1)
        self._versions = [[(each, rest * aim.share * part) for each, part in aim.component.versions()] for aim in aims]

    def with_aims(self, aims: Sequence[Aim]) -> "Proposal":
        return Proposal(self.setting, aims, self.fast, self.ways, self.depths)

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of one sample."""
        setting, ways = self.setting, 0 if self.ways is None else self.ways.shape[1]
        shifted = sum(np.count_nonzero(aim.steps) for aim in self.aims if aim.shift.any())
        each_step = 20 + 50 * ways + sum(path.cost for path in setting.course.paths)
        weighing = len(self.aims) * (80 + setting.size // 8) + 12 * shifted
        return setting.cost(setting.steps * (1 + ways)) + setting.steps * each_step + weighing

    def sample(self, draws: Draws, count: int) -> tuple[Array, Array]:
        """v, and the paths. Those of the fast coordinates are still to be moved."""
        setting, paths = self.setting, self.setting.course.paths
        versions = [(aim, *each) for aim, group in zip(self.aims, self._versions, strict=True) for each in group]
        chosen = np.sort(np.searchsorted(np.cumsum([share for *_, share in versions]), draws.uniform(count)))
        v, z = draws.normal(setting.size, count), np.empty((len(paths), count, setting.steps))
        for place, path in enumerate(paths):
            is_white = path.is_new_at_every_step
            z[place] = draws.normal(count, setting.steps) if is_white else path.of(draws.normal(path.width, count))
        starts = np.searchsorted(chosen, np.arange(len(versions) + 1)).tolist()
        for (aim, version, _), start, end in zip(versions, starts, starts[1:], strict=False):
            if start < end:
                v[:, start:end] = version.place(v[:, start:end])
                steps = np.searchsorted(np.cumsum(aim.steps)[:-1], draws.uniform(end - start))
                for place, shift in zip(self.slow, aim.shift, strict=True):
                    if shift:
                        z[place, start:end] += shift * paths[place].correlation(steps)
        return v, z

    def log_ratios(self, v: Array, z: Array) -> Array:
        """A row for each aim, and a last one for the rest: its part of the density, over that of the variables."""
        rows, radii2 = np.empty((len(self.aims) + 1, v.shape[1])), np.square(v).sum(axis=0)
        rows[-1] = math.log(_STANDARD_SHARE) if self.aims else 0.0
        for row, (aim, group) in enumerate(zip(self.aims, self._versions, strict=True)):
            projected = aim.component.directions @ v
            rows[row] = log_sum(
                np.array([each.log_ratio(projected, radii2) + math.log(share) for each, share in group])
            )
            if len(moved := np.flatnonzero(aim.shift)):
                steps = np.flatnonzero(aim.steps)
                span = slice(steps[0], steps[-1] + 1)
                along = sum(aim.shift[each] * z[self.slow[each], :, span] for each in moved)
                rows[row] += log_sum(along + np.log(aim.steps[span]), axis=1) - aim.shift @ aim.shift / 2
        return rows

    def chances(self, lives: Lives, z: Array, draws: Draws) -> Array:
        """For each step, an unbiased estimate of its probability of failure given all but the fast coordinates.

        Given those, the steps are independent. A few values of g show roughly where failure begins along each way, and
        one weighted draw is made there, so the estimate holds whatever the shape of g.
        """
        if self.ways is None or self.depths is None:
            return np.asarray(lives.g(z) < 0, dtype=float)
        paths = list(z)
        if (exact := lives.exact_chances(paths, self.fast)) is not None:
            return exact
        noise, shifts = z[self.fast], []

        def g_with(fast: Array) -> Array:
            for place, path in zip(self.fast, fast, strict=True):
                paths[place] = path
            return lives.g(paths)

        with quiet():
            for way, usual in zip(self.ways.T, self.depths, strict=True):
                depth, after = usual, g_with(way[:, None, None] * _PROBED[-1])
                for near in _PROBED[-2::-1]:
                    before = g_with(way[:, None, None] * near)
                    crosses = after < (before if near == _PROBED[-2] else 0)
                    depth = np.where(crosses, near + _PROBED[1] * before / (before - after), depth)
                    after = before
                depth = np.where(after < 0, 0, depth)
                shifts.append(np.clip(np.where(np.isfinite(depth), depth, usual), 0, _FURTHEST))
            count, picks = len(shifts), draws.uniform(*noise.shape[1:])
            picks, density = picks * count, np.full(picks.shape, _SHARES[2])
            for index, (way, own, usual) in enumerate(zip(self.ways.T, shifts, self.depths, strict=True)):
                place = picks - index
                shift = np.where(place < _SHARES[0], own, usual) * ((place >= 0) & (place < 1 - _SHARES[2]))
                noise += way[:, None, None] * shift
            for way, own, usual in zip(self.ways.T, shifts, self.depths, strict=True):
                along = np.tensordot(way, noise, 1)
                density += _SHARES[0] / count * np.exp(own * (along - own / 2))
                density += _SHARES[1] / count * np.exp(usual * (along - usual / 2))
        return np.asarray((g_with(noise) < 0) / density)


def ratio_sums(top: Array, bottom: Array) -> Array:
    """Over the samples, for each column: all that the ratio of the two means, and its error, are found from."""
    bottom, squares = np.broadcast_to(bottom, top.shape), top * top

    def total(a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->j", a, b))

    sums = top.sum(axis=0), bottom.sum(axis=0), squares.sum(axis=0)
    return np.array([*sums, total(top, bottom), total(bottom, bottom), total(squares, squares)])


def ratio_of(sums: Array) -> Estimate:
    top, bottom, top2, both, bottom2, top4 = sums.tolist()
    if not (top > 0 and bottom > 0):
        return Estimate()
    variance = top2 / top / top - 2 * both / top / bottom + bottom2 / bottom / bottom
    return Estimate(min(top / bottom, 1.0), max(variance, 0) ** 0.5, top2 / top4 * top2 if top4 else 0.0)


class LifeTally(NamedTuple):
    samples: int
    evaluations: int
    undefined: int
    failures: int
    so_far: Array  # ratio sums: of failure up to each step
    in_step: Array  # of failure in each step, given survival until then
    evidence: Array  # of the conditions and the survival, given the measurements
    broken: Array  # of each condition not holding, given all else
    moments: Array  # Σw, Σw·x and Σw·x² for each variable, about its median

    def joined(self, other: "LifeTally") -> "LifeTally":
        return LifeTally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class WeighedLives(NamedTuple):
    tally: LifeTally
    v: Array
    log_ratios: Array
    weights: Array  # a row for each period, of first failing in it, and a last one for the evidence
    slow: Array  # for each period, the slow coordinates at that failure
    x: Array  # the variables at the last step


class ImportanceSampler:
    """Its outcome for a block depends on nothing else, so blocks can be run anywhere."""

    def __init__(self, proposal: Proposal, seed: int, stream: Stream, periods: Array | None = None) -> None:
        self.proposal, self.seed, self.stream = proposal, seed, stream
        self.periods = periods  # a column for each, with 1 for its steps; given only while the proposal is adapted
        course = proposal.setting.course
        self.by_own_weights = bool(course.survived or course.measurements or course.conditions)
        self.has_evidence = self.by_own_weights

    def outcome(self, block: SampleBlock) -> WeighedLives:
        with quiet():
            return self._weighed(Draws(self.seed, self.stream, block.start), block)

    def _weighed(self, draws: Draws, block: SampleBlock) -> WeighedLives:
        proposal, count = self.proposal, block.size
        setting, course = proposal.setting, proposal.setting.course
        v, z = proposal.sample(draws, count)
        log_ratios = proposal.log_ratios(v, z)
        lives, log_weights = setting.lives(v)
        z, unobserved = lives.as_observed(z), z
        x = np.empty((0, count))
        if self.has_evidence:
            column = lives.columns(z[:, :, -1:], course.times[None, -1:])
            x = np.array([column(row) for row in range(len(course.joint.names))])
        chances = proposal.chances(lives, z, draws)
        standing = np.empty_like(chances)  # at the start of each step
        standing[:, 0], standing[:, 1:] = 1.0, np.cumprod(1 - chances[:, :-1], axis=1)
        measured = np.exp(log_weights - log_sum(log_ratios))
        survived, holds = measured * standing[:, course.survived], lives.margins() < 0
        standing *= (measured * holds.all(axis=0))[:, None]
        first, evidence = standing * chances, standing[:, course.survived]
        first[:, : course.survived] = 0
        so_far = np.cumsum(first, axis=1)
        whole = evidence[:, None] if self.by_own_weights else np.ones((count, 1))
        others = (survived * (holds.sum(axis=0) - holds == len(holds) - 1)).T
        centred = np.nan_to_num(x - setting.centre[: len(x), None], posinf=0, neginf=0)
        tally = LifeTally(
            count,
            lives.evaluations,
            lives.undefined,
            int(np.count_nonzero(so_far[:, -1])),
            ratio_sums(so_far, whole),
            ratio_sums(first, standing if self.by_own_weights else 1 - so_far + first),
            ratio_sums(evidence[:, None], measured[:, None]),
            ratio_sums(others * ~holds.T, others),
            np.array([np.full(len(x), evidence.sum()), centred @ evidence, np.square(centred) @ evidence]),
        )
        if self.periods is None:
            nothing, kept = np.empty(0), count if block.start * len(x) < _MOST_KEPT else 0
            return WeighedLives(tally, nothing, nothing, evidence[None, :kept], nothing, x[:, :kept])
        weights = (first @ self.periods).T
        slow = np.array([((first * unobserved[place]) @ self.periods).T / weights for place in proposal.slow])
        slow = np.nan_to_num(slow).reshape(len(proposal.slow), len(weights), count).transpose(1, 0, 2)
        return WeighedLives(tally, v, log_ratios, np.maximum(np.vstack([weights, evidence]), 0), slow, x[:, :0])
