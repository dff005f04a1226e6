"""Interval arithmetic on many boxes at once. A range is NaN unless the expression is sure to be defined throughout."""

from collections.abc import Sequence

import numpy as np

from relcli.formula.graph import CONSTANT, INPUT, Node, Tape
from relcli.formula.operations import OPERATIONS
from relcli.numerics.arrays import Array, quiet

# Each of these is monotonic in each argument, so its extremes lie at the corners.
_MONOTONIC = frozenset(
    {"+", "-", "*", "negate", "min", "max", "<", "<=", ">", ">=", "sign", "floor", "ceil", "sqrt", "cbrt", "exp"}
    | {"log", "log10", "asin", "acos", "atan", "sinh", "tanh", "asinh", "acosh", "atanh", "radians", "degrees", "erf"}
    | {"round", "expm1", "log2", "log1p", "erfc", "erfinv", "Phi", "Phi_inv", "gammainc"}
)
# And each of these is so in the size of each argument.
_BY_SIZE = frozenset({"abs", "cosh", "hypot", "and", "or", "not"})


def range_of(tape: Tape, low: Array, high: Array) -> Array:
    """The least and the greatest, as two rows. `low` and `high` have a row for each input and a column for each box."""
    return ranges_of(tape.nodes, low, high)[-1]


def ranges_of(nodes: Sequence[Node], low: Array, high: Array) -> list[Array]:
    ranges: list[Array] = []
    with quiet():
        for name, arguments, value, routine in nodes:
            if name == CONSTANT:
                ranges.append(np.full((2, low.shape[1]), value))
            elif name == INPUT:
                ranges.append(np.array([low[int(value)], high[int(value)]]))
            elif routine is not None:
                ranges.append(routine.range(*(ranges[argument] for argument in arguments)))
            elif name == "*" and arguments[0] == arguments[1]:
                ranges.append(_size(ranges[arguments[0]]) ** 2)
            else:
                ranges.append(_applied(name, [ranges[argument] for argument in arguments]))
    return ranges


def _applied(name: str, operands: list[Array]) -> Array:
    first, last = operands[0], operands[-1]
    if name in _MONOTONIC:
        return _at_corners(name, operands)
    if name in _BY_SIZE:
        return _at_corners(name, [_size(operand) for operand in operands])
    if name == "where":
        return _at_corners(name, [_size(first), *operands[1:]])
    if name in ("sin", "cos"):
        anywhere = np.where(np.isfinite(first).all(axis=0), [[-1.0], [1.0]], np.nan)
        near_zero = _at_corners(name, [_size(first) if name == "cos" else first])
        return np.where(_size(first)[1] < np.pi / 2, near_zero, anywhere)
    is_monotonic = {
        "/": _size(last)[0] > 0,
        "^": (first[0] >= 0) & np.isfinite(last).all(axis=0),
        "tan": _size(first)[1] < np.pi / 2,
    }
    return np.where(is_monotonic.get(name, False), _at_corners(name, operands), np.nan)


def _at_corners(name: str, operands: list[Array]) -> Array:
    ends = np.indices((2,) * len(operands)).reshape(len(operands), -1)
    values = OPERATIONS[name].value(*(operand[end] for operand, end in zip(operands, ends, strict=True)))
    return np.array([values.min(axis=0), values.max(axis=0)])


def _size(ends: Array) -> Array:
    return np.array([np.maximum(np.maximum(ends[0], -ends[1]), 0), np.abs(ends).max(axis=0)])
