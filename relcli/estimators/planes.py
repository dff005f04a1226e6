"""The failure probability of a system of planes in normal space, and bounds on it.

Many planes are sampled, with one of them made to fail in each sample. That is Owen, Maximov and Chertkov's estimator
for a union of half-spaces, whose relative error does not grow as pf falls. Each sample is also followed exactly along
the direction that the planes share, which removes most of the noise where they are strongly correlated.

A few planes give multinormal probabilities, by Genz's method. Each variable is drawn inside its limits given those
before it, so the relative error stays small however small the probability is. The correlation matrix may be singular,
as it is when there are more components than variables.
"""

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from relcli.model.system import Gate
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream

_DEPENDENT = 1e-10  # a variable with less variance than this left is a combination of the earlier ones
_SHIFTS = 8
_MOST_POINTS = 2**16
_PAIR_NODES = 32
_NUMBERS, _NUMBERS_AT_ONCE = 6_000_000, 500_000  # samples times planes
_LEAST_SAMPLES, _MOST_SAMPLES = 6000, 100_000
_JITTER = 1e-9  # lets a singular matrix be factored
_POWER_STEPS = 8
_FLAT = 1e-9  # a plane with a smaller slope along the shared direction is parallel to it
# A way to fail that no sample met could hold a few samples' worth, so an estimate must rest on many more.
_LEAST_HITS, _MOST_COV = 20, 0.02
_CERTAIN = 37  # a β beyond which a component's state is fixed
_MOST_CASES = 3000
_SMALL = 20  # components; such a system is summed case by case, however long that takes
# The work of that sum is the number of states in all its cases.
_QUICK_WORK, _MOST_WORK = 500, 5000
_LONGEST_CASE = 500

State = dict[int, bool]  # which components have failed, and which have not


def all_below(limits: Array, correlation: Array, absolute: float = 0.0, relative: float = 2e-4) -> float:
    """Stops when the standard error is within either tolerance."""
    factor, pivots = _ordered_factor(limits, correlation)
    free = factor.shape[1] - 1
    tilt = _tilt(factor[pivots], limits[pivots]) if len(pivots) == len(limits) > 2 else np.zeros(free + 1)
    if not free:
        return float(_conditional_product(factor, limits, tilt, np.empty((0, 1)))[0])
    steps, shifts = np.sqrt(_primes(free)) % 1, Draws(0, Stream.LATTICE_SHIFTS).uniform(_SHIFTS, free)
    sums, done = np.zeros(_SHIFTS), 0
    while True:
        count = max(done, 64)
        lattice = np.outer(steps, np.arange(done, done + count))
        points = np.hstack([np.abs(2 * ((lattice + shift[:, None]) % 1) - 1) for shift in shifts])
        sums += _conditional_product(factor, limits, tilt, points).reshape(_SHIFTS, count).sum(axis=1)
        done += count
        mean, error = float(sums.mean()) / done, float(sums.std(ddof=1)) / done / math.sqrt(_SHIFTS)
        if error <= max(absolute, relative * mean) or done * len(limits) >= 4 * _MOST_POINTS:
            return mean


def both_below(first: float, others: Array, correlations: Array) -> Array:
    """For one variable with each of many, by integrating over the correlation's angle from independence.

    The error is small beside the rarer of the two, but a negative correlation can leave a result with no digits.
    """
    nodes, weights = _pair_rule()
    ends = np.arcsin(correlations)
    sines, limits = np.sin(np.outer(ends, nodes)), others[:, None]
    exponents = np.square(first - limits * sines) / np.maximum(1 - sines * sines, 1e-300) + limits * limits
    own, theirs = normal.cdf(first), ndtr(others)
    both = own * theirs + ends * (np.exp(-exponents / 2) @ weights) / (2 * math.pi)
    return np.asarray(np.clip(both, 0, np.minimum(own, theirs)), dtype=float)


