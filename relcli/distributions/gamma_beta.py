"""The gamma and beta families, whose CDFs are SciPy's incomplete gamma and beta functions."""

import math
from functools import partial
from typing import Any, Self

import numpy as np

from relcli.distributions.base import (
    ON_A_RANGE,
    ByBothTails,
    Family,
    Law,
    ParameterError,
    ParameterSet,
    require_mode_between,
    require_ordered,
    require_positive,
)
from relcli.numerics.arrays import Array
from relcli.numerics.normal import LOG_ROOT_2PI

# Below this log probability SciPy's incomplete beta function and its inverse can lose digits, or give NaN.
_FAR = -100.0
_UNDERFLOW = -650.0


class Gamma(ByBothTails):
    lower = 0.0

    def __init__(self, shape: float, scale: float) -> None:
        require_positive(shape=shape, scale=scale)
        self.parameters = {"shape": shape, "scale": scale}
        self.shape, self.scale = shape, scale
        self.mean, self.std = shape * scale, shape**0.5 * scale

    @classmethod
    def from_rate(cls, shape: float, rate: float) -> Self:
        require_positive(rate=rate)
        return cls(shape, 1 / rate)

    @classmethod
    def from_moments(cls, mean: float, std: float) -> Self:
        require_positive(mean=mean)
        return cls((mean / std) ** 2, std * (std / mean))

    def log_below(self, x: Array) -> Array:
        from scipy.special import gammainc

        return self._past_underflow(x, np.log(gammainc(self.shape, x / self.scale)))

    def log_above(self, x: Array) -> Array:
        from scipy.special import gammaincc

        return self._past_underflow(x, np.log(gammaincc(self.shape, x / self.scale)))

    def from_log_below(self, log_p: Array) -> Array:
        from scipy.special import gammaincinv

        return np.asarray(self.scale * gammaincinv(self.shape, np.exp(log_p)), dtype=float)

    def from_log_above(self, log_q: Array) -> Array:
        from scipy.special import gammainccinv

        return np.asarray(self.scale * gammainccinv(self.shape, np.exp(log_q)), dtype=float)

    def logpdf(self, x: Array) -> Array:
        """About its mean, so that a large shape costs no digits."""
        k, ratio = self.shape, x / self.mean
        density = _log_power(ratio, k - 1) - k * (ratio - 1) - (np.log(self.std) + LOG_ROOT_2PI + stirling_error(k))
        return self._inside(x, density)

    def _past_underflow(self, x: Array, tail: Array) -> Array:
        """By the continued fractions, which are short out there."""
        if (far := (tail < _UNDERFLOW) & (x > 0) & (x < np.inf)).any():
            some, x = self.among(far), x if far.all() else x[far]
            y, k = x / some.scale, some.shape
            low, high = k + 24 + 0 * y, y - k + 25
            for i in range(12, 0, -1):
                low = k + 2 * i - 2 - (k + i - 1) * y / (k + 2 * i - 1 + i * y / low)
                high = y - k + 2 * i - 1 + i * (k - i) / high
            tail[far] = (some.logpdf(x) + np.log(x) - np.log(np.where(y < k, low, high))).ravel()
        return tail


class Beta(ByBothTails):
    def __init__(self, shape_a: float, shape_b: float, lower: float = 0.0, upper: float = 1.0) -> None:
        require_positive(shape_a=shape_a, shape_b=shape_b)
        require_ordered(lower, upper)
        self.parameters = {"shape_a": shape_a, "shape_b": shape_b, "lower": lower, "upper": upper}
        self.a, self.b, self.lower, self.upper, self.width = shape_a, shape_b, lower, upper, upper - lower
        total = shape_a + shape_b
        self.mean = lower + self.width * shape_a / total
        self.std = self.width * (shape_a * shape_b / (total + 1)) ** 0.5 / total

    @classmethod
    def from_moments(cls, mean: float, std: float, lower: float = 0.0, upper: float = 1.0) -> Self:
        require_ordered(lower, upper)
        if not lower < mean < upper:
            message = f"the mean ({mean:.6g}) must lie between lower ({lower:.6g}) and upper ({upper:.6g})."
            raise ParameterError(message, "mean")
        most = math.sqrt(mean - lower) * math.sqrt(upper - mean)
        if std >= most:
            raise ParameterError(f"with this mean and these bounds the std must be below {most:.6g}.", "std")
        total = ((most / std) ** 2 - 1) / (upper - lower)
        return cls(total * (mean - lower), total * (upper - mean), lower, upper)

    def log_below(self, x: Array) -> Array:
        return _log_beta_tail(self.a, self.b, (x - self.lower) / self.width, (self.upper - x) / self.width)

    def log_above(self, x: Array) -> Array:
        return _log_beta_tail(self.b, self.a, (self.upper - x) / self.width, (x - self.lower) / self.width)

    def from_log_below(self, log_p: Array) -> Array:
        return self._place(*_beta_quantile(self.a, self.b, log_p))

    def from_log_above(self, log_q: Array) -> Array:
        return self._place(*reversed(_beta_quantile(self.b, self.a, log_q)))

    def _place(self, from_lower: Array, from_upper: Array) -> Array:
        return np.where(from_lower < 0.5, self.lower + self.width * from_lower, self.upper - self.width * from_upper)

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, self._log_density((x - self.lower) / self.width, (self.upper - x) / self.width))

    def _log_density(self, from_lower: Array, from_upper: Array) -> Array:
        powers = _log_power(from_lower, self.a - 1) + _log_power(from_upper, self.b - 1)
        return np.asarray(powers - (_log_beta(self.a, self.b) + np.log(self.width)))


