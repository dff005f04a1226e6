"""Builds and adapts the mixture for importance sampling, from design points and from failures seen elsewhere."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import ENOUGH_FREEDOM
from relcli.estimators.fitting import FEW_VARIABLES, clusters, fit_component
from relcli.estimators.mixture import MixtureComponent, Outlier, SamplingDensity
from relcli.estimators.scouting import settle, varied
from relcli.estimators.weighing import Sums, refit, weigh
from relcli.numerics.arrays import Array, Mask, length, log_sum
from relcli.sampling.streams import Draws
from relcli.space.event import PerformanceFunction

_CHAINS_AT_A_POINT = 24
_MOST_CHAINS = 240
_NUMBERS_IN_CHAINS = 60_000
_MOST_SHARED = 24  # beside more design points than this, another group of failures gets more than one's share
_OUTLIER_WIDTHS = (2.5, 8.0)
_WIDE_SHARE = 0.3  # beside 1 for all the design points
_LEAST_WIDTH = 1.5
_NEAR = 3  # in the logarithm of a weight
_IMPROVING = 0.8  # adaptation goes on while a round brings the variance below this share


class Adaptation(NamedTuple):
    mixture: SamplingDensity
    sums: Sums


def around(points: Sequence[Array]) -> SamplingDensity:
    """A standard normal at each point, and a wide one that shows any other region by its pf or by its noise."""
    size, shares = len(points[0]), _shares(points)
    wide = MixtureComponent.unit(np.zeros(size))._replace(bulk=max(length(points[0]) / 2, _LEAST_WIDTH))
    if size <= FEW_VARIABLES:
        return SamplingDensity(size, [*map(MixtureComponent.unit, points), wide], [*shares, _WIDE_SHARE * sum(shares)])
    return SamplingDensity(size, list(map(MixtureComponent.unit, points)), shares, _outlier(points, _WIDE_SHARE / 2))


def _shares(points: Sequence[Array]) -> list[float]:
    """They average 1: half go evenly, and half as the tangent planes' probabilities do."""
    distances = np.linalg.norm(points, axis=1)
    tails = np.exp((distances.min() ** 2 - distances**2) / 2)
    shares: list[float] = (0.5 + 0.5 * tails / tails.mean()).tolist()
    return shares


def _outlier(points: Sequence[Array], share: float) -> Outlier | None:
    """In many variables a wide normal's weights are too uneven to show anything, and this takes its place."""
    if not points or len(points[0]) <= FEW_VARIABLES:
        return None
    return Outlier(share, float(np.clip(length(points[0]), *_OUTLIER_WIDTHS)))


def plain_mixture(dimension: int, points: Sequence[Array], failures: Sequence[Array]) -> SamplingDensity:
    """With no further evaluations: where there is no design point, the nearest failure of each group stands in."""
    pool = np.hstack([np.empty((dimension, 0)), *failures])
    groups = (pool[:, members] for members in clusters(pool))
    points = points or sorted((group[:, np.square(group).sum(axis=0).argmin()] for group in groups), key=length)
    return around(points) if points else SamplingDensity(dimension)


def fitted_to(failures: Array) -> list[MixtureComponent]:
    """A component for each group of failures, which must have been drawn by their own probability."""
    return [fit_component(failures[:, each], np.full(len(each), 1 / len(each))) for each in clusters(failures)]


def first_mixture(
    event: PerformanceFunction, draws: Draws, points: Sequence[Array], failures: Sequence[Array]
) -> SamplingDensity:
    """A component at each of `points`, and one for each group of failures that those do not account for."""
    size = event.dimension
    chains = max(min(_MOST_CHAINS, _NUMBERS_IN_CHAINS // size), _CHAINS_AT_A_POINT)
    pool = np.hstack([np.empty((size, 0)), *(varied(part, chains // len(failures)) for part in failures)])
    # Chains from just inside a point show the size of its region, which matters for an island or a thin slab.
    probed = points[: max(_NUMBERS_IN_CHAINS // (size * _CHAINS_AT_A_POINT), 1)]
    inside = (np.repeat(point[:, None] * (1 + 1e-7), _CHAINS_AT_A_POINT, axis=1) for point in probed)
    starts = np.hstack([*inside, pool])
    if not starts.size:
        return SamplingDensity(size)
    *clouds, pool = np.split(settle(event, draws, starts), _CHAINS_AT_A_POINT * np.arange(1, len(probed) + 1), axis=1)
    components = [*map(_component_at, probed, clouds), *map(MixtureComponent.unit, points[len(probed) :])]
    others = fitted_to(pool[:, ~_near_any(components, pool)])
    shares = [*(_shares(points) if points else []), *[max(len(points) / _MOST_SHARED, 1.0)] * len(others)]
    centres = points or [component.centre for component in others]
    return SamplingDensity(size, components + others, shares, _outlier(centres, _WIDE_SHARE / 3))


def _component_at(point: Array, cloud: Array) -> MixtureComponent:
    moved = cloud[:, np.abs(cloud - point[:, None]).max(axis=0) > 1e-6 * (1 + length(point))]
    if moved.shape[1] < _CHAINS_AT_A_POINT / 2:
        return MixtureComponent.unit(point)
    return fit_component(moved, np.full(moved.shape[1], 1 / moved.shape[1]), point)


def _near_any(components: Sequence[MixtureComponent], u: Array) -> Mask:
    """Whether some component would give each point a weight not far above that of its own centre."""
    radii2 = np.square(u).sum(axis=0)
    near = np.zeros(u.shape[1], dtype=bool)
    for component in components:
        at_centre = component.log_ratio(
            component.directions @ component.centre[:, None], np.square(component.centre).sum(keepdims=True)
        )
        near |= component.log_ratio(component.directions @ u, radii2) > at_centre - _NEAR
    return near


def adapt(
    event: PerformanceFunction,
    draws: Draws,
    mixture: SamplingDensity,
    size: int,
    most_rounds: int,
    good_enough: Callable[[Sums], bool] = lambda sums: False,
    growth: int = 1,
) -> list[Adaptation]:
    """Rounds of sampling and refitting, until the mixture stops improving."""
    rounds: list[Adaptation] = []
    for number in range(most_rounds):
        batch = weigh(event, mixture, draws, size * growth**number)
        rounds.append(Adaptation(mixture, batch.sums))
        believed = len(rounds) > 2 and batch.sums.estimate.freedom >= ENOUGH_FREEDOM
        settled = believed and batch.sums.unit_variance > _IMPROVING * rounds[-2].sums.unit_variance
        if settled or good_enough(batch.sums) or not mixture.components:
            break
        mixture = refit(mixture, batch)
    return rounds


def best_of(rounds: Sequence[Adaptation]) -> Adaptation:
    """An early round can look good only because it missed the large weights, so later ones are preferred."""
    return min(
        reversed(rounds[-3:]),
        key=lambda entry: entry.sums.unit_variance * (1 + 10 / max(entry.sums.estimate.freedom, 1)),
    )


def relative_weights(mixture: SamplingDensity, failures: Array, pf: float) -> Array:
    """Each failure's weight over pf. Over failures drawn by their probability, its mean is the unit variance + 1."""
    return np.exp(np.minimum(-log_sum(mixture.log_ratios(failures)) - math.log(pf), 700))


def extended(mixture: SamplingDensity, extra: SamplingDensity, share: float) -> SamplingDensity:
    shares = [*(own * (1 - share) for own in mixture.shares), *(new * share for new in extra.shares)]
    return SamplingDensity(mixture.size, mixture.components + extra.components, shares, mixture.outlier)