@cache
def _pair_rule() -> tuple[Array, Array]:
    """Gauss and Legendre's from 0 to 1, crowded towards 1, where a correlation near ±1 makes the integrand steep."""
    roots, weights = np.polynomial.legendre.leggauss(_PAIR_NODES)
    left = (roots + 1) / 2
    return 1 - left * left, weights * left


def _ordered_factor(limits: Array, correlation: Array) -> tuple[Array, list[int]]:
    """A Cholesky factor that takes the most restrictive variable first, with a column for each independent one."""
    count = len(limits)
    factor, expected = np.zeros((count, 0)), np.zeros(0)
    pivots: list[int] = []
    while True:
        left = 1 - np.square(factor).sum(axis=1)
        candidates = np.flatnonzero(left > _DEPENDENT)
        if not candidates.size:
            return factor, pivots
        scaled = (limits - factor @ expected)[candidates] / np.sqrt(left[candidates])
        pivot, limit = candidates[scaled.argmin()], float(np.clip(scaled.min(), -37, 37))
        column = (correlation[:, pivot] - factor @ factor[pivot]) / math.sqrt(left[pivot])
        factor = np.column_stack([factor, np.where((left > _DEPENDENT) & (np.abs(column) > 1e-8), column, 0.0)])
        pivots.append(int(pivot))
        expected = np.append(expected, -normal.pdf(limit) / normal.cdf(limit))


def _tilt(factor: Array, limits: Array) -> Array:
    """Botev's shifts of the conditional means, which even out the products. Any shifts leave the estimate unbiased."""
    count, unit = len(limits), np.eye(len(limits))
    links, limits = factor / factor.diagonal()[:, None] - unit, limits / factor.diagonal()
    x, tilt = np.zeros(count), np.zeros(count)
    for _ in range(30):
        room = limits - links @ x - tilt
        hazard = np.exp(normal.logpdf(room) - log_ndtr(room))
        residual = np.concatenate([tilt - x - hazard, -tilt - links.T @ hazard])
        if np.abs(residual).max() < 1e-6:
            return np.append(tilt[:-1], 0.0)
        rate = np.diag(hazard * (room + hazard))
        jacobian = np.block([[-unit - rate @ links, unit - rate], [-links.T @ rate @ links, -unit - links.T @ rate]])
        try:
            step = np.linalg.solve(jacobian, -residual)
        except np.linalg.LinAlgError:
            break
        x, tilt = x + step[:count], tilt + step[count:]
    return np.zeros(count)


def _conditional_product(factor: Array, limits: Array, tilt: Array, points: Array) -> Array:
    last = factor.shape[1] - 1 - np.argmax(factor[:, ::-1] != 0, axis=1)  # the last variable that each row involves
    drawn = np.zeros((factor.shape[1], points.shape[1]))
    product = np.ones(points.shape[1])
    for index in range(factor.shape[1]):
        rows = np.flatnonzero(last == index)
        weights = factor[rows, index]
        ends = (limits[rows, None] - factor[rows, :index] @ drawn[:index]) / weights[:, None] - tilt[index]
        low, high = ends[weights < 0].max(axis=0, initial=-np.inf), ends[weights > 0].min(axis=0, initial=np.inf)
        sign = np.where(low > 0, -1.0, 1.0)  # an interval in the upper tail is mirrored, to keep its digits
        start = ndtr(np.where(low > 0, -high, low))
        width = np.maximum(ndtr(np.where(low > 0, -low, high)) - start, 0)
        product *= width
        if index < len(points):
            drawn[index] = tilt[index] + sign * ndtri(np.clip(start + points[index] * width, 1e-300, 1 - 1e-16))
            product *= np.exp(tilt[index] * (tilt[index] / 2 - drawn[index]))
    return product


def _primes(count: int) -> list[int]:
    primes: list[int] = []
    for number in range(2, 20 * count + 3):
        if len(primes) < count and all(number % prime for prime in primes):
            primes.append(number)
    return primes


