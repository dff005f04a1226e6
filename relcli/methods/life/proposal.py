"""What the samples of a life are drawn from: a mixture, each part of which aims at failure in some of the steps.

The variables that are new at every step are left to `chances`, which draws them step by step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.estimators.mixture import MixtureComponent
from relcli.events.life import LifeEvent
from relcli.events.time import Lives
from relcli.numerics.arrays import Array, log_sum, quiet
from relcli.sampling.streams import Draws

_STANDARD_SHARE = 0.05
_SHARES = np.array([0.65, 0.25, 0.1])  # of a step's draws: around its own estimate of failure, the usual one, and 0
_PROBED, _FURTHEST = (0.0, 2.5, 5.0, 7.5), 12.0  # standard deviations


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
