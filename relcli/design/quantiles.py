"""Quantiles that lie beyond what plain samples reach. To pass a threshold is an event like any other.

Each run weighs all that lies beyond a threshold, whatever causes it, and its failures give the next threshold. The
samples between two thresholds are one stratum of the tail.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.analysis.run import event_for
from relcli.formula.graph import Graph
from relcli.methods.estimate import estimate
from relcli.methods.study import Study
from relcli.model.budget import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Notice
from relcli.numerics.arrays import Array, length
from relcli.results.sampled import SampledResult

_COV, _EXPENSIVE_COV = 0.03, 0.1
_ENOUGH, _EXPENSIVE_ENOUGH, _EXPENSIVE_SAMPLES = 100, 10, 200  # samples beyond a threshold; and in a stratum
_AIM, _NEAR_ENOUGH, _LONGEST_JUMP = 3, 10, 1000  # the probability beyond a threshold, as multiples of a tail's
_MOST_STRATA = 40
_ERRORS = 2.1  # for 95 %, since the samples of a stratum are not always independent


class _Stratum(NamedTuple):
    values: Array  # rising, from the far end of the tail
    weights: Array
    cov: float  # of their sum

    def threshold(self, tail: float, enough: int) -> float:
        """On the way to this tail, with enough of the samples beyond it."""
        sums = np.cumsum(self.weights)
        has_enough = sums**2 >= enough * np.cumsum(self.weights**2)
        mass = max(_AIM * tail, sums[-1] / _LONGEST_JUMP, sums[has_enough.argmax()] if has_enough.any() else sums[-1])
        return float(self.values[np.searchsorted(sums, min(mass, sums[-1] / 2))])


def lower_quantiles(
    model: Model, study: Study, values: Array, samples: int, tails: Sequence[float]
) -> tuple[list[tuple[float, float, float]], list[Notice]]:
    """Of the model's g, each with the ends of its interval. `values` are those of so many plain samples, in order."""
    is_expensive, graph = model.external is not None, Graph()
    (quantity,), exact = graph.include([model.limit_state.tape]), event_for(model, study).space.limit_state
    own = study._replace(method="auto").using(n=None, cov=_EXPENSIVE_COV if is_expensive else _COV)
    strata, notices = [_Stratum(values, np.full(len(values), 1 / samples), 0.0)], list[Notice]()
    for tail in sorted(tails, reverse=True):
        while (last := strata[-1]).weights.sum() > _NEAR_ENOUGH * tail and len(strata) < _MOST_STRATA:
            threshold = last.threshold(tail, _EXPENSIVE_ENOUGH if is_expensive else _ENOUGH)
            event = event_for(model.with_g(graph.tape(graph.apply("-", quantity, graph.constant(threshold)))), study)
            result, region = estimate(event, own)
            if event.space.was_cut_short:
                raise BudgetSpent
            notices += [
                Notice(code, f"For a far quantile: {text}") for code, text in result.warnings if code.weight.obstacle
            ]
            is_left = last.values >= threshold
            strata[-1] = last._replace(values=last.values[is_left], weights=last.weights[is_left])
            if not (isinstance(result, SampledResult) and result.pf and region.sample):
                strata.append(_Stratum(np.array([threshold]), np.zeros(1), 0.0))  # nothing lies beyond it
                continue
            x, weights = failures = region.sample()
            x = failures.drawn(_EXPENSIVE_SAMPLES) if is_expensive else x
            found, weights = np.fmin(exact.values(x), threshold), np.ones(x.shape[1]) if is_expensive else weights
            order = np.argsort(found)
            strata.append(_Stratum(found[order], weights[order] * result.pf / weights.sum(), result.cov or 0.0))
    return [_quantile(strata[::-1], tail) for tail in tails], notices


def _quantile(strata: list[_Stratum], tail: float) -> tuple[float, float, float]:
    values, weights = (
        np.concatenate([each.values for each in strata]),
        np.concatenate([each.weights for each in strata]),
    )
    sums, owners = np.cumsum(weights), np.repeat(np.arange(len(strata)), [len(each.values) for each in strata])
    beyond = slice(int(np.searchsorted(sums, tail)) + 1)
    errors = np.bincount(owners[beyond], weights[beyond], len(strata)) * [each.cov for each in strata]
    factor = math.exp(min(_ERRORS * length(np.r_[errors, weights[beyond]]) / tail, 50))
    value, low, high = values[np.minimum(np.searchsorted(sums, [tail, tail / factor, tail * factor]), len(sums) - 1)]
    return float(value), float(low), float(high)
