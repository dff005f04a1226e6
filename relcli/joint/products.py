"""Multiplies by a large Cholesky factor in a time that follows its rows, where its structure allows.

Under an exponential autocorrelation along a line, or one correlation for every pair, each row is a multiple of the row
above it but for its last two numbers. All that earlier coordinates pass on to later elements is then a single number.
"""

import numpy as np

from relcli.numerics.arrays import Array

_ROWS = 64  # that are done at once
_SHORTEST = 128  # with fewer rows, the plain product is as quick
_MOST_ERROR = 1e-11  # in stds, in any element


class Product:
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.multiples = matrix, _multiples(matrix)
        self.size = matrix.size if self.multiples is None else len(matrix) * (_ROWS + 32)  # its cost, in products

    def __call__(self, u: Array) -> Array:
        if self.multiples is None:
            return self.matrix @ u
        z, carried = np.empty(u.shape), np.zeros(u.shape[1:])
        for start in range(0, len(u), _ROWS):
            end = start + _ROWS  # one more row gives what is passed on
            passed = np.cumprod(np.r_[1.0, self.multiples[start + 1 : end + 1]])
            rows = self.matrix[start : end + 1, start:end] @ u[start:end] + np.multiply.outer(passed, carried)
            z[start:end], carried = rows[:_ROWS], rows[-1]
        return z


def _multiples(factor: Array) -> Array | None:
    size = len(factor)
    if size < _SHORTEST or factor.shape[1] != size:
        return None
    multiples, row = np.zeros(size), np.zeros(size)
    for index, wanted in enumerate(factor):
        last_two = slice(max(index - 1, 0), index + 1)
        if (above := row[: last_two.start]).any():
            multiples[index] = wanted[: last_two.start] @ above / (above @ above)
        row *= multiples[index]
        row[last_two] = wanted[last_two]
        if not np.linalg.norm(row - wanted) < _MOST_ERROR:
            return None
    return multiples
