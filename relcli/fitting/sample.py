"""The values that a distribution is fitted to."""

from typing import NamedTuple

from relcli.notices import Notice
from relcli.numerics.arrays import Array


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
