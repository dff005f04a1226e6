"""Each method over a life or given evidence, and the second opinion on its answer."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import TypeVar

import numpy as np

from relcli.errors import Unsuited, listing
from relcli.estimators import binomial
from relcli.estimators.estimate import Estimate
from relcli.events.event import Event, FailureRegion, Failures, Finding, Searched
from relcli.events.life import Levels, LifeEvent
from relcli.methods import METHODS
from relcli.methods.auto import AutoResult, AutoRun
from relcli.methods.importance import BELOW_THE_LEVELS, NO_REGION, TOO_MANY_REGIONS, findings
from relcli.methods.life import importance, posterior
from relcli.methods.life.importance import ImportanceSampler, LifeTally, Proposal, ratio_of, ratio_sums
from relcli.methods.options import Options
from relcli.methods.runner import Run, carry_out, common_fields, estimator
from relcli.methods.second_opinion import Opinion, allowing_for, judged
from relcli.methods.study import Study
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import Array, Indices
from relcli.numerics.normal import beta_of
from relcli.results.first_order import Check
from relcli.results.result import NoAnswer, Result, TimelineRow, finite, record
from relcli.results.sampled import SampledResult
from relcli.sampling.blocks import SampleBlock, available_cores, in_order, keep_freed_memory
from relcli.sampling.engines import fallback_notice
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import WORK

_ROWS = 4  # times the cov of pf: that which every row of the timeline should reach
_ROWS_WORK, _MOST_WORK = 2e9, 3 * WORK  # counted nanoseconds; the first for each 100 steps
_PLAIN_WORK = 1e10  # for mc when it is given no number
_LEAST_SAMPLES, _LEAST_RUNS, _IN_VAIN = 20_000, 20, 2
_COMMON = 0.05
_CLEARLY = 3.5  # standard errors
_FOR_THE_REGION, _FOR_THE_REGION_WORK = 2000, 3e8  # failures; and counted nanoseconds

Some = TypeVar("Some", bound=Result)
_Cells = tuple[float | None, float | None, tuple[float, float]]  # of the timeline: pf, β and the interval
_SURVIVED: _Cells = 0.0, None, (0.0, 0.0)


@record
class LifeResult(SampledResult):
    failures: int


class LifeCount:
    """Monte Carlo, on which the others build. With `per_step`, the steps that may be the worst are as precise as pf."""

    method, is_plain = "mc", True

    def __init__(self, event: Event, study: Study) -> None:
        assert isinstance(event, LifeEvent)
        self.event, self.study, self.options, self.effort = event, study, study.options, event.space.effort
        usual = {"mc": None, "subset": self.effort.subset_cov}.get(self.method, self.effort.importance_cov)
        self.target = self.options.cov or (None if self.options.n else usual)
        self.is_common, self.searches = False, list[Searched]()
        self.tally: LifeTally | None = None
        self.blocks: list[SampleBlock] = []
        self.kept: list[tuple[Array, Array]] = []  # variables and weights, given the evidence

    @cached_property
    def proposal(self) -> Proposal:
        return Proposal(self.event.density())

    @property
    def sampler(self) -> ImportanceSampler:
        return ImportanceSampler(
            self.event.evidence, self.proposal, self.options.seed, Stream.IMPORTANCE, self.is_common
        )

    def sample(self) -> None:
        most = self.limit() if self.target else min(self.limit(_PLAIN_WORK), self.effort.counted[0])
        self.weigh(self.target, self.options.n or most, rows=False)

    def limit(self, work: float = _MOST_WORK) -> int:
        """On the samples."""
        if self.options.n:
            return self.options.n
        if not (most := self.effort.most_samples):
            return max(int(work / self.proposal.cost(self.event.evidence)), 1000)
        state = self.event.limit_state
        return max(most // (self.event.steps if state.runner is None or state.runs_a_model_at_each_step else 1), 200)

    def weigh(self, target: float | None, limit: int, rows: bool) -> None:
        event, options, sampler = self.event, self.options, self.sampler
        size = 100 if self.effort.expensive else event.batch(event.steps)
        blocks = (SampleBlock(start, min(size, limit - start)) for start in range(0, limit, size))
        least = min(self.effort.least_weighed, _LEAST_SAMPLES, limit // 8)
        for_rows = _ROWS_WORK * (1 + event.steps / 100) / self.proposal.cost(event.evidence)
        for_rows = rows * (limit if self.study.per_step else 0 if self.effort.expensive else for_rows)
        if options.cluster is not None and event.runner is None:
            outcomes = options.cluster.in_order(options.cluster.share(_same, sampler), "outcome", blocks)
        else:
            outcomes = in_order(sampler.outcome, blocks, 1 if event.runner else options.workers or available_cores())
        with closing(outcomes):
            for tally, x, weights in outcomes:
                event.count(*tally[:3])
                self.blocks.append(SampleBlock(self.tally.samples if self.tally else 0, tally.samples))
                self.tally = tally if self.tally is None else self.tally.joined(tally)
                self.kept += [(x, weights)] if x.size else []
                done, estimate = self.tally.samples, self.estimate
                if (
                    target
                    and done >= least
                    and estimate.reaches(target)
                    and (done >= for_rows or self._rows_reach(target))
                ):
                    return
                needed = done * (estimate.cov / target) ** 2 if target else limit
                options.progress(done, max(min(needed, limit), done), f"pf {estimate.pf:.3g}")

    def _rows_reach(self, target: float) -> bool:
        assert self.tally is not None
        (_, so_far), (pfs, in_step) = _pfs_and_covs(self.tally.so_far), _pfs_and_covs(self.tally.in_step)
        may_be_worst = pfs * (1 + 2 * in_step) >= pfs.max()
        worst = float(in_step[may_be_worst].max(initial=0)) if self.study.per_step else 0.0
        return bool(max(so_far.max(), in_step.max()) <= _ROWS * target and worst <= target)

    @property
    def estimate(self) -> Estimate:
        if self.tally is None:
            return Estimate()
        return ratio_of(self.tally.so_far[:, -1])._replace(
            undefined=(lost := ratio_of(self.tally.lost)).pf and lost.pf * (1 + 2 * lost.cov)
        )

    @property
    def with_the_evidence(self) -> float:
        """The probability that it fails and that the evidence holds, in the scale of the weights."""
        return float(self.tally.so_far[0, -1]) / self.tally.samples if self.tally else 0.0

    def interval(self, sums: Array) -> tuple[float, float]:
        if not self.is_plain or self.event.life.measurements:
            return ratio_of(sums).interval
        return binomial.interval(round(sums[0]), round(sums[1])) if sums[1] else (0.0, 1.0)

    def timeline(self) -> tuple[TimelineRow, ...]:
        assert self.tally is not None
        life, rows = self.event.life, []
        later = self.interval(self.tally.so_far[:, -1])[1]  # a step in which no sample failed is no worse than this

        def cells(sums: Array, if_none_failed: float) -> _Cells:
            pf, (low, high) = ratio_of(sums).pf, self.interval(sums)
            return pf or None, finite(beta_of(pf)), (low, high if pf or self.is_plain else if_none_failed)

        for step in reversed(range(len(life.times))):
            so_far = in_step = _SURVIVED
            if step >= life.survived:
                so_far = cells(self.tally.so_far[:, step], later)
                later = so_far[2][1]
                in_step = cells(self.tally.in_step[:, step], 0.0 if self.estimate.pf else later)
            rows.append(TimelineRow(float(life.times[step]), *so_far, *in_step))
        return tuple(reversed(rows))

    def doubts(self) -> tuple[Notice, ...]:
        return ()

    def result(self) -> LifeResult:
        tally, estimate, life = self.tally, self.estimate, self.event.life
        fields = common_fields(self.event.space, self.options, estimate, tally.samples if tally else 0, self.target)
        if tally is None:
            return LifeResult(method=self.method, **fields, failures=0)
        if self.is_plain and not life.measurements and tally.so_far[1, -1]:  # a count is its own evidence
            low, high = self.interval(tally.so_far[:, -1])
            fields["ci"] = low, max(high, fields["ci"][1]) if estimate.pf and estimate.undefined else high
            fields["no_answer"], fields["warnings"] = None, without(Code.UNSETTLED, fields["warnings"])
        elif self.is_plain and not estimate.pf:
            fields["no_answer"] = NoAnswer("Too few samples agree with the evidence and fail. Use --method auto.")
        fields["warnings"] += self.doubts()
        if self.options.engine == "compiled":
            fields["warnings"] += (fallback_notice("it takes neither time nor observations"),)
        return self.described(LifeResult(method=self.method, **fields, failures=tally.failures))

    def described(self, result: Some) -> Some:
        """With the timeline, and with what the evidence has done."""
        event = self.event
        if not result.converged or self.tally is None:
            return result
        result = replace(result, timeline=self.timeline() if event.life.name else None)
        if not event.life.has_evidence:
            return result
        return replace(
            result,
            posterior=posterior.posterior_of(event, self.tally, self.kept),
            observations=posterior.observed_in(event.life, self.tally) or None,
            warnings=(*posterior.surprises(event, self.tally), *result.warnings),
        )

    def _failing(self) -> list[tuple[Array, Indices, Array]]:
        """Points, their steps and their weights. They are the same samples again, which a model's runner knows."""
        found, work = [], 0.0
        for block in self.blocks:
            found.append(self.sampler.failures(block))
            work += block.size * self.proposal.cost(self.event.evidence)
            if work > _FOR_THE_REGION_WORK or sum(len(steps) for _, steps, _ in found) > _FOR_THE_REGION:
                break
        return found

    def region(self) -> FailureRegion:
        def sample() -> Failures:
            points, steps, weights = (np.concatenate(parts, axis=-1) for parts in zip(*self._failing(), strict=True))
            x = self.event.x_at(points, steps) if len(steps) else np.empty((len(self.event.model.names), 0))
            return Failures(x, weights * self.estimate.pf / (weights.sum() or 1))

        return FailureRegion(self.searches, sample if self.estimate.pf else None)


