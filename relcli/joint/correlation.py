"""Correlations between pairs of variables, and whether they can all hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array

_LEAST_PIVOT = 1e-7  # of the Cholesky factor; below this a variable is a combination of the others


class Pair(NamedTuple):
    first: int
    second: int
    pearson: float | None  # None where the file gave another kind of coefficient
    normal: float


class StatedCopula(NamedTuple):
    """A copula as the user knows it."""

    variables: tuple[str, ...]
    family: str
    tau: float  # of each pair of variables, so a quarter turn makes it negative
    theta: float
    df: float | None
    rotation: int


def matrix_of(entries: Sequence[tuple[int, int, float]]) -> tuple[list[int], Array]:
    members = sorted({index for first, second, _ in entries for index in (first, second)})
    place = {member: index for index, member in enumerate(members)}
    matrix = np.eye(len(members))
    for first, second, value in entries:
        matrix[place[first], place[second]] = matrix[place[second], place[first]] = value
    return members, matrix


def is_positive_definite(matrix: Array) -> bool:
    try:
        return bool((np.linalg.cholesky(matrix).diagonal() > _LEAST_PIVOT).all())
    except np.linalg.LinAlgError:
        return False


def contradiction(entries: Sequence[tuple[int, int, float]]) -> list[int]:
    """A small set of variables whose correlations cannot all hold; empty if the matrix is positive definite."""
    members, matrix = matrix_of(entries)
    if is_positive_definite(matrix):
        return []

    def holds(subset: Sequence[int]) -> bool:
        return is_positive_definite(matrix[np.ix_(subset, subset)])

    # The variables that weigh most in the direction of least variance are the likeliest culprits.
    suspects = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0]), kind="stable").tolist()
    count = 2
    while count < len(suspects) and holds(suspects[:count]):
        count *= 2
    suspects = suspects[:count]
    for suspect in reversed(suspects[:64]):
        rest = [other for other in suspects if other != suspect]
        if len(rest) <= 64 and not holds(rest):
            suspects = rest
    return sorted(members[suspect] for suspect in suspects)
