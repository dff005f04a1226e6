"""Chooses among the sampling methods, by what each would cost to reach the precision asked for."""

import math
from typing import NamedTuple

import numpy as np

from relcli.errors import plural
from relcli.estimators import binomial
from relcli.estimators.estimate import Estimate
from relcli.estimators.importance import Sums, best_of
from relcli.estimators.mixture import COMMON
from relcli.estimators.subset import CHAIN_COST
from relcli.methods.importance import TOO_MANY_REGIONS, ImportanceRun, validation_level
from relcli.methods.mc import McRun
from relcli.methods.options import Options
from relcli.methods.runner import Run, carry_out, common_fields
from relcli.methods.subset import SubsetRun
from relcli.model.budget import BudgetSpent
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.results.result import record
from relcli.results.sampled import SampledResult, shared_by
from relcli.sampling.streams import Draws, Stream
from relcli.search.survey import Survey
from relcli.space.effort import NUMBERS_IN_A_BATCH
from relcli.space.space import Space

_DEFAULT_COV = 0.02
# In the nanoseconds of Space.cost.
_PILOT_WORK = 8e7
_CHEAP_WORK = 1.2e9
_PILOT_BATCH = 10_000
_PILOT_FAILURES = (20, 200)  # enough to plan by, and enough to stop at
_EVEN = 15  # the unit variance of a mixture that suits its problem is no more than this
_FEW_WEIGHTS = 20  # degrees of freedom
_FEW_FAMILIES = 3  # the same, for subset simulation
_HOPELESS = 4  # times the samples that are allowed; only a short run is then made, for comparison
_SHARE, _SHARE_IF_HOPELESS = 0.7, 0.2  # of the work that is left, so that another method can still follow
_ROUGH = 0.1  # a subset simulation with a larger cov has too few chains to share out among several regions
_TOO_FEW_FOR_THE_REGIONS = Notice(
    Code.UNSETTLED, "Failure lies in several regions, and the levels had too few samples to follow them all."
)


class Decision(NamedTuple):
    method: str
    why: str


@record
class AutoResult(SampledResult):
    strategy: tuple[Decision, ...]
    final: SampledResult | None  # the run that gave the answer

    @property
    def _answering(self) -> SampledResult:
        return self.final or self


class _Pilot(NamedTuple):
    samples: int
    failures: int
    points: Array


