"""Directional sampling: pf is the mean, over rays from the median in random directions, of the pf along each.

The method is that of Deák (1980) and Bjerager (1988).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from relcli.estimators.crossings import Grid, Lines
from relcli.estimators.estimate import ENOUGH_FREEDOM
from relcli.events.event import Event
from relcli.events.region import Finding
from relcli.methods.along_lines import EXPENSIVE_TOLERANCE, TOLERANCE, UNKNOWN_BETA, LinesResult, LinesRun
from relcli.methods.line import LineRun
from relcli.methods.runner import carry_out
from relcli.methods.study import Study
from relcli.notices import Code, Notice, without
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length
from relcli.results.result import NoAnswer, record
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Stream
from relcli.search.survey import Survey
from relcli.space.space import Space

# For a formula and for a model.
_RAY_STEP, _EXPENSIVE_RAY_STEP = 0.4, 1.5  # in standard deviations
_LEFT_OUT, _EXPENSIVE_LEFT_OUT = 1e-6, 1e-3  # the probability past the rays' ends, as a share of FORM's pf
_REMEDY = "The more variables there are, the fewer rays point towards failure. Use --method auto."
_ALL_MISSED = NoAnswer(f"Failure is possible, but no ray met it. {_REMEDY}")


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
