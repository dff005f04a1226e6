"""Chooses among the sampling methods, by what each would cost to reach the precision asked for."""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from relcli.methods import binomial, mc
from relcli.methods.importance import DEFAULT_COV, ImportanceRun
from relcli.methods.options import Options
from relcli.methods.rare.effort import FRUGAL_LIMIT, NUMBERS_IN_A_BATCH, WORK, batch_size
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.preparation import WITNESSES
from relcli.methods.rare.proposal import best_of
from relcli.methods.rare.runner import Run, carry_out, common_fields
from relcli.methods.rare.weighing import Sums
from relcli.methods.sampled import SampledResult
from relcli.methods.search.survey import Survey
from relcli.methods.space import Space
from relcli.methods.subset import SubsetRun
from relcli.model.arrays import Array
from relcli.model.model import Model, Notice
from relcli.sampling.streams import Draws

# In the nanoseconds of Space.cost.
_PILOT_WORK = 8e7
_CHEAP_WORK = 1.2e9
_EVEN = 15  # samples for a cov of 1; a mixture that suits its problem needs no more
_LEAST_COUNTED = 100_000


class Decision(NamedTuple):
    method: str
    why: str


@dataclass(frozen=True, kw_only=True)
class AutoResult(SampledResult):
    strategy: tuple[Decision, ...]
    final: SampledResult | None  # the run that gave the answer


class _Pilot(NamedTuple):
    samples: int
    failures: int
    points: Array


