"""Chooses among the sampling methods, by what each would cost to reach the precision asked for."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from relcli.estimators import binomial
from relcli.estimators.estimate import Estimate
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods.importance import TOO_MANY_REGIONS, ImportanceRun
from relcli.methods.mc import McRun
from relcli.methods.runner import Run, carry_out, common_fields
from relcli.methods.study import Study
from relcli.methods.subset import SubsetRun
from relcli.model.limit_state import BudgetSpent
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.results.result import record
from relcli.results.sampled import SampledResult, shared_by
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import NUMBERS_IN_A_BATCH

_DEFAULT_COV = 0.02
# In the nanoseconds of Space.cost.
_PILOT_WORK = 8e7
_CHEAP_WORK = 1.2e9
_PILOT_BATCH = 10_000
_PILOT_FAILURES = (20, 200)  # enough to plan by, and enough to stop at
_SHARE, _SHARE_IF_HOPELESS = 0.7, 0.2  # of the work that is left, so that another method can follow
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
    failures: int | None = None  # with time or evidence

    _optional = (*SampledResult._optional, "failures")

    @property
    def _answering(self) -> SampledResult:
        return self.final or self


class _Pilot(NamedTuple):
    samples: int = 1
    failures: int = 0
    points: Sequence[Array] = ()


class Weighing(Run, Protocol):
    """What is asked of importance sampling."""

    def prepare(self, failures: Sequence[Array]) -> str: ...

    def obstacle(self) -> tuple[float, str] | None: ...

    def produce(self, share: float) -> None: ...

    @property
    def estimate(self) -> Estimate: ...

    @property
    def regions(self) -> int: ...

    @property
    def floor(self) -> float: ...

    @property
    def may_be_hopeless(self) -> bool: ...

    @property
    def misses_regions(self) -> bool: ...

    @property
    def suspects_more(self) -> bool: ...


class AutoRun:
    """A kind of event that has samplers of its own puts them in place of these, and keeps the fall-backs."""

    weighing_run: Callable[[Event, Study], Weighing] = ImportanceRun
    subset_run: Callable[[Event, Study], Run] = SubsetRun

    def __init__(self, event: Event, study: Study) -> None:
        self.event, self.space = event, event.space
        self.target = study.options.cov or _DEFAULT_COV
        self.study = study.using(cov=self.target)
        self.strategy: list[Decision] = []
        self.current: Run | None = None
        self.weighing: Weighing | None = None
        self.doubts: list[Notice] = []

    @property
    def limit(self) -> int:
        """On the samples that are counted, which take half the work of those in u."""
        return int(self.study.options.n or self.space.affordable(-self.space.cost / 2))

    def counting_run(self) -> Run:
        return McRun(self.event, self.study.using(n=self.limit), least_samples=self.space.effort.counted[0] // 10)

    def counting_needs(self, pf: float) -> float:
        return (1 - pf) / pf / self.target**2 if pf else math.inf

    def sample(self) -> None:
        if self.space.effort.expensive:
            if not self._is_guided():
                self.search(_Pilot())
            return
        pilot = self._pilot()
        seen, pf = f"{pilot.failures:,} of {pilot.samples:,} trial samples failed", pilot.failures / pilot.samples
        cheap = min(_CHEAP_WORK / self.space.cost, self.limit)
        if pilot.failures >= _PILOT_FAILURES[0] and self.counting_needs(pf) <= cheap:
            why = f"{seen}, so counting reaches the precision quickly, and it assumes nothing about g."
            self._start(self.counting_run(), Decision("mc", why))
        else:
            self.strategy.append(Decision("mc", f"{seen}: too few to reach the precision quickly by counting."))
            self.search(pilot)

    def search(self, pilot: _Pilot | None = None) -> None:
        """For the failure regions. It then samples around them, or falls back on another method."""
        pilot = pilot or _Pilot()
        self.weighing = weighing = self.weighing_run(self.event, self.study)
        self.strategy.append(Decision("form", weighing.prepare(pilot.points)))
        if obstacle := weighing.obstacle():
            self._fall_back(max(obstacle[0], pilot.failures / pilot.samples), obstacle[1])
            return
        by_counting = binomial.interval(pilot.failures, pilot.samples)[0] / 1.5  # well below its 95 % interval
        self.current, floor = weighing, max(by_counting, weighing.floor)
        weighing.produce(_SHARE_IF_HOPELESS if weighing.may_be_hopeless else _SHARE)
        estimate = weighing.estimate
        missed = estimate.interval[1] < floor or weighing.misses_regions
        if estimate.reaches(self.target) and not missed:
            self.strategy.append(Decision("is", "Samples drawn around those regions reached the precision."))
            return
        why = "missed failures that other samples had shown" if missed else f"reached only a cov of {estimate.cov:.3g}"
        self.strategy.append(Decision("is", f"Samples drawn around those regions {why}."))
        self._fall_back(max(estimate.pf, floor), "That was not enough")
        self._keep_the_better(weighing, estimate, missed)

    def _is_guided(self) -> bool:
        from relcli.methods.surrogate import GuidedRun

        run = GuidedRun(self.space, self.study.options)
        if run.learning is None:
            return False
        self._start(run)
        outcome = "True values where it was least sure corrected its pf." if run.estimate else "It was not good enough."
        self.strategy.append(Decision("surrogate", f"A surrogate was learnt in {run.learning.calls} calls. {outcome}"))
        self.current = self.current if run.estimate else None
        return run.estimate is not None

    def _pilot(self) -> _Pilot:
        space, draws = self.space, Draws(self.study.options.seed, Stream.PILOT)
        most = int(min(max(_PILOT_WORK / space.cost, _PILOT_BATCH), max(self.limit / 10, 100)))
        samples, failures, points = 0, 0, []
        while samples < most and failures < _PILOT_FAILURES[1]:
            size = min(max(samples, _PILOT_BATCH), NUMBERS_IN_A_BATCH // space.dimension, most - samples)
            u = draws.normal(space.dimension, size)
            points.append(u[:, space.values(u) < 0])
            samples, failures = samples + size, failures + points[-1].shape[1]
        return _Pilot(samples, failures, [np.hstack(points)])

    def _fall_back(self, pf: float, reason: str) -> None:
        if self.counting_needs(pf) <= self.limit:
            why = f"{reason}, and counting can still reach the precision within the budget."
            self._start(self.counting_run(), Decision("mc", why))
        else:
            why = f"{reason}, so the samples follow g down level by level."
            self._start(self.subset_run(self.event, self.study), Decision("subset", why))

    def _start(self, run: Run, *decisions: Decision) -> None:
        """If it is stopped before it has an estimate, the run before it stands."""
        earlier, self.current = self.current, run
        self.strategy += decisions
        try:
            run.sample()
        except (KeyboardInterrupt, BudgetSpent):
            self.current = run if run.result().pf is not None else earlier
            raise

    def _keep_the_better(self, weighing: Weighing, weighed: Estimate, missed: bool) -> None:
        """Each of these methods errs by missing a region, so of two that disagree the higher is the safer."""
        assert self.current is not None
        other, (low, high) = self.current.result(), weighed.within(3)
        if other.method != "subset" or not weighed.pf:
            return
        apart = other.pf is not None and (other.ci[1] < low or other.ci[0] > high)
        is_rough = Code.UNSETTLED in dict(other.warnings) and weighed.cov < (other.cov or 0)
        is_better = not missed and (is_rough or weighed.reaches(other.cov or 0))
        if other.pf is None or (weighed.pf > other.pf if apart else is_better):
            self.current = weighing
            self.strategy.append(
                Decision("is", "Its estimate is kept, being the " + ("higher." if apart else "more precise."))
            )
        if apart:
            message = f"Importance sampling gives pf = {weighed.pf:.3g} and subset simulation {other.pf:.3g}."
            self.doubts.append(Notice(Code.METHODS_DISAGREE, f"{message} The higher is reported."))

    def result(self) -> AutoResult:
        final, options = None if self.current is None else self.current.result(), self.study.options
        shared = common_fields(self.space, options, Estimate(), 0, None) if final is None else shared_by(final)
        if final and final.method == "subset" and self.weighing:
            is_rough = (final.cov or math.inf) > _ROUGH and Code.UNSETTLED not in dict(final.warnings)
            if self.weighing.suspects_more:
                shared["warnings"] += (TOO_MANY_REGIONS,)
            elif is_rough and self.weighing.regions > 1:
                shared["warnings"] += (_TOO_FEW_FOR_THE_REGIONS,)
        shared["warnings"] = (*self.doubts, *shared["warnings"])
        return AutoResult(method="auto", **shared, strategy=tuple(self.strategy), final=final)

    def region(self) -> FailureRegion:
        region = FailureRegion() if self.current is None else self.current.region()
        return region._replace(searches=self.weighing.region().searches) if self.weighing else region


def run(event: Event, study: Study) -> Finding:
    return carry_out(event, study, AutoRun)
