"""pf over a life by sampling: plain, by subset simulation, or aimed at failure."""

import math
from collections.abc import Sequence
from contextlib import closing
from itertools import count

import numpy as np

from relcli.estimators import binomial
from relcli.estimators.estimate import Estimate
from relcli.events.life import LifeEvent
from relcli.methods.life import aiming
from relcli.methods.life.importance import ImportanceSampler, LifeTally, Proposal, ratio_of, ratio_sums
from relcli.methods.options import Options
from relcli.numerics.arrays import Array
from relcli.numerics.normal import beta_of
from relcli.results.additions import TimelineRow
from relcli.results.result import finite
from relcli.sampling.blocks import SampleBlock, available_cores, in_order
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import WORK

_ROWS = 4  # times the cov of pf: that which every row of the timeline should reach
_ROWS_WORK, _MOST_WORK = 2e9, 3 * WORK  # counted nanoseconds; the first for each 100 steps
_LEAST_SAMPLES, _LEAST_RUNS = 20_000, 10
_COMMON = 0.05
_CLEARLY = 3.5  # standard errors
_Cells = tuple[float | None, float | None, tuple[float, float]]  # of the timeline: pf, β and the interval
_SURVIVED: _Cells = 0.0, None, (0.0, 0.0)


class LifeRun:
    """With `per_step`, the steps that may be the worst are found as precisely as pf."""

    def __init__(self, setting: LifeEvent, options: Options, per_step: bool = False) -> None:
        self.setting, self.options, self.per_step = setting, options, per_step
        self.proposal, self.is_common = Proposal(setting), False
        self.tally: LifeTally | None = None
        self.kept: list[tuple[Array, Array]] = []  # variables and weights, given the evidence
        self.levels: aiming.Levels | None = None
        self.is_plain = True

    def aim(self, centres: Sequence[Array], seen: Sequence[Array], stream: Stream = Stream.SURVEY) -> None:
        setting, draws = self.setting, Draws(self.options.seed, stream)
        self.options.progress(0, 1, "finding the failure regions")
        aiming.refuse_the_impossible(setting)
        if not (setting.effort.expensive and centres and setting.steps > 1):
            self.levels = aiming.by_levels(setting, draws, aiming.level_size(setting), floor=setting.effort.least_pf)
        self.adapt(*aiming.first_proposal(setting, draws, centres, seen, self.levels))

    def aim_as(self, other: "LifeRun") -> bool:
        """False if its coordinates are not the same."""
        new, old = self.setting, other.setting
        if any(getattr(new, name) != getattr(old, name) for name in ("size", "steps", "dimension")):
            return False
        like = other.proposal
        self.proposal = Proposal(new, like.aims, like.fast, like.ways, like.depths)
        self.is_plain, self.is_common = False, other.is_common
        return True

    def adapt(self, proposal: Proposal, periods: Array) -> None:
        self.proposal, trial = aiming.adapted(proposal, periods, self.options.seed)
        self.is_plain, self.is_common = False, trial.pf > _COMMON

    def limit(self, work: float = _MOST_WORK) -> int:
        """On the samples."""
        if self.options.n:
            return self.options.n
        setting, course = self.setting, self.setting.course
        if not (most := setting.effort.most_samples):
            return max(int(work / self.proposal.cost), 1000)
        evaluations = setting.steps if course.runner is None or course.runs_a_model_at_each_step else 1
        return max(most // evaluations, 200)

    def weigh(self, target: float | None, limit: int, rows: bool = True) -> None:
        setting, options = self.setting, self.options
        weigher = ImportanceSampler(self.proposal, options.seed, Stream.IMPORTANCE)
        weigher.by_own_weights |= self.is_common
        size = 100 if setting.effort.expensive else setting.batch(setting.steps)
        blocks = (SampleBlock(start, min(size, limit - start)) for start in range(0, limit, size))
        least = min(setting.effort.least_weighed, _LEAST_SAMPLES, limit // 8)
        for_rows = 0 if setting.effort.expensive else _ROWS_WORK * (1 + setting.steps / 100) / self.proposal.cost
        for_rows = rows * (limit if self.per_step else for_rows)
        if options.cluster is not None and setting.course.runner is None:
            outcomes = options.cluster.in_order(options.cluster.share(_same, weigher), "outcome", blocks)
        else:
            workers = 1 if setting.course.runner else options.workers or available_cores()
            outcomes = in_order(weigher.outcome, blocks, workers)
        with closing(outcomes):
            for batch in outcomes:
                setting.count(*batch.tally[:3])
                self.tally = batch.tally if self.tally is None else self.tally.joined(batch.tally)
                self.kept += [(batch.x, batch.weights[0])] if batch.x.size else []
                done, estimate = self.tally.samples, self.estimate
                if target and done >= least and self._reaches(target, rows=done < for_rows):
                    return
                needed = done * (estimate.cov / target) ** 2 if target else limit
                options.progress(done, max(min(needed, limit), done), f"pf {estimate.pf:.3g}")

    def _reaches(self, target: float, rows: bool) -> bool:
        return self.estimate.reaches(target) and (not rows or self._rows_reach(target))

    def _rows_reach(self, target: float) -> bool:
        assert self.tally is not None
        (_, so_far), (pfs, in_step) = _pfs_and_covs(self.tally.so_far), _pfs_and_covs(self.tally.in_step)
        may_be_worst = pfs * (1 + 2 * in_step) >= pfs.max()
        worst = float(in_step[may_be_worst].max(initial=0)) if self.per_step else 0.0
        return bool(max(so_far.max(), in_step.max()) <= _ROWS * target and worst <= target)

    def by_subsets(self, target: float | None) -> None:
        """Independent runs are taken as samples. The evidence has plain ones of its own."""
        setting, course = self.setting, self.setting.course
        draws, size = Draws(self.options.seed, Stream.SUBSET), aiming.level_size(setting)
        self.proposal, self.is_plain = Proposal(setting, aiming.evidence_aims(setting, draws)), False
        self.weigh(None, min(self.limit(_ROWS_WORK), 5 * _LEAST_SAMPLES))
        assert self.tally is not None
        plain, self.tally = self.tally, None
        whole = float(plain.so_far[1, 0]) / plain.samples
        size = max(self.options.n // _LEAST_RUNS, 100) if self.options.n and not target else size
        shares, samples, most = [], plain.samples, self.options.n or setting.effort.most_samples or math.inf
        for run in count(1):
            levels = aiming.by_levels(setting, draws, size, floor=setting.effort.least_pf)
            found = np.bincount(levels.steps, levels.weights, len(course.times))
            shares.append(found / (found.sum() or 1) * levels.estimate.pf / whole)
            first, samples = np.array(shares), samples + levels.samples
            so_far = np.cumsum(first, axis=1)
            sums = ratio_sums(so_far, np.ones((run, 1))), ratio_sums(first, 1 - so_far + first)
            self.tally = plain._replace(samples=samples, so_far=sums[0], in_step=sums[1]) if run > 2 else None
            self.options.progress(run, max(run, _LEAST_RUNS), f"run {run}")
            is_spent = setting.work > _MOST_WORK or samples >= most
            if run >= _LEAST_RUNS and (not target or is_spent or not self.estimate.pf or self.estimate.reaches(target)):
                return

    @property
    def estimate(self) -> Estimate:
        return Estimate() if self.tally is None else ratio_of(self.tally.so_far[:, -1])

    def interval(self, sums: Array) -> tuple[float, float]:
        if not self.is_plain or self.setting.course.measurements:
            return ratio_of(sums).interval
        return binomial.interval(round(sums[0]), round(sums[1])) if sums[1] else (0.0, 1.0)

    @property
    def falls_below_the_levels(self) -> bool:
        """Whether an independent subset simulation has seen clearly more."""
        if self.levels is None or self.tally is None or not self.levels.estimate.pf:
            return False
        top = float(self.tally.so_far[0, -1]) / self.tally.samples
        return self.levels.estimate.within(_CLEARLY)[0] > top * (1 + _CLEARLY * min(self.estimate.cov, 1))

    def timeline(self) -> tuple[TimelineRow, ...]:
        assert self.tally is not None
        course, rows = self.setting.course, []
        later = self.interval(self.tally.so_far[:, -1])[1]  # a step in which no sample failed is no worse than this

        def cells(sums: Array, if_none_failed: float) -> _Cells:
            pf, (low, high) = ratio_of(sums).pf, self.interval(sums)
            return pf or None, finite(beta_of(pf)), (low, high if pf or self.is_plain else if_none_failed)

        for step in reversed(range(len(course.times))):
            so_far = in_step = _SURVIVED
            if step >= course.survived:
                so_far = cells(self.tally.so_far[:, step], later)
                later = so_far[2][1]
                in_step = cells(self.tally.in_step[:, step], 0.0 if self.estimate.pf else later)
            rows.append(TimelineRow(float(course.times[step]), *so_far, *in_step))
        return tuple(reversed(rows))


def _same(weigher: ImportanceSampler) -> ImportanceSampler:
    return weigher


def _pfs_and_covs(sums: Array) -> tuple[Array, Array]:
    """Both are 0 where no sample failed."""
    top, bottom, top2, both, bottom2, _ = sums
    variances = top2 / top / top - 2 * both / top / bottom + bottom2 / bottom / bottom
    return np.where(top > 0, top / bottom, 0), np.where(top > 0, np.sqrt(np.maximum(variances, 0)), 0)
