"""Importance sampling from a mixture over the design points, adapted by cross-entropy."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relcli.methods.form import starting_point
from relcli.methods.options import Options
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.levels import Descent, descend
from relcli.methods.rare.mixture import Mixture
from relcli.methods.rare.proposal import (
    Round,
    adapt,
    best_of,
    extended,
    first_mixture,
    frugal_mixture,
    relative_weights,
)
from relcli.methods.rare.runner import FRUGAL_LIMIT, WORK, carry_out, common_fields
from relcli.methods.rare.weighing import Sums, weigh
from relcli.methods.result import Named, by_variable, finite
from relcli.methods.sampled import SampledResult
from relcli.methods.search.iterate import search
from relcli.methods.search.survey import Survey
from relcli.methods.space import Space
from relcli.model.arrays import Array, length
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import Block, available_cores, in_order, plan
from relcli.sampling.streams import Draws

DEFAULT_COV = 0.02
_FRUGAL_COV, _FRUGAL_BATCH = 0.05, 100
_LEAST_SAMPLES = 30_000  # so that a rare large weight has its chance before the run stops
_MOST_ROUNDS = 10
_MOST_PATCHES = 2
WITNESSES = 3000
_NEGLIGIBLE_SHARE = 0.01
_COMMON = 0.3  # from this pf on, no mixture does better than the variables' own density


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
        self.least = 2 * _FRUGAL_BATCH if space.frugal else _LEAST_SAMPLES
        self.limit = options.n or 10**7
        self.batch = _FRUGAL_BATCH if space.frugal else max(min(10_000, 2_000_000 // space.size), 2000)
        self.rounds: list[Round] = []
        self.mixture = Mixture(space.size)
        self.history = [Sums()]
        self.witness: Descent | None = None
        self.missed_share = self.least_effort = 0.0

    def sample(self) -> None:
        self.prepare()
        self.produce()

    def prepare(self, failures: Sequence[Array] = ()) -> Survey:
        """Finds where failure lies and fits the mixture. None of these samples is in the estimate."""
        space, options = self.space, self.options
        options.progress(0, 1, "finding the failure regions")
        first = search(space, starting_point(space, options.start or {}), options.max_iter)
        survey = Survey(space, first, options.seed)
        survey.explore()
        draws = Draws(options.seed, 4)
        if space.frugal:
            self._prepare_frugally(survey, draws)
            return survey
        plain = weigh(space, self.mixture, draws, 2000)
        if plain.sums.failures < _COMMON * plain.sums.samples:
            points, surveyed = (survey.landmarks, survey.failures) if space.side > 0 else ([np.zeros(space.size)], [])
            seen = [part for part in [*surveyed, plain.failures, *failures] if part.size]
            self.mixture = first_mixture(space, draws, points, seen)
        if self.mixture.lobes:
            self._adapt_until_covered(survey, draws)
            self.limit = options.n or max(int(WORK / (space.cost + self.mixture.cost)), _LEAST_SAMPLES)
        elif not plain.sums.failures:
            self.limit = min(self.limit, _LEAST_SAMPLES)
        return survey

    def _prepare_frugally(self, survey: Survey, draws: Draws) -> None:
        """The first samples count if they show that the design points serve well. Otherwise the mixture adapts."""
        space = self.space
        self.limit = self.options.n or FRUGAL_LIMIT
        if space.side < 0 or survey.nearest < 0.5:
            return
        self.mixture = frugal_mixture(space, survey.landmarks, survey.failures)
        if not self.mixture.lobes:
            self.limit = min(self.limit, 1000)
        elif min(space.remaining, self.limit) >= 10 * self.batch:
            usual = 6 + 4 * min(survey.nearest, 10)  # about twice the effort of a plane
            self.rounds = adapt(space, draws, self.mixture, 2 * self.batch, 4, lambda sums: sums.effort < usual)
            self.mixture, trial = best_of(self.rounds)
            if len(self.rounds) == 1:
                self.history, self.rounds = [*self.history, trial], []

    def _adapt_until_covered(self, survey: Survey, draws: Draws) -> None:
        """The weights cannot show a region that is never sampled, so the mixture is tried on independent failures."""
        space = self.space
        for patches in range(_MOST_PATCHES + 1):
            self.options.progress(0, 1, "adapting")
            size = max(self.batch, 150 * len(self.mixture.lobes))
            affordable = int(WORK / 4 / (size * (space.cost + self.mixture.cost)))
            rounds = adapt(space, draws, self.mixture, size, min(max(affordable, 2), _MOST_ROUNDS))
            self.rounds += rounds
            self.mixture, trial = best_of(rounds)
            pf = trial.estimate.pf
            if not pf:
                return
            self.witness = descend(space, draws, WITNESSES, 1e-3 * pf)
            witnesses = self.witness.failures
            if not witnesses.size:
                return
            expected = min(max(trial.effort / (self.target or DEFAULT_COV) ** 2, _LEAST_SAMPLES), self.limit)
            weights = relative_weights(self.mixture, witnesses, pf)
            missed = weights > max(expected, _LEAST_SAMPLES) / 5  # a run would hardly ever go there
            self.least_effort = float(np.where(missed, 0, weights).mean()) - 1
            self.missed_share = float(missed.mean())
            if self.missed_share <= _NEGLIGIBLE_SHARE or patches == _MOST_PATCHES:
                return
            extra = first_mixture(space, draws, survey.look_further(witnesses[:, missed]), [witnesses[:, missed]])
            self.mixture = extended(self.mixture, extra, min(max(self.missed_share, 0.1), 0.5))

    @property
    def estimate(self) -> Estimate:
        """Rare large weights make a run look more precise than it is, so the independent failures set a floor."""
        total = self.history[-1]
        floor = math.sqrt(max(self.least_effort, 0) / max(total.samples, 1))
        return total.estimate._replace(cov=max(total.estimate.cov, floor))

    @property
    def misses_regions(self) -> bool:
        return self.missed_share > _NEGLIGIBLE_SHARE

    def produce(self) -> None:
        workers = 1 if self.space.model.meter else self.options.workers or available_cores()
        with closing(in_order(self._weigh, self._batches(), workers)) as outcomes:
            for sums, fork in outcomes:
                self.space.absorb(fork)
                total = self.history[-1].joined(sums)
                self.history.append(total)
                if self.target and total.samples >= self.least and self.estimate.reaches(self.target):
                    return
                needed = min(total.effort / self.target**2, self.limit) if self.target else self.limit
                self.options.progress(total.samples, max(needed, total.samples), f"pf {total.estimate.pf:.3g}")

    def _batches(self) -> Iterator[Block]:
        total = int(min(self.limit - self.history[-1].samples, self.space.remaining))
        return plan(total, self.batch, max(min(2_000_000 // self.space.size, 100_000), self.batch))

    def _weigh(self, block: Block) -> tuple[Sums, Space]:
        fork = self.space.fork()
        return weigh(fork, self.mixture, Draws(self.options.seed, 5, block.start), block.size).sums, fork

    def result(self) -> ImportanceResult:
        total, space = self.history[-1], self.space
        # One row for each power of ten.
        shown = [now for before, now in pairwise(self.history[:-1]) if len(str(now.samples)) > len(str(before.samples))]
        lobes = sorted(zip(self.mixture.shares, self.mixture.lobes, strict=True), key=lambda pair: -pair[0])
        shared = common_fields(space, self.options, self.estimate, total.samples, self.target)
        if self.misses_regions:
            message = f"About {100 * self.missed_share:.0f} % of failures lie beyond these samples, so pf is too low."
            shared["warnings"] += (Notice("regions-missed", f"{message} Use --method auto."),)
            shared["ci"] = shared["ci"][0], min(shared["ci"][1] / max(1 - 2 * self.missed_share, 0.01), 1.0)
        return ImportanceResult(
            method="is",
            **shared,
            stages=(
                *(_stage("adapt", entry.sums) for entry in self.rounds),
                *(_stage("estimate", sums) for sums in [*shown, total]),
            ),
            centres=tuple(
                Centre(share, length(lobe.centre), by_variable(space.model, space.x_of(lobe.centre)))
                for share, lobe in lobes
            ),
        )


def run(model: Model, options: Options) -> ImportanceResult:
    return carry_out(model, options, ImportanceRun)


def _stage(name: str, sums: Sums) -> Stage:
    return Stage(
        name, sums.samples, sums.failures, sums.estimate.pf or None, finite(sums.estimate.cov), sums.estimate.interval
    )
