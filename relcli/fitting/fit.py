"""One family fitted to one sample, and what is known of that fit. The fields of FitResult are the keys of the JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from relcli.notices import Notice

WAYS = ("mle", "lmoments", "moments")


class NoFit(ValueError):
    """Says why this family cannot be fitted to these values in this way, and what to try."""


class Fit(NamedTuple):
    family: str
    by: str
    parameters: Mapping[str, float]  # the family's own, as a problem file states them
    free: tuple[str, ...]  # those that were estimated; a gpd's loc at its threshold is not
    log_likelihood: float
    notices: tuple[Notice, ...] = ()


class Goodness(NamedTuple):
    test: str
    statistic: float
    p_value: float | None


class ReturnLevel(NamedTuple):
    p: float  # of a lower value; in one year, where peaks have times
    return_period: float | None
    value: float
    ci: tuple[float, float] | None  # an end that the data do not bound is infinite
    predictive: float | None  # the same fractile, with the uncertainty of the parameters


class FitResult(NamedTuple):
    distribution: str
    by: str
    n: int
    dropped: int  # rows
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float] | None
    log_likelihood: float
    aic: float
    goodness: Goodness | None
    levels: tuple[ReturnLevel, ...]
    variable: Mapping[str, Any]  # an entry for a problem file
    warnings: tuple[Notice, ...]
