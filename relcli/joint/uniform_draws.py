"""Variables that are made from one uniform draw on the tape of Monte Carlo, where that is the quicker way."""

from functools import lru_cache
from itertools import accumulate

import numpy as np

from relcli.distributions.base import DirectDistribution, Distribution
from relcli.distributions.discrete import Discrete
from relcli.distributions.mixture import Mixture
from relcli.distributions.modifiers import Shifted, Wrapper, unshifted
from relcli.distributions.table import table_of
from relcli.distributions.tabulated import Tabulated
from relcli.formula.graph import Graph
from relcli.formula.tracing import traced
from relcli.joint.marginals import Marginals
from relcli.joint.program import FromNormalImage, LookUp, chosen, stepped
from relcli.numerics.arrays import Array, either

_MOST_PARTS = 32  # every part of a mixture is worked out for every sample
_LEAST_DRAW = 2.0**-53
_LOG_ODDS_IN_A_UNIT = 4.2  # so that a table reaches the odds of the least draw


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
    return Marginals([distribution]).trace(graph, 0, graph.apply("Phi_inv", p))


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
