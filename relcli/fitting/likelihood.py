"""Densities and tails for many values of a family's parameters at once, and the likelihood that they make."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from relcli.fitting.sample import Sample
from relcli.numerics.arrays import Array, log_complement, quiet
from relcli.numerics.normal import LOG_ROOT_2PI

Parameters: TypeAlias = Mapping[str, Array | float]
Tails: TypeAlias = tuple[Any, Any]

_BLOCK = 1 << 15  # numbers at a time, which stay in the cache
_LN_10 = math.log(10)
_SLIGHT = 0.005  # half a skew below which the incomplete gamma function loses its tails
_UNDERFLOW = -650.0
_POSITIVE = {"std", "sigma_log", "std_log10", "scale", "df", "shape_a", "shape_b"}


class _Standard(NamedTuple):
    """A family without its location and scale. Both functions take the value, and then the shapes."""

    density: Callable[..., Any]
    tails: Callable[..., Tails]


def log_likelihood(family: str, sample: Sample, parameters: Parameters) -> Array:
    """For each candidate, or without a dimension if every parameter is a number."""
    columns = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in parameters.values()))
    flat = {name: column.reshape(-1, 1) for name, column in zip(parameters, columns, strict=True)}
    total = np.zeros(columns[0].size)
    for side in (0, 1, -1):
        chosen = (sample.censored == side) & (sample.counts > 0)
        values, counts = sample.values[chosen], sample.counts[chosen].astype(float)
        rows = max(_BLOCK // max(len(values), 1), 1)
        for start in range(0, len(total) if len(values) else 0, rows):
            some = {name: column[start : start + rows] for name, column in flat.items()}
            terms = log_tails(family, values, some)[side > 0] if side else log_density(family, values, some)
            with quiet():
                total[start : start + rows] += np.einsum("ij,j->i", terms, counts)
    return np.where(total < np.inf, total, -np.inf).reshape(columns[0].shape)


def log_density(family: str, x: Array | float, parameters: Parameters) -> Array:
    with quiet():
        standard, y, log_slope, shapes, is_valid = _reduced(family, x, parameters)
        density = np.fmax(standard.density(y, *shapes) + log_slope, -np.inf)  # NaN is outside the range
        return np.asarray(density if np.all(is_valid) else np.where(is_valid, density, -np.inf))


def log_tails(family: str, x: Array | float, parameters: Parameters) -> tuple[Array, Array]:
    """log cdf and log sf. Both are -inf where the parameters are invalid."""
    with quiet():
        standard, y, _, shapes, is_valid = _reduced(family, x, parameters)
        below, above = standard.tails(y, *shapes)
        below, above = (
            np.where(is_valid, np.where(one > other, log_complement(other), one), -np.inf)
            for one, other in ((below, above), (above, below))
        )
        return below, above


def _reduced(family: str, x: Any, parameters: Parameters) -> tuple[_Standard, Any, Any, tuple[Any, ...], Any]:
    """The standard family, its value y, log dy/dx, its shapes, and where the parameters are valid."""
    p: dict[str, Any] = {name: np.asarray(value, dtype=float) for name, value in parameters.items()}
    x = np.asarray(x, dtype=float) - p.get("shift", 0.0)
    positive = _POSITIVE if family in ("gev", "gpd") else _POSITIVE | {"shape"}
    checks = (np.isfinite(value) & ((value > 0) | (name not in positive)) for name, value in p.items())
    is_valid, log_slope = reduce(np.logical_and, checks), 0.0
    if family in ("lognormal", "weibull", "frechet", "rayleigh", "log_pearson3"):
        x = np.log(np.maximum(x, 0))
        log_slope = -x
    shapes: tuple[Any, ...] = ()
    match family:
        case "normal" | "pearson3":
            loc, scale, shapes = p["mean"], p["std"], (p["skew"] / 2,) if family == "pearson3" else ()
        case "lognormal":
            loc, scale = p["mu_log"], p["sigma_log"]
        case "log_pearson3":
            loc, scale, shapes = p["mean_log10"] * _LN_10, p["std_log10"] * _LN_10, (p["skew"] / 2,)
        case "weibull" | "frechet":
            loc, scale = np.log(p["scale"]), 1 / p["shape"]
        case "rayleigh":
            loc, scale = np.log(p["scale"] * math.sqrt(2)), 0.5
        case "uniform" | "triangular" | "pert" | "beta":
            loc = p.get("lower", 0.0)
            scale = p.get("upper", 1.0) - loc
            share = (p.get("mode", loc) - loc) / scale
            is_valid = is_valid & (scale > 0) & (share >= 0) & (share <= 1)
            shapes = (1 + 4 * share, 5 - 4 * share) if family == "pert" else (share,) if "mode" in p else ()
            shapes = (p["shape_a"], p["shape_b"]) if family == "beta" else shapes
        case _:
            loc, scale = p.get("loc", 0.0), p.get("scale", 1.0)
            shapes = tuple(p[name] for name in ("shape", "df") if name in p)
    return _STANDARDS[family], (x - loc) / scale, log_slope - np.log(scale), shapes, is_valid


def _from_below(log_p: Any) -> Tails:
    return log_p, log_complement(log_p)


def _gumbel_tails(y: Any) -> Tails:
    return -np.exp(-y), np.where(y > 40, -y, log_complement(-np.exp(-y)))


def _unstretch(y: Any, shape: Any) -> Any:
    shape = np.where(np.abs(shape) < 1e-100, 1e-100, shape)
    return np.log1p(np.maximum(shape * y, -1)) / shape


def _gev_density(y: Any, shape: Any) -> Any:
    t = _unstretch(y, shape)
    return np.where(np.isinf(t), -np.inf, -(1 + shape) * t - np.exp(-t))


def _gpd_density(y: Any, shape: Any) -> Any:
    t = _unstretch(y, shape)
    return np.where(np.isinf(t) | (y < 0), -np.inf, -(1 + shape) * t)


def _stirling_error(k: Any) -> Any:
    """log Γ(k), less Stirling's formula."""
    r = 1 / (k * k)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k
    return np.where(k > 15, series, special.gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_2PI)


