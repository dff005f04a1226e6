"""Line sampling and directional sampling: pf is the mean, over lines, of the pf along each.

The lines run parallel to a design point's direction (Koutsourelakis, Pradlwarter and Schuëller 2004), or out from the
median in random directions (Deák 1980; Bjerager 1988).
"""

import math
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from relcli.estimators.crossings import Grid, Lines, LinesTally, follow
from relcli.estimators.estimate import ENOUGH_FREEDOM, Estimate
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods.runner import carry_out, common_fields
from relcli.methods.study import Study
from relcli.notices import Code, Notice, without
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length, log_sum, quiet
from relcli.results.result import Named, NoAnswer, by_variable, finite, record
from relcli.results.sampled import SampledFields, SampledResult, budget_notice
from relcli.sampling.blocks import SampleBlock, in_order, passes_a_decade, plan
from relcli.sampling.streams import Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.space import NUMBERS_IN_A_BATCH, WORK, Space

UNKNOWN_BETA = 8.0  # taken where the search has found no failure
TOLERANCE, EXPENSIVE_TOLERANCE = 1e-5, 0.02  # of a crossing, in standard deviations

_SHARE_OF_WORK, _EXPENSIVE_SHARE = 0.5, 0.2
_TO_FOLLOW = 60  # counted nanoseconds for each point of a line, beside g
_TO_CLOSE = 4  # the usual number of points that find a line's crossings
_BLOCK, _EXPENSIVE_BLOCK = 1000, 20  # lines
_LEAST, _LEAST_EXPENSIVE = 4000, 100  # lines, so that a rare heavy one has its chance before a run stops
_IN_VAIN = 10  # times as many, after which a run that has no reason to expect failure gives up
_SAME_DIRECTION = 0.95  # the cosine within which one set of lines serves two design points
_EVEN_SHARE = 0.15  # spread over all directions, so that one which looked unimportant is still followed
# In standard deviations, for a formula and for a model.
_STEP, _EXPENSIVE_STEP = 0.5, 2.0
_BEYOND, _EXPENSIVE_BEYOND = 5.0, 3.0  # how far past the design point a line is followed
_EXPENSIVE_BEFORE = 1.0
_NEAR_STEP = 0.75  # for a model that fails so near the median that a gap between failures would matter
# For a formula and for a model.
_RAY_STEP, _EXPENSIVE_RAY_STEP = 0.4, 1.5  # in standard deviations
_LEFT_OUT, _EXPENSIVE_LEFT_OUT = 1e-6, 1e-3  # the probability past the rays' ends, as a share of FORM's pf
_REMEDY = "The more variables there are, the fewer rays point towards failure. Use --method auto."
_ALL_MISSED = NoAnswer(f"Failure is possible, but no ray met it. {_REMEDY}")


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


class Direction(NamedTuple):
    share: float
    beta: float
    point: Named[float]


@record
class LineResult(LinesResult):
    directions: tuple[Direction, ...]


class LineRun(LinesRun):
    """With several design points, each has its own lines, which count only where its tangent plane is the nearest."""

    def __init__(self, event: Event, study: Study) -> None:
        super().__init__(event, study)
        self.axes, self.betas, self.shares = np.empty((0, event.space.dimension)), np.empty(0), np.empty(0)

    def prepare(self, survey: Survey) -> Grid:
        axes, betas = _directions(survey)
        logs = normal.logcdf(-betas)
        shares = (1 - _EVEN_SHARE) * np.exp(logs - log_sum(logs)) + _EVEN_SHARE / len(betas)
        self.axes, self.betas, self.shares = axes, betas, shares
        beta = abs(float(betas[0]))
        if not self.space.effort.expensive:
            return Grid(-beta - _BEYOND, -beta - _BEYOND, beta + _BEYOND, _STEP, TOLERANCE, _between)
        reach = beta + _EXPENSIVE_BEYOND
        if betas[0] <= _EXPENSIVE_BEFORE:
            return Grid(-reach, -reach, reach, _NEAR_STEP, EXPENSIVE_TOLERANCE, _between)
        return Grid(-reach, beta - _EXPENSIVE_BEFORE, reach, _EXPENSIVE_STEP, EXPENSIVE_TOLERANCE, _between)

    def draw(self, space: Space, block: SampleBlock) -> Lines:
        draws = space.draws(self.options.seed, Stream.LINES, block.start)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], draws.uniform(block.size))
        directions, u = self.axes[own].T, draws.normal(space.dimension, block.size)
        origins = u - directions * (directions * u).sum(axis=0)
        # Along a line its own plane gains on every other, so it counts from where it has passed the last of them.
        lead = self.axes @ origins - self.betas[:, None] + self.betas[own]
        is_own = np.arange(len(self.betas))[:, None] == own
        starts = np.where(is_own, -np.inf, lead / np.where(is_own, 1, 1 - self.axes @ directions)).max(axis=0)
        return Lines(origins, directions, starts, 1 / self.shares[own], draws.uniform(block.size))

    def result(self) -> LineResult:
        joint = self.space.joint
        directions = (
            Direction(share, beta, by_variable(joint, joint.x_of(beta * axis)))
            for share, beta, axis in zip(self.shares.tolist(), self.betas.tolist(), self.axes, strict=True)
        )
        return LineResult(method="line", **self.fields(), directions=tuple(directions))


