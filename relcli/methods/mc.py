"""Monte Carlo: pf is the share of samples that fail."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from typing import NamedTuple

from relcli.methods import binomial
from relcli.methods.histogram import Bin, histogram
from relcli.methods.options import Options
from relcli.methods.replicates import Replicates
from relcli.methods.result import Interrupted, finite
from relcli.methods.sampled import INTERRUPTED, SampledResult, budget_notice, undefined_notice
from relcli.model import normal
from relcli.model.arrays import Array
from relcli.model.external import BudgetSpent
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import Block, available_cores, in_order, keep_freed_memory, passes_a_decade
from relcli.sampling.engines import fallback_notice, sampler_for, sampler_on_worker
from relcli.sampling.metered import once_evaluated
from relcli.sampling.sampler import HISTOGRAM_SAMPLES, BlockOutcome, Sampler
from relcli.sampling.tally import Tally

DEFAULT_SAMPLES = 10**6
DEFAULT_CAP = 10**8  # when sampling until a cov is reached
_DEAR_SAMPLES, _DEAR_CAP = 1000, 100_000  # the same for an external model
_FEW = 25  # fewer failures than this leave a cov above 0.2


class Checkpoint(NamedTuple):
    samples: int
    failures: int
    pf: float | None
    beta: float | None
    cov: float | None
    ci: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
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
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.sampler = Sampler(model, options.seed)
        self.replicates: Replicates | None = None
        if options.sampler != "random":
            from relcli.sampling.designs import DesignSampler

            self.sampler = DesignSampler(model, options.seed, options.sampler, open_ended=options.cov is not None)
            self.replicates = Replicates()
        self.asked = options.n or (DEFAULT_CAP if options.cov else DEFAULT_SAMPLES)
        self.budget = math.inf if model.meter is None else model.meter.remaining
        if model.external is not None and not options.n:
            self.asked = options.max_evaluations or (_DEAR_CAP if options.cov else _DEAR_SAMPLES)
        self.limit = int(min(self.asked, self.budget))
        if not self.limit:
            raise BudgetSpent
        self.total = Tally()
        self.decades: list[tuple[Tally, Replicates | None]] = []
        self.notices: list[Notice] = []
        self.kept: list[Array] = []
        self.undefined_in: Block | None = None

    def sample(self) -> None:
        keep_freed_memory()
        options, blocks = self.options, self.sampler.plan(self.limit)
        if self.replicates is not None or self.model.external is not None:
            lacking = (
                "it cannot run an external model" if self.model.external else f"it has no {options.sampler} sampler"
            )
            self.notices += [fallback_notice(lacking)] * (options.engine == "compiled")
        else:
            if options.cov is not None and options.engine == "auto":
                # How long the run will be, and so whether compiling pays, is known only once it has begun.
                self._take(takewhile(lambda block: block.start < HISTOGRAM_SAMPLES, self.sampler.plan(self.limit)))
                blocks = dropwhile(lambda block: block.start < HISTOGRAM_SAMPLES, blocks)
                if self.precise_enough:
                    return
            work = self._expected_samples() * options.repeats
            self.sampler, self.notices = sampler_for(self.model, options.seed, options.engine, work)
        self._take(blocks)

    def _take(self, blocks: Iterator[Block]) -> None:
        with closing(self._outcomes(blocks)) as outcomes:
            for outcome in outcomes:
                self._add(*outcome)
                if self.precise_enough:
                    return
                self._show_progress(self.total.samples)

    def _outcomes(self, blocks: Iterator[Block]) -> Generator[BlockOutcome, None, None]:
        options, model = self.options, self.model
        if model.external is not None and model.meter is not None:
            # With --cov the run may stop early, and the evaluations made by then must not depend on the workers.
            together = 200 if options.cov else max(200, 16 * model.meter.parallel)
            evaluated = once_evaluated(self.sampler, blocks, together, self._show_progress)
            return (self.sampler.outcome(block) for block in evaluated)
        if options.cluster is None:
            return in_order(self.sampler.outcome, blocks, options.workers or available_cores())
        if self.replicates is None:
            shared = options.cluster.share(sampler_on_worker, model, options.seed, self.sampler.engine)
        else:
            shared = options.cluster.share(copy, self.sampler)
        return options.cluster.in_order(shared, "outcome", blocks)

    def _show_progress(self, done: int) -> None:
        note = f"pf {self.total.failures / self.total.samples:.3g}" if self.total.failures else "no failures yet"
        self.options.progress(done, self._expected_samples(), note)

    @property
    def precise_enough(self) -> bool:
        cov = _cov(self.total, self.replicates)
        if self.options.cov is None or cov is None or self.total.samples < min(self.options.least_samples, self.limit):
            return False
        return cov <= self.options.cov

    def _expected_samples(self) -> float:
        cov = _cov(self.total, self.replicates)
        if self.options.cov is None or cov is None:
            return self.limit
        return min(self.limit, self.total.samples * (cov / self.options.cov) ** 2)

    def _add(self, block: Block, tally: Tally, g: Array | None) -> None:
        if g is not None:
            self.kept.append(g)
        if tally.undefined and self.undefined_in is None:
            self.undefined_in = block
        self.total = self.total.joined(tally)
        if self.model.meter is not None and self.model.external is None:
            self.model.meter.spend(tally.samples)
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
            problem=self.model.name,
            method="mc",
            pf=last.pf,
            beta=last.beta,
            evaluations=total.samples,
            warnings=tuple(self._warnings(last, interrupted)),
            reason=None if total.defined else "g is undefined in every sample. Check the formula.",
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
            histogram=histogram(self.kept) if self.kept else (),
        )

    def _warnings(self, last: Checkpoint, interrupted: bool) -> Iterator[Notice]:
        total = self.total
        if self.undefined_in is not None:
            example = self.sampler.undefined_point(self.undefined_in)
            yield undefined_notice(self.model, total.undefined, total.samples, example)
        if not total.failures and total.defined:
            message = f"No sample of {total.samples:,} failed, which shows only that pf < {last.ci[1]:.3g}."
            yield Notice("no-failures", f"{message} Raise --n, or use --method auto.")
        elif 0 < total.failures < min(_FEW, total.samples):
            message = f"Only {total.failures} of {total.samples:,} samples failed, so pf is rough."
            yield Notice("few-failures", f"{message} Go by its interval, or raise --n.")
        yield from self.notices
        if interrupted:
            yield INTERRUPTED
        elif self.options.cov is not None and not self.precise_enough:
            yield budget_notice(total.samples, last.cov, self.options.cov, self.budget - total.samples)
        elif self.limit < self.asked and self.options.cov is None:
            message = f"The evaluations ran out after {total.samples:,} samples. Raise --max-evaluations."
            yield Notice("budget-reached", message)


def run(model: Model, options: Options) -> McResult:
    state = McRun(model, options)
    try:
        state.sample()
    except KeyboardInterrupt:
        if not state.total.samples:
            raise
        raise Interrupted(state.result(interrupted=True)) from None
    return state.result()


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