def _bend(d: Any, log_ratio: Any) -> Any:
    """(d - log(1 + d)) / d², given that logarithm."""
    series = 1 / 2 - d * (1 / 3 - d * (1 / 4 - d * (1 / 5 - d * (1 / 6 - d / 7))))
    return np.where(np.abs(d) < 0.005, series, (d - log_ratio) / (d * d))


def _gamma_density(y: Any, k: Any) -> Any:
    """About its mean, so that a large shape costs no digits."""
    log_ratio = np.log(y / k)
    density = k * (log_ratio - (y / k - 1)) - log_ratio - (np.log(k) / 2 + LOG_ROOT_2PI + _stirling_error(k))
    return np.where((y == 0) & (k == 1), 0.0, density)


def _gamma_tails(y: Any, k: Any) -> Tails:
    y, k = np.broadcast_arrays(np.maximum(y, 0), k)
    is_low = y < k
    tail = np.empty(y.shape)
    tail[is_low], tail[~is_low] = special.gammainc(k[is_low], y[is_low]), special.gammaincc(k[~is_low], y[~is_low])
    np.log(tail, out=tail)
    if (far := (tail < _UNDERFLOW) & (y > 0) & (y < np.inf)).any():
        tail[far] = _far_gamma_tail(y[far], k[far])
    rest = log_complement(tail)
    return np.where(is_low, tail, rest), np.where(is_low, rest, tail)


def _far_gamma_tail(y: Any, k: Any) -> Any:
    """By the continued fractions, which are short out there."""
    low, high = k + 24, y - k + 25
    for i in range(12, 0, -1):
        low = k + 2 * i - 2 - (k + i - 1) * y / (k + 2 * i - 1 + i * y / low)
        high = y - k + 2 * i - 1 + i * (k - i) / high
    return _gamma_density(y, k) + np.log(y) - np.log(np.where(y < k, low, high))


def _pearson_density(y: Any, half: Any) -> Any:
    log_ratio = np.log1p(half * y)
    density = -y * y * _bend(half * y, log_ratio) - log_ratio - (LOG_ROOT_2PI + _stirling_error(1 / (half * half)))
    return np.where(np.isinf(log_ratio), -np.inf, density)


