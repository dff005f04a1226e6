"""What line and directional sampling do alike: they follow lines in blocks."""

import math
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

from relcli.estimators.crossings import Grid, Lines, LinesTally, follow
from relcli.estimators.estimate import Estimate
from relcli.events.event import Event
from relcli.events.region import FailureRegion
from relcli.methods.runner import common_fields
from relcli.methods.study import Study
from relcli.notices import Code, without
from relcli.numerics.arrays import quiet
from relcli.results.result import finite, record
from relcli.results.sampled import SampledFields, SampledResult, budget_notice
from relcli.sampling.blocks import SampleBlock, in_order, passes_a_decade, plan
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK
from relcli.space.space import Space

UNKNOWN_BETA = 8.0  # taken where the search has found no failure
TOLERANCE, EXPENSIVE_TOLERANCE = 1e-5, 0.02  # of a crossing, in standard deviations

_SHARE_OF_WORK, _EXPENSIVE_SHARE = 0.5, 0.2
_TO_FOLLOW = 60  # counted nanoseconds for each point of a line, beside g
_TO_CLOSE = 4  # the usual number of points that find a line's crossings
_BLOCK, _EXPENSIVE_BLOCK = 1000, 20  # lines
_LEAST, _LEAST_EXPENSIVE = 4000, 100  # lines, so that a rare heavy one has its chance before a run stops
_IN_VAIN = 10  # times as many, after which a run that has no reason to expect failure gives up


class LinesStage(NamedTuple):
    samples: int
    failures: int  # the lines that fail somewhere
    pf: float | None
    cov: float | None
    ci: tuple[float, float]


class Crossings(NamedTuple):
    never: int
    once: int
    more: int


@record
class LinesResult(SampledResult):
    stages: tuple[LinesStage, ...]
    crossings: Crossings


class LinesFields(SampledFields):
    stages: tuple[LinesStage, ...]
    crossings: Crossings


class LinesRun:
    """A sample is a whole line. A method says where g is looked at, and draws the lines."""

    def __init__(self, event: Event, study: Study) -> None:
        self.space, self.options = space, options = event.space, study.options
        self.target = options.cov or (None if options.n else space.effort.importance_cov)
        self.history = [LinesTally()]
        self.survey: Survey | None = None

    def prepare(self, survey: Survey) -> Grid:
        raise NotImplementedError

    def draw(self, space: Space, block: SampleBlock) -> Lines:
        raise NotImplementedError

    def sample(self) -> None:
        space, options = self.space, self.options
        options.progress(0, 1, "finding the failure regions")
        first = []
        with space.clock.allowing(WORK / 5):
            first.append(first_search(space, options.start, options.max_iter))
        self.survey = Survey(space, first, options.seed).explore()
        self._produce(self.prepare(self.survey), self.survey.saw_other_side)

    def region(self) -> FailureRegion:
        return FailureRegion.of(self.space.joint, self.survey)

    def _produce(self, grid: Grid, expects_failure: bool) -> None:
        space, expensive = self.space, self.space.effort.expensive

        def one(block: SampleBlock) -> tuple[LinesTally, Space]:
            fork = space.fork()
            with quiet():  # each thread has its own setting
                return follow(fork, self.draw(fork, block), grid, weigh_undefined=expensive), fork

        points = int((grid.nodes >= grid.usual).sum()) + _TO_CLOSE
        affordable = space.affordable(_TO_FOLLOW, _EXPENSIVE_SHARE if expensive else _SHARE_OF_WORK) / points
        limit = self.options.n or max(int(affordable), _LEAST_EXPENSIVE)
        least = _LEAST_EXPENSIVE if expensive else _LEAST
        largest = _EXPENSIVE_BLOCK if expensive else max(NUMBERS_IN_A_BATCH // (points * (space.dimension + 8)), 10)
        blocks = plan(limit, min(_BLOCK, largest), largest)
        with closing(in_order(one, blocks, space.threads(self.options.workers))) as outcomes:
            for tally, fork in outcomes:
                space.absorb(fork)
                self.history.append(self.history[-1].joined(tally))
                done, estimate = self.history[-1].sums.samples, _estimate(self.history[-1])
                if self.target and done >= least and estimate.reaches(self.target):
                    return
                if self.target and done >= _IN_VAIN * least and not (estimate.pf or expects_failure):
                    return
                needed = min(done * (estimate.cov / self.target) ** 2, limit) if self.target else limit
                self.options.progress(done, max(needed, done), f"pf {estimate.pf:.3g}")

    def fields(self) -> LinesFields:
        total = self.history[-1]
        shared = common_fields(self.space, self.options, _estimate(total), total.sums.samples, self.target)
        if self.target and Code.BUDGET_REACHED in dict(shared["warnings"]):  # a budget that stops a run says so itself
            notice = budget_notice(shared["samples"], shared["cov"], self.target, math.inf)
            shared["warnings"] = (*without(Code.BUDGET_REACHED, shared["warnings"]), notice)
        shown = [
            now for last, now in pairwise(self.history[:-1]) if passes_a_decade(last.sums.samples, now.sums.samples)
        ]
        return {**shared, "stages": tuple(map(_stage, [*shown, total])), "crossings": Crossings(*total.crossings)}


def _estimate(tally: LinesTally) -> Estimate:
    """However alike the lines have been, the next might have given nothing, or twice as much."""
    estimate = tally.sums.estimate
    if not estimate.pf or (estimate.pf > 1 - 1e-12 and not any(tally.crossings[1:])):
        return estimate._replace(pf=1.0, cov=0.0) if estimate.pf else estimate
    floor = min(1.0, (1 - estimate.pf) / estimate.pf) / tally.sums.samples
    return estimate._replace(cov=math.hypot(estimate.cov, floor))


def _stage(tally: LinesTally) -> LinesStage:
    estimate = _estimate(tally)
    return LinesStage(
        tally.sums.samples, tally.sums.failures, estimate.pf or None, finite(estimate.cov), estimate.interval
    )
