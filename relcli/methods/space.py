"""The limit state as a function of independent standard normal variables u."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.model.arrays import Array, length, quiet
from relcli.model.expression.derivatives import Expansion, Piece
from relcli.model.model import Model

_BEND_STEP = 1e-4
_NUMBERS_AT_ONCE = 2**21


class Local(NamedTuple):
    """g and its gradient at one point."""

    u: Array
    z: Array
    x: Array
    slopes: Array  # dx/dz: the std of each equivalent normal
    g: float
    scaled: Array  # ∂g/∂x · σ, which is ∂g/∂z
    gradient: Array  # ∂g/∂u
    norm: float
    piece: Piece

    @property
    def usable(self) -> bool:
        return math.isfinite(self.g) and 0 < self.norm < math.inf

    @property
    def direction(self) -> Array:
        return self.gradient / self.norm

    @property
    def gap(self) -> float:
        """How far the surface g = 0 is, in standard deviations."""
        return abs(self.g) / self.norm if self.usable else math.inf


class Space:
    def __init__(self, model: Model) -> None:
        self.model, self.tape = model, model.limit_state.tape
        self.size = len(model.variables)
        self.evaluations = 0

    @cached_property
    def side(self) -> float:
        """-1 where the median point fails, so that the design point is the nearest safe one; otherwise 1."""
        return -1.0 if self.value(np.zeros(self.size)) < 0 else 1.0

    def x_of(self, u: Array) -> Array:
        return self.model.x_of_z(self.model.correlation.to_z(u))

    def u_of(self, x: Array) -> Array:
        with quiet():
            return self.model.correlation.to_u(self.model.z_of_x(x))

    def values(self, u: Array) -> Array:
        """g at many points, one to a column."""
        step = max(_NUMBERS_AT_ONCE // (self.size + self.tape.width), 1)
        parts = [self._values_at_x(self.x_of(u[:, i : i + step])) for i in range(0, u.shape[1], step)]
        return np.concatenate([np.empty(0), *parts])

    def value(self, u: Array) -> float:
        return self.value_at_x(self.x_of(u))

    def value_at_x(self, x: Array) -> float:
        return float(self._values_at_x(x[:, None])[0])

    def _values_at_x(self, x: Array) -> Array:
        self.evaluations += x.shape[1]
        return self.tape.evaluate(x.__getitem__, x.shape[1])

    def local(self, u: Array, piece: Piece = (), x: Array | None = None) -> Local:
        """`x` saves a round trip through u where the point was given as x."""
        self.evaluations += 1
        z = self.model.correlation.to_z(u)
        x = self.model.x_of_z(z) if x is None else x
        slopes = self.model.slopes(z)
        expansion = Expansion(self.tape, x, piece)
        with quiet():
            scaled = np.where(expansion.gradient == 0, 0.0, expansion.gradient * slopes)
            gradient = self.model.correlation.gradient_in_u(scaled)
        return Local(u, z, x, slopes, expansion.value, scaled, gradient, length(gradient), expansion.piece)

    def curvature(self, local: Local) -> Array | None:
        """The second derivatives of g in u over the length of its gradient. None where they are all zero."""
        model, expansion = self.model, Expansion(self.tape, local.x, local.piece)
        in_x = expansion.hessian()
        with quiet():
            bends = (model.slopes(local.z + _BEND_STEP) - model.slopes(local.z - _BEND_STEP)) / (2 * _BEND_STEP)
            diagonal = np.where(expansion.gradient == 0, 0.0, expansion.gradient * bends) / local.norm
            if in_x is None and not diagonal.any():
                return None
            in_z = np.diag(diagonal)
            if in_x is not None:
                in_z += in_x * local.slopes * (local.slopes / local.norm)[:, None]
            return model.correlation.gradient_in_u(model.correlation.gradient_in_u(in_z).T)
