"""How a coordinate of u moves from step to step, and the density from which whole lives are drawn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.estimators.mixture import MixtureComponent
from relcli.joint.field import autocorrelation, distances_between, modes_of
from relcli.joint.products import Product
from relcli.model.life import Renewal, step_of
from relcli.numerics.arrays import Array, Indices, log_sum
from relcli.sampling.streams import Draws

_NOTHING_LEFT = 1e-4  # of a std
_STANDARD_SHARE = 0.05


class Path:
    """`width` independent normals make one path, which is standard normal at every step.

    A coordinate that is observed has some fixed coordinates w, which give it at those times. At a step it is then
    gain @ w + left * path, so the path is only what the observations leave open.
    """

    def __init__(self, renewal: Renewal, times: Array, observed: Sequence[float] = ()) -> None:
        self.is_new_at_every_step = renewal.steps == 1
        self._periods = np.arange(len(times)) // max(renewal.steps, 1)
        self._matrix: Array | None = None
        self._times: Product | None = None
        self.width = int(self._periods[-1]) + 1
        places = {time: step_of(times, time) for time in observed}
        if renewal.autocorrelation:  # a process has a value of its own between two steps
            between = [time for time, step in places.items() if not math.isclose(time, times[step])]
            places |= {time: len(times) + index for index, time in enumerate(between)}
            distances = distances_between([[*times.tolist(), *between]], [renewal.scale])
            factor = modes_of(autocorrelation(renewal.autocorrelation, distances)).factor
            self._matrix, self.width = factor @ factor.T, factor.shape[1]
        seen = np.array(sorted(set(places.values())), dtype=np.intp)
        rows = self.correlation(seen)
        own = modes_of(rows[:, seen]).factor if observed else np.empty((0, 0))
        self.observed = {time: own[np.searchsorted(seen, place)] for time, place in places.items()}
        self.gain = rows[:, : len(times)].T @ np.linalg.pinv(own).T
        left = np.sqrt(np.maximum(1 - np.square(self.gain).sum(axis=1), 0))
        self.left = np.where(left > _NOTHING_LEFT, left, 0.0)
        if renewal.autocorrelation:
            factor, at_seen = factor[: len(times)], factor[seen]
            if observed:
                rest = (factor - self.gain @ np.linalg.pinv(own) @ at_seen) / np.maximum(left, _NOTHING_LEFT)[:, None]
                factor = np.where(self.left[:, None] > 0, rest, factor)
                self._matrix = factor @ factor.T
            self._times = Product(factor)

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one step of one sample takes."""
        return 15 + (0 if self._times is None else self._times.size / 16 / len(self._periods))

    def of(self, normals: Array) -> Array:
        """From a column for each sample, a row for each."""
        return np.ascontiguousarray((normals[self._periods] if self._times is None else self._times(normals)).T)

    def correlation(self, steps: Indices) -> Array:
        """A row for each of these steps, with all the steps."""
        if self._matrix is not None:
            return self._matrix[steps]
        return np.asarray(self._periods[steps, None] == self._periods, dtype=float)


class Aim(NamedTuple):
    """One part of the density."""

    component: MixtureComponent  # in v
    shift: Array  # of the slow coordinates, at one step
    steps: Array  # the chance of each to be that one
    period: int  # which of the periods of the life it is fitted to; -1 for the evidence alone
    share: float = 1.0


class LifeDensity:
    """A mixture, each part of which aims at some of the steps. Only the `slow` paths are moved."""

    def __init__(
        self, size: int, steps: int, paths: Sequence[Path], aims: Sequence[Aim] = (), fast: Sequence[int] = ()
    ) -> None:
        self.size, self.steps, self.paths, self.aims, self.fast = size, steps, paths, list(aims), list(fast)
        self.slow = [place for place in range(len(paths)) if place not in fast]
        rest = (1 - _STANDARD_SHARE) / (sum(aim.share for aim in aims) or 1)
        self._versions = [[(each, rest * aim.share * part) for each, part in aim.component.versions()] for aim in aims]

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that drawing and weighing one sample take."""
        shifted = sum(np.count_nonzero(aim.steps) for aim in self.aims if aim.shift.any())
        drawing = self.steps * (20 + sum(path.cost for path in self.paths))
        return float(drawing + len(self.aims) * (80 + self.size // 8) + 12 * shifted)

    def sample(self, draws: Draws, count: int) -> tuple[Array, Array]:
        """v, and the paths. Those of the fast coordinates are still to be moved."""
        paths = self.paths
        versions = [(aim, *each) for aim, group in zip(self.aims, self._versions, strict=True) for each in group]
        chosen = np.sort(np.searchsorted(np.cumsum([share for *_, share in versions]), draws.uniform(count)))
        v, z = draws.normal(self.size, count), np.empty((len(paths), count, self.steps))
        for place, path in enumerate(paths):
            is_white = path.is_new_at_every_step
            z[place] = draws.normal(count, self.steps) if is_white else path.of(draws.normal(path.width, count))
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
