"""Importance sampling from a mixture over the design points, adapted by cross-entropy."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from relcli.methods.options import Options
from relcli.methods.rare.effort import FRUGAL_BATCH, LEAST_SAMPLES, NUMBERS_IN_A_BATCH, batch_size
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.mixture import Mixture
from relcli.methods.rare.preparation import Preparation, prepare
from relcli.methods.rare.runner import carry_out, common_fields
from relcli.methods.rare.weighing import Sums, weigh
from relcli.methods.result import Named, by_variable, finite
from relcli.methods.sampled import SampledResult
from relcli.methods.search.survey import Survey
from relcli.methods.space import Space
from relcli.model.arrays import Array, length
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import Block, available_cores, in_order, passes_a_decade, plan
from relcli.sampling.streams import Draws

DEFAULT_COV = 0.02
_FRUGAL_COV = 0.05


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


@dataclass(frozen=True, kw_only=True)
class ImportanceResult(SampledResult):
    stages: tuple[Stage, ...]
    centres: tuple[Centre, ...]


class ImportanceRun:
    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.target = options.cov or (None if options.n else _FRUGAL_COV if space.frugal else DEFAULT_COV)
        self.ready = Preparation(Mixture(space.size), 0)
        self.history = [Sums()]

    def sample(self) -> None:
        self.prepare()
        self.produce()

    def prepare(self, failures: Sequence[Array] = ()) -> Survey:
        self.ready, survey = prepare(self.space, self.options, self.target or DEFAULT_COV, failures)
        self.history += [self.ready.head_start] if self.ready.head_start else []
        return survey

    def produce(self) -> None:
        space, limit = self.space, self.ready.limit
        workers = 1 if space.model.meter else self.options.workers or available_cores()
        least, batch = 2 * FRUGAL_BATCH if space.frugal else LEAST_SAMPLES, batch_size(space)
        largest = max(min(NUMBERS_IN_A_BATCH // space.size, 100_000), batch)
        blocks = plan(int(min(limit - self.history[-1].samples, space.remaining)), batch, largest)
        with closing(in_order(self._weigh, blocks, workers)) as outcomes:
            for sums, fork in outcomes:
                space.absorb(fork)
                total = self.history[-1].joined(sums)
                self.history.append(total)
                if self.target and total.samples >= least and self.estimate.reaches(self.target):
                    return
                needed = min(total.effort / self.target**2, limit) if self.target else limit
                self.options.progress(total.samples, max(needed, total.samples), f"pf {total.estimate.pf:.3g}")

    def _weigh(self, block: Block) -> tuple[Sums, Space]:
        fork = self.space.fork()
        return weigh(fork, self.ready.mixture, Draws(self.options.seed, 5, block.start), block.size).sums, fork

    @property
    def estimate(self) -> Estimate:
        return self._floored(self.history[-1])

    def _floored(self, sums: Sums) -> Estimate:
        """Rare large weights make a run look more precise than it is, so the independent failures set a floor."""
        floor = math.sqrt(max(self.ready.least_effort, 0) / max(sums.samples, 1))
        return sums.estimate._replace(cov=max(sums.estimate.cov, floor))

    def result(self) -> ImportanceResult:
        total, space, ready = self.history[-1], self.space, self.ready
        shown = [now for before, now in pairwise(self.history[:-1]) if passes_a_decade(before.samples, now.samples)]
        stages = [_stage("adapt", entry.sums, entry.sums.estimate) for entry in ready.rounds]
        stages += [_stage("estimate", sums, self._floored(sums)) for sums in [*shown, total]]
        lobes = sorted(zip(ready.mixture.shares, ready.mixture.lobes, strict=True), key=lambda pair: -pair[0])
        centres = (
            Centre(share, length(lobe.centre), by_variable(space.model, space.x_of(lobe.centre)))
            for share, lobe in lobes
        )
        shared = common_fields(space, self.options, self.estimate, total.samples, self.target)
        if ready.misses_regions:
            message = f"About {100 * ready.missed_share:.0f} % of failures lie beyond these samples, so pf is too low."
            shared["warnings"] += (Notice("regions-missed", f"{message} Use --method auto."),)
            shared["ci"] = shared["ci"][0], min(shared["ci"][1] / max(1 - 2 * ready.missed_share, 0.01), 1.0)
        return ImportanceResult(method="is", **shared, stages=tuple(stages), centres=tuple(centres))


def run(model: Model, options: Options) -> ImportanceResult:
    return carry_out(model, options, ImportanceRun)


def _stage(name: str, sums: Sums, estimate: Estimate) -> Stage:
    return Stage(name, sums.samples, sums.failures, estimate.pf or None, finite(estimate.cov), estimate.interval)