class LifeImportance(LifeCount):
    method, is_plain = "is", False
    floor, may_be_hopeless = 0.0, False

    def __init__(self, event: Event, study: Study, searches: Sequence[Searched] = ()) -> None:
        super().__init__(event, study)
        self.searches, self.trial = list(searches), Estimate()
        self.levels: Levels | None = None  # a subset simulation that owes nothing to the proposal

    def sample(self) -> None:
        self.prepare()
        self.produce()

    def prepare(self, failures: Sequence[Array] = ()) -> str:
        event, nearby = self.event, [] if self.study.nearby is None else self.study.nearby
        event.refuse_impossible_evidence()
        if nearby and (nearby[0].event.dimension, nearby[0].event.steps) == (event.dimension, event.steps):
            like: LifeImportance = nearby[0]
            self.proposal = like.proposal._replace(
                density=event.density(like.proposal.density.aims, like.proposal.density.fast)
            )
            self.trial, self.is_common = like.trial, like.is_common
            return "It samples where a run with nearly the same numbers did."
        draws = Draws(self.options.seed, Stream.ADAPTATION)
        self.searches = self.searches or importance.searches_of(event, self.study)
        if not (self.effort.expensive and event.steps > 1 and any(each.survey.centres for each in self.searches)):
            self.levels = event.by_levels(draws, event.level_size, self.effort.least_pf)
        self.adapt(*importance.first_proposal(event, self.searches, self.levels, draws))
        nearby.append(self)
        return findings([each.survey for each in self.searches], self.regions)

    def adapt(self, proposal: Proposal, periods: Array) -> None:
        self.proposal, self.trial = importance.adapted(self.event, proposal, periods, self.options.seed)
        self.is_common = self.trial.pf > _COMMON

    def produce(self, share: float = 1.0) -> None:
        limit = self.limit(share * _MOST_WORK)
        limit = limit if self.regions or self.trial.pf else min(limit, _LEAST_SAMPLES)
        self.weigh(self.target, limit, rows=not self.study.is_a_trial or self.study.per_step)

    def obstacle(self) -> tuple[float, str] | None:
        return None if self.regions or self.trial.pf else (0.0, NO_REGION)

    @property
    def regions(self) -> int:
        return sum(aim.period >= 0 for aim in self.proposal.density.aims)

    @property
    def misses_regions(self) -> bool:
        """Whether the independent subset simulation has seen clearly more."""
        if self.levels is None or not (self.tally and self.levels.estimate.pf):
            return False
        return self.levels.estimate.within(_CLEARLY)[0] > self.with_the_evidence * (
            1 + _CLEARLY * min(self.estimate.cov, 1)
        )

    @property
    def suspects_more(self) -> bool:
        return any(survey.suspects_more(self.estimate.pf, survey.subsets) for survey, *_ in self.searches)

    def doubts(self) -> tuple[Notice, ...]:
        return (BELOW_THE_LEVELS,) if self.misses_regions else (TOO_MANY_REGIONS,) if self.suspects_more else ()


