"""Each family as a + b·W(s), so that one search, one bootstrap and one kind of interval serve them all.

A point is (a, log b, s). A family that starts at zero keeps a at 0, and one without a shape keeps s there.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relcli.fitting.likelihood import many
from relcli.numerics.arrays import Array, quiet

LOCATED, SHAPED, SCALED, SCALED_AND_SHAPED = (0, 1), (0, 1, 2), (1,), (1, 2)


class LocationScale(NamedTuple):
    family: str
    free: tuple[int, ...]  # the coordinates that are estimated
    own: Callable[[Any, Any, Any], dict[str, Any]]  # the parameters, from a, b and s
    limits: tuple[float, float] = (-math.inf, math.inf)  # of s, beyond which the likelihood has no meaningful maximum
    starts: tuple[float, ...] = (0.0,)  # of s

    def parameters(self, points: Array) -> dict[str, Any]:
        with quiet():
            return self.own(points[..., 0], np.exp(points[..., 1]), points[..., 2])

    def from_u(self, points: Array, u: Array | float) -> Array:
        with quiet():
            distributions, u, shape = many(self.family, u, self.parameters(points))
            return distributions.from_u(u).reshape(shape)


def share_of(s: Any) -> Any:
    """How far along its range the mode lies. Either end is then an ordinary point of the search."""
    return np.sin(s) ** 2


def _plain(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"loc": a, "scale": b}


def _shaped(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"loc": a, "scale": b, "shape": s}


def _powered(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"shape": np.exp(-s), "scale": b}


def _peaked(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"lower": a - b * share_of(s), "mode": a, "upper": a + b * (1 - share_of(s))}


_FORMS = (
    LocationScale("normal", LOCATED, lambda a, b, s: {"mean": a, "std": b}),
    LocationScale("gumbel", LOCATED, _plain),
    LocationScale("gumbel_min", LOCATED, _plain),
    LocationScale("logistic", LOCATED, _plain),
    LocationScale("uniform", LOCATED, lambda a, b, s: {"lower": a, "upper": a + b}),
    LocationScale("exponential", SCALED, lambda a, b, s: {"scale": b}),
    LocationScale("rayleigh", SCALED, lambda a, b, s: {"scale": b}),
    # For these four, s is the logarithm of a measure of spread.
    LocationScale("lognormal", SCALED_AND_SHAPED, lambda a, b, s: {"mu_log": np.log(b), "sigma_log": np.exp(s)}),
    LocationScale("weibull", SCALED_AND_SHAPED, _powered),
    LocationScale("frechet", SCALED_AND_SHAPED, _powered),
    LocationScale("gamma", SCALED_AND_SHAPED, lambda a, b, s: {"shape": np.exp(-2 * s), "scale": b * np.exp(2 * s)}),
    LocationScale("gev", SHAPED, _shaped, (-1, 4), (-0.7, -0.35, 0, 0.3, 0.7, 1.5)),
    LocationScale("gpd", SHAPED, _shaped, (-1, 8), (-0.7, -0.35, 0, 0.4, 1, 2.5)),
    LocationScale(
        "pearson3",
        SHAPED,
        lambda a, b, s: {"mean": a, "std": b, "skew": s},
        (-2, 2),
        (-1.7, -1.2, -0.6, 0, 0.6, 1.2, 1.7),
    ),
    LocationScale(
        "student_t", SHAPED, lambda a, b, s: {"df": np.exp(-s), "loc": a, "scale": b}, (-9, 1.2), (-3.5, -2, -1, 0)
    ),
    LocationScale("triangular", SHAPED, _peaked, starts=(0.8,)),
    LocationScale("pert", SHAPED, _peaked, starts=(0.3, 0.55, 0.8, 1.0, 1.25)),
    # The exception: its range is 0 to 1, a is the logit of its mean, and s is again a spread.
    LocationScale(
        "beta",
        (0, 2),
        lambda a, b, s: {"shape_a": special.expit(a) / np.exp(2 * s), "shape_b": special.expit(-a) / np.exp(2 * s)},
    ),
)
FORMS = {form.family: form for form in _FORMS}
FORMS["log_pearson3"] = FORMS["pearson3"]  # of the logarithms
