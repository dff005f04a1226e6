"""Tabulated variables on the tape of Monte Carlo: a smooth function of the draw, and then a look-up."""

import math
from functools import lru_cache

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.tabulated import NORMAL, Closed, Tabulated, table_under
from relcli.formula.graph import Graph
from relcli.joint.program import FromNormalImage, LookUp
from relcli.numerics.arrays import Array
from relcli.numerics.piecewise import lines_through


def from_table(graph: Graph, distribution: Distribution, z: int) -> int | None:
    """The node of a variable from that of its normal image, if a table gives it."""
    if isinstance(distribution, Closed):
        x, linear = (_looked_up(graph, table, z) for table in (distribution.inner, distribution.linear))
        for sign, edge in zip("<>", distribution.span, strict=True):
            if math.isfinite(edge):
                x = graph.apply("where", graph.apply(sign, z, graph.constant(edge)), linear, x)
        return x
    if not isinstance(table := table_under(distribution), Tabulated):
        return None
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
