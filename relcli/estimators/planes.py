"""The failure probability of a system of planes in normal space, and bounds on it.

Many planes are sampled, with one of them made to fail in each sample. That is Owen, Maximov and Chertkov's estimator
for a union of half-spaces, whose relative error does not grow as pf falls. Each sample is also followed exactly along
the direction that the planes share, which removes most of the noise where they are strongly correlated.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from relcli.estimators.multinormal import all_below, both_below
from relcli.model.system import Gate
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream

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
