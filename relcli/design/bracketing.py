"""Finds two values of a parameter between which β passes a target, or shows that there are none."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

# β less the target: NaN for an invalid value or no answer, and infinite where failure is impossible or certain.
Miss = Callable[[float], float]

_MOST_STEPS = 45
_GOLDEN = 0.381966


class Bracket(NamedTuple):
    first: float
    second: float


class DeadEnd(NamedTuple):
    """The nearest that β came to the target in one direction."""

    value: float
    miss: float
    kind: str  # limit: it levels off; edge: the valid range ends; turn: it turns back; range: the user's range ends


def bracket_within(miss: Miss, low: float, high: float) -> Bracket | DeadEnd:
    for parts in (1, 4, 16):
        values = [low + (high - low) * index / parts for index in range(parts)] + [high]
        known = [value for value in values if not math.isnan(miss(value))]
        for first, second in pairwise(known):
            if _passes(miss(first), miss(second)):
                return Bracket(first, second)
    best = min(known, key=lambda value: abs(miss(value)), default=low)
    return DeadEnd(best, miss(best), "range")


def bracket_from(miss: Miss, start: float, step: float, noise: float) -> Bracket | DeadEnd:
    """Goes first the way in which β nears the target. Changes in β below `noise` mean nothing."""
    for _ in range(8):  # a step that moves β far can leap over both the target and a peak
        if not abs(miss(start + step) - miss(start)) > 1 or math.isinf(miss(start)):
            break
        step /= 10
    ahead = miss(start + step)
    if not (_passes(miss(start), ahead) or abs(ahead) < abs(miss(start))):
        step = -step
    ends = []
    for first_step in (step, -step):
        outcome = _walk(miss, start, first_step, noise)
        if isinstance(outcome, Bracket):
            return outcome
        ends.append(outcome)
    if all(abs(miss(start + way)) > abs(miss(start)) + noise for way in (step, -step)):
        outcome = _at_turn(miss, start - step, start, start + step)
        if isinstance(outcome, Bracket):
            return outcome
        ends.append(outcome)
    return min(ends, key=lambda end: math.inf if math.isnan(end.miss) else abs(end.miss))


def _passes(first: float, second: float) -> bool:
    return first <= 0 <= second or second <= 0 <= first


def _walk(miss: Miss, start: float, step: float, noise: float) -> Bracket | DeadEnd:
    path, edge = [start], None
    level = receding = 0
    for _ in range(_MOST_STEPS):
        here = path[-1]
        value = here + step if edge is None else _towards_edge(here, edge)
        if math.isnan(miss(value)) and not math.isnan(miss(here)):
            edge = value
            continue
        if _passes(miss(here), miss(value)):
            return Bracket(here, value)
        gain = abs(miss(here)) - abs(miss(value))  # NaN while both are infinite or unknown
        path.append(value)
        if gain < -noise and len(path) > 2 and abs(miss(here)) < abs(miss(path[-3])) - noise:
            return _at_turn(miss, path[-3], here, value)
        receding = receding + 1 if not gain >= -noise else 0
        # A β that has not yet moved at all may only be waiting for steps of the right size.
        long_enough = len(path) > (8 if abs(miss(value) - miss(start)) > 5 * noise else 24)
        level = level + 1 if abs(gain) <= noise and (edge is not None or long_enough) else 0
        if level >= 3 or receding >= (12 if math.isnan(gain) else 5):
            break
        # Aim a little past where a straight line would meet the target, but neither crawl nor leap.
        growth = 1.3 * abs(miss(value)) / gain if gain > noise and math.isfinite(gain) else math.inf
        step = (value - here) * min(max(growth, 1.0), 3.0 if len(path) < 6 else 10.0)
    best = min(reversed(path), key=lambda value: math.inf if math.isnan(miss(value)) else abs(miss(value)))
    if receding:
        return DeadEnd(best, miss(best), "turn")
    if edge is None:
        return DeadEnd(path[-1], miss(path[-1]), "limit")
    return DeadEnd(path[-1] if path[-1] * edge > 0 else 0.0, miss(path[-1]), "edge")


def _towards_edge(valid: float, invalid: float) -> float:
    """Zero is the commonest edge, so it is tried first, and is then approached by factors of ten."""
    if valid * invalid < 0 and abs(invalid) > 1e-9 * abs(valid):
        return -1e-30 * valid
    return valid / 10 if valid * invalid <= 0 and valid else (valid + invalid) / 2


def _at_turn(miss: Miss, a: float, best: float, b: float) -> Bracket | DeadEnd:
    """β came nearer and then went away again, and may have passed the target in between."""
    start = a
    for _ in range(16):
        a, b = (a, b) if abs(b - best) > abs(a - best) else (b, a)
        value = best + _GOLDEN * (b - best)
        if _passes(miss(best), miss(value)):
            return Bracket(start, value)
        if abs(miss(value)) < abs(miss(best)):
            a, best = best, value
        else:
            b = value
    return DeadEnd(best, miss(best), "turn")
