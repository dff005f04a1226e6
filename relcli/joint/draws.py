"""The ways from a draw to a variable on the tape of Monte Carlo: from its normal image, or from one uniform draw.

No engine therefore has formulae of its own for the families, and none can disagree with another about them.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from relcli.distributions.base import DirectDistribution, Distribution
from relcli.distributions.discrete import Discrete
from relcli.distributions.gaussian import Gaussian
from relcli.distributions.mixture import Mixture
from relcli.distributions.modifiers import Exponentiated, Shifted, Wrapper, unshifted
from relcli.distributions.table import table_of
from relcli.distributions.tabulated import NORMAL, Closed, Tabulated, table_under
from relcli.formula.graph import Graph
from relcli.joint.program import FromNormalImage, LookUp, chosen, stepped
from relcli.numerics.arrays import Array, either
from relcli.numerics.piecewise import lines_through

_NAMES = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "negate", "less": "<"}
_MOST_PARTS = 32  # every part of a mixture is worked out for every sample
_LEAST_DRAW = 2.0**-53
_LOG_ODDS_IN_A_UNIT = 4.2  # so that a table reaches the odds of the least draw


_NAMES |= {"maximum": "max", "minimum": "min", "absolute": "abs"}


class _Traced(NDArrayOperatorsMixin):
    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> "_Traced":
        return self._apply(_NAMES.get(ufunc.__name__, ufunc.__name__), operands)

    def __array_function__(self, function: Callable[..., Any], types: Any, operands: Any, keywords: Any) -> "_Traced":
        return self._apply(function.__name__, operands)

    def _apply(self, operation: str, operands: tuple[Any, ...]) -> "_Traced":
        nodes = (each.node if isinstance(each, _Traced) else self.graph.constant(float(each)) for each in operands)
        return _Traced(self.graph, self.graph.apply(operation, *nodes))


def traced(graph: Graph, formula: Callable[..., Any], *nodes: int) -> int:
    """The node that the formula gives from these."""
    result: _Traced = formula(*(_Traced(graph, node) for node in nodes))
    return result.node


def from_image(graph: Graph, distribution: Distribution, z: int) -> int:
    """The node of a variable from that of its normal image."""
    if isinstance(unshifted(distribution), Gaussian):
        return traced(graph, distribution.from_u, z)
    if isinstance(distribution, Exponentiated):
        return graph.apply("exp", graph.call(FromNormalImage(distribution.parent), z))
    if isinstance(distribution, Discrete):
        return stepped(graph, z, distribution.edges, distribution.values)
    if isinstance(distribution, Closed):
        x, linear = (_looked_up(graph, table, z) for table in (distribution.inner, distribution.linear))
        for sign, edge in zip("<>", distribution.span, strict=True):
            if math.isfinite(edge):
                x = graph.apply("where", graph.apply(sign, z, graph.constant(edge)), linear, x)
        return x
    if not isinstance(table := table_under(distribution), Tabulated):
        return graph.call(FromNormalImage(distribution), z)
    if table is distribution:
        return _looked_up(graph, table, z)
    levels = _levels(distribution, table)
    return graph.call(LookUp(levels.value_at), graph.call(FromNormalImage(levels), z))


def _looked_up(graph: Graph, table: Tabulated, z: int) -> int:
    return graph.call(
        LookUp(table.value_at), z if table.scale is NORMAL else graph.call(FromNormalImage(table.scale), z)
    )


class _Levels(Distribution):
    """Of a table that is truncated or repeated. Unlike its values, they have no kinks for a polynomial to miss."""

    def __init__(self, whole: Distribution, table: Tabulated) -> None:
        self.whole, values, levels = whole, table.level_at.knots, table.value_at.knots
        # They are found from the values, so they are moved to where their own rounding is as coarse.
        levels = levels + np.abs(values).max() * table.level_at.slope(values).max() - levels[0]
        self.value_at, self._level_at = lines_through(levels, values), lines_through(values, levels)

    def from_u(self, u: Array) -> Array:
        return self._level_at(self.whole.from_u(u))


_levels = lru_cache(maxsize=2048)(_Levels)


def suits(distribution: Distribution) -> bool:
    if isinstance(distribution, Mixture):
        return len(distribution.parts) <= _MOST_PARTS
    if isinstance(distribution, Tabulated):
        return suits(distribution.scale)
    return isinstance(unshifted(distribution), DirectDistribution | Discrete)


def from_uniform(graph: Graph, distribution: Distribution, p: int) -> int:
    if isinstance(distribution, Discrete):
        return stepped(graph, p, np.exp(distribution.log_below[1:-1]), distribution.values)
    if isinstance(distribution, Mixture):
        return _mixture(graph, distribution, p)
    if isinstance(distribution, Tabulated):
        return graph.call(LookUp(distribution.value_at), from_uniform(graph, distribution.scale, p))
    if isinstance(parent := unshifted(distribution), DirectDistribution):
        x = traced(graph, parent.from_uniform, p)
        return graph.apply("+", x, graph.constant(distribution.shift)) if isinstance(distribution, Shifted) else x
    if table_of(by_odds := _by_odds(distribution)):
        return graph.call(
            FromNormalImage(by_odds), traced(graph, lambda p: np.log(p / (1 - p)) * (1 / _LOG_ODDS_IN_A_UNIT), p)
        )
    return from_image(graph, distribution, graph.apply("Phi_inv", p))


def _mixture(graph: Graph, mixture: Mixture, p: int) -> int:
    """The draw picks a part, and its place within that part's share is a uniform draw again."""
    edges = list(accumulate(mixture.weights[:-1]))
    start = chosen(graph, p, edges, [graph.constant(edge) for edge in (0.0, *edges)])
    stretch = chosen(graph, p, edges, [graph.constant(1 / max(weight, _LEAST_DRAW)) for weight in mixture.weights])
    within = graph.apply("*", graph.apply("-", p, start), stretch)
    within = graph.apply(
        "min", graph.apply("max", within, graph.constant(_LEAST_DRAW)), graph.constant(1 - _LEAST_DRAW)
    )
    return chosen(graph, p, edges, [from_uniform(graph, part, within) for part in mixture.parts])


class _ByOdds(Wrapper):
    """For a table of x against the log odds, which are much quicker to find than the normal image."""

    def from_u(self, u: Array) -> Array:
        log_tail = -np.logaddexp(0, np.abs(u) * _LOG_ODDS_IN_A_UNIT)
        return either(u < 0, log_tail, self.parent.from_logcdf, self.parent.from_logsf)


_by_odds = lru_cache(maxsize=2048)(_ByOdds)
