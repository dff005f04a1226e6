"""Where to evaluate the model: at first, to narrow the band, and to test the prediction where it is surest."""

import numpy as np

from relcli.formula.operations import normal_cdf, normal_quantile
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws
from relcli.surrogate.emulator import Emulator

_LEAST_POINTS, _SPARE_POINTS = 12, 6
_ON_NEW_GROUND = 3  # points, however many are known for other values of a constant
_FEW_VARIABLES = 10
_FURTHEST = 5.0  # standard deviations, in any one variable; a solver may not survive more
_MOST_COMPARED, _CANDIDATES = 350, 1000
_LEAST_LEFT = 0.05  # of a point's variance, below which a batch has as good as evaluated it


def first_points(emulator: Emulator, draws: Draws) -> Array:
    """The median and a wide Latin hypercube, or as many of those as the points already known leave wanting."""
    size, inputs = emulator.space.dimension, int(emulator.varying.sum())
    count = max(_LEAST_POINTS, min(inputs, size) + _SPARE_POINTS)
    shares = (np.argsort(draws.uniform(size, count - 1), axis=1) + 0.5) / (count - 1)
    width = 2.0 if inputs <= _FEW_VARIABLES else 1.5
    u: Array = np.c_[np.zeros(size), np.clip(width * normal_quantile(shares), -_FURTHEST, _FURTHEST)]
    if not emulator.borrowed:
        return u
    points, known = emulator.placed(u), emulator.known[emulator.worked]
    spread_out = len(furthest_first(known, known[:1], count, apart=inputs**0.5 / 2))
    least = _ON_NEW_GROUND if emulator.is_new_ground else 0
    return u[:, furthest_first(points, known, max(count - spread_out, least))]


def furthest_first(points: Array, known: Array, count: int, apart: float = 0.0) -> list[int]:
    """The rows of `points` that are each furthest from the known ones and from those before."""
    points, known = np.nan_to_num(points), np.nan_to_num(known)
    squares = np.square(points).sum(axis=1)
    gaps = (np.square(known).sum(axis=1) - 2 * points @ known.T).min(axis=1, initial=np.inf) + squares
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > apart**2 + 1e-9:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
    return chosen


def most_telling(emulator: Emulator, population: Array, count: int) -> Array:
    """Those that would settle the sign of most of the population, each allowing for the ones before it."""
    works = emulator.nearer_a_crash(population) >= 0
    population = population[:, works] if works.any() else population
    wrong = normal_cdf(-emulator.band(population).doubt) + 1e-300
    # A sample of the population, by the chance of a wrong sign.
    shares = (np.arange(_MOST_COMPARED) + 0.5) / _MOST_COMPARED
    places = np.unique(np.searchsorted(np.cumsum(wrong), shares * wrong.sum()))
    u = population[:, places]
    weights, left = np.maximum(wrong[places], wrong.sum() / _MOST_COMPARED), emulator.correlation(u)
    chosen = []
    for _ in range(count):
        variances = left.diagonal()
        gains = np.where(variances > _LEAST_LEFT, weights @ np.square(left) / np.maximum(variances, _LEAST_LEFT), 0)
        if not gains.max() > 0:
            break
        chosen.append(best := int(gains.argmax()))
        left = left - np.outer(left[best], left[best]) / variances[best]
    return u[:, chosen or [0]]


def tests_of(emulator: Emulator, draws: Draws, beta: float, count: int, failing: Array) -> Array:
    """Points that are far from all that is known: most of them where failure would matter and none is expected."""
    size = emulator.space.dimension
    rays = draws.normal(size, _CANDIDATES)
    # In many variables only a wide normal reaches as far as β in any one direction.
    radius = max(max(beta, 1.5) + 1, min(max(beta, 3), 2 * _FURTHEST) / 2 * size**0.5)
    reach = max(beta + 1, _FURTHEST)
    around = np.clip(rays * radius / np.linalg.norm(rays, axis=0), -reach, reach)
    around = around[:, (emulator.band(around).low > 0) & (emulator.nearer_a_crash(around) > 0)]
    chosen = around[:, furthest_first(emulator.placed(around), emulator.known, count - 1)]
    return np.hstack([chosen, failing[:, furthest_first(emulator.placed(failing), emulator.known, 1)]])
