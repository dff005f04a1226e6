"""Importance sampling: finds where failure lies, fits a mixture to that, and weighs samples of it."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relcli.errors import plural
from relcli.estimators import importance
from relcli.estimators.estimate import Estimate
from relcli.estimators.importance import Adaptation, Batch, Sums
from relcli.estimators.mixture import COMMON, SamplingDensity
from relcli.estimators.subset import CHAIN_COST, SubsetSimulation, simulate_subsets
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods.options import Options
from relcli.methods.runner import carry_out, common_fields
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length
from relcli.results.result import Named, by_variable, finite, record
from relcli.results.sampled import SampledResult
from relcli.sampling.blocks import SampleBlock, in_order, passes_a_decade, plan
from relcli.sampling.streams import Draws, Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.space import NUMBERS_IN_A_BATCH, WORK, Space

_VALIDATION_FLOOR = 1e-3  # its subset simulation gives up at this share of pf
_PLAIN_SAMPLES = 2000  # to see whether failure is common
_MOST_PLAIN = 10**7
_COMMON_BETA = 1.0  # beyond this, a model's samples are not spent on finding that out
_MOST_SCATTERING = 8  # times the usual number of samples
_MOST_ROUNDS, _MOST_EXPENSIVE_ROUNDS = 10, 5
_SAMPLES_A_COMPONENT = 150  # in a round, so that each has enough failures to be fitted to
_ROUND_WORK, _SEARCHING_WORK, _ADAPTING_WORK, _PREPARING_WORK = WORK / 20, WORK / 5, WORK / 5, WORK / 2
_MOST_PATCHES = 2
_PATCH_SHARES = (0.1, 0.9)  # the least and the most of the mixture that a patch takes
_NEGLIGIBLE_SHARE = 0.01
_LEAST_HITS = 5  # a region that the whole run would hit fewer times counts as missed
_SURELY = 3  # standard errors
_LARGEST_BLOCK, _MOST_NUMBERS_KEPT = 100_000, 200_000
NO_REGION = "There was no region to draw samples towards"
_CLEARLY = 4  # standard errors
TOO_MANY_REGIONS = Notice(
    Code.REGIONS_MISSED, "There are more failure regions than could be searched, so pf may be too low. Use --method mc."
)
BELOW_THE_LEVELS = Notice(
    Code.REGIONS_MISSED, "A short subset simulation gives a clearly higher pf. Use --method auto."
)
_EVEN = 15  # the unit variance of a mixture that suits its problem is no more than this
_FEW_WEIGHTS = 20  # degrees of freedom
_FEW_FAMILIES = 3  # the same, for subset simulation
_HOPELESS = 4  # times the samples that are allowed


@dataclass(eq=False, repr=False)
class Preparation:
    mixture: SamplingDensity
    limit: int  # the most samples worth drawing from it
    rounds: list[Adaptation] = field(default_factory=list)
    is_common: bool = False
    validation: SubsetSimulation | None = None
    suspects_more: bool = False  # regions were seen that neither the search nor the validation has weighed
    missed_share: float = 0.0  # of the validation's failures, which the mixture would hardly ever reach
    least_unit_variance: float = 0.0  # what the others show of it

    @property
    def misses_regions(self) -> bool:
        return self.missed_share > _NEGLIGIBLE_SHARE


def prepare(space: Space, options: Options, cov: float, failures: Sequence[Array] = ()) -> tuple[Preparation, Survey]:
    options.progress(0, 1, "finding the failure regions")
    first, draws, effort = [], Draws(options.seed, Stream.ADAPTATION), space.effort
    with space.clock.allowing(_SEARCHING_WORK):
        first.append(first_search(space, options.start, options.max_iter))
    ready = Preparation(SamplingDensity(space.dimension), options.n or effort.most_samples or _MOST_PLAIN)
    survey = Survey(space, first, options.seed)
    if not effort.expensive or space.side < 0 or survey.nearest < _COMMON_BETA:
        plain = importance.weigh(space, ready.mixture, draws, min(_PLAIN_SAMPLES, effort.batch_size(space.dimension)))
        ready.is_common, failures = plain.sums.failures >= COMMON * plain.sums.samples, [plain.failures, *failures]
        if ready.is_common:
            return ready, survey
    median = [np.zeros(space.dimension)] if space.side < 0 else []
    survey = Survey(space.facing_failure(), seed=options.seed) if median else survey
    if effort.expensive and not space.was_cut_short:  # a precise figure is no use if a region is missing from it
        more = min(max(effort.importance_cov / cov, 1) ** 2, _MOST_SCATTERING)
        survey.effort = effort._replace(
            scattered=(round(more * effort.scattered[0]), round(more * effort.scattered[1]))
        )
    survey.explore()
    points, seen = median + survey.centres, [part for part in [*survey.failures, *failures] if part.size]
    if effort.expensive:
        ready.mixture = importance.plain_mixture(space.dimension, points, seen)
    else:
        ready.mixture = importance.first_mixture(space, draws, points, seen)
    if not ready.mixture.components:
        ready.limit = min(ready.limit, 10 * effort.batch_size(space.dimension))
    elif effort.validation_level:
        _adapt_until_covered(ready, survey, draws, options, cov)
    return ready, survey


def _adapt_until_covered(ready: Preparation, survey: Survey, draws: Draws, options: Options, cov: float) -> None:
    """The weights cannot show a region that is never sampled, so the mixture is tried on independent failures."""
    space, effort = survey.space, survey.space.effort
    for patches in range(_MOST_PATCHES + 1):
        options.progress(0, 1, "adapting")
        rounds = _adapted(ready.mixture, survey, draws, cov)
        ready.rounds += rounds
        best = importance.best_of(rounds)
        ready.mixture, trial = best.mixture, best.sums
        floor = _VALIDATION_FLOOR * (trial.estimate.pf or normal.cdf(-survey.nearest)) or effort.least_pf
        ready.validation = simulate_subsets(space, draws, validation_level(space, cov), floor)
        ready.suspects_more = survey.suspects_more(trial.estimate.pf, ready.validation)
        failures = ready.validation.failures
        if not failures.size:
            ready.limit = ready.limit if trial.failures else trial.samples
            return
        # Where the mixture sees little of pf, its own estimate is no measure of the weights.
        pf = max(trial.estimate.pf, ready.validation.estimate.within(_SURELY)[0], 1e-300)
        weights = importance.relative_weights(ready.mixture, failures, pf)
        samples = max(min(trial.unit_variance / cov**2, _affordable(space, ready)), effort.least_weighed)
        missed = weights > samples / _LEAST_HITS
        ready.missed_share = float(missed.mean())
        ready.least_unit_variance = float(np.where(missed, 0, weights).mean()) - 1
        if not ready.misses_regions or patches == _MOST_PATCHES or space.clock.now > _PREPARING_WORK:
            return
        extra = _patch(survey, draws, failures[:, missed])
        ready.mixture = importance.extended(ready.mixture, extra, float(np.clip(ready.missed_share, *_PATCH_SHARES)))


def validation_level(space: Space, cov: float) -> int:
    """A finer answer needs a finer test."""
    return space.level_size(round(space.effort.validation_level * np.clip(space.effort.importance_cov / cov, 1, 3)))


def _affordable(space: Space, ready: Preparation) -> float:
    return min(ready.limit, WORK / 2 / (space.cost + ready.mixture.cost))


def _adapted(mixture: SamplingDensity, survey: Survey, draws: Draws, cov: float) -> list[Adaptation]:
    space, batch = survey.space, survey.space.effort.batch_size(survey.space.dimension)
    if space.effort.expensive:
        usual = 6 + 4 * min(survey.nearest, 10)  # about twice the unit variance of a plane

        def serves_well(sums: Sums) -> bool:
            """Or nearly so well that a further, larger round could not pay for itself."""
            is_even = sums.unit_variance < max(usual, 6 * sums.samples * cov**2) and sums.estimate.freedom >= 5
            return is_even or not sums.failures  # there is then nothing to refit to

        size = batch * min(1 + len(mixture.components), 4)
        return importance.adapt(space, draws, mixture, size, _MOST_EXPENSIVE_ROUNDS, serves_well, growth=2)
    cost = space.cost + mixture.cost
    size = max(batch, min(_SAMPLES_A_COMPONENT * len(mixture.components), int(_ROUND_WORK / cost)))
    rounds = importance.adapt(
        space, draws, mixture, size, int(np.clip(_ADAPTING_WORK / (size * cost), 2, _MOST_ROUNDS))
    )
    space.clock.tick(len(rounds) * size * mixture.cost)
    return rounds


def _patch(survey: Survey, draws: Draws, unreached: Array) -> SamplingDensity:
    space = survey.space
    if space.effort.expensive:
        components = importance.fitted_to(unreached)
        return SamplingDensity(space.dimension, components, [1.0] * len(components))
    return importance.first_mixture(space, draws, survey.look_further(unreached), [unreached])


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
    def __init__(self, event: Event, study: Study) -> None:
        self.space, self.options = space, options = event.space, study.options
        self.survey: Survey | None = None
        self.kept: list[tuple[Array, Array]] = []  # of the first blocks: the failures, and their weights
        self.target = options.cov or (None if options.n else space.effort.importance_cov)
        self.ready = Preparation(SamplingDensity(space.dimension), 0)
        self.history = [Sums()]

    def sample(self) -> None:
        self.prepare()
        self.produce()

    def prepare(self, failures: Sequence[Array] = ()) -> str:
        """Says what the search has found."""
        cov = self.target or self.space.effort.importance_cov
        self.ready, self.survey = prepare(self.space, self.options, cov, failures)
        return findings([self.survey], self.regions)

    @property
    def regions(self) -> int:
        return len(self.ready.mixture.components)

    @property
    def _trial(self) -> Sums:
        return importance.best_of(self.ready.rounds).sums if self.ready.rounds else Sums()

    def obstacle(self) -> tuple[float, str] | None:
        """Roughly pf, and why another method would do better."""
        if not self.regions:
            return (COMMON, "Failure is common") if self.ready.is_common else (0.0, NO_REGION)
        uneven = "Samples drawn around those regions have very uneven weights"
        return (self._trial.estimate.pf, uneven) if self._levels_do_better() else None

    def _levels_do_better(self) -> bool:
        """Where subset simulation sees all of pf, it is preferred to uneven weights, whose interval runs narrow."""
        validation, space, trial, target = self.ready.validation, self.space, self._trial, self.target
        if validation is None or not validation.estimate.pf or not target:
            return False
        hidden_weights = self.ready.least_unit_variance > max(1.5 * trial.unit_variance, _EVEN)
        uneven = hidden_weights or trial.estimate.freedom < _FEW_WEIGHTS or trial.unit_variance > 5 * _EVEN
        estimate = validation.estimate
        sees_all = (
            estimate.freedom >= _FEW_FAMILIES and estimate.within(2.5)[1] > trial.estimate.pf and estimate.cov < 0.5
        )
        needed = len(validation.levels) * validation_level(space, target) * (estimate.cov / target) ** 2
        return uneven and sees_all and needed < min(space.affordable(CHAIN_COST), self.options.n or math.inf)

    @property
    def may_be_hopeless(self) -> bool:
        affordable = self.options.n or self.space.affordable(self.ready.mixture.cost)
        return self.ready.misses_regions or self._trial.unit_variance / (self.target or 1) ** 2 > _HOPELESS * affordable

    @property
    def floor(self) -> float:
        """The least that pf can be, going by the survey's short subset simulation."""
        subsets = self.survey and self.survey.subsets
        return subsets.estimate.within(_CLEARLY)[0] if subsets and subsets.estimate.freedom >= _FEW_FAMILIES else 0.0

    @property
    def misses_regions(self) -> bool:
        return self.ready.misses_regions or self.falls_below_validation

    @property
    def suspects_more(self) -> bool:
        return self.ready.suspects_more

    def produce(self, share: float = 1.0) -> None:
        """With at most this share of the work that is left."""
        space, limit, mixture = self.space, self.ready.limit, self.ready.mixture
        limit = int(min(limit, self.options.n or space.affordable(mixture.cost, share)))
        least, batch = space.effort.least_weighed, space.effort.batch_size(space.dimension)
        largest = max(min(NUMBERS_IN_A_BATCH // space.dimension, _LARGEST_BLOCK), batch)
        variance = max(self._trial.unit_variance if self.ready.rounds else 0, self.ready.least_unit_variance)
        space.expect(min(variance / self.target**2 if self.target else limit, limit) * self.options.repeats, largest)
        blocks = plan(int(min(limit, space.budget.remaining)), batch, largest)
        with closing(in_order(self._weigh, blocks, space.threads(self.options.workers))) as outcomes:
            for weighed, fork in outcomes:
                space.absorb(fork)
                if self.history[-1].failures * space.dimension < _MOST_NUMBERS_KEPT:
                    self.kept.append(weighed.weighted)
                total = self.history[-1].joined(weighed.sums)
                self.history.append(total)
                if self.target and total.samples >= least and self.estimate.reaches(self.target):
                    return
                needed = min(total.unit_variance / self.target**2, limit) if self.target else limit
                self.options.progress(total.samples, max(needed, total.samples), f"pf {total.estimate.pf:.3g}")

    def _weigh(self, block: SampleBlock) -> tuple[Batch, Space]:
        fork = self.space.fork()
        fork.clock.tick(block.size * self.ready.mixture.cost)
        draws = fork.draws(self.options.seed, Stream.IMPORTANCE, block.start)
        return importance.weigh(fork, self.ready.mixture, draws, block.size), fork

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
            shared["warnings"] += (BELOW_THE_LEVELS,)
        elif ready.suspects_more:
            shared["warnings"] += (TOO_MANY_REGIONS,)
        return ImportanceResult(method="is", **shared, stages=tuple(stages), centres=tuple(centres))

    def region(self) -> FailureRegion:
        return FailureRegion.of(self.space.joint, self.survey, self.kept, self.history[len(self.kept)].samples)


def run(event: Event, study: Study) -> Finding:
    return carry_out(event, study, ImportanceRun)


def findings(surveys: Sequence[Survey], regions: int) -> str:
    best = min(surveys, key=lambda survey: survey.nearest, default=None)
    nearest = f", the nearest at β = {best.space.side * best.nearest:.3f}" if best and best.found else ""
    where = f" of {len(surveys)} steps" * (len(surveys) > 1)
    return (
        f"A search{where} found {plural(sum(len(each.found) for each in surveys), 'design point')}{nearest}. "
        f"With failures seen in scattered samples, that gave {plural(regions, 'region')} to sample."
    )


def _stage(name: str, sums: Sums, estimate: Estimate) -> Stage:
    return Stage(name, sums.samples, sums.failures, estimate.pf or None, finite(estimate.cov), estimate.interval)