def sampled_pf(logic: Gate, betas: Array, correlation: Array) -> float | None:
    """None if it is too rough, as it is where many components must fail together. A series system always has one."""
    count, pfs = len(betas), ndtr(-betas)
    samples = min(max(_NUMBERS // count, _LEAST_SAMPLES), _MOST_SAMPLES)
    factor = np.linalg.cholesky(correlation + _JITTER * np.eye(count))
    weights = _shared_direction(correlation, pfs)
    if not logic.is_series and (correlation @ weights < -_FLAT).any():
        weights = np.zeros(count)  # along it some would fail as others recover, which only a union can add up
    slopes, draws = correlation @ weights, Draws(0, Stream.LATTICE_SHIFTS, 1)
    # Each plane is made to fail in its share of the samples, and ever less deeply through that share.
    places, ends = (np.arange(samples) + 0.5) / samples * pfs.sum(), np.cumsum(pfs)
    chosen = np.searchsorted(ends, places)
    depths = -ndtri(np.maximum(ends[chosen] - places, 1e-9 * pfs[chosen]))
    shares = np.empty(samples)
    for batch in np.array_split(np.arange(samples), math.ceil(samples * count / _NUMBERS_AT_ONCE)):
        loads = draws.normal(len(batch), count) @ factor.T
        loads += correlation[chosen[batch]] * (depths[batch] - loads[np.arange(len(batch)), chosen[batch]])[:, None]
        loads -= np.outer(loads @ weights, slopes)
        along = ndtr((loads - betas) / np.maximum(np.abs(slopes), _FLAT))
        either_way = sum(_along_line(logic, along * way) for way in (slopes >= -_FLAT, slopes < -_FLAT) if way.any())
        shares[batch] = np.minimum(either_way, 1) / np.maximum(along.sum(axis=1), 1e-308)
    hits = float(shares.sum())
    is_sound = hits >= _LEAST_HITS and float(shares.std()) * math.sqrt(samples) <= _MOST_COV * hits
    return float(pfs.sum()) * hits / samples if logic.is_series or is_sound else None


def _shared_direction(correlation: Array, pfs: Array) -> Array:
    """Weights that give the planes' first principal component with variance 1. The likeliest planes count most."""
    shares = pfs / pfs.sum()
    weights = shares + (np.arange(len(pfs)) == pfs.argmax()) * shares.max() / 2  # opposed planes must not cancel
    for _ in range(_POWER_STEPS):
        weights = shares * (correlation @ weights)
        weights /= math.sqrt(max(weights @ correlation @ weights, 1e-300))
    return np.asarray(weights, dtype=float)


def _along_line(gate: Gate, pfs: Array) -> Array:
    """On a line the components fail one after another, so a gate is as likely to as its k-th likeliest part."""
    planes = pfs[:, [part for part in gate.parts if isinstance(part, int)]]
    parts = np.column_stack([planes, *(_along_line(part, pfs) for part in gate.parts if isinstance(part, Gate))])
    ranked: Array = parts.max(axis=1) if gate.least == 1 else np.partition(parts, -gate.least)[:, -gate.least]
    return ranked


def system_pf(logic: Gate, betas: Array, correlation: Array) -> float | None:
    """Summed over the disjoint ways to fail, or sampled if there are many. None if neither can be done."""
    left = _given(logic, {index: bool(beta < 0) for index, beta in enumerate(betas) if abs(beta) > _CERTAIN})
    if isinstance(left, bool):
        return float(left)
    members = sorted(left.members())
    order = sorted(members, key=lambda index: betas[index])
    cases = _cases(left, order, math.inf if len(members) <= _SMALL else _QUICK_WORK)
    if cases is None:
        renumbered = _renumbered(left, {index: place for place, index in enumerate(members)})
        if (pf := sampled_pf(renumbered, betas[members], correlation[np.ix_(members, members)])) is not None:
            return min(pf, 1.0)
        if (cases := _cases(left, order, _MOST_WORK)) is None:
            return None
    total = 0.0
    for case in cases:
        total += _probability(case, betas, correlation, 2e-4 * total / math.sqrt(len(cases)))
    return min(total, 1.0)


def bounds(logic: Gate, betas: Array, correlation: Array) -> tuple[float, float]:
    """Ditlevsen's for a series system; for any other, those that pairs and single components allow."""
    members = sorted(logic.members(), key=lambda index: betas[index])
    if logic.is_series:
        return _ditlevsen(np.clip(betas[members], -2 * _CERTAIN, 2 * _CERTAIN), correlation[np.ix_(members, members)])

    def both(i: int, j: int) -> float:
        if max(abs(betas[i]), abs(betas[j])) > _CERTAIN:
            return normal.cdf(-betas[i]) * normal.cdf(-betas[j])
        return _probability({i: True, j: True}, betas, correlation, 0.0)

    low, high = _simple_bounds(logic, betas)
    if logic.is_parallel:
        rarest = members[-12:]
        high = min(high, *(both(i, j) for place, i in enumerate(rarest) for j in rarest[:place]))
        if (correlation[np.ix_(members, members)] > -1e-12).all():
            low = max(low, math.prod(normal.cdf(-betas[index]) for index in members))
    return low, high


def _ditlevsen(betas: Array, correlation: Array) -> tuple[float, float]:
    low = high = 0.0
    for place, beta in enumerate(betas.tolist()):
        pf, shared = normal.cdf(-beta), both_below(-beta, -betas[:place], correlation[place, :place])
        low, high = low + max(pf - float(shared.sum()), 0), high + pf - float(shared.max(initial=0))
    return min(low, 1.0), min(high, 1.0)


def _simple_bounds(part: Gate | int, betas: Array) -> tuple[float, float]:
    """These hold whatever the dependence."""
    if isinstance(part, int):
        return normal.cdf(-betas[part]), normal.cdf(-betas[part])
    lows, highs = (sorted(ends) for ends in zip(*(_simple_bounds(inner, betas) for inner in part.parts), strict=True))
    count, least = len(lows), part.least
    low = max((sum(lows[-top:]) - (least - 1)) / (top - least + 1) for top in range(least, count + 1))
    high = min(sum(highs[: count - spared]) / (least - spared) for spared in range(least))
    return max(low, 0.0), min(high, 1.0)


def _probability(case: State, betas: Array, correlation: Array, absolute: float) -> float:
    members, signs = list(case), np.array([1.0 if failed else -1.0 for failed in case.values()])
    return all_below(-signs * betas[members], correlation[np.ix_(members, members)] * np.outer(signs, signs), absolute)


def _cases(logic: Gate, order: list[int], most_work: float) -> list[State] | None:
    """The disjoint ways to fail. None if there are too many."""
    cases: list[State] = []
    waiting: list[tuple[Gate | bool, State]] = [(logic, {})]
    work = 0
    while waiting:
        left, state = waiting.pop()
        if left is True:
            cases.append(state)
            work += len(state)
        elif left is not False:
            members = left.members()
            component = next(index for index in order if index in members)
            waiting += [(_given(left, {component: failed}), {**state, component: failed}) for failed in (False, True)]
        if len(cases) > _MOST_CASES or work > most_work or len(state) > _LONGEST_CASE:
            return None
    return cases


def _renumbered(gate: Gate, places: dict[int, int]) -> Gate:
    parts = (places[part] if isinstance(part, int) else _renumbered(part, places) for part in gate.parts)
    return Gate(gate.least, tuple(parts))


def _given(gate: Gate, state: State) -> Gate | bool:
    """What is left of the logic once some components' states are known."""
    least, parts = gate.least, []
    for part in gate.parts:
        left = state.get(part, part) if isinstance(part, int) else _given(part, state)
        if isinstance(left, bool):
            least -= left
        else:
            parts.append(left)
    return least <= 0 or (least <= len(parts) and Gate(least, tuple(parts)))
