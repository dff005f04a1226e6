"""An expression at one point: its value, and exact derivatives by the chain rule."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from relcli.formula.graph import CONSTANT, INPUT, Rank, Sort, Tape
from relcli.formula.operations import BRANCHES, ON_SCALARS, OPERATIONS
from relcli.numerics.arrays import Array, quiet

# One smooth piece of an expression with kinks: for each min, max, abs and where that counts, the branch taken.
Piece = tuple[tuple[int, bool], ...]

_ROWS_AT_ONCE = 512


class Expansion:
    """With `piece`, the named branches are followed even where they do not hold, which extends a piece smoothly."""

    def __init__(self, tape: Tape, x: Array, piece: Piece = ()) -> None:
        self.tape, self.size = tape, len(x)
        self._values: list[Any] = []
        self._branches: dict[int, bool] = {}
        self._order: dict[int, list[int]] = {}  # the arguments of each sort, from the least
        forced: Mapping[int, bool] = dict(piece)
        with quiet():
            for index, (name, arguments, value, routine) in enumerate(tape.nodes):
                if name in (CONSTANT, INPUT):
                    self._values.append(np.float64(value) if name == CONSTANT else x[int(value)])
                    continue
                operands = [self._values[argument] for argument in arguments]
                if isinstance(routine, Sort):
                    self._order[index] = [arguments[place] for place in np.argsort(operands, kind="stable")]
                if routine is not None and routine.on_scalars:
                    self._values.append(routine.on_scalars(*operands))
                    continue
                if routine is not None:
                    self._values.append(routine(*(np.array([each]) for each in operands))[0])
                    continue
                operation = OPERATIONS[name]
                if operation.branch is not None:
                    self._branches[index] = forced.get(index, operation.branch(*operands))
                if index in forced:
                    which, factor = BRANCHES[name][forced[index]]
                    self._values.append(factor * operands[which])
                else:
                    self._values.append(ON_SCALARS[name](*operands))
        self.value = float(self._values[-1])

    @cached_property
    def gradient(self) -> Array:
        gradient = np.zeros(self.size)
        for node, adjoint in zip(self.tape.nodes, self._adjoints, strict=True):
            if node.operation == INPUT:
                gradient[int(node.value)] = adjoint
        return gradient

    @property
    def piece(self) -> Piece:
        return tuple((index, branch) for index, branch in self._branches.items() if self._adjoints[index])

    @property
    def on_kink(self) -> bool:
        for index, _ in self.piece:
            name, arguments, _, _ = self.tape.nodes[index]
            first, second = (factor * self._values[arguments[which]] for which, factor in BRANCHES[name])
            if first == second:
                return True
        return False

    def hessian(self) -> Array | None:
        """The sum over operations of (∂g/∂operation) × its own second derivatives. None where that is zero."""
        nodes, curved = self.tape.nodes, self._curved_terms()
        if not curved:
            return None
        total = np.zeros((self.size, self.size))
        slopes: dict[int, Array] = {}
        left: list[Array] = []
        right: list[Array] = []
        last, sorted_ones = max(curved), {node for order in self._order.values() for node in order}
        with quiet():
            for index, (name, _, value, _) in enumerate(nodes[: last + 1]):
                if name == CONSTANT:
                    continue
                slope = np.zeros(self.size)
                if name == INPUT:
                    slope[int(value)] = 1.0
                for argument, partial in self._partials(index):
                    if partial and argument in slopes:
                        slope += partial * slopes[argument]
                slopes[index] = slope
                for a, weights in curved.get(index, {}).items():
                    left.append(slopes[a])
                    right.append(np.array(list(weights.values())) @ np.array([slopes[b] for b in weights]))
                if left and (len(left) >= _ROWS_AT_ONCE or index == last):
                    total += np.array(left).T @ np.array(right)
                    left, right = [], []
                for argument in self.tape.spent[index]:
                    if argument not in sorted_ones:
                        del slopes[argument]
            return (total + total.T) / 2

    def _curved_terms(self) -> dict[int, dict[int, dict[int, float]]]:
        """For each node, the weight of each pair of its arguments."""
        terms: dict[int, dict[int, dict[int, float]]] = {}
        nodes = self.tape.nodes
        with quiet():
            for index, (name, arguments, _, routine) in enumerate(nodes):
                if not arguments or not self._adjoints[index] or isinstance(routine, Rank):
                    continue
                if (rule := (routine or OPERATIONS[name]).second) is None:
                    continue
                seconds = rule(*(self._values[argument] for argument in arguments), self._values[index])
                for second, (i, j) in zip(
                    seconds, combinations_with_replacement(range(len(arguments)), 2), strict=True
                ):
                    a, b, times = arguments[i], arguments[j], 1 if i == j else 2
                    if second and CONSTANT not in (nodes[a].operation, nodes[b].operation):
                        weights = terms.setdefault(index, {}).setdefault(a, {})
                        weights[b] = weights.get(b, 0.0) + self._adjoints[index] * second * times
        return terms

    def _partials(self, index: int) -> Iterable[tuple[int, float]]:
        """The earlier nodes that it follows, each with its derivative."""
        name, arguments, _, routine = self.tape.nodes[index]
        if index in self._branches:
            which, factor = BRANCHES[name][self._branches[index]]
            return [(arguments[which], factor)]
        if isinstance(routine, Rank):
            return [(self._order[arguments[0]][routine.index], 1.0)]
        if not arguments or index in self._order or (rule := (routine or OPERATIONS[name]).first) is None:
            return ()
        return zip(arguments, rule(*map(self._values.__getitem__, arguments), self._values[index]), strict=True)

    @cached_property
    def _adjoints(self) -> list[float]:
        adjoints = [0.0] * len(self._values)
        adjoints[-1] = math.nan if math.isnan(self.value) else 1.0
        with quiet():
            for index in reversed(range(len(adjoints))):
                # A branch that is not taken may be undefined; skipping it keeps its NaN out.
                if adjoints[index]:
                    for argument, partial in self._partials(index):
                        adjoints[argument] += adjoints[index] * partial
        return adjoints
