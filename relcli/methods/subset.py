"""Subset simulation (Au and Beck 2001): pf as a product of conditional probabilities of about 0.1 each."""

import math
from contextlib import closing

from relcli.estimators.estimate import Estimate
from relcli.estimators.subset import CHAIN_COST, Level, SubsetSimulation, simulate_subsets
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods.runner import carry_out, common_fields
from relcli.methods.study import Study
from relcli.results.result import record
from relcli.results.sampled import SampledResult
from relcli.sampling.blocks import in_order
from relcli.sampling.streams import Stream
from relcli.space.space import Space

_LEAST_IN_A_LEVEL, _MOST_IN_A_LEVEL = 100, 200_000
_MARGIN = 1.3  # on the level that the pilot calls for, so that one run is usually enough
_NUMBERS_IN_A_LEVEL = 4_000_000
_USUAL_LEVELS, _CHAIN_LENGTH = 5, 10


@record
class SubsetResult(SampledResult):
    runs: int
    samples_per_level: int
    levels: tuple[Level, ...]  # of the first run


class SubsetRun:
    """With `n` alone, n samples to a level. Otherwise a pilot sizes the runs that reach the cov, within n samples."""

    def __init__(self, event: Event, study: Study) -> None:
        self.space, self.options = space, options = event.space, study.options
        self.target = options.cov or (None if options.n else space.effort.subset_cov)
        self.largest = max(min(_NUMBERS_IN_A_LEVEL // space.dimension, _MOST_IN_A_LEVEL), 1000)
        self.size = self.samples = 0
        self.runs: list[SubsetSimulation] = []

    def sample(self) -> None:
        options, effort = self.options, self.space.effort
        if self.target is None:
            wanted = max(options.n or effort.subset_level, _LEAST_IN_A_LEVEL)
            runs = math.ceil(wanted / self.largest)
            self._expect(wanted * _USUAL_LEVELS, wanted // runs)
            self._repeat(wanted // runs, runs, first=1)
            return
        limit = int(options.n or self.space.affordable(CHAIN_COST))
        pilot = max(min(effort.subset_level, self.largest, limit // 10), _LEAST_IN_A_LEVEL)
        self._repeat(pilot, 1, first=0)
        levels, estimate = len(self.runs[0].levels), self.estimate
        affordable = (limit - self.samples) // levels
        if not estimate.pf or affordable <= pilot:
            return
        # The pilot is set aside: keeping it only when it looks precise would bias the answer.
        size = int(max(min(_MARGIN * pilot * (estimate.cov / self.target) ** 2, self.largest, affordable), pilot))
        self._expect(levels * min(pilot * (estimate.cov / self.target) ** 2, affordable), size)
        self._repeat(size, max(affordable // size, 1), first=1)

    def _expect(self, samples: float, size: int) -> None:
        self.space.expect(samples * self.options.repeats, at_once=size // _CHAIN_LENGTH)

    def _repeat(self, size: int, most_runs: int, first: int) -> None:
        options, done = self.options, list[SubsetSimulation]()

        def one(index: int) -> tuple[SubsetSimulation, Space]:
            fork = self.space.fork()

            def on_level(level: Level) -> None:
                if stopped:
                    raise _Stopped
                options.progress(len(done), expected, f"run {len(done) + 1}, at {level.pf:.0e}")

            return simulate_subsets(fork, fork.draws(options.seed, Stream.SUBSET, index), size, on_level=on_level), fork

        stopped, expected = False, float(most_runs)
        workers = 1 if size < self.largest else self.space.threads(options.workers)
        try:
            with closing(in_order(one, range(first, first + most_runs), workers)) as outcomes:
                for simulation, fork in outcomes:
                    self.space.absorb(fork)
                    self.samples += fork.points
                    done.append(simulation._replace(failures=simulation.failures[:, :0]) if done else simulation)
                    self.runs, self.size = done, size
                    if self.target is not None:
                        if self.estimate.reaches(self.target) or not self.estimate.pf:
                            return
                        expected = min(most_runs, len(done) * (self.estimate.cov / self.target) ** 2 + 1)
        finally:
            stopped = True  # runs that were started ahead give up at their next level

    @property
    def estimate(self) -> Estimate:
        """The mean of the runs. Where they differ by more than their own errors allow, their spread is the error."""
        runs = [run.estimate for run in self.runs]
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
        levels = tuple(self.runs[0].levels) if self.runs else ()
        return SubsetResult(method="subset", **fields, runs=len(self.runs), samples_per_level=self.size, levels=levels)

    def region(self) -> FailureRegion:
        return FailureRegion.of(self.space.joint, None, [first.weighted for first in self.runs[:1]])


class _Stopped(Exception):
    pass


def run(event: Event, study: Study) -> Finding:
    return carry_out(event, study, SubsetRun)
