"""Estimates that match a sample's moments, or its L-moments, for many samples at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relcli.fitting.forms import LocationScale, share_of
from relcli.numerics.arrays import Array, quiet
from relcli.numerics.roots import bisect

_LN_2, _LN_3, _ROOT_PI = math.log(2), math.log(3), math.sqrt(math.pi)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_HALVINGS = 46


def summary(by: str, ordered: Array, counts: Array | None = None) -> tuple[Array, Array, Array]:
    """Of each row: the mean, std and skew, or λ1, λ2 and τ3. Each has the usual correction for a short sample."""
    counts = np.ones(ordered.shape[-1]) if counts is None else counts
    n = counts.sum()
    with quiet():
        mean = ordered @ counts / n
        rest = ordered - mean[..., None]
        if by == "moments":
            std = np.sqrt((rest * rest) @ counts / (n - 1))
            return mean, std, (rest * rest * rest) @ counts * n / ((n - 1) * (n - 2) * std**3)
        ranks = np.append(0, np.cumsum(counts))
        first = rest @ np.diff(ranks * (ranks - 1)) / (2 * n * (n - 1))
        second = rest @ np.diff(ranks * (ranks - 1) * (ranks - 2)) / (3 * n * (n - 1) * (n - 2))
        return mean, 2 * first, 3 * (second - first) / first


def matched(form: LocationScale, by: str, found: tuple[Array, Array, Array]) -> Array:
    """The points with this summary. The shape is NaN where the family cannot reach it."""
    (mean, spread, skew), none = found, np.zeros_like(found[0])
    with quiet():
        if form.family == "beta":
            s = _solve(lambda s: _beta_spread(by, mean, np.exp(-2 * s)), spread, -12, 4)
            return np.stack([special.logit(mean), none, s], axis=-1)
        theory, low, high = _theory(form, by)
        s = none
        if 2 in form.free and 0 in form.free:
            s = _solve(lambda s: theory(s)[2], skew, low, high)
        elif 2 in form.free:
            s = _solve(lambda s: np.divide(*theory(s)[1::-1]), spread / mean, low, high)
        own_mean, own_spread = theory(s)[:2]
        b = spread / own_spread if 0 in form.free else mean / own_mean
        return np.stack([mean - b * own_mean if 0 in form.free else none, np.log(b), s], axis=-1)


def _theory(form: LocationScale, by: str) -> "_Theory":
    return _THEORY["peaks" if form.family == "gpd" and 0 not in form.free else form.family][by == "lmoments"]


def _solve(function: Callable[[Array], Any], wanted: Array, low: float, high: float) -> Array:
    first, last = (function(np.full_like(wanted, end)) for end in (low, high))
    s = bisect(lambda s: (function(s) < wanted) == (first < last), np.full_like(wanted, low), high, _HALVINGS).mean(0)
    return np.where((first - wanted) * (last - wanted) <= 0, s, np.nan)


def _log_gamma(t: Any) -> Any:
    """log Γ(1 - t), less its linear term, by a series where that would cancel."""
    series = t * t * np.polyval(special.zeta(np.arange(9, 1, -1)) / np.arange(9, 1, -1), t)
    return np.where(np.abs(t) < 0.02, series, special.gammaln(1 - t) - np.euler_gamma * t)


def _power(t: Any) -> tuple[Any, Any, Any]:
    """Of T^-t, for a unit exponential T: the mean less 1, the cov, and the size of the skew with the sign of t."""
    second, third = (np.expm1(_log_gamma(k * t) - k * _log_gamma(t)) for k in (2, 3))
    return np.expm1(_log_gamma(t) + np.euler_gamma * t), np.sqrt(second), (third - 3 * second) / second**1.5


def _gev(s: Any) -> tuple[Any, ...]:
    s = np.where(np.abs(s) < 1e-8, 1e-8, s)
    excess, cov, skew = _power(s)
    return excess / s, (1 + excess) * cov / np.abs(s), skew * np.sign(s)


def _gev_l(s: Any) -> tuple[Any, ...]:
    two, three = (log * special.exprel(s * log) for log in (_LN_2, _LN_3))
    return _gev(s)[0], two * special.gamma(1 - s), 2 * three / two - 3


def _gpd(s: Any) -> tuple[Any, ...]:
    return 1 / (1 - s), 1 / (1 - s) / np.sqrt(1 - 2 * s), 2 * (1 + s) * np.sqrt(1 - 2 * s) / (1 - 3 * s)


def _extreme(sign: int, is_linear: bool) -> Callable[[Any], tuple[Any, ...]]:
    def theory(s: Any) -> tuple[Any, ...]:
        excess, cov, _ = _power(sign * np.exp(s))
        return 1 + excess, (1 + excess) * (sign * np.expm1(sign * np.exp(s) * _LN_2) if is_linear else cov)

    return theory


def _lognormal(s: Any, spread: Any) -> tuple[Any, ...]:
    mean = np.exp(np.exp(2 * s) / 2)
    return mean, mean * spread


def _gamma_l2(k: Any) -> Any:
    """Over its std."""
    return special.poch(k, 0.5) / np.sqrt(math.pi * k)


def _pearson_l(s: Any) -> tuple[Any, ...]:
    k = 4 / np.maximum(s * s, 1e-4)
    ratio = (6 * special.betainc(k, 2 * k, 1 / 3) - 3) * np.clip(s / 0.01, -1, 1)  # linear so near to symmetry
    return 0.0, _gamma_l2(4 / np.maximum(s * s, 1e-12)), ratio


def _triangle(s: Any) -> tuple[Any, ...]:
    c = share_of(s)
    square = 1 - c + c * c
    return (1 - 2 * c) / 3, np.sqrt(square / 18), math.sqrt(2) * (1 - 2 * c) * (1 + c) * (2 - c) / (5 * square**1.5)


def _triangle_l(s: Any) -> tuple[Any, ...]:
    c = share_of(s)
    rise, fall = (side * side * (1 / 3 - side * (3 / 5 - side * 2 / 7)) for side in (c, 1 - c))
    return (1 - 2 * c) / 3, (2 - c + c * c) / 15, 15 * (fall - rise) / (2 - c + c * c)


def _beta_spread(by: str, mean: Any, total: Any) -> Any:
    if by == "moments":
        return np.sqrt(mean * (1 - mean) / (total + 1))
    a, b = mean * total, (1 - mean) * total
    return special.poch(a, 0.5) * special.poch(b, 0.5) / (special.poch(total, 0.5) * total * _ROOT_PI)


def _pert(by: str, s: Any) -> tuple[Any, ...]:
    a, b = 1 + 4 * share_of(s), 5 - 4 * share_of(s)
    spread, skew = _beta_spread(by, a / 6, 6.0), (b - a) * np.sqrt(7 / (a * b)) / 4
    if by == "lmoments":
        p = special.betainc(a[..., None], b[..., None], (_NODES + 1) / 2)
        skew = (p * (1 - p) * (2 * p - 1)) @ _WEIGHTS / 2 / spread
    return a / 6 - share_of(s), spread, skew


_Theory = tuple[Callable[[Any], tuple[Any, ...]], float, float]


def _fixed(mean: float, std: float = 0.0, l2: float = 0.0) -> tuple[_Theory, _Theory]:
    return (lambda s: (mean, std), 0, 0), (lambda s: (mean, l2), 0, 0)


# The summary of W as a function of s, and the range of s: by moments, and then by L-moments
_THEORY: dict[str, tuple[_Theory, _Theory]] = {
    "normal": _fixed(0, 1, 1 / _ROOT_PI),
    "gumbel": _fixed(np.euler_gamma, math.pi / math.sqrt(6), _LN_2),
    "gumbel_min": _fixed(-np.euler_gamma, math.pi / math.sqrt(6), _LN_2),
    "logistic": _fixed(0, math.pi / math.sqrt(3), 1),
    "uniform": _fixed(0.5, 1 / math.sqrt(12), 1 / 6),
    "exponential": _fixed(1),
    "rayleigh": _fixed(math.sqrt(math.pi / 2)),
    "lognormal": (
        (lambda s: _lognormal(s, np.sqrt(np.expm1(np.exp(2 * s)))), -36, 2),
        (lambda s: _lognormal(s, special.erf(np.exp(s) / 2)), -36, 2.5),
    ),
    "weibull": ((_extreme(-1, False), -36, 3), (_extreme(-1, True), -36, 3.5)),
    "frechet": ((_extreme(1, False), -36, -_LN_2 - 1e-9), (_extreme(1, True), -36, -1e-9)),
    "gamma": ((lambda s: (1.0, np.exp(s)), -36, 10), (lambda s: (1.0, np.exp(s) * _gamma_l2(np.exp(-2 * s))), -36, 10)),
    "gev": ((_gev, -5, 1 / 3 - 1e-9), (_gev_l, -10, 1 - 1e-9)),
    "gpd": (
        (_gpd, -50, 1 / 3 - 1e-9),
        (lambda s: (1 / (1 - s), 1 / (1 - s) / (2 - s), (1 + s) / (3 - s)), -50, 1 - 1e-9),
    ),
    "peaks": ((_gpd, -50, 0.5 - 1e-9), (lambda s: (1 / (1 - s), 1 / (1 - s) / (2 - s)), -50, 1 - 1e-9)),
    "pearson3": ((lambda s: (0.0, 1.0, s), -100, 100), (_pearson_l, -50, 50)),
    "triangular": ((_triangle, 0, math.pi / 2), (_triangle_l, 0, math.pi / 2)),
    "pert": ((lambda s: _pert("moments", s), 0, math.pi / 2), (lambda s: _pert("lmoments", s), 0, math.pi / 2)),
}
