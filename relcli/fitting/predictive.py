"""The distribution of a new value, averaged over all that the data leave open about the parameters."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relcli.distributions.base import ByNormalImage, Distribution
from relcli.distributions.mixture import mixed
from relcli.distributions.quadrature import moments
from relcli.fitting.estimate import distribution_of
from relcli.fitting.fit import Fit, NoFit, Sample
from relcli.fitting.forms import log_tails
from relcli.fitting.intervals import rate_of
from relcli.fitting.posterior import Posterior, posterior_of
from relcli.numerics import normal
from relcli.numerics.arrays import Array, at, log_complement, quiet

_NEWTON_STEPS = 5
_MOMENTS_REACH = 3.090232306167813  # the 0.1 % and 99.9 % fractiles
_RADIUS, _REACH, _GAP = 8.0, 7.2, 0.4  # in standard deviations: of the nodes, of the curve, and between its knots
_WIDEST_STEP, _MOST_NODES, _MOST_HALVINGS = 1.0, 30_000, 30
_LOWEST = {"gev": -math.inf, "pearson3": -math.inf, "log_pearson3": 0.0}  # their bounds move with their parameters
_NEVER = 1e-20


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


class Repeats(NamedTuple):
    """How the variable comes of draws that all have the same parameters. The fields are keys of a problem file."""

    low: float = -math.inf
    high: float = math.inf
    events: float | None = None
    max_of: float = 1.0
    min_of: float = 1.0


def predictive(fit: Fit, sample: Sample) -> Distribution:
    """Of one draw, or of a year's largest where peaks have times. Raises NoFit."""
    return Predictive(fit, posterior_of(fit, sample), Repeats(events=rate_of(sample))).distribution