class AutoRun:
    def __init__(self, space: Space, options: Options) -> None:
        self.space = space
        self.target = options.cov or _DEFAULT_COV
        self.options = options._replace(cov=self.target)
        self.strategy: list[Decision] = []
        self.current: Run[SampledResult] | None = None
        self.weighing: ImportanceRun | None = None
        self.doubts: list[Notice] = []

    @property
    def limit(self) -> int:
        """On the samples that are counted, which take half the work of those in u."""
        return int(self.options.n or self.space.affordable(-self.space.cost / 2))

    def sample(self) -> None:
        expensive = self.space.effort.expensive
        if expensive and self._is_guided():
            return
        pilot = _Pilot(1, 0, np.empty((self.space.dimension, 0))) if expensive else self._pilot()
        seen, pf = f"{pilot.failures:,} of {pilot.samples:,} trial samples failed", pilot.failures / pilot.samples
        cheap = min(_CHEAP_WORK / self.space.cost, self.limit)
        if pilot.failures >= _PILOT_FAILURES[0] and self._counting_needs(pf) <= cheap:
            self._count(f"{seen}, so counting reaches the precision quickly, and it assumes nothing about g.")
            return
        if not expensive:
            self.strategy.append(Decision("mc", f"{seen}: too few to reach the precision quickly by counting."))
        self.weighing = weighing = ImportanceRun(self.space, self.options)
        survey = weighing.prepare([pilot.points])
        self.strategy.append(Decision("form", _findings(survey, len(weighing.ready.mixture.components))))
        if not weighing.ready.mixture.components:
            pf = max(pf, COMMON) if weighing.ready.is_common else pf
            self._fall_back(pf, "Failure is common" if pf >= COMMON else "There was no region to draw samples towards")
            return
        trial = best_of(weighing.ready.rounds).sums if weighing.ready.rounds else Sums()
        if _levels_do_better(weighing, trial, self.target):
            self._fall_back(trial.estimate.pf, "Samples drawn around those regions have very uneven weights")
            return
        by_counting = binomial.interval(pilot.failures, pilot.samples)[0] / 1.5  # well below its 95 % interval
        self._weigh(weighing, trial, floor=max(by_counting, _floor_from(survey)))

    def _is_guided(self) -> bool:
        from relcli.methods.surrogate import GuidedRun

        run = GuidedRun(self.space, self.options)
        if run.learning is None:
            return False
        self._start(run)
        outcome = "True values where it was least sure corrected its pf." if run.estimate else "It was not good enough."
        self.strategy.append(Decision("surrogate", f"A surrogate was learnt in {run.learning.calls} calls. {outcome}"))
        self.current = self.current if run.estimate else None
        return run.estimate is not None

    def _weigh(self, weighing: ImportanceRun, trial: Sums, floor: float) -> None:
        """`floor` is the least that pf can be, going by other samples."""
        self.current, ready = weighing, weighing.ready
        affordable = self.options.n or self.space.affordable(ready.mixture.cost)
        may_be_hopeless = ready.misses_regions or trial.unit_variance / self.target**2 > _HOPELESS * affordable
        weighing.produce(_SHARE_IF_HOPELESS if may_be_hopeless else _SHARE)
        estimate = weighing.estimate
        missed = estimate.interval[1] < floor or ready.misses_regions or weighing.falls_below_validation
        if estimate.reaches(self.target) and not missed:
            self.strategy.append(Decision("is", "Samples drawn around those regions reached the precision."))
            return
        why = "missed failures that other samples had shown" if missed else f"reached only a cov of {estimate.cov:.3g}"
        self.strategy.append(Decision("is", f"Samples drawn around those regions {why}."))
        self._fall_back(max(estimate.pf, floor), "That was not enough")
        self._keep_the_better(weighing, estimate, missed)

    def _pilot(self) -> _Pilot:
        space, draws = self.space, Draws(self.options.seed, Stream.PILOT)
        most = int(min(max(_PILOT_WORK / space.cost, _PILOT_BATCH), max(self.limit / 10, 100)))
        samples, failures, points = 0, 0, []
        while samples < most and failures < _PILOT_FAILURES[1]:
            size = min(max(samples, _PILOT_BATCH), NUMBERS_IN_A_BATCH // space.dimension, most - samples)
            u = draws.normal(space.dimension, size)
            points.append(u[:, space.values(u) < 0])
            samples, failures = samples + size, failures + points[-1].shape[1]
        return _Pilot(samples, failures, np.hstack(points))

    def _counting_needs(self, pf: float) -> float:
        return (1 - pf) / pf / self.target**2 if pf else math.inf

    def _count(self, why: str) -> None:
        self.strategy.append(Decision("mc", why))
        if self.space.undefined_fails:  # plain Monte Carlo cannot be told to count them, and subset simulation can
            self._start(SubsetRun(self.space, self.options))
        else:
            self._start(
                McRun(self.space, self.options._replace(n=self.limit), least_samples=self.space.effort.counted[0] // 10)
            )

    def _fall_back(self, pf: float, reason: str) -> None:
        if self._counting_needs(pf) <= self.limit:
            self._count(f"{reason}, and counting can still reach the precision within the budget.")
        else:
            self.strategy.append(Decision("subset", f"{reason}, so the samples follow g down level by level."))
            self._start(SubsetRun(self.space, self.options))

    def _start(self, run: Run[SampledResult]) -> None:
        """If it is stopped before it has an estimate, the run before it stands."""
        earlier, self.current = self.current, run
        try:
            run.sample()
        except (KeyboardInterrupt, BudgetSpent):
            self.current = run if run.result().pf is not None else earlier
            raise

    def _keep_the_better(self, weighing: ImportanceRun, weighed: Estimate, missed: bool) -> None:
        """Each of these methods errs by missing a region, so of two that disagree the higher is the safer."""
        if not isinstance(self.current, SubsetRun) or not weighed.pf:
            return
        other, (low, high) = self.current.result(), weighed.within(3)
        apart = other.pf is not None and (other.ci[1] < low or other.ci[0] > high)
        if other.pf is None or (weighed.pf > other.pf if apart else not missed and weighed.reaches(other.cov or 0)):
            self.current = weighing
            self.strategy.append(
                Decision("is", "Its estimate is kept, being the " + ("higher." if apart else "more precise."))
            )
        if apart:
            message = f"Importance sampling gives pf = {weighed.pf:.3g} and subset simulation {other.pf:.3g}."
            self.doubts.append(Notice(Code.METHODS_DISAGREE, f"{message} The higher is reported."))

    def result(self) -> AutoResult:
        final = None if self.current is None else self.current.result()
        shared = common_fields(self.space, self.options, Estimate(), 0, None) if final is None else shared_by(final)
        if isinstance(self.current, SubsetRun) and self.weighing:
            ready, is_rough = self.weighing.ready, not self.current.estimate.reaches(_ROUGH)
            if ready.suspects_more:
                shared["warnings"] += (TOO_MANY_REGIONS,)
            elif is_rough and len(ready.mixture.components) > 1 and Code.UNSETTLED not in dict(shared["warnings"]):
                shared["warnings"] += (_TOO_FEW_FOR_THE_REGIONS,)
        shared["warnings"] = (*self.doubts, *shared["warnings"])
        return AutoResult(method="auto", **shared, strategy=tuple(self.strategy), final=final)


def run(space: Space, options: Options) -> AutoResult:
    return carry_out(space, options, AutoRun)


def _levels_do_better(weighing: ImportanceRun, trial: Sums, target: float) -> bool:
    """Where subset simulation sees all of pf, it is preferred to uneven weights, whose interval runs narrow."""
    validation, space = weighing.ready.validation, weighing.space
    if validation is None or not validation.estimate.pf:
        return False
    hidden_weights = weighing.ready.least_unit_variance > max(1.5 * trial.unit_variance, _EVEN)
    uneven = hidden_weights or trial.estimate.freedom < _FEW_WEIGHTS or trial.unit_variance > 5 * _EVEN
    estimate = validation.estimate
    sees_all = estimate.freedom >= _FEW_FAMILIES and estimate.within(2.5)[1] > trial.estimate.pf and estimate.cov < 0.5
    needed = len(validation.levels) * validation_level(space, target) * (estimate.cov / target) ** 2
    affordable = min(space.affordable(CHAIN_COST), weighing.options.n or math.inf)
    return uneven and sees_all and needed < affordable


def _floor_from(survey: Survey) -> float:
    """The least that pf can be, going by the survey's short subset simulation."""
    usable = survey.subsets is not None and survey.subsets.estimate.freedom >= _FEW_FAMILIES
    return survey.subsets.estimate.within(4)[0] if survey.subsets and usable else 0.0


def _findings(survey: Survey, regions: int) -> str:
    nearest = f", the nearest at β = {survey.space.side * survey.nearest:.3f}" if survey.found else ""
    return (
        f"A search found {plural(len(survey.found), 'design point')}{nearest}. "
        f"With failures seen in scattered samples, that gave {plural(regions, 'region')} to sample."
    )
