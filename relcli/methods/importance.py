"""Importance sampling from a mixture over the design points, adapted by cross-entropy."""

import math
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

from relcli.estimators.estimate import Estimate
from relcli.estimators.mixture import SamplingDensity
from relcli.estimators.proposal import best_of
from relcli.estimators.weighing import Sums, weigh
from relcli.methods.options import Options
from relcli.methods.preparation import Preparation, prepare
from relcli.methods.runner import carry_out, common_fields
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, length
from relcli.results.result import Named, by_variable, finite, record
from relcli.results.sampled import SampledResult
from relcli.sampling.blocks import SampleBlock, in_order, passes_a_decade, plan
from relcli.sampling.streams import Stream
from relcli.search.survey import Survey
from relcli.space.effort import NUMBERS_IN_A_BATCH
from relcli.space.space import Space

_LARGEST_BLOCK = 100_000
_CLEARLY = 4  # standard errors
TOO_MANY_REGIONS = Notice(
    Code.REGIONS_MISSED, "There are more failure regions than could be searched, so pf may be too low. Use --method mc."
)
_TOO_LOW = Notice(Code.REGIONS_MISSED, "A short subset simulation gives a clearly higher pf. Use --method auto.")


class Stage(NamedTuple):
    stage: str  # adapt or estimate
    samples: int
    failures: int
    pf: float | None
    cov: float | None
    ci: tuple[float, float]


class Centre(NamedTuple):
    share: float
    distance: float
    point: Named[float]


@record
class ImportanceResult(SampledResult):
    stages: tuple[Stage, ...]
    centres: tuple[Centre, ...]


class ImportanceRun:
    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.target = options.cov or (None if options.n else space.effort.importance_cov)
        self.ready = Preparation(SamplingDensity(space.dimension), 0)
        self.history = [Sums()]

    def sample(self) -> None:
        self.prepare()
        self.produce()

    def prepare(self, failures: Sequence[Array] = ()) -> Survey:
        self.ready, survey = prepare(
            self.space, self.options, self.target or self.space.effort.importance_cov, failures
        )
        return survey

    def produce(self, share: float = 1.0) -> None:
        """With at most this share of the work that is left."""
        space, limit, mixture = self.space, self.ready.limit, self.ready.mixture
        limit = int(min(limit, self.options.n or space.affordable(mixture.cost, share)))
        least, batch = space.effort.least_weighed, space.effort.batch_size(space.dimension)
        largest = max(min(NUMBERS_IN_A_BATCH // space.dimension, _LARGEST_BLOCK), batch)
        variance = max(
            best_of(self.ready.rounds).sums.unit_variance if self.ready.rounds else 0, self.ready.least_unit_variance
        )
        space.expect(min(variance / self.target**2 if self.target else limit, limit) * self.options.repeats, largest)
        blocks = plan(int(min(limit, space.budget.remaining)), batch, largest)
        with closing(in_order(self._weigh, blocks, space.threads(self.options.workers))) as outcomes:
            for sums, fork in outcomes:
                space.absorb(fork)
                total = self.history[-1].joined(sums)
                self.history.append(total)
                if self.target and total.samples >= least and self.estimate.reaches(self.target):
                    return
                needed = min(total.unit_variance / self.target**2, limit) if self.target else limit
                self.options.progress(total.samples, max(needed, total.samples), f"pf {total.estimate.pf:.3g}")

    def _weigh(self, block: SampleBlock) -> tuple[Sums, Space]:
        fork = self.space.fork()
        fork.clock.tick(block.size * self.ready.mixture.cost)
        draws = fork.draws(self.options.seed, Stream.IMPORTANCE, block.start)
        return weigh(fork, self.ready.mixture, draws, block.size).sums, fork

    @property
    def estimate(self) -> Estimate:
        return self._floored(self.history[-1])

    def _floored(self, sums: Sums) -> Estimate:
        """Rare large weights make a run look more precise than it is, so the independent failures set a floor."""
        floor = math.sqrt(max(self.ready.least_unit_variance, 0) / max(sums.samples, 1))
        return sums.estimate._replace(cov=max(sums.estimate.cov, floor))

    @property
    def falls_below_validation(self) -> bool:
        validation = self.ready.validation
        return validation is not None and validation.estimate.within(_CLEARLY)[0] > self.estimate.interval[1]

    def result(self) -> ImportanceResult:
        total, space, ready = self.history[-1], self.space, self.ready
        shown = [now for before, now in pairwise(self.history[:-1]) if passes_a_decade(before.samples, now.samples)]
        stages = [_stage("adapt", entry.sums, entry.sums.estimate) for entry in ready.rounds]
        stages += [_stage("estimate", sums, self._floored(sums)) for sums in [*shown, total]]
        components = sorted(zip(ready.mixture.shares, ready.mixture.components, strict=True), key=lambda pair: -pair[0])
        centres = (
            Centre(share, length(component.centre), by_variable(space.joint, space.joint.x_of(component.centre)))
            for share, component in components
        )
        shared = common_fields(space, self.options, self.estimate, total.samples, self.target)
        if ready.misses_regions:
            message = f"About {100 * ready.missed_share:.0f} % of failures lie beyond these samples, so pf is too low."
            shared["warnings"] += (Notice(Code.REGIONS_MISSED, f"{message} Use --method auto."),)
            shared["ci"] = shared["ci"][0], min(shared["ci"][1] / max(1 - 2 * ready.missed_share, 0.01), 1.0)
        elif self.falls_below_validation:
            shared["warnings"] += (_TOO_LOW,)
        elif ready.suspects_more:
            shared["warnings"] += (TOO_MANY_REGIONS,)
        return ImportanceResult(method="is", **shared, stages=tuple(stages), centres=tuple(centres))


def run(space: Space, options: Options) -> ImportanceResult:
    return carry_out(space, options, ImportanceRun)


def _stage(name: str, sums: Sums, estimate: Estimate) -> Stage:
    return Stage(name, sums.samples, sums.failures, estimate.pf or None, finite(estimate.cov), estimate.interval)
