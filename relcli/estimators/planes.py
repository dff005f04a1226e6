"""The failure probability of a system of planes in normal space, and bounds on it."""

import math

import numpy as np

from relcli.estimators.multinormal import all_below, both_below
from relcli.estimators.union import sampled_pf
from relcli.model.system import Gate
from relcli.numerics import normal
from relcli.numerics.arrays import Array

_CERTAIN = 37  # a β beyond which a component's state is fixed
_MOST_CASES = 3000
_SMALL = 20  # components; such a system is summed case by case, however long that takes
# The work of that sum is the number of states in all its cases.
_QUICK_WORK, _MOST_WORK = 500, 5000
_LONGEST_CASE = 500

State = dict[int, bool]  # which components have failed, and which have not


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
