"""One family fitted to one sample, and what is known of that fit. The fields of FitResult are the keys of the JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from relcli.notices import Notice
from relcli.numerics.arrays import Array

WAYS = ("mle", "lmoments", "moments")


class Dropped(NamedTuple):
    why: str  # such as "empty", "missing (99)" or "the year 1961 is incomplete"
    rows: int
    lines: tuple[int, ...]  # the first few


class Sample(NamedTuple):
    values: Array  # in the order of the file, or of time
    counts: Array  # how many each stands for
    censored: Array  # 0 for an exact value, 1 where the true one is above it, as for a run-out, and -1 where below
    name: str = ""  # of the column
    unit: str = ""
    times: Array | None = None  # in years, such as 1987.4
    is_yearly: bool = False  # each is a year's maximum
    threshold: float | None = None  # the values are the peaks strictly above it
    years: float | None = None  # that those peaks were observed in, if the times are known
    series: Array | None = None  # all the values that the peaks were taken from
    rows: int = 0  # of the file, that were used
    dropped: tuple[Dropped, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def n(self) -> int:
        return round(float(self.counts.sum()))

    @property
    def n_exact(self) -> int:
        return round(float(self.counts[self.censored == 0].sum()))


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
