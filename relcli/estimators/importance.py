"""Importance sampling: pf is the mean, over samples of a mixture, of the density ratio at those that fail.

The mixture starts at the design points (Schuëller and Stix 1987), and is then adapted by cross-entropy
(Kurtz and Song 2013).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import ENOUGH_FREEDOM, Estimate, PerformanceFunction
from relcli.estimators.mixture import (
    FEW_VARIABLES,
    MixtureComponent,
    Outlier,
    SamplingDensity,
    clusters,
    fit_component,
    tempered,
)
from relcli.estimators.scouting import settle, varied
from relcli.numerics.arrays import Array, Mask, length, log_sum
from relcli.sampling.streams import Draws

_EVEN_SHARE = 0.15  # spread over all components, so that one which looked unimportant is still sampled
_CLAIMED = math.log(0.01)  # a component is fitted to the failures of which it has more than this share
_LEAST_CLAIMED = 5  # and only if those shares add up to this
_MANY_COMPONENTS = 64
_OUTLIER_SHARES = (0.05, 0.8)
_POWERS = np.array([1.0, 2.0, 4.0])
_CHAINS_AT_A_POINT = 24
_MOST_CHAINS = 240
_NUMBERS_IN_CHAINS = 60_000
_MOST_SHARED = 24  # beside more design points than this, another group of failures gets more than one's share
_OUTLIER_WIDTHS = (2.5, 8.0)
_WIDE_SHARE = 0.3  # beside 1 for all the design points
_LEAST_WIDTH = 1.5
_NEAR = 3  # in the logarithm of a weight
_IMPROVING = 0.8  # adaptation goes on while a round brings the variance below this share


class Sums(NamedTuple):
    samples: int = 0
    failures: int = 0
    log_powers: tuple[float, ...] = (-math.inf,) * 3  # the logarithms of Σw, Σw² and Σw⁴
    undefined: tuple[float, float] = (0.0, 0.0)  # Σw and Σw² where g is undefined

    def joined(self, other: "Sums") -> "Sums":
        powers = tuple(np.logaddexp(self.log_powers, other.log_powers).tolist())
        undefined = self.undefined[0] + other.undefined[0], self.undefined[1] + other.undefined[1]
        return Sums(self.samples + other.samples, self.failures + other.failures, powers, undefined)

    @property
    def estimate(self) -> Estimate:
        if not self.failures:
            return Estimate()
        first, second, fourth = self.log_powers
        cov = math.sqrt(max(math.exp(second - 2 * first) - 1 / self.samples - 1e-15, 0))
        undefined = (self.undefined[0] + 2 * math.sqrt(self.undefined[1])) / self.samples
        return Estimate(min(math.exp(first) / self.samples, 1.0), cov, math.exp(2 * second - fourth), undefined)

    @property
    def unit_variance(self) -> float:
        """The square of the cov of one sample, which is the number that it would take to reach a cov of 1."""
        return self.samples * self.estimate.cov**2 if self.failures else math.inf


class Batch(NamedTuple):
    sums: Sums
    failures: Array  # one to a column
    log_ratios: Array  # as SamplingDensity.log_ratios gives them

    @property
    def weighted(self) -> tuple[Array, Array]:
        """The failures, and their density ratios."""
        return self.failures, np.exp(-log_sum(self.log_ratios)) if self.failures.size else np.empty(0)


def log_powers_of(log_weights: Array) -> tuple[float, ...]:
    """As Sums holds them."""
    return tuple(log_sum(np.outer(_POWERS, log_weights), axis=1).tolist()) if log_weights.size else Sums().log_powers


def weigh(event: PerformanceFunction, mixture: SamplingDensity, draws: Draws, count: int) -> Batch:
    u = mixture.sample(draws, count)
    g = event.values(u)
    failures = u[:, g < 0]
    lost = mixture.weights(u[:, np.isnan(g)]) if np.isnan(g).any() else np.zeros(1)
    undefined = float(lost.sum()), float(lost @ lost)
    if not failures.size:
        return Batch(Sums(count, undefined=undefined), failures, np.empty((len(mixture.components) + 1, 0)))
    log_ratios = mixture.log_ratios(failures)
    return Batch(Sums(count, failures.shape[1], log_powers_of(-log_sum(log_ratios)), undefined), failures, log_ratios)


def refit(mixture: SamplingDensity, batch: Batch) -> SamplingDensity:
    """One step of cross-entropy adaptation: each component is fitted to the weighted failures that it accounts for."""
    if not batch.sums.failures or not mixture.components:
        return mixture
    log_density = log_sum(batch.log_ratios)
    log_claims = batch.log_ratios[:-1] - log_sum(batch.log_ratios[:-1])
    log_weights = log_claims - log_density
    log_masses = log_sum(log_weights, axis=1)
    masses = np.exp(log_masses - log_sum(log_masses))
    components = []
    for component, claims, weights in zip(mixture.components, log_claims, log_weights, strict=True):
        own = claims > _CLAIMED
        if np.exp(claims[own]).sum() >= (_LEAST_CLAIMED if len(masses) <= _MANY_COMPONENTS else 10 * _LEAST_CLAIMED):
            component = fit_component(batch.failures[:, own], tempered(weights[own]), component.centre)
        components.append(component)
    shares = (1 - _EVEN_SHARE) * masses + _EVEN_SHARE / len(components)
    if len(masses) > _MANY_COMPONENTS:  # each mass is then rough
        shares = (shares + mixture.shares) / 2
    outlier = mixture.outlier
    if outlier.share:
        mass = math.exp(log_sum(batch.log_ratios[-1] - 2 * log_density) - log_sum(-log_density))
        outlier = outlier._replace(share=float(np.clip(mass, *_OUTLIER_SHARES)))
    return SamplingDensity(mixture.size, components, shares.tolist(), outlier)


class Adaptation(NamedTuple):
    """One round."""

    mixture: SamplingDensity
    batch: Batch

    @property
    def sums(self) -> Sums:
        return self.batch.sums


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
    others = fitted_to(pool[:, ~near_any(components, pool)])
    shares = [*(_shares(points) if points else []), *[max(len(points) / _MOST_SHARED, 1.0)] * len(others)]
    centres = points or [component.centre for component in others]
    return SamplingDensity(size, components + others, shares, _outlier(centres, _WIDE_SHARE / 3))


def _component_at(point: Array, cloud: Array) -> MixtureComponent:
    moved = cloud[:, np.abs(cloud - point[:, None]).max(axis=0) > 1e-6 * (1 + length(point))]
    if moved.shape[1] < _CHAINS_AT_A_POINT / 2:
        return MixtureComponent.unit(point)
    return fit_component(moved, np.full(moved.shape[1], 1 / moved.shape[1]), point)


def near_any(components: Sequence[MixtureComponent], u: Array) -> Mask:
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
        rounds.append(Adaptation(mixture, batch))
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
