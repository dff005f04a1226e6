"""Finds where failure lies, and fits the mixture that importance sampling will draw from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relcli.methods.options import Options
from relcli.methods.rare import proposal
from relcli.methods.rare.effort import FRUGAL_BATCH, FRUGAL_LIMIT, LEAST_SAMPLES, WORK, batch_size
from relcli.methods.rare.levels import Descent, descend
from relcli.methods.rare.mixture import Mixture
from relcli.methods.rare.weighing import Sums, weigh
from relcli.methods.search.iterate import search
from relcli.methods.search.start import starting_point
from relcli.methods.search.survey import Survey
from relcli.methods.space import Space
from relcli.model.arrays import Array
from relcli.sampling.streams import Draws

WITNESSES = 3000  # samples in each level of the subset simulation that the mixture is tried against
_MOST_ROUNDS = 10
_MOST_PATCHES = 2
_MOST_PLAIN = 10**7
_NEGLIGIBLE_SHARE = 0.01
_COMMON = 0.3  # from this pf on, no mixture does better than the variables' own density


@dataclass
class Preparation:
    mixture: Mixture
    limit: int  # the most samples worth drawing from it
    rounds: list[proposal.Round] = field(default_factory=list)
    head_start: Sums | None = None  # samples of the final mixture that count in the estimate
    witness: Descent | None = None
    missed_share: float = 0.0  # of the witness's failures, which the mixture would hardly ever reach
    least_effort: float = 0.0  # what the others show of the samples needed for a cov of 1

    @property
    def misses_regions(self) -> bool:
        return self.missed_share > _NEGLIGIBLE_SHARE


def prepare(space: Space, options: Options, cov: float, failures: Sequence[Array] = ()) -> tuple[Preparation, Survey]:
    options.progress(0, 1, "finding the failure regions")
    survey = Survey(space, search(space, starting_point(space, options.start or {}), options.max_iter), options.seed)
    survey.explore()
    draws = Draws(options.seed, 4)
    if space.frugal:
        return _frugally(survey, draws, options.n or FRUGAL_LIMIT), survey
    ready = Preparation(Mixture(space.size), options.n or _MOST_PLAIN)
    plain = weigh(space, ready.mixture, draws, 2000)
    if plain.sums.failures < _COMMON * plain.sums.samples:
        points, surveyed = (survey.landmarks, survey.failures) if space.side > 0 else ([np.zeros(space.size)], [])
        seen = [part for part in [*surveyed, plain.failures, *failures] if part.size]
        ready.mixture = proposal.first_mixture(space, draws, points, seen)
    if ready.mixture.lobes:
        _adapt_until_covered(ready, survey, draws, options, cov)
        ready.limit = options.n or max(int(WORK / (space.cost + ready.mixture.cost)), LEAST_SAMPLES)
    elif not plain.sums.failures:
        ready.limit = min(ready.limit, LEAST_SAMPLES)
    return ready, survey


def _frugally(survey: Survey, draws: Draws, limit: int) -> Preparation:
    """The first samples count if they show that the design points serve well. Otherwise the mixture adapts."""
    space = survey.space
    if space.side < 0 or survey.nearest < 0.5:
        return Preparation(Mixture(space.size), limit)
    mixture = proposal.frugal_mixture(space, survey.landmarks, survey.failures)
    if not mixture.lobes:
        return Preparation(mixture, min(limit, 10 * FRUGAL_BATCH))
    if min(space.remaining, limit) < 10 * FRUGAL_BATCH:
        return Preparation(mixture, limit)
    usual = 6 + 4 * min(survey.nearest, 10)  # about twice the effort of a plane
    rounds = proposal.adapt(space, draws, mixture, 2 * FRUGAL_BATCH, 4, lambda sums: sums.effort < usual)
    mixture, trial = proposal.best_of(rounds)
    limit = limit if trial.failures else FRUGAL_BATCH
    return Preparation(mixture, limit, rounds) if rounds[1:] else Preparation(mixture, limit, head_start=trial)


def _adapt_until_covered(ready: Preparation, survey: Survey, draws: Draws, options: Options, cov: float) -> None:
    """The weights cannot show a region that is never sampled, so the mixture is tried on independent failures."""
    space = survey.space
    for patches in range(_MOST_PATCHES + 1):
        options.progress(0, 1, "adapting")
        size = max(batch_size(space), 150 * len(ready.mixture.lobes))
        affordable = int(WORK / 4 / (size * (space.cost + ready.mixture.cost)))
        rounds = proposal.adapt(space, draws, ready.mixture, size, min(max(affordable, 2), _MOST_ROUNDS))
        ready.rounds += rounds
        ready.mixture, trial = proposal.best_of(rounds)
        if not (pf := trial.estimate.pf):
            return
        ready.witness = descend(space, draws, WITNESSES, 1e-3 * pf)
        if not ready.witness.failures.size:
            return
        weights = proposal.relative_weights(ready.mixture, ready.witness.failures, pf)
        missed = weights > max(min(trial.effort / cov**2, ready.limit), LEAST_SAMPLES) / 5
        ready.missed_share, ready.least_effort = float(missed.mean()), float(np.where(missed, 0, weights).mean()) - 1
        if not ready.misses_regions or patches == _MOST_PATCHES:
            return
        unreached = ready.witness.failures[:, missed]
        extra = proposal.first_mixture(space, draws, survey.look_further(unreached), [unreached])
        ready.mixture = proposal.extended(ready.mixture, extra, min(max(ready.missed_share, 0.1), 0.5))
