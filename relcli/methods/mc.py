"""Monte Carlo: pf is the share of samples that fail."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from relcli.methods import binomial
from relcli.methods.histogram import Bin, histogram
from relcli.methods.options import Options
from relcli.methods.result import Interrupted, finite
from relcli.methods.sampled import INTERRUPTED, SampledResult, budget_notice, undefined_notice
from relcli.model import normal
from relcli.model.arrays import Array
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import Block, available_cores, in_order, keep_freed_memory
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
    g_mean: float | None
    g_std: float | None
    beta_moments: float | None
    pf_moments: float | None
    convergence: tuple[Checkpoint, ...]
    histogram: tuple[Bin, ...]


class _Run:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.sampler = Sampler(model, options.seed)
        self.limit = options.n or (DEFAULT_CAP if options.cov else DEFAULT_SAMPLES)
        self.total = Tally()
        self.decades: list[Tally] = []
        self.kept: list[Array] = []
        self.undefined_in: Block | None = None

    def sample(self) -> None:
        keep_freed_memory()
        blocks = self.sampler.plan(self.limit)
        with closing(in_order(self._evaluate, blocks, self.options.workers or available_cores())) as outcomes:
            for block, tally, g in outcomes:
                self._add(block, tally, g)
                if self.precise_enough:
                    return
                note = f"pf {self.total.failures / self.total.samples:.3g}" if self.total.failures else "no failures"
                self.options.progress(self.total.samples, self._expected_samples(), note)

    @property
    def precise_enough(self) -> bool:
        cov = _cov(self.total)
        return self.options.cov is not None and cov is not None and cov <= self.options.cov

    def _expected_samples(self) -> float:
        cov = _cov(self.total)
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
        if self.total.samples == 1000 * 10 ** len(self.decades):
            self.decades.append(self.total)

    def result(self, interrupted: bool) -> McResult:
        total = self.total
        earlier = [tally for tally in self.decades if tally.samples < total.samples]
        convergence = tuple(map(_checkpoint, [*earlier, total]))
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
            g_mean=finite(total.mean) if total.defined else None,
            g_std=finite(total.std),
            beta_moments=beta_moments,
            pf_moments=None if beta_moments is None else normal.cdf(-beta_moments),
            convergence=convergence,
            histogram=histogram(self.kept),
        )

    def _warnings(self, last: Checkpoint, interrupted: bool) -> Iterator[Notice]:
        total = self.total
        if self.undefined_in is not None:
            example = self.sampler.undefined_point(self.undefined_in)
            yield undefined_notice(self.model, total.undefined, total.samples, example)
        if not total.failures and total.defined:
            message = f"No sample of {total.samples:,} failed, which shows only that pf < {last.ci[1]:.3g}."
            yield Notice("no-failures", f"{message} Raise --n, or use --method form.")
        elif 0 < total.failures < min(_FEW, total.samples):
            message = f"Only {total.failures} of {total.samples:,} samples failed, so pf is rough."
            yield Notice("few-failures", f"{message} Go by its interval, or raise --n.")
        if interrupted:
            yield INTERRUPTED
        elif self.options.cov is not None and not self.precise_enough:
            yield budget_notice(total.samples, last.cov, self.options.cov)


def run(model: Model, options: Options) -> McResult:
    state = _Run(model, options)
    try:
        state.sample()
    except KeyboardInterrupt:
        if not state.total.samples:
            raise
        raise Interrupted(state.result(interrupted=True)) from None
    return state.result(interrupted=False)


def _cov(tally: Tally) -> float | None:
    return math.sqrt(1 / tally.failures - 1 / tally.samples) if tally.failures else None


def _checkpoint(tally: Tally) -> Checkpoint:
    pf = tally.failures / tally.samples
    ci = binomial.interval(tally.failures, tally.samples, tally.undefined)
    return Checkpoint(tally.samples, tally.failures, pf or None, finite(normal.beta_of(pf)), _cov(tally), ci)
