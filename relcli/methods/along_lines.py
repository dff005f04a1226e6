"""What line and directional sampling do alike: follow lines in blocks, and have other samples check the answer."""

import math
from contextlib import closing, suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

from relcli.estimators.crossings import Grid, Lines, LinesTally, follow
from relcli.estimators.estimate import Estimate
from relcli.methods.options import Options
from relcli.methods.runner import common_fields
from relcli.methods.second_opinion import self_check
from relcli.model.budget import BudgetSpent
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import quiet
from relcli.results.first_order import Check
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
_TOO_COMMON_TO_MISS = 0.1
_CLEARLY, _FAR = 1.1, 1.5  # the factors beyond the interval at which the check's interval, or its pf, overrules it
_REMEDY = "Use --method auto."
_UNCONFIRMED = Notice(Code.UNSETTLED, f"A check by other samples could not confirm this pf. {_REMEDY}")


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


Outcome = TypeVar("Outcome", bound=LinesResult)


class LinesRun:
    """A sample is a whole line. A method says where g is looked at, and draws the lines."""

    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.target = options.cov or (None if options.n else space.effort.importance_cov)
        self.history = [LinesTally()]
        self.check: Check | None = None
        self.has_several_regions = False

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
        survey = Survey(space, first, options.seed).explore()
        self._produce(self.prepare(survey), survey.saw_other_side)
        pf = _estimate(self.history[-1]).pf
        if pf and (space.side > 0 or pf < _TOO_COMMON_TO_MISS):
            options.progress(0, 1, "checking")
            survey = survey if space.side > 0 else Survey(space.facing_failure(), seed=options.seed).explore()
            self.has_several_regions = len(survey.centres) > 1
            with suppress(BudgetSpent):
                self.check, _ = self_check(survey, pf)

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

    def checked(self, result: Outcome) -> Outcome:
        """Lines that seldom pass through a region leave it out of pf and of its error alike."""
        check, (low, high) = self.check, result.ci
        if check is None:
            return result
        found, widened = check.pf or 0.0, replace(result, ci=(low, max(high, check.ci[1])))
        if check.ci[0] > _CLEARLY * high or found > _FAR * high:
            message = f"A check by other samples gives pf = {found:.3g}: the lines have missed a region. {_REMEDY}"
            return _warned(widened, Notice(Code.REGIONS_MISSED, message))
        if found and check.ci[1] < low / _FAR:
            message = f"A check by other samples gives a much lower pf of {found:.3g}. {_REMEDY}"
            return _warned(replace(result, ci=(check.ci[0], high)), Notice(Code.METHODS_DISAGREE, message))
        is_open_to_doubt = self.has_several_regions or self.space.effort.expensive or not check.agrees
        if check.ci[0] > high or (found > high and is_open_to_doubt):
            result = widened
        elif found and check.ci[1] < low:  # a safe gap that is shorter than the grid's step can count as failure
            result = replace(result, ci=(check.ci[0], high))
        if self.has_several_regions and not check.agrees and Code.UNSETTLED not in dict(result.warnings):
            return _warned(result, _UNCONFIRMED)
        return result


def _warned(result: Outcome, notice: Notice) -> Outcome:
    return replace(result, warnings=(notice, *result.warnings))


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
