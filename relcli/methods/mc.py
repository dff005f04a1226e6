"""Monte Carlo: pf is the share of samples that fail."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from copy import copy
from itertools import dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from relcli.estimators import binomial
from relcli.estimators.estimate import student_95
from relcli.estimators.histogram import Bin, Histogram
from relcli.events.event import Event, FailureRegion, Failures, Finding
from relcli.methods.runner import MOST_KEPT
from relcli.methods.study import Study
from relcli.model.differences import ExternalLimitState
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array, Indices
from relcli.results.result import Interrupted, NoAnswer, finite, record
from relcli.results.sampled import INTERRUPTED, SampledResult, budget_notice, undefined_notice
from relcli.sampling.blocks import SampleBlock, available_cores, in_order, keep_freed_memory, passes_a_decade
from relcli.sampling.engines import fallback_notice, sampler_for, sampler_on_worker
from relcli.sampling.sampler import HISTOGRAM_SAMPLES, BlockOutcome, Sampler, Tally, external_blocks, external_outcomes

_LEAST_REPLICATES = 16
_LEAST_OUTCOMES = 100
_FEW = 25  # fewer failures than this leave a cov above 0.2


class Replicates(NamedTuple):
    """The error of a Latin hypercube or Sobol' estimate, from the spread of its independent replicates."""

    done: int = 0
    mean: float = 0.0
    squares: float = 0.0
    size: int = 1

    def including(self, tally: Tally) -> "Replicates":
        pf = tally.failures / tally.samples
        mean = self.mean + (pf - self.mean) / (self.done + 1)
        return Replicates(self.done + 1, mean, self.squares + (pf - self.mean) * (pf - mean), tally.samples)

    def show_the_error(self, total: Tally) -> bool:
        """With few replicates or few failures, the interval of independent samples is the safer one."""
        return self.done >= _LEAST_REPLICATES and min(total.failures, total.samples - total.failures) >= _LEAST_OUTCOMES

    @property
    def error(self) -> float:
        # Counts are whole numbers, so replicates that all agree can still be off by half a sample.
        return math.sqrt(max(self.squares / (self.done - 1), 0.25 / self.size**2) / self.done)

    @property
    def margin(self) -> float:
        return student_95(self.done - 1) * self.error


class Checkpoint(NamedTuple):
    samples: int
    failures: int
    pf: float | None
    beta: float | None
    cov: float | None
    ci: tuple[float, float]


@record
class McResult(SampledResult):
    failures: int
    sampler: str
    engine: str
    g_mean: float | None
    g_std: float | None
    beta_moments: float | None
    pf_moments: float | None
    convergence: tuple[Checkpoint, ...]
    histogram: tuple[Bin, ...]


