"""Importance sampling: pf is the mean, over samples of a mixture, of the density ratio at those that fail."""

import math
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.estimators.fitting import fit_component, tempered
from relcli.estimators.mixture import SamplingDensity
from relcli.numerics.arrays import Array, log_sum
from relcli.sampling.streams import Draws
from relcli.space.event import PerformanceFunction

_EVEN_SHARE = 0.15  # spread over all components, so that one which looked unimportant is still sampled
_CLAIMED = math.log(0.01)  # a component is fitted to the failures of which it has more than this share
_LEAST_CLAIMED = 5  # and only if those shares add up to this
_MANY_COMPONENTS = 64
_OUTLIER_SHARES = (0.05, 0.8)
_POWERS = np.array([1.0, 2.0, 4.0])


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
    log_ratios: Array  # as Mixture.log_ratios gives them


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
