"""How hard the methods look unless the user says. It is counted, never timed, so that a run repeats exactly."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

WORK = 8e9  # all that a sampling method may do, in counted nanoseconds
NUMBERS_IN_A_BATCH = 2_000_000  # 16 MB of u


class Effort(NamedTuple):
    # The search for other design points
    scattered: tuple[int, int] = (500, 5000)  # the least and the most samples at each width
    most_design_points: int = 48
    survey_level: int = 1000  # samples in each level of its subset simulation
    least_pf: float = 1e-40  # at which that gives up, if no design point is known
    light: bool = False  # for one of many similar runs: once a design point is known, it looks only nearby
    # Sampling
    counted: tuple[int, int] = (10**6, 10**8)  # by Monte Carlo: as a rule, and at most to reach a cov
    batch: tuple[int, int] = (2000, 10_000)  # the least and the most
    least_weighed: int = 30_000  # so that a rare large weight has its chance before a run stops
    most_samples: int | None = None  # None for as many as WORK allows
    importance_cov: float = 0.02
    validation_level: int = 3000  # of the subset simulation that a mixture is tried against
    subset_cov: float | None = 0.05  # None for a single run
    subset_level: int = 5000
    deciding_cov: float | None = 0.005  # of the longer check that settles a close verdict
    expensive: bool = False  # Markov chains, pilot runs and unasked checks are left out

    def batch_size(self, dimension: int) -> int:
        least, most = self.batch
        return max(min(most, NUMBERS_IN_A_BATCH // dimension), least)


FULL = Effort()
LIGHT = Effort(scattered=(500, 1000), light=True)
EXPENSIVE = Effort(  # for a model whose every evaluation is dear
    scattered=(80, 80),
    most_design_points=16,
    survey_level=200,
    least_pf=1e-9,
    validation_level=300,
    counted=(1000, 100_000),
    batch=(100, 100),
    least_weighed=200,
    most_samples=50_000,
    importance_cov=0.05,
    subset_cov=None,
    subset_level=500,
    deciding_cov=None,
    expensive=True,
)


def last_resort(evaluations: int, dimension: int) -> Effort:
    """For what is left of a budget that has stopped a run before its first estimate."""
    scattered = min(EXPENSIVE.scattered[1], evaluations // 20)  # the search then takes about a fifth
    return EXPENSIVE._replace(
        scattered=(scattered, scattered),
        most_design_points=EXPENSIVE.most_design_points if evaluations > 100 * dimension else 0,
        survey_level=EXPENSIVE.survey_level if evaluations > 10 * EXPENSIVE.survey_level else 0,
        subset_level=min(EXPENSIVE.subset_level, evaluations // 4),
        validation_level=0,
    )


class OutOfTime(Exception):
    """A stage has had its share of the work."""


class Clock:
    def __init__(self) -> None:
        self.now, self._deadline = 0.0, math.inf

    def tick(self, work: float) -> None:
        """Before the work is done."""
        if self.now > self._deadline:
            raise OutOfTime
        self.now += work

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        """Leaves the block once it has done so much work."""
        outer = self._deadline
        self._deadline = min(outer, self.now + work)
        try:
            yield
        except OutOfTime:
            if self.now > outer:  # it is an enclosing block's time that is up
                raise
        finally:
            self._deadline = outer
