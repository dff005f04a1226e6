"""A smooth distribution through some of its fractiles."""

import math
from typing import Any, NamedTuple

import numpy as np

from relcli.distributions.base import ByNormalImage
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet

_NEWTON_STEPS = 5


class Stretch(NamedTuple):
    """x as a function of an unbounded t, in which even a heavy tail is a gentle curve."""

    lower: float
    upper: float
    centre: float
    spread: float

    def x_of(self, t: Array) -> Array:
        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.asarray(self.centre + self.spread * np.sinh(t))
        if math.isinf(self.upper):
            return np.asarray(self.lower + np.exp(t))
        if math.isinf(self.lower):
            return np.asarray(self.upper - np.exp(-t))
        return np.asarray(self.lower + (self.upper - self.lower) / (1 + np.exp(-t)))

    def t_of(self, x: Array) -> Array:
        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.arcsinh((x - self.centre) / self.spread)
        x = np.clip(x, self.lower, self.upper)
        above = np.log(x - self.lower) if math.isfinite(self.lower) else 0.0
        return np.asarray(above - (np.log(self.upper - x) if math.isfinite(self.upper) else 0.0))

    def slope(self, t: Array) -> Array:
        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.asarray(self.spread * np.cosh(t))
        if math.isinf(self.lower) or math.isinf(self.upper):
            return np.exp(t if math.isinf(self.upper) else -t)
        return np.asarray((self.upper - self.lower) / (2 + 2 * np.cosh(t)))


class FractileSpline(ByNormalImage):
    """t is a cubic spline of u, which goes on in a straight line beyond the last knots. Its maker sets the moments."""

    def __init__(self, stretch: Stretch, u: Array, t: Array) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        self.stretch, self.lower, self.upper, self.parameters = stretch, stretch.lower, stretch.upper, {}
        first, last = (np.diff(t) / np.diff(u))[[0, -1]]
        self._spline: Any = CubicSpline(u, t, bc_type=((1, first), (1, last)))
        self._u = np.interp(np.arange(0, len(u) - 0.99, 0.125), np.arange(len(u)), u)
        if self._spline(self._u, 1).min() <= 0:
            self._spline = PchipInterpolator([u[0] - 1, *u, u[-1] + 1], [t[0] - first, *t, t[-1] + last])
        self._t = self._spline(self._u)

    def from_u(self, u: Array) -> Array:
        with quiet():
            return self.stretch.x_of(self._t_and_slope(u)[0])

    def to_u(self, x: Array) -> Array:
        with quiet():
            t = self.stretch.t_of(x)
            u = np.interp(t, self._t, self._u)
            for _ in range(_NEWTON_STEPS):
                here, slope = self._t_and_slope(u)
                u += (t - here) / slope
            return np.where(np.isinf(t), t, u)

    def slope(self, u: Array) -> Array:
        t, slope = self._t_and_slope(u)
        with quiet():
            return self.stretch.slope(t) * slope

    def logpdf(self, x: Array) -> Array:
        u = self.to_u(x)
        with quiet():
            return np.where(np.isinf(u), -np.inf, normal.logpdf(u) - np.log(self.slope(u)))

    def _t_and_slope(self, u: Array) -> tuple[Array, Array]:
        inside = np.clip(u, self._u[0], self._u[-1])
        slope = self._spline(inside, 1)
        return self._spline(inside) + slope * (u - inside), slope