def _pearson_tails(y: Any, half: Any) -> Tails:
    is_slight = np.abs(half) < _SLIGHT
    k = np.where(is_slight, 1.0, 1 / (half * half))
    near, far = _gamma_tails(k * (1 + half * y), k)
    below, above = np.where(half > 0, near, far), np.where(half > 0, far, near)
    if not is_slight.any():
        return below, above
    d = np.clip(half * y, -1 + 1e-15, 1e100)  # the saddle-point approximation, whose error is of the order of half³
    ratio = np.sqrt(2 * _bend(d, np.log1p(d)))
    u = np.where(np.isinf(y), y, y * ratio + np.where(np.abs(d) < 1e-6, half / 3, -np.log(ratio) / (y * ratio)))
    return np.where(is_slight, special.log_ndtr(u), below), np.where(is_slight, special.log_ndtr(-u), above)


def _student_density(y: Any, df: Any) -> Any:
    return -(df + 1) / 2 * np.log1p(y * y / df) + (np.log(special.poch(df / 2, 0.5)) - np.log(math.pi * df) / 2)


def _student_tails(y: Any, df: Any) -> Tails:
    tail = np.log(special.stdtr(df, -np.abs(y)))
    far = np.fmax(_student_density(y, df) + np.log(np.abs(y) / df + 1 / np.abs(y)), -np.inf)
    tail = np.where(tail < _UNDERFLOW, far, tail)
    return np.where(y < 0, tail, 0.0), np.where(y < 0, 0.0, tail)  # log_tails works out the larger


def _beta_density(y: Any, a: Any, b: Any) -> Any:
    density = special.xlogy(a - 1, y) + special.xlog1py(b - 1, -y) - special.betaln(a, b)
    return np.where((y < 0) | (y > 1), -np.inf, density)


def _beta_tails(y: Any, a: Any, b: Any) -> Tails:
    y = np.clip(y, 0, 1)
    return np.log(special.betainc(a, b, y)), np.log(special.betainc(b, a, 1 - y))


def _triangle_tails(y: Any, share: Any) -> Tails:
    y = np.clip(y, 0, 1)
    below, above = np.fmax(2 * np.log(y) - np.log(share), -np.inf), 2 * np.log1p(-y) - np.log1p(-share)
    is_low = (y < share) | (y == 0)
    above = np.fmax(above, -np.inf)
    return np.where(is_low, below, log_complement(above)), np.where(is_low, log_complement(below), above)


_NORMAL = _Standard(lambda y: -0.5 * y * y - LOG_ROOT_2PI, lambda y: (special.log_ndtr(y), special.log_ndtr(-y)))
_GUMBEL = _Standard(lambda y: -y - np.exp(-y), _gumbel_tails)
_GUMBEL_MIN = _Standard(lambda y: y - np.exp(y), lambda y: _gumbel_tails(-y)[::-1])
_PEARSON = _Standard(_pearson_density, _pearson_tails)
_BETA = _Standard(_beta_density, _beta_tails)
_STANDARDS = {
    "normal": _NORMAL,
    "lognormal": _NORMAL,
    "gumbel": _GUMBEL,
    "frechet": _GUMBEL,
    "gumbel_min": _GUMBEL_MIN,
    "weibull": _GUMBEL_MIN,
    "rayleigh": _GUMBEL_MIN,
    "logistic": _Standard(
        lambda y: -np.abs(y) - 2 * np.log1p(np.exp(-np.abs(y))), lambda y: (-np.logaddexp(0, -y), -np.logaddexp(0, y))
    ),
    "gev": _Standard(_gev_density, lambda y, shape: _gumbel_tails(_unstretch(y, shape))),
    "gpd": _Standard(_gpd_density, lambda y, shape: _from_below(-_unstretch(np.maximum(y, 0), shape))[::-1]),
    "exponential": _Standard(lambda y: np.where(y < 0, -np.inf, -y), lambda y: _from_below(-np.maximum(y, 0))[::-1]),
    "gamma": _Standard(_gamma_density, _gamma_tails),
    "pearson3": _PEARSON,
    "log_pearson3": _PEARSON,
    "student_t": _Standard(_student_density, _student_tails),
    "uniform": _Standard(
        lambda y: np.where((y < 0) | (y > 1), -np.inf, 0.0), lambda y: _from_below(np.log(np.clip(y, 0, 1)))
    ),
    "triangular": _Standard(
        lambda y, share: np.log(2 * np.minimum(np.fmin(y / share, (1 - y) / (1 - share)), 1)), _triangle_tails
    ),
    "pert": _BETA,
    "beta": _BETA,
}