class Predictive:
    def __init__(self, fit: Fit, posterior: Posterior, draws: Repeats) -> None:
        self.fit, self.posterior, self.draws = fit, posterior, draws

    @cached_property
    def distribution(self) -> Distribution:
        with quiet():
            whole = self._continuous
            if (none := math.exp(-(self.draws.events or math.inf) * self.draws.max_of)) > _NEVER:
                floor = whole.lower if math.isfinite(whole.lower) else min(0.0, whole.quantile(1e-6))
                whole = mixed([(none, floor), (1 - none, whole)])
                whole.moments_reach = _MOMENTS_REACH
        whole.parameters = dict(self.fit.parameters)
        return whole

    def statistical_share(self, x: float) -> float:
        """How much of the square of x's normal image is owed to the parameters, and not to the draw itself."""
        with quiet():
            u = np.clip(at(self._continuous.to_u, x), -_REACH, _REACH)
            u = math.copysign(max(abs(u), 1.0), u)  # at the median the share is 0/0
            own = np.nan_to_num(_images(*self._tails(at(self._continuous.from_u, u), self._nodes[0])), nan=40)
            own = own.clip(-40, 40)
            # The centre of all the ways to reach x is, near enough, their design point.
            squares = (np.vstack([own, self._points]) @ (self._nodes[1] * np.exp(-(own**2) / 2))) ** 2
            return float(1 - squares[0] / squares.sum())

    @cached_property
    def _continuous(self) -> Distribution:
        """Under `events`, given that there is one."""
        whole = self.posterior.one_draw() if self.draws == Repeats() else None
        if whole is not None and math.isfinite(whole.std):
            return whole
        whole = whole or FractileSpline(self._stretch, *self._knots(*self._nodes, self._rough_knots))
        whole.moments_reach = _MOMENTS_REACH
        whole.mean, whole.std = moments(whole)
        return whole

    @cached_property
    def _stretch(self) -> Stretch:
        one = distribution_of(self.fit)
        lower = _LOWEST.get(self.fit.family, one.lower)
        low, median, high = one.from_u(np.array([-2.0, 0.0, 2.0])).tolist()
        return Stretch(max(lower, self.draws.low), self.draws.high, median, high - low)

    @cached_property
    def _rough_knots(self) -> Array:
        lower, upper, _, spread = stretch = self._stretch
        # No nearer to a bound than a difference of probabilities can be told from rounding.
        is_natural = lower == 0 and self.draws.low < 0
        first = -1e280 if math.isinf(lower) else 1e-280 if is_natural else lower + 1e-11 * (abs(lower) + spread)
        last = 1e280 if math.isinf(upper) else upper - 1e-11 * (abs(upper) + spread)
        ends = stretch.t_of(np.array([first, last]))
        few = _ball([2 * _WIDEST_STEP] * len(self.posterior.names))
        return self._knots(*self._weighted(few), ends, with_ends=True)[1]

    @cached_property
    def _nodes(self) -> tuple[Mapping[str, Array | float], Array]:
        return self._weighted(self._points)

    @cached_property
    def _points(self) -> Array:
        """They are closest along the axes on which the draw's own normal image moves fastest."""
        size, line, steps = len(self.posterior.names), np.linspace(-_REACH, _REACH, 289), []
        for axis in np.eye(size):
            parameters = self.posterior.parameters_at(np.outer(axis, line))
            u = np.array([_images(*self._tails(x, parameters)) for x in self._stretch.x_of(self._rough_knots)])
            slopes, distances = np.abs(np.gradient(u, line, axis=1)), u**2 + line**2
            matters = (distances < np.minimum(distances.min(axis=1, keepdims=True) + 2, _REACH**2)) & (slopes < np.inf)
            steps.append(_WIDEST_STEP / math.hypot(1, 0.8 * slopes.max(where=matters, initial=0.0)))
        excess = math.prod(2 * _RADIUS / step for step in steps) / (2 * _MOST_NODES)
        return _ball([step * max(excess, 1) ** (1 / size) for step in steps])

    def _weighted(self, v: Array) -> tuple[Mapping[str, Array | float], Array]:
        return self.posterior.parameters_at(v), special.softmax(-(v**2).sum(axis=0) / 2)

    def _knots(
        self, parameters: Mapping[str, Array | float], weights: Array, t: Array, with_ends: bool = False
    ) -> tuple[Array, Array]:
        def image(t: float) -> float:
            below, above = np.exp(self._tails(at(self._stretch.x_of, t), parameters))
            known = weights * (below + above > 0.5)  # a truncation may leave nothing of a far node
            sums = np.nan_to_num([below, above]) @ known / known.sum()
            return float(_images(*np.log(sums)))

        u, t = _refined(image, t)
        rises = np.append(True, u[1:] > np.fmax.accumulate(u)[:-1] + 1e-3) & (np.abs(u) < _REACH + _GAP)
        if rises.sum() < 4:
            raise NoFit("the uncertainty of the parameters is too wide to be worked out. Give more values.")
        rises[[0, -1]] |= with_ends
        return u[rises], t[rises]

    def _tails(self, x: float, parameters: Mapping[str, Array | float]) -> tuple[Array, Array]:
        """The logarithms of both tails at x, for each set of parameters."""
        low, high, events, most, least = self.draws
        below, above = tails = log_tails(self.fit.family, x, parameters)
        if math.isfinite(low) or math.isfinite(high):
            start, end = (
                log_tails(self.fit.family, bound, parameters) if math.isfinite(bound) else if_open
                for bound, if_open in ((low, (-np.inf, 0.0)), (high, (0.0, -np.inf)))
            )
            below, above = _between(start, tails), _between(tails, end)
            below, above = (side - np.logaddexp(below, above) for side in (below, above))
        if events:
            rate = events * most
            none_above, log_any = -rate * np.exp(above), at(log_complement, -rate)
            below = none_above + log_complement(-rate * np.exp(below)) - log_any
            above = log_complement(none_above) - log_any
        elif most != 1:
            below, above = _all_of(below, above, most)
        if least != 1:
            above, below = _all_of(above, below, least)
        return below, above


def _ball(steps: list[float]) -> Array:
    axes = [step * np.arange(-(_RADIUS // step), _RADIUS // step + 1) for step in steps]
    v = np.array(np.meshgrid(*axes)).reshape(len(steps), -1)
    return np.asarray(v[:, (v**2).sum(axis=0) <= _RADIUS**2])


def _images(below: Array, above: Array) -> Array:
    return np.asarray(np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above)))


def _all_of(own: Array, other: Array, count: float) -> tuple[Array, Array]:
    own = count * np.where(other < own, log_complement(other), own)
    return own, log_complement(own)


def _between(left: tuple[Array | float, Array | float], right: tuple[Array | float, Array | float]) -> Array:
    """The log probability from one point to another, taken from the tail that they are in."""
    is_high = np.greater(*left)
    outer, inner = np.where(is_high, left[1], right[0]), np.where(is_high, right[1], left[0])
    return np.where(np.isneginf(outer), -np.inf, outer + log_complement(np.minimum(inner - outer, 0)))


def _refined(image: Callable[[float], float], t: Array) -> tuple[Array, Array]:
    """The images, and t with as many more between as leave no wide gap."""
    u = np.array([image(each) for each in t])
    for _ in range(_MOST_HALVINGS):
        wide = np.flatnonzero(np.diff(np.clip(u, -_REACH, _REACH)) > _GAP)
        if not wide.size:
            break
        middles = (t[wide] + t[wide + 1]) / 2
        u, t = np.insert(u, wide + 1, [image(each) for each in middles]), np.insert(t, wide + 1, middles)
    return u, t
