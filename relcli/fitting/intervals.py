"""How well a sample fixes the parameters and the levels."""

import math

import numpy as np
from scipy import special

from relcli.fitting.bootstrap import SEED, plausible, replicas
from relcli.fitting.estimate import Estimation, first_axes
from relcli.fitting.fit import Fit
from relcli.fitting.profile import extremes
from relcli.fitting.sample import Sample
from relcli.numerics.arrays import Array, quiet
from relcli.numerics.normal import Z_95

SHORT = 15  # values

_MOST_VALUES = 300
_IRREGULAR = -0.5  # below this shape a GEV's or a GPD's information says nothing of the errors
_NUDGE = 1e-3


def rate_of(sample: Sample) -> float | None:
    """Peaks in a year."""
    return sample.n / sample.years if sample.threshold is not None and sample.years else None


def is_profiled(family: str, by: str) -> bool:
    """Or else the intervals are from a bootstrap."""
    return by == "mle" and family != "uniform"


def is_calibrated(sample: Sample, fit: Fit) -> bool:
    """On a short record, χ² puts the outer end of a level's interval too near, which is the unsafe side."""
    has_two = len(fit.free) == 2 and sample.threshold is None
    return is_profiled(fit.family, fit.by) and has_two and 2 <= sample.n_exact < SHORT


def _radii(n: int, p: Array) -> Array:
    """The roots of the likelihood ratio at the ends of a normal's exact interval, which is by the noncentral t."""
    z = special.ndtri(p)
    ends = special.nctdtrit(n - 1, z * math.sqrt(n), [[0.025], [0.975]]) / math.sqrt(n - 1)  # in fitted stds
    precision = (ends * z + np.sqrt((ends * z) ** 2 + 4 * (1 + ends**2))) / (2 * (1 + ends**2))  # the best 1/std there
    ratios = n * (precision**2 + (ends * precision - z) ** 2 - 1 - 2 * np.log(precision))
    return np.where(np.isfinite(ratios), np.sqrt(ratios), Z_95)


def standard_errors(found: Estimation) -> dict[str, float] | None:
    standard, fit = found.standard, found.fit
    with quiet():
        if not is_profiled(fit.family, fit.by):
            points = replicas(found)
            if not len(points):
                return None
            errors = {name: np.std(values) for name, values in standard.parameters(points).items()}
        elif found.axes is None or (fit.family in ("gev", "gpd") and fit.parameters["shape"] < _IRREGULAR):
            return None
        else:
            ahead, behind = (standard.parameters(found.point + way * _NUDGE * found.axes) for way in (1, -1))
            errors = {name: math.hypot(*(ahead[name] - behind[name])) / (2 * _NUDGE) for name in fit.free}
    is_known = all(math.isfinite(errors.get(name, math.nan)) for name in fit.free)
    return {name: float(errors[name]) for name in fit.free} if is_known else None


def band(found: Estimation, rate: float | None, p: Array) -> tuple[Array, Array, Array]:
    """The levels and the ends of their 95 % intervals. With a rate they are yearly, and allow for its error too."""
    standard, n = found.standard, found.standard.sample.n

    def level(points: Array, p: Array) -> Array:
        """The fourth coordinate is the logarithm of the rate over the one observed."""
        if rate is None:
            return standard.form.from_u(points, special.ndtri(p))
        above = np.minimum(-np.log(p) / rate / np.exp(points[..., 3]), 1)
        return standard.form.from_u(points, -special.ndtri(above))

    top = np.append(found.point, 0.0)
    with quiet():
        if is_profiled(found.fit.family, found.fit.by):
            few = standard.thinned(_MOST_VALUES)
            axes = np.pad(first_axes(standard, found.point) if found.axes is None else found.axes, ((0, 0), (0, 1)))
            axes = axes if rate is None else np.vstack([axes, [0, 0, 0, 1 / math.sqrt(n)]])
            radii = _radii(standard.sample.n_exact, p) if is_calibrated(standard.sample, found.fit) else None
            ends, points = extremes(
                lambda points: few.height(points) + n * (points[..., 3] - np.exp(points[..., 3])),
                level,
                top,
                axes,
                p,
                radii,
            )
            if found.fit.family in ("gev", "gpd", "student_t"):  # only the limit of the search has held these back
                is_open = points[..., 2] > standard.form.limits[1] - 0.02
                is_open[0] &= found.fit.family == "student_t"
                ends = np.where(is_open & ([p < 0.5, p > 0.5]), [[-np.inf], [np.inf]], ends)
        else:
            points = plausible(found)
            rates = np.log(np.random.default_rng(SEED + 1).gamma(n + 0.5, 1 / n, len(points)))
            levels = level(np.column_stack([points, rates]), p[:, None])
            ends = (
                np.quantile(levels, [0.025, 0.975], axis=1, method="inverted_cdf")
                if len(points)
                else np.outer([-np.inf, np.inf], p)
            )
        values = level(top, p)
    return (
        standard.restored(values),
        standard.restored(np.fmin(ends[0], values)),
        standard.restored(np.fmax(ends[1], values)),
    )
