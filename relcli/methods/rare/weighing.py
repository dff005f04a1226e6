"""Importance sampling: pf is the mean, over samples of a mixture, of the density ratio at those that fail."""

import math
from typing import NamedTuple

import numpy as np

from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.fitting import fit_lobe, tempered
from relcli.methods.rare.mixture import Mixture
from relcli.methods.space import Space
from relcli.model.arrays import Array, log_sum
from relcli.sampling.streams import Draws

_EVEN_SHARE = 0.15  # spread over all lobes, so that one which looked unimportant is still sampled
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
    def effort(self) -> float:
        """The samples that it would take to reach a cov of 1."""
        return self.samples * self.estimate.cov**2 if self.failures else math.inf


class Batch(NamedTuple):
    sums: Sums
    failures: Array  # one to a column
    log_ratios: Array  # as Mixture.log_ratios gives them


def weigh(space: Space, mixture: Mixture, draws: Draws, count: int) -> Batch:
    u = mixture.sample(draws, count)
    g = space.values(u)
    failures = u[:, g < 0]
    lost = np.exp(-log_sum(mixture.log_ratios(u[:, np.isnan(g)]))) if np.isnan(g).any() else np.zeros(1)
    undefined = float(lost.sum()), float(lost @ lost)
    if not failures.size:
        return Batch(Sums(count, undefined=undefined), failures, np.empty((len(mixture.lobes) + 1, 0)))
    log_ratios = mixture.log_ratios(failures)
    powers = log_sum(np.outer(_POWERS, -log_sum(log_ratios)), axis=1)
    return Batch(Sums(count, failures.shape[1], tuple(powers.tolist()), undefined), failures, log_ratios)


def refit(mixture: Mixture, batch: Batch) -> Mixture:
    """One step of cross-entropy adaptation: each lobe is fitted to the weighted failures that it accounts for."""
    if not batch.sums.failures or not mixture.lobes:
        return mixture
    log_claims = batch.log_ratios[:-1] - log_sum(batch.log_ratios[:-1])
    log_weights = log_claims - log_sum(batch.log_ratios)
    log_masses = log_sum(log_weights, axis=1)
    masses = np.exp(log_masses - log_sum(log_masses))
    lobes = []
    for lobe, claims, weights in zip(mixture.lobes, log_claims, log_weights, strict=True):
        own = claims > math.log(0.01)
        enough = np.exp(claims[own]).sum() >= 5
        lobes.append(fit_lobe(batch.failures[:, own], tempered(weights[own]), lobe.centre) if enough else lobe)
    return Mixture(mixture.size, lobes, ((1 - _EVEN_SHARE) * masses + _EVEN_SHARE / len(lobes)).tolist())