class McRun:
    def __init__(self, event: Event, study: Study, least_samples: int = 0) -> None:
        space, options = event.space, study.options
        self.space, self.limit_state, self.options = space, space.as_written, options
        self.least_samples = least_samples
        self.sampler = Sampler(self.limit_state, options.seed)
        self.replicates: Replicates | None = None
        if options.sampler != "random":
            from relcli.sampling.designs import DesignSampler

            self.sampler = DesignSampler(self.limit_state, options.seed, options.sampler, options.cov is not None)
            self.replicates = Replicates()
        usual, most = space.effort.counted
        # Of a dear model only a few samples are taken unasked, so a budget says how many the user can afford.
        affordable = options.max_evaluations if space.effort.expensive else None
        self.asked = options.n or affordable or (most if options.cov else usual)
        self.limit = int(min(self.asked, space.budget.remaining))
        if not self.limit:
            raise space.budget.refusal()
        self.total = Tally()
        self.decades: list[tuple[Tally, Replicates | None]] = []
        self.notices: list[Notice] = []
        self.histogram = Histogram()
        self.undefined_in: SampleBlock | None = None
        self.first_blocks: list[tuple[SampleBlock, Indices]] = []  # with the samples that fail

    def sample(self) -> None:
        keep_freed_memory()
        options, blocks = self.options, self.sampler.plan(self.limit)
        if isinstance(self.limit_state, ExternalLimitState):
            self._say_if_compiling_was_asked("it cannot run an external model")
            blocks = blocks if self.replicates else external_blocks(self.limit_state, self.limit)
            may_stop_early = options.cov is not None
            self._take(external_outcomes(self.limit_state, self.sampler, blocks, may_stop_early, self._show_progress))
            return
        if self.replicates is not None:
            self._say_if_compiling_was_asked(f"it has no {options.sampler} sampler")
        else:
            if options.cov is not None and options.engine == "auto":
                # How long the run will be, and so whether compiling pays, is known only once it has begun.
                first = takewhile(lambda block: block.start < HISTOGRAM_SAMPLES, self.sampler.plan(self.limit))
                self._take(self._outcomes(first))
                blocks = dropwhile(lambda block: block.start < HISTOGRAM_SAMPLES, blocks)
                if self.precise_enough:
                    return
            work = self._expected_samples() * options.repeats
            self.sampler, self.notices = sampler_for(self.limit_state, options.seed, options.engine, work)
        self._take(self._outcomes(blocks))

    def _say_if_compiling_was_asked(self, why_not: str) -> None:
        if self.options.engine == "compiled":
            self.notices.append(fallback_notice(why_not))

    def _take(self, outcomes: Generator[BlockOutcome, None, None]) -> None:
        with closing(outcomes):
            for outcome in outcomes:
                self._add(*outcome)
                if self.precise_enough:
                    return
                self._show_progress(self.total.samples)

    def _outcomes(self, blocks: Iterator[SampleBlock]) -> Generator[BlockOutcome, None, None]:
        options = self.options
        if options.cluster is None:
            return in_order(self.sampler.outcome, blocks, options.workers or available_cores())
        if self.replicates is None:
            engine, samples = self.sampler.engine, self._expected_samples()
            shared = options.cluster.share(sampler_on_worker, self.limit_state, options.seed, engine, samples)
        else:
            shared = options.cluster.share(copy, self.sampler)
        return options.cluster.in_order(shared, "outcome", blocks)

    def _show_progress(self, done: int) -> None:
        note = f"pf {self.total.failures / self.total.samples:.3g}" if self.total.failures else "no failures yet"
        self.options.progress(done, self._expected_samples(), note)

    @property
    def precise_enough(self) -> bool:
        cov = _cov(self.total, self.replicates)
        if self.options.cov is None or cov is None or self.total.samples < min(self.least_samples, self.limit):
            return False
        return cov <= self.options.cov

    def _expected_samples(self) -> float:
        cov = _cov(self.total, self.replicates)
        if self.options.cov is None or cov is None:
            return self.limit
        return min(self.limit, self.total.samples * (cov / self.options.cov) ** 2)

    def _add(self, block: SampleBlock, tally: Tally, g: Array | None) -> None:
        if g is not None:
            self.histogram.add(g)
            self.first_blocks += [(block, np.flatnonzero(g < 0))] * (self.total.failures < MOST_KEPT)
        if tally.undefined and self.undefined_in is None:
            self.undefined_in = block
        self.total = self.total.joined(tally)
        self.limit_state.count(tally.samples)
        if self.replicates is not None:
            self.replicates = self.replicates.including(tally)
        if passes_a_decade(block.start, self.total.samples):
            self.decades.append((self.total, self.replicates))

    def result(self, interrupted: bool = False) -> McResult:
        total = self.total
        earlier = [state for state in self.decades if state[0].samples < total.samples]
        convergence = tuple(_checkpoint(*state) for state in [*earlier, (total, self.replicates)])
        last = convergence[-1]
        beta_moments = finite(total.mean / total.std) if 0 < total.std < math.inf else None
        return McResult(
            problem=self.space.name,
            method="mc",
            pf=last.pf,
            beta=last.beta,
            evaluations=total.samples,
            warnings=tuple(self._warnings(last, interrupted)),
            no_answer=None if total.defined else NoAnswer("g is undefined in every sample. Check the formula."),
            samples=total.samples,
            seed=self.options.seed,
            cov=last.cov,
            ci=last.ci,
            undefined=total.undefined,
            failures=total.failures,
            sampler=self.options.sampler,
            engine=self.sampler.engine,
            g_mean=finite(total.mean) if total.defined else None,
            g_std=finite(total.std),
            beta_moments=beta_moments,
            pf_moments=None if beta_moments is None else normal.cdf(-beta_moments),
            convergence=convergence,
            histogram=self.histogram.bins(),
        )

    def region(self) -> FailureRegion:
        """Each draw is a function of its number, so the failing ones need not be kept."""

        def sample() -> Failures:
            x = np.hstack([self.sampler.points_at(block, fails) for block, fails in self.first_blocks if fails.size])
            return Failures(x, np.full(x.shape[1], 1 / sum(block.size for block, _ in self.first_blocks)))

        return FailureRegion(sample=sample if any(fails.size for _, fails in self.first_blocks) else None)

    def _warnings(self, last: Checkpoint, interrupted: bool) -> Iterator[Notice]:
        total = self.total
        if self.undefined_in is not None:
            example = self.sampler.undefined_point(self.undefined_in)
            yield undefined_notice(self.space.joint, total.undefined, total.samples, example)
        if not total.failures and total.defined:
            message = f"No sample of {total.samples:,} failed, which shows only that pf < {last.ci[1]:.3g}."
            yield Notice(Code.NO_FAILURES, f"{message} Raise --n, or use --method auto.")
        elif 0 < total.failures < min(_FEW, total.samples):
            message = f"Only {total.failures} of {total.samples:,} samples failed, so pf is rough."
            yield Notice(Code.FEW_FAILURES, f"{message} Go by its interval, or raise --n.")
        yield from self.notices
        if interrupted:
            yield INTERRUPTED
        elif self.options.cov is not None and not self.precise_enough:
            yield budget_notice(total.samples, last.cov, self.options.cov, self.space.budget.remaining)
        elif self.limit < self.asked and self.options.cov is None:
            message = f"The evaluations ran out after {total.samples:,} samples. Raise --max-evaluations."
            yield Notice(Code.BUDGET_REACHED, message)


def run(event: Event, study: Study) -> Finding:
    state = McRun(event, study)
    try:
        state.sample()
    except KeyboardInterrupt:
        if not state.total.samples:
            raise
        raise Interrupted(state.result(interrupted=True)) from None
    return Finding(state.result(), state.region())


def _cov(tally: Tally, replicates: Replicates | None) -> float | None:
    if replicates is not None and replicates.show_the_error(tally):
        return replicates.error / (tally.failures / tally.samples)
    return math.sqrt(1 / tally.failures - 1 / tally.samples) if tally.failures else None


def _checkpoint(tally: Tally, replicates: Replicates | None) -> Checkpoint:
    pf = tally.failures / max(tally.samples, 1)
    ci = binomial.interval(tally.failures, tally.samples, tally.undefined)
    if replicates is not None and replicates.show_the_error(tally):
        ci = max(pf - replicates.margin, 0.0), ci[1] if tally.undefined else min(pf + replicates.margin, 1.0)
    return Checkpoint(
        tally.samples, tally.failures, pf or None, finite(normal.beta_of(pf)), _cov(tally, replicates), ci
    )
