"""How one coordinate of u moves from step to step. At every step it is standard normal."""

import numpy as np

from relcli.joint.field import autocorrelation, distances_between, modes_of
from relcli.joint.products import Product
from relcli.model.life import Renewal
from relcli.numerics.arrays import Array, Indices


class Path:
    """`width` independent normals make one path."""

    def __init__(self, renewal: Renewal, times: Array) -> None:
        self.is_new_at_every_step = renewal.steps == 1
        self._periods = np.arange(len(times)) // max(renewal.steps, 1)
        self._matrix = self._times = None
        self.width = int(self._periods[-1]) + 1
        if renewal.autocorrelation:
            matrix = autocorrelation(renewal.autocorrelation, distances_between([times.tolist()], [renewal.scale]))
            factor = modes_of(matrix).factor
            self._matrix, self._times, self.width = factor @ factor.T, Product(factor), factor.shape[1]

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one step of one sample takes."""
        return 15 + (0 if self._times is None else self._times.size / 16 / len(self._periods))

    def of(self, normals: Array) -> Array:
        """From a column for each sample, a row for each."""
        return np.ascontiguousarray((normals[self._periods] if self._times is None else self._times(normals)).T)

    def correlation(self, steps: Indices) -> Array:
        """A row for each of these steps, with all the steps."""
        if self._matrix is not None:
            return self._matrix[steps]
        return np.asarray(self._periods[steps, None] == self._periods, dtype=float)
