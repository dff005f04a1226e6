"""Subset simulation: pf as a product of conditional probabilities of about 0.1 each."""

import math
from contextlib import closing
from dataclasses import dataclass, replace

from relcli.methods.differences import space_of
from relcli.methods.options import Options
from relcli.methods.rare.effort import FRUGAL_LIMIT, WORK
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.levels import Descent, Level, descend
from relcli.methods.rare.runner import carry_out, common_fields
from relcli.methods.sampled import SampledResult
from relcli.methods.search.survey import Survey
from relcli.methods.self_check import self_check
from relcli.methods.space import Space
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import available_cores, in_order
from relcli.sampling.streams import Draws

DEFAULT_COV = 0.05
_PILOT = 5000
_FRUGAL_LEVEL = 500
_LEAST_IN_A_LEVEL = 100
_NUMBERS_IN_A_LEVEL = 4_000_000


@dataclass(frozen=True, kw_only=True)
class SubsetResult(SampledResult):
    runs: int
    samples_per_level: int
    levels: tuple[Level, ...]  # of the first run


class SubsetRun:
    """With `n` alone, n samples to a level. Otherwise a pilot sizes the runs that reach the cov, within n samples."""

    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.target = options.cov or (None if options.n or space.frugal else DEFAULT_COV)
        self.largest = max(min(_NUMBERS_IN_A_LEVEL // space.size, 200_000), 1000)
        self.size = self.samples = 0
        self.descents: list[Descent] = []

    def sample(self) -> None:
        options = self.options
        if self.target is None:
            wanted = max(options.n or int(min(_FRUGAL_LEVEL, self.space.remaining / 4)), _LEAST_IN_A_LEVEL)
            runs = math.ceil(wanted / self.largest)
            self._repeat(wanted // runs, runs, first=1)
            return
        usual = FRUGAL_LIMIT if self.space.frugal else max(WORK / (self.space.cost + 60), 10**6)
        limit = int(min(options.n or usual, self.space.remaining))
        pilot = max(min(_FRUGAL_LEVEL if self.space.frugal else _PILOT, self.largest, limit // 10), _LEAST_IN_A_LEVEL)
        self._repeat(pilot, 1, first=0)
        levels, estimate = len(self.descents[0].levels), self.estimate
        affordable = (limit - self.samples) // levels
        if not estimate.pf or affordable <= pilot:
            return
        # The pilot is set aside: keeping it only when it looks precise would bias the answer.
        size = int(max(min(1.3 * pilot * (estimate.cov / self.target) ** 2, self.largest, affordable), pilot))
        self._repeat(size, max(affordable // size, 1), first=1)

    def _repeat(self, size: int, most_runs: int, first: int) -> None:
        options, done = self.options, list[Descent]()

        def one(index: int) -> tuple[Descent, Space]:
            fork = self.space.fork()

            def on_level(level: Level) -> None:
                if stopped:
                    raise _Stopped
                options.progress(len(done), expected, f"run {len(done) + 1}, at {level.pf:.0e}")

            return descend(fork, Draws(options.seed, 6, index), size, on_level=on_level), fork

        stopped, expected = False, float(most_runs)
        workers = 1 if size < self.largest or self.space.model.meter else options.workers or available_cores()
        try:
            with closing(in_order(one, range(first, first + most_runs), workers)) as outcomes:
                for descent, fork in outcomes:
                    self.space.absorb(fork)
                    self.samples += fork.evaluations
                    done.append(descent._replace(failures=descent.failures[:, :0]))
                    self.descents, self.size = done, size
                    if self.target is not None:
                        if self.estimate.reaches(self.target) or not self.estimate.pf:
                            return
                        expected = min(most_runs, len(done) * (self.estimate.cov / self.target) ** 2 + 1)
        finally:
            stopped = True  # runs that were started ahead give up at their next level

    @property
    def estimate(self) -> Estimate:
        """The mean of the runs. Where they differ by more than their own errors allow, their spread is the error."""
        runs = [descent.estimate for descent in self.descents]
        mean = sum(run.pf for run in runs) / max(len(runs), 1)
        if not mean:
            return Estimate()
        parts = [(run.pf / mean * run.cov / len(runs)) ** 2 if run.pf else 0.0 for run in runs]
        within, undefined = sum(parts), sum(run.undefined for run in runs) / len(runs)
        noise = sum(part**2 / run.freedom for part, run in zip(parts, runs, strict=True) if part)
        between = sum((run.pf / mean - 1) ** 2 for run in runs) / max(len(runs) * (len(runs) - 1), 1)
        return Estimate(mean, math.sqrt(max(within, between)), within**2 / noise if noise else 0.0, undefined)

    def result(self) -> SubsetResult:
        fields = common_fields(self.space, self.options, self.estimate, self.samples, self.target)
        levels = tuple(self.descents[0].levels) if self.descents else ()
        return SubsetResult(
            method="subset", **fields, runs=len(self.descents), samples_per_level=self.size, levels=levels
        )


class _Stopped(Exception):
    pass


def run(model: Model, options: Options) -> SubsetResult:
    result = carry_out(model, options, SubsetRun)
    if result.pf is None or result.pf > 0.1 or model.meter is not None:
        return result
    # The levels follow g downhill, so they can miss a region that g does not lead to, and never know it.
    space = space_of(model)
    check, _ = self_check(Survey.from_samples(space), result.pf)
    result = replace(result, evaluations=result.evaluations + space.evaluations)
    if check.ci[0] < 1.15 * result.ci[1]:
        return result
    message = f"A check by other samples gives pf = {check.pf:.3g}: the levels have missed a region. Use --method auto."
    return replace(
        result, ci=(result.ci[0], check.ci[1]), warnings=(Notice("regions-missed", message), *result.warnings)
    )
