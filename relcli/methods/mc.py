"""Monte Carlo: pf is the share of samples that fail."""

import math
from collections.abc import Iterator
from contextlib import closing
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
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import Block, available_cores, in_order, keep_freed_memory
from relcli.sampling.engines import fallback_notice, sampler_for
from relcli.sampling.sampler import Sampler
from relcli.sampling.tally import Tally

DEFAULT_SAMPLES = 10**6
DEFAULT_CAP = 10**8  # when sampling until a cov is reached
HISTOGRAM_SAMPLES = 10**6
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
        self.limit = options.n or (DEFAULT_CAP if options.cov else DEFAULT_SAMPLES)
        self.total = Tally()
        self.decades: list[tuple[Tally, Replicates | None]] = []
        self.notices: list[Notice] = []
        self.kept: list[Array] = []
        self.undefined_in: Block | None = None

    def sample(self) -> None:
        keep_freed_memory()
        options, blocks = self.options, self.sampler.plan(self.limit)
        if self.replicates is not None:
            self.notices += [fallback_notice(f"it has no {options.sampler} sampler")] * (options.engine == "compiled")
        elif options.cov is not None and options.engine == "auto":
            # How long the run will be, and so whether compiling pays, is known only once it has begun.
            self._run_blocks(takewhile(lambda block: block.start < HISTOGRAM_SAMPLES, self.sampler.plan(self.limit)))
            blocks = dropwhile(lambda block: block.start < HISTOGRAM_SAMPLES, blocks)
        if self.precise_enough:
            return
        if self.replicates is None:
            work = self._expected_samples() * options.repeats
            self.sampler, self.notices = sampler_for(self.model, options.seed, options.engine, work)
        self._run_blocks(blocks)

    def _run_blocks(self, blocks: Iterator[Block]) -> None:
        with closing(in_order(self._evaluate, blocks, self.options.workers or available_cores())) as outcomes:
            for block, tally, g in outcomes:
                self._add(block, tally, g)
                if self.precise_enough:
                    return
                note = f"pf {self.total.failures / self.total.samples:.3g}" if self.total.failures else "no failures"
                self.options.progress(self.total.samples, self._expected_samples(), note)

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

    def _evaluate(self, block: Block) -> tuple[Block, Tally, Array | None]:
        if block.start >= HISTOGRAM_SAMPLES:
            return block, self.sampler.tally(block), None
        g = self.sampler.g(block)
        return block, Tally.of(g), g

    def _add(self, block: Block, tally: Tally, g: Array | None) -> None:
        if g is not None:
            self.kept.append(g)
        if tally.undefined and self.undefined_in is None:
            self.undefined_in = block
        self.total = self.total.joined(tally)
        if self.replicates is not None:
            self.replicates = self.replicates.including(tally)
        if len(str(self.total.samples)) > max(len(str(block.start)), 3):  # a power of ten has been reached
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
            yield budget_notice(total.samples, last.cov, self.options.cov)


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
