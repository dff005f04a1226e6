"""Builds and adapts the mixture for importance sampling, from design points and from failures seen elsewhere."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relcli.methods.rare.fitting import clusters, fit_lobe
from relcli.methods.rare.mixture import Lobe, Mixture
from relcli.methods.rare.scouting import settle, varied
from relcli.methods.rare.weighing import Sums, refit, weigh
from relcli.methods.space import Space
from relcli.model.arrays import Array, Mask, length, log_sum
from relcli.sampling.streams import Draws

_CHAINS_AT_A_POINT = 24
_MOST_CHAINS = 240
_MOST_POINTS = 256


class Round(NamedTuple):
    mixture: Mixture
    sums: Sums


def around(points: Sequence[Array]) -> Mixture:
    """A standard normal at each point, and a wide one that shows any other region by its pf or by its noise."""
    size = len(points[0])
    wide = Lobe.unit(np.zeros(size))._replace(bulk=max(length(points[0]) / 2, 1.5))
    return Mixture(size, [*map(Lobe.unit, points), wide], [*[1.0] * len(points), 0.3 * len(points)])


def frugal_mixture(space: Space, points: Sequence[Array], failures: Sequence[Array]) -> Mixture:
    """With no further evaluations: where there is no design point, the nearest failure of each group stands in."""
    pool = np.hstack([np.empty((space.size, 0)), *failures])
    groups = (pool[:, members] for members in clusters(pool))
    points = points or sorted((group[:, np.square(group).sum(axis=0).argmin()] for group in groups), key=length)
    return around(points) if points else Mixture(space.size)


def first_mixture(space: Space, draws: Draws, points: Sequence[Array], failures: Sequence[Array]) -> Mixture:
    """A lobe at each of `points`, and one for each group of failures that those do not account for."""
    points = points[:_MOST_POINTS]
    pool = np.hstack([np.empty((space.size, 0)), *(varied(part, _MOST_CHAINS // len(failures)) for part in failures)])
    # Chains from just inside each point show the size of its region, which matters for an island or a thin slab.
    inside = [point * (1 + 1e-7) for point in points]
    starts = np.hstack([*(np.repeat(point[:, None], _CHAINS_AT_A_POINT, axis=1) for point in inside), pool])
    if not starts.size:
        return Mixture(space.size)
    *clouds, pool = np.split(settle(space, draws, starts), _CHAINS_AT_A_POINT * np.arange(1, len(points) + 1), axis=1)
    lobes = [_lobe_at(point, cloud) for point, cloud in zip(points, clouds, strict=True)]
    if lobes and pool.size:
        pool = pool[:, ~_near_any(lobes, pool)]
    for members in clusters(pool):
        lobes.append(fit_lobe(pool[:, members], np.full(len(members), 1 / len(members))))
    return Mixture(space.size, lobes, [1.0] * len(lobes))


def _lobe_at(point: Array, cloud: Array) -> Lobe:
    moved = cloud[:, np.abs(cloud - point[:, None]).max(axis=0) > 1e-6 * (1 + length(point))]
    if moved.shape[1] < _CHAINS_AT_A_POINT / 2:
        return Lobe.unit(point)
    return fit_lobe(moved, np.full(moved.shape[1], 1 / moved.shape[1]), point)


def _near_any(lobes: Sequence[Lobe], u: Array) -> Mask:
    """Whether some lobe would give each point a weight not far above that of its own centre."""
    radii2 = np.square(u).sum(axis=0)
    near = np.zeros(u.shape[1], dtype=bool)
    for lobe in lobes:
        at_centre = lobe.log_ratio(lobe.directions @ lobe.centre[:, None], np.square(lobe.centre).sum(keepdims=True))
        near |= lobe.log_ratio(lobe.directions @ u, radii2) > at_centre - 3
    return near


def adapt(
    space: Space,
    draws: Draws,
    mixture: Mixture,
    size: int,
    most_rounds: int,
    good_enough: Callable[[Sums], bool] = lambda sums: False,
) -> list[Round]:
    """Rounds of sampling and refitting, until the mixture stops improving."""
    rounds: list[Round] = []
    for _ in range(most_rounds):
        batch = weigh(space, mixture, draws, size)
        rounds.append(Round(mixture, batch.sums))
        settled = (
            len(rounds) > 2 and batch.sums.estimate.freedom >= 30 and batch.sums.effort > 0.8 * rounds[-2].sums.effort
        )
        if settled or good_enough(batch.sums) or not mixture.lobes:
            break
        mixture = refit(mixture, batch)
    return rounds


def best_of(rounds: Sequence[Round]) -> Round:
    """An early round can look good only because it missed the large weights, so later ones are preferred."""
    return min(
        reversed(rounds[-3:]), key=lambda entry: entry.sums.effort * (1 + 10 / max(entry.sums.estimate.freedom, 1))
    )


def relative_weights(mixture: Mixture, failures: Array, pf: float) -> Array:
    """Each failure's weight over pf. Over failures drawn by their own probability, its mean is the effort plus one."""
    return np.exp(np.minimum(-log_sum(mixture.log_ratios(failures)) - math.log(pf), 700))


def extended(mixture: Mixture, extra: Mixture, share: float) -> Mixture:
    shares = [*(own * (1 - share) for own in mixture.shares), *(new * share for new in extra.shares)]
    return Mixture(mixture.size, mixture.lobes + extra.lobes, shares)