class AutoRun:
    def __init__(self, space: Space, options: Options) -> None:
        self.space = space
        self.target = options.cov or DEFAULT_COV
        self.options = options._replace(cov=self.target)
        self.limit = int(min(options.n or (FRUGAL_LIMIT if space.frugal else 2 * WORK / space.cost), space.remaining))
        self.strategy: list[Decision] = []
        self.current: Run[SampledResult] | None = None
        self.doubts: list[Notice] = []

    def sample(self) -> None:
        if self.space.frugal:
            self._sample_frugally()
            return
        pilot = self._pilot()
        seen = f"{pilot.failures:,} of {pilot.samples:,} trial samples failed"
        cheap = min(_CHEAP_WORK / self.space.cost, self.limit)
        if pilot.failures >= 20 and self._counting_needs(pilot.failures / pilot.samples) <= cheap:
            self._count(f"{seen}, so counting reaches the precision quickly, and it assumes nothing about g.")
            return
        self.strategy.append(Decision("mc", f"{seen}: too few to reach the precision quickly by counting."))
        weighing = ImportanceRun(self.space, self.options)
        survey = weighing.prepare([pilot.points])
        self.strategy.append(Decision("form", _findings(survey, len(weighing.ready.mixture.lobes))))
        if not weighing.ready.mixture.lobes:
            self._fall_back(pilot.failures / pilot.samples, "There was no region to draw samples towards")
            return
        trial = best_of(weighing.ready.rounds).sums
        if _levels_do_better(weighing, trial):
            self._fall_back(trial.estimate.pf, "Samples drawn around those regions have very uneven weights")
            return
        self.current = weighing
        hopeless = trial.effort / self.target**2 > 4 * weighing.ready.limit
        if hopeless:
            weighing.ready.limit = min(weighing.ready.limit, 20 * batch_size(self.space))
        weighing.produce()
        estimate = weighing.estimate
        floor = max(binomial.interval(pilot.failures, pilot.samples)[0] / 1.5, _floor_from(survey))
        missed = estimate.interval[1] < floor or weighing.ready.misses_regions
        if estimate.reaches(self.target) and not missed:
            self.strategy.append(Decision("is", "Samples drawn around those regions reached the precision."))
            return
        why = "missed failures that other samples had shown" if missed else f"reached only a cov of {estimate.cov:.3g}"
        self.strategy.append(Decision("is", f"Samples drawn around those regions {why}."))
        self._fall_back(max(estimate.pf, floor), "That was not enough")
        self._keep_the_better(weighing, estimate, missed)

    def _sample_frugally(self) -> None:
        weighing = ImportanceRun(self.space, self.options)
        survey = weighing.prepare()
        self.strategy.append(Decision("form", _findings(survey, max(len(weighing.ready.mixture.lobes) - 1, 0))))
        if weighing.ready.mixture.lobes or survey.found or self.space.side < 0:
            self.strategy.append(Decision("is", "Evaluations are dear, and this method needs the fewest."))
            self.current = weighing
            weighing.produce()
        else:
            self.strategy.append(Decision("subset", "With no region known, the samples follow g down level by level."))
            self._start(SubsetRun(self.space, self.options))

    def _pilot(self) -> _Pilot:
        space, draws = self.space, Draws(self.options.seed, 7)
        most = int(min(max(_PILOT_WORK / space.cost, 10_000), max(self.limit / 10, 100)))
        samples, failures, points = 0, 0, []
        while samples < most and failures < 200:
            u = draws.normal(space.size, min(max(samples, 10_000), NUMBERS_IN_A_BATCH // space.size, most - samples))
            points.append(u[:, space.values(u) < 0])
            samples, failures = samples + u.shape[1], failures + points[-1].shape[1]
        return _Pilot(samples, failures, np.hstack(points))

    def _counting_needs(self, pf: float) -> float:
        return (1 - pf) / pf / self.target**2 if pf else math.inf

    def _count(self, why: str) -> None:
        self.strategy.append(Decision("mc", why))
        if self.space.undefined_fails:  # plain Monte Carlo cannot be told to count them, and subset simulation can
            self._start(SubsetRun(self.space, self.options))
        else:
            self._start(mc.McRun(self.space.model, self.options._replace(n=self.limit, least_samples=_LEAST_COUNTED)))

    def _fall_back(self, pf: float, reason: str) -> None:
        if self._counting_needs(pf) <= self.limit:
            self._count(f"{reason}, and counting can still reach the precision within the budget.")
        else:
            self.strategy.append(Decision("subset", f"{reason}, so the samples follow g down level by level."))
            self._start(SubsetRun(self.space, self.options))

    def _start(self, run: Run[SampledResult]) -> None:
        earlier, self.current = self.current, run
        try:
            run.sample()
        except KeyboardInterrupt:
            self.current = run if run.result().pf is not None else earlier
            raise

    def _keep_the_better(self, weighing: ImportanceRun, weighed: Estimate, missed: bool) -> None:
        """Each of these methods errs by missing a region, so of two that disagree the higher is the safer."""
        assert self.current is not None
        other = self.current.result()
        if other.method == "mc" or not weighed.pf:
            return
        low, high = weighed.within(3)
        apart = other.pf is not None and (other.ci[1] < low or other.ci[0] > high)
        if other.pf is None or (weighed.pf > other.pf if apart else not missed and weighed.reaches(other.cov or 0)):
            self.current = weighing
            self.strategy.append(
                Decision("is", "Its estimate is kept, being the " + ("higher." if apart else "more precise."))
            )
        if apart:
            message = f"Importance sampling gives pf = {weighed.pf:.3g} and subset simulation {other.pf:.3g}."
            self.doubts.append(Notice("methods-disagree", f"{message} The higher is reported."))

    def result(self) -> AutoResult:
        strategy = tuple(self.strategy)
        if self.current is None:
            nothing = common_fields(self.space, self.options, Estimate(), self.space.evaluations, None)
            return AutoResult(method="auto", **nothing, strategy=strategy, final=None)
        final = self.current.result()
        shared = {field.name: getattr(final, field.name) for field in fields(SampledResult)}
        result = AutoResult(**shared, strategy=strategy, final=final)
        evaluations = self.space.evaluations + (final.evaluations if final.method == "mc" else 0)
        return replace(result, method="auto", evaluations=evaluations, warnings=(*self.doubts, *final.warnings))


def run(model: Model, options: Options) -> AutoResult:
    return carry_out(model, options, AutoRun)


def _levels_do_better(weighing: ImportanceRun, trial: Sums) -> bool:
    """Where subset simulation sees all of pf, it is preferred to uneven weights, whose interval runs narrow."""
    if weighing.ready.witness is None or not weighing.ready.witness.estimate.pf:
        return False
    hidden_weights = weighing.ready.least_effort > max(1.5 * trial.effort, _EVEN)
    uneven = hidden_weights or trial.estimate.freedom < 20 or trial.effort > 5 * _EVEN
    levels, estimate = weighing.ready.witness.levels, weighing.ready.witness.estimate
    sees_all = estimate.freedom >= 3 and estimate.within(2.5)[1] > trial.estimate.pf and estimate.cov < 0.5
    needed = len(levels) * WITNESSES * (estimate.cov / (weighing.target or DEFAULT_COV)) ** 2
    return uneven and sees_all and needed < min(WORK / 2 / (weighing.space.cost + 60), weighing.options.n or math.inf)


def _floor_from(survey: Survey) -> float:
    """The least that pf can be, going by the survey's short subset simulation."""
    return survey.descent.estimate.within(4)[0] if survey.descent and survey.descent.estimate.freedom >= 3 else 0.0


def _findings(survey: Survey, regions: int) -> str:
    points = len(survey.found)
    nearest = f", the nearest at β = {survey.space.side * survey.nearest:.3f}" if points else ""
    return (
        f"A search found {points or 'no'} design point{'s' * (points != 1)}{nearest}. "
        f"With failures seen in scattered samples, that gave {regions or 'no'} region{'s' * (regions != 1)} to sample."
    )
