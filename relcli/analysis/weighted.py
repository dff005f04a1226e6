"""Samples on both sides of g = 0, each with the probability that it stands for, which agree with a result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.estimators.subset import simulate_subsets
from relcli.methods.importance import prepare
from relcli.methods.options import Options
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK
from relcli.space.space import Space

_SAMPLES, _LEAST_SAMPLES, _USUAL_COV = 300_000, 4000, 0.02
_PLENTY, _ENOUGH = 10_000, 100  # failures among plain samples
IN_A_CHAIN = 5.0  # of subset simulation's samples, about so many are worth one independent sample
_NEAR, _ROUGHEST = 0.05, 0.1


class Weighted(NamedTuple):
    u: Array
    weights: Array
    crowding: float = 1.0

    def error(self, terms: Array) -> float:
        """Of the sum of these terms, each times its weight."""
        return float(np.sqrt(self.crowding * len(terms) * np.var(self.weights * terms)))

    def agrees(self, g: Array, result: SampledResult) -> bool:
        rare = rarer_side(g, result)
        share, error = float(self.weights @ rare), self.error(rare)
        pf, reach = 1 - share if mostly_fails(result) else share, _NEAR * share + 3 * error
        return 0 < error < _ROUGHEST * share and result.ci[0] - reach < pf < result.ci[1] + reach


class _Survival(PerformanceFunction):
    def __init__(self, space: Space) -> None:
        self.space, self.dimension = space, space.dimension

    def values(self, u: Array) -> Array:
        return -self.space.values(u)


def mostly_fails(result: SampledResult) -> bool:
    return (result.pf or 0.0) > 0.5


def rarer_side(g: Array, result: SampledResult) -> Array:
    """1 for each sample that fails, or if most do, for each that does not."""
    return np.where(g < 0, float(not mostly_fails(result)), float(mostly_fails(result)))


def candidates(space: Space, result: SampledResult, options: Options, uses: int) -> Iterator[Weighted]:
    """The best first. g will be evaluated at them so many times."""
    wanted = _SAMPLES * max(_USUAL_COV / (options.cov or _USUAL_COV), 1) ** 2
    affordable = min(WORK / space.cost / uses, 10 * NUMBERS_IN_A_BATCH / space.dimension)
    count, draws = int(max(min(wanted, affordable), _LEAST_SAMPLES)), Draws(options.seed, Stream.SENSITIVITY)
    rare = max(normal.cdf(-abs(result.beta or 0.0)), 1e-290)

    def plain() -> Weighted:
        return Weighted(draws.normal(space.dimension, count), np.full(count, 1 / count))

    if rare * count >= _PLENTY:
        yield plain()
    if not mostly_fails(result):  # the mixture aims at failure
        mixture = prepare(space, options._replace(n=None), _USUAL_COV)[0].mixture
        u = mixture.sample(draws, count)
        yield Weighted(u, mixture.weights(u) / count)
    levels: list[tuple[Array, Array]] = []
    size = max(int(count / (1 - np.log10(rare))), _LEAST_SAMPLES)
    event = _Survival(space) if mostly_fails(result) else space
    simulate_subsets(event, draws, size, rare / 1000, keep=lambda u, g, each: levels.append((u, np.full(len(g), each))))
    points, weights = map(np.hstack, zip(*levels, strict=True))
    yield Weighted(points, weights, IN_A_CHAIN)
    if rare * count >= _ENOUGH:
        yield plain()
