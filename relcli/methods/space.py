"""The limit state as a function of independent standard normal variables u."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.model.arrays import Array, length, quiet
from relcli.model.distributions.gaussian import Gaussian
from relcli.model.distributions.modifiers import unshifted
from relcli.model.expression.derivatives import Expansion, Piece
from relcli.model.expression.tape import Tape
from relcli.model.model import Model, Notice
from relcli.model.system import combined
from relcli.sampling.streams import Draws

_AMPLE = 10**6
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
    """`tape` stands in for the model's own g. With `undefined_fails`, g is -inf wherever it is not a number."""

    def __init__(self, model: Model, tape: Tape | None = None, undefined_fails: bool = False) -> None:
        self.model, self.undefined_fails = model, undefined_fails
        self.tape = tape or _balanced_tape(model)
        self.size = len(model.variables)
        self.evaluations = self.undefined = 0
        self.is_external = model.external is not None
        # Methods size their samples by this: hundreds where evaluations are dear or few, and else thousands.
        self.frugal = self.is_external or (model.meter is not None and (model.meter.limit or math.inf) < _AMPLE)

    @property
    def remaining(self) -> float:
        """The evaluations that the budget still allows."""
        return math.inf if self.model.meter is None else self.model.meter.remaining

    def _count(self, evaluations: int) -> None:
        if self.model.meter is not None and not self.is_external:  # a model's meter counts for itself
            self.model.meter.spend(evaluations)
        self.evaluations += evaluations

    def fork(self) -> "Space":
        """The same space with counts of its own, for work on another thread."""
        return type(self)(self.model, self.tape, self.undefined_fails)

    def absorb(self, fork: "Space") -> None:
        self.evaluations += fork.evaluations
        self.undefined += fork.undefined

    @cached_property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes. It is counted, not timed, so that results repeat."""
        quick = sum(isinstance(unshifted(d), Gaussian) for d in self.model.distributions)
        return (
            len(self.tape.nodes)
            + 10 * quick
            + 40 * (self.size - quick)
            + len(self.model.correlation.members) ** 2 // 16
        )

    @cached_property
    def _at_median(self) -> float:
        return self.value(np.zeros(self.size))

    @property
    def side(self) -> float:
        """-1 where the median point fails, so that the design point is the nearest safe one; otherwise 1."""
        return -1.0 if self._at_median < 0 else 1.0

    def orient(self, on_surface: Local) -> None:
        """Where g is undefined at the median, the first tangent plane says which side that is on."""
        if math.isnan(self._at_median):
            self._at_median = -float(on_surface.gradient @ on_surface.u)

    def assume_side(self, side: float) -> None:
        """Saves evaluating g at the median, where a search has shown its sign."""
        self._at_median = side

    def notices_at(self, local: Local) -> tuple[Notice, ...]:
        """Doubts about the derivatives there."""
        return ()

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
        self._count(x.shape[1])
        x = self.model.with_outputs(x) if self.is_external and self.model.takes_outputs(self.tape) else x
        g = self.tape.evaluate(x.__getitem__, x.shape[1])
        undefined = np.isnan(g)
        self.undefined += int(np.count_nonzero(undefined))
        return np.where(undefined, -np.inf, g) if self.undefined_fails else g

    def local(self, u: Array, piece: Piece = (), x: Array | None = None) -> Local:
        """`x` saves a round trip through u where the point was given as x."""
        self._count(1)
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


def _balanced_tape(model: Model) -> Tape:
    """A system's components in like units, so that the one with the smallest numbers does not hide the others."""
    if model.system is None or model.meter is not None:
        return model.limit_state.tape
    tapes = [part.tape for part in model.system.components.values()]
    u = Draws(0, 0).normal(len(model.variables), 64)
    x = model.x_of_z(model.correlation.to_z(u))
    scales = []
    for tape in tapes:
        g = np.sort(np.nan_to_num(tape.evaluate(x.__getitem__, 64)))
        scales.append(next((float(size) for size in (g[53] - g[10], abs(g[32])) if 0 < size < 1e300), 1.0))
    return combined(model.system.logic, tapes, scales)