def _pert(lower: float, mode: float, upper: float) -> Beta:
    require_mode_between(lower, mode, upper)
    pert = Beta(1 + 4 * (mode - lower) / (upper - lower), 1 + 4 * (upper - mode) / (upper - lower), lower, upper)
    pert.parameters = {"lower": lower, "mode": mode, "upper": upper}
    return pert


def _log_power(base: Array, exponent: float) -> Array:
    return np.where(exponent == 0, 0.0, exponent * np.log(base))


def stirling_error(k: Any) -> Any:
    """log Γ(k), less Stirling's formula."""
    from scipy.special import gammaln

    r = 1 / (k * k)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k
    return np.where(k > 15, series, gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_2PI)


def _log_beta(a: Any, b: Any) -> Array:
    from scipy.special import betaln

    return np.asarray(betaln(a, b))


def _log_beta_tail(a: Any, b: Any, y: Array, rest: Array) -> Array:
    """log P(Y < y), given 1 - y as well, since whichever is the smaller holds the digits."""
    from scipy.special import betainc, betaincc

    a, b, y, rest = np.broadcast_arrays(a, b, y, rest)
    log_p, close = np.log(betainc(a, b, y)), y > 0.999
    log_p[close] = np.log(betaincc(b[close], a[close], rest[close]))
    far = log_p < _FAR
    if far.any():
        log_p[far] = _far_beta_tail(a[far], b[far], np.log(y[far]))[0]
    return log_p


def _far_beta_tail(a: Array, b: Array, log_y: Array) -> tuple[Array, Array]:
    """log P(Y < y) and its derivative in log y, by the hypergeometric series."""
    y = np.exp(log_y)
    term, total = np.ones_like(y), np.ones_like(y)
    for k in range(20_000):
        term *= y * (a + b + k) / (a + 1 + k)
        total += term
        if not (term > 1e-17 * total).any():
            break
    return a * log_y + b * np.log1p(-y) - np.log(a) - _log_beta(a, b) + np.log(total), a / (total * (1 - y))


def _beta_quantile(a: Any, b: Any, log_p: Array) -> tuple[Array, Array]:
    """y and 1 - y."""
    from scipy.special import betainccinv, betaincinv

    a, b, p = np.broadcast_arrays(a, b, np.exp(log_p))
    y = betaincinv(a, b, p)
    far = (log_p < _FAR) & (p > 0)
    if far.any():
        # The tail is nearly a power law, so Newton's method on logarithms converges from its leading term.
        log_mean = np.log(a / (a + b))[far]
        log_y = np.minimum(((log_p + np.log(a) + _log_beta(a, b)) / a)[far], log_mean)
        for _ in range(40):
            reached, rate = _far_beta_tail(a[far], b[far], log_y)
            step = (reached - log_p[far]) / rate
            log_y = np.minimum(log_y - step, (log_y + log_mean) / 2)
            if not (np.abs(step) > 1e-13 * np.abs(log_y)).any():
                break
        y[far] = np.exp(log_y)
    rest = 1 - y
    close = y > 0.999
    if close.any():
        rest[close] = betainccinv(b[close], a[close], p[close])
    return y, rest


GAMMA = Family(
    "gamma",
    (
        ParameterSet(("shape", "scale"), Gamma),
        ParameterSet(("shape", "rate"), Gamma.from_rate),
        ParameterSet(("mean", "std"), Gamma.from_moments),
    ),
    starts_at_zero=True,
    law=Law(
        partial(Gamma, scale=1.0), "loc = 0; shape = 1/cov^2; scale = 1/rate; scale = mean/shape", "shape", "gamma"
    ),
)
PERT = Family(
    "pert",
    (ParameterSet(("lower", "mode", "upper"), _pert),),
    ("beta_pert",),
    law=Law(
        Beta,
        f"{ON_A_RANGE}; a = 1 + 4*(mode - lower)/scale; b = 6 - a; positive = lower <= mode <= upper",
        "a b",
        "beta",
    ),
)
BETA = Family(
    "beta",
    (
        ParameterSet(("shape_a", "shape_b"), Beta, ("lower", "upper")),
        ParameterSet(("mean", "std"), Beta.from_moments, ("lower", "upper")),
    ),
    law=Law(
        Beta,
        f"lower = 0; upper = 1; {ON_A_RANGE}; total = ((mean - lower)*(upper - mean)/std^2 - 1)/scale; "
        "shape_a = total*(mean - lower); shape_b = total*(upper - mean)",
        "shape_a shape_b",
        "beta",
    ),
)