def _directions(survey: Survey) -> tuple[Array, Array]:
    """Unit vectors towards failure, one to a row, and the β of each. Any would give the right pf in the end."""
    side, size = survey.space.side, survey.space.dimension
    points = survey.centres or sorted((u for part in survey.failures for u in part.T), key=length)[:1]
    if not points:
        return np.eye(1, size), np.array([UNKNOWN_BETA])
    if not length(points[0]):  # the median lies on g = 0
        slope = survey.space.point(points[0])
        return -slope.unit_normal[None] if slope.usable else np.eye(1, size), np.zeros(1)
    axes, betas = np.empty((0, size)), []
    for point in points if side > 0 else points[:1]:
        axis = side * point / length(point)
        if not (axes @ axis > _SAME_DIRECTION).any():
            axes = np.vstack([axes, axis])
            betas.append(side * length(point))
    return axes, np.array(betas)


def _between(low: Array, high: Array) -> Array:
    def cdf(t: Array) -> Array:
        return normal.each(normal.cdf, t)

    mirrored = low > 0  # so that both ends are in the tail that keeps its digits
    return cdf(np.where(mirrored, -low, high)) - cdf(np.where(mirrored, -high, low))


@record
class DirectionalResult(LinesResult):
    effective_rays: float  # so many rays of equal pf would give the same precision


class DirectionalRun(LinesRun):
    can_fail = False

    def prepare(self, survey: Survey) -> Grid:
        """The search sets only how far the rays go, never where they point."""
        space, self.can_fail = self.space, survey.saw_other_side
        expensive, half = space.effort.expensive, space.dimension / 2
        beta = 0.0 if space.side < 0 else min(map(length, survey.centres), default=UNKNOWN_BETA)
        left_out = max((_EXPENSIVE_LEFT_OUT if expensive else _LEFT_OUT) * normal.cdf(-beta), 1e-300)
        low = math.sqrt(2 * special.gammaincinv(half, left_out))
        high = math.sqrt(2 * special.gammainccinv(half, left_out))

        def between(near: Array, far: Array) -> Array:
            """The square of the radius is chi-squared. Each stretch is taken in the tail that keeps its digits."""
            near, far = near**2 / 2, far**2 / 2
            inner = special.gammainc(half, far) - special.gammainc(half, near)
            return np.where(far < half, inner, special.gammaincc(half, near) - special.gammaincc(half, far))

        step, tolerance = (_EXPENSIVE_RAY_STEP, EXPENSIVE_TOLERANCE) if expensive else (_RAY_STEP, TOLERANCE)
        low = low if low > step else 0.0
        usual = max(low, beta) if expensive and survey.centres else low
        return Grid(low, usual, high, step, tolerance, between, least=0.0)

    def draw(self, space: Space, block: SampleBlock) -> Lines:
        draws = space.draws(self.options.seed, Stream.DIRECTIONS, block.start)
        u = draws.normal(space.dimension, block.size)
        starts, weights = np.zeros(block.size), np.ones(block.size)
        return Lines(np.zeros_like(u), u / np.linalg.norm(u, axis=0), starts, weights, draws.uniform(block.size))

    def result(self) -> DirectionalResult:
        sums = self.history[-1].sums
        effective = math.exp(2 * sums.log_powers[0] - sums.log_powers[1]) if sums.failures else 0.0
        result = DirectionalResult(method="directional", **self.fields(), effective_rays=effective)
        if not sums.failures:
            return replace(result, no_answer=_ALL_MISSED) if self.can_fail and sums.samples else result
        if sums.estimate.freedom < ENOUGH_FREEDOM:
            message = f"pf rests on about {effective:,.0f} of {sums.samples:,} rays, too few to trust its interval."
            others = without(Code.UNSETTLED, without(Code.FEW_FAILURES, result.warnings))
            remedy = _REMEDY if sums.samples > 10 * effective else "Raise --n."
            result = replace(result, warnings=(Notice(Code.UNSETTLED, f"{message} {remedy}"), *others))
        return result


def run(event: Event, study: Study) -> Finding:
    return carry_out(event, study, LineRun if study.method == "line" else DirectionalRun)
