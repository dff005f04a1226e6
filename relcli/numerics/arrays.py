"""Array types and the small numerical helpers that several modules share."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]

LOG_HALF = math.log(0.5)


def quiet() -> np.errstate:
    """Overflow and NaN are ordinary values here, and the callers test for them."""
    return np.errstate(all="ignore")


def at(function: Callable[[Array], Array], value: float) -> float:
    """An array function at one value."""
    with quiet():
        return float(function(np.array([value], dtype=float))[0])


def either(test: Mask, values: Array, if_true: Callable[[Array], Array], otherwise: Callable[[Array], Array]) -> Array:
    """Apply one of two functions to each value, and never the other."""
    if test.all():
        return if_true(values)
    if not test.any():
        return otherwise(values)
    result = np.empty_like(values)
    result[test] = if_true(values[test])
    result[~test] = otherwise(values[~test])
    return result


def log_complement(log_p: Array) -> Array:
    """log(1 - p) from log(p), accurate at both ends."""
    return np.where(log_p < LOG_HALF, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def log_sum(log_values: Array, axis: int = 0) -> Array:
    """log(sum(exp(values))) without overflow."""
    top = np.nan_to_num(log_values.max(axis=axis, keepdims=True), neginf=0.0)
    total: Array = np.log(np.exp(log_values - top).sum(axis=axis)) + top.squeeze(axis)
    return total


def length(vector: Array) -> float:
    """The Euclidean norm, safe where the squares would overflow or underflow."""
    return math.hypot(*vector.tolist())