class LifeSubsets(LifeCount):
    """Independent runs are taken as samples. The evidence has weighed ones of its own."""

    method, is_plain = "subset", False
    runs: Sequence[Levels] = ()

    def sample(self) -> None:
        event, options, target = self.event, self.options, self.target
        self.proposal = Proposal(event.density(event.given_the_evidence[1]))
        try:
            self.weigh(None, min(self.limit(_ROWS_WORK), 5 * _LEAST_SAMPLES), rows=False)
        finally:
            plain, self.tally = self.tally, None
        assert plain is not None
        draws, whole = Draws(options.seed, Stream.SUBSET), float(plain.so_far[1, 0]) / plain.samples
        size = max(options.n // _LEAST_RUNS, 100) if options.n else event.level_size
        size = min(size, event.level_size) if target else size
        shares, samples, most = [], plain.samples, options.n or self.effort.most_samples or math.inf
        started = event.space.clock.now
        for run in count(1):
            levels = event.by_levels(draws, size, self.effort.least_pf)
            self.runs = [*self.runs, levels][:_LEAST_RUNS]
            found = np.bincount(levels.steps, levels.weights, event.steps)
            shares.append(found / (found.sum() or 1) * levels.estimate.pf / (whole or 1))
            first, samples = np.array(shares), samples + levels.samples
            so_far = np.cumsum(first, axis=1)
            sums = ratio_sums(so_far, np.ones((run, 1))), ratio_sums(first, 1 - so_far + first)
            self.tally = plain._replace(samples=samples, so_far=sums[0], in_step=sums[1]) if run > _IN_VAIN else None
            options.progress(run, max(run, _LEAST_RUNS), f"run {run}")
            is_spent = event.space.clock.now - started > WORK or samples >= most
            if (run > _IN_VAIN and not first.any()) or (
                run >= _LEAST_RUNS and (not target or is_spent or self.estimate.reaches(target))
            ):
                return

    def _failing(self) -> list[tuple[Array, Indices, Array]]:
        return [(run.points, run.steps, run.weights * run.estimate.pf / (run.weights.sum() or 1)) for run in self.runs]


class LifeAuto(AutoRun):
    """It does not begin by counting, which would leave the early rows of the timeline empty."""

    weighing_run, subset_run = LifeImportance, LifeSubsets

    def sample(self) -> None:
        self.search()

    @property
    def limit(self) -> int:
        return LifeCount(self.event, self.study).limit()

    def counting_run(self) -> Run:
        return LifeCount(self.event, self.study)

    def counting_needs(self, pf: float) -> float:
        assert isinstance(self.event, LifeEvent)
        return super().counting_needs(pf) / min(self.event.given_the_evidence[0], 1.0)

    def result(self) -> AutoResult:
        result = super().result()
        if not isinstance(final := result.final, LifeResult):
            return result
        bare = replace(final, timeline=None, posterior=None, observations=None)
        result = replace(result, timeline=final.timeline, posterior=final.posterior, observations=final.observations)
        return replace(result, failures=final.failures, final=bare)


def _same(weigher: ImportanceSampler) -> ImportanceSampler:
    return weigher


def _pfs_and_covs(sums: Array) -> tuple[Array, Array]:
    """Both are 0 where no sample failed."""
    top, bottom, top2, both, bottom2, _ = sums
    variances = top2 / top / top - 2 * both / top / bottom + bottom2 / bottom / bottom
    return np.where(top > 0, top / bottom, 0), np.where(top > 0, np.sqrt(np.maximum(variances, 0)), 0)


_SAMPLERS: dict[str, Callable[[Event, Study], Run]] = {
    "mc": LifeCount,
    "is": LifeImportance,
    "subset": LifeSubsets,
    "auto": LifeAuto,
}
_CHECK_COV, _EXPENSIVE_CHECK_COV, _CHECK_WORK = 0.05, 0.15, 2e9
_CHECK_SEED = 2**32  # beyond those that `--seed random` picks, so that it does not repeat the run's own samples


def run(event: Event, study: Study) -> Finding:
    assert isinstance(event, LifeEvent)
    what = "time" if event.life.name else "observations"
    if not METHODS[study.method].over_a_life:
        able = listing((name for name, method in METHODS.items() if method.over_a_life), "or")
        raise Unsuited(f"{study.method} cannot analyse a problem with {what}. Use the method {able}.")
    if study.options.sampler != "random":
        raise Unsuited(f"the {study.options.sampler} sampler cannot be used with {what}. Use --method auto.")
    keep_freed_memory()
    if study.method in _SAMPLERS:
        return carry_out(event, study, _SAMPLERS[study.method])
    return estimator(f"life.{study.method}")(event, study)


def opinion(event: LifeEvent, region: FailureRegion, claimed: float, study: Study, undefined_fails: bool) -> Opinion:
    own = Study("is", Options(seed=_CHECK_SEED, workers=study.options.workers), per_step=study.per_step)
    is_expensive = event.space.effort.expensive
    run = (
        LifeImportance(event.failing_where_undefined(), own)
        if undefined_fails
        else LifeImportance(event, own, region.searches)
    )
    run.prepare()
    run.weigh(_EXPENSIVE_CHECK_COV if is_expensive else _CHECK_COV, run.limit(_CHECK_WORK), rows=study.per_step)
    estimate = run.estimate
    check = judged(Check("is", estimate.pf or None, estimate.interval), claimed)
    found = Opinion(check, run.region(), run.timeline() if event.life.name else None)
    return allowing_for(estimate.undefined * is_expensive, found).undecided_if(
        bool(run.doubts()) or not estimate.reaches(1.0)
    )
