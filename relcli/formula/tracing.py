"""Adds a distribution's NumPy formula to a graph, by running it on a stand-in for an array.

No engine therefore has formulae of its own for the families, and none can disagree with another about them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from relcli.formula.graph import Graph

_NAMES = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "negate", "less": "<"}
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
