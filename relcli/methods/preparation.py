"""Finds where failure lies, and fits the mixture that importance sampling will draw from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relcli.estimators import proposal
from relcli.estimators.mixture import COMMON, SamplingDensity
from relcli.estimators.subset import SubsetSimulation, simulate_subsets
from relcli.estimators.weighing import Sums, weigh
from relcli.methods.options import Options
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.effort import WORK
from relcli.space.space import Space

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
_CLEARLY = 3  # standard errors


@dataclass(eq=False, repr=False)
class Preparation:
    mixture: SamplingDensity
    limit: int  # the most samples worth drawing from it
    rounds: list[proposal.Adaptation] = field(default_factory=list)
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
        plain = weigh(space, ready.mixture, draws, min(_PLAIN_SAMPLES, effort.batch_size(space.dimension)))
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
        ready.mixture = proposal.plain_mixture(space.dimension, points, seen)
    else:
        ready.mixture = proposal.first_mixture(space, draws, points, seen)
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
        ready.mixture, trial = proposal.best_of(rounds)
        floor = _VALIDATION_FLOOR * (trial.estimate.pf or normal.cdf(-survey.nearest)) or effort.least_pf
        ready.validation = simulate_subsets(space, draws, validation_level(space, cov), floor)
        ready.suspects_more = survey.suspects_more(trial.estimate.pf, ready.validation)
        failures = ready.validation.failures
        if not failures.size:
            ready.limit = ready.limit if trial.failures else trial.samples
            return
        # Where the mixture sees little of pf, its own estimate is no measure of the weights.
        pf = max(trial.estimate.pf, ready.validation.estimate.within(_CLEARLY)[0], 1e-300)
        weights = proposal.relative_weights(ready.mixture, failures, pf)
        samples = max(min(trial.unit_variance / cov**2, _affordable(space, ready)), effort.least_weighed)
        missed = weights > samples / _LEAST_HITS
        ready.missed_share = float(missed.mean())
        ready.least_unit_variance = float(np.where(missed, 0, weights).mean()) - 1
        if not ready.misses_regions or patches == _MOST_PATCHES or space.clock.now > _PREPARING_WORK:
            return
        extra = _patch(survey, draws, failures[:, missed])
        ready.mixture = proposal.extended(ready.mixture, extra, float(np.clip(ready.missed_share, *_PATCH_SHARES)))


def validation_level(space: Space, cov: float) -> int:
    """A finer answer needs a finer test."""
    return space.level_size(round(space.effort.validation_level * np.clip(space.effort.importance_cov / cov, 1, 3)))


def _affordable(space: Space, ready: Preparation) -> float:
    return min(ready.limit, WORK / 2 / (space.cost + ready.mixture.cost))


def _adapted(mixture: SamplingDensity, survey: Survey, draws: Draws, cov: float) -> list[proposal.Adaptation]:
    space, batch = survey.space, survey.space.effort.batch_size(survey.space.dimension)
    if space.effort.expensive:
        usual = 6 + 4 * min(survey.nearest, 10)  # about twice the unit variance of a plane

        def serves_well(sums: Sums) -> bool:
            """Or nearly so well that a further, larger round could not pay for itself."""
            is_even = sums.unit_variance < max(usual, 6 * sums.samples * cov**2) and sums.estimate.freedom >= 5
            return is_even or not sums.failures  # there is then nothing to refit to

        size = batch * min(1 + len(mixture.components), 4)
        return proposal.adapt(space, draws, mixture, size, _MOST_EXPENSIVE_ROUNDS, serves_well, growth=2)
    cost = space.cost + mixture.cost
    size = max(batch, min(_SAMPLES_A_COMPONENT * len(mixture.components), int(_ROUND_WORK / cost)))
    rounds = proposal.adapt(space, draws, mixture, size, int(np.clip(_ADAPTING_WORK / (size * cost), 2, _MOST_ROUNDS)))
    space.clock.tick(len(rounds) * size * mixture.cost)
    return rounds


def _patch(survey: Survey, draws: Draws, unreached: Array) -> SamplingDensity:
    space = survey.space
    if space.effort.expensive:
        components = proposal.fitted_to(unreached)
        return SamplingDensity(space.dimension, components, [1.0] * len(components))
    return proposal.first_mixture(space, draws, survey.look_further(unreached), [unreached])
