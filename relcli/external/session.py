"""The evaluations of one command: none made twice, each journalled as it ends, and all within the budget."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from relcli.errors import SolverBroken, listing
from relcli.external.command import FOLDERS_KEPT
from relcli.external.executors import Executor
from relcli.external.journal import Journal
from relcli.external.processes import Outcome
from relcli.model.external import Runner, Solver
from relcli.model.limit_state import Budget
from relcli.numerics.arrays import Array

_FIRST_FAILURES = 8  # so many in a row at the start mean that the model does not work at all
_MOST_REMEMBERED, _BYTES_REMEMBERED = 2_000_000, 200_000_000
_SECONDS_OF_A_SHUTDOWN = 5  # a batch system signals the processes of a job one by one


class Session(Runner):
    def __init__(
        self,
        solver: Solver,
        executor: Executor,
        journal: Journal | None,
        budget: Budget,
        step: float | None,
        on_progress: Callable[[float, float, str], None],
    ) -> None:
        super().__init__(budget, step)
        self.solver, self.executor, self.journal = solver, executor, journal
        self.on_progress = on_progress
        self._batch = solver.points_in_a_call()
        self._room = min(_MOST_REMEMBERED, _BYTES_REMEMBERED // (8 * len(solver.inputs) + 32 * len(solver.outputs)))
        self._recorded = journal.recorded() if journal else {}
        self.doubts = journal.doubts() if journal else ()
        self._failed_at: dict[bytes, float] = {}
        self._known: dict[bytes, Outcome] = {}
        self._failures: list[tuple[bytes, Outcome]] = []
        self._works = any(outcome.values for outcome in self._recorded.values())
        # Failures wait here until something succeeds: if the fault is in the set-up, they must be tried again.
        self._unrecorded: list[tuple[bytes, Outcome]] = []

    @contextmanager
    def open_to_interruption(self) -> Iterator[None]:
        """What stops relcli may reach a solver first, which may then exit as for any error. That is tried again."""
        try:
            yield
        except KeyboardInterrupt:
            since = time.monotonic() - _SECONDS_OF_A_SHUTDOWN
            if self.journal:
                with suppress(SolverBroken):
                    self.journal.forget(key for key, when in self._failed_at.items() if when > since)
            raise

    @property
    def parallel(self) -> int:
        return self.executor.slots * self._batch

    def earlier(self, purpose: str) -> tuple[Array, Array]:
        older = self.journal.older_than(purpose) if self.journal else ()
        known = {key: self._recorded[key] for key in older if key in self._recorded} | self._known
        keys, nothing = sorted(known), (math.nan,) * len(self.solver.outputs)
        inputs = np.frombuffer(b"".join(keys), "<f8").reshape(len(keys), len(self.solver.inputs))
        return inputs.T, np.array([known[key].values or nothing for key in keys]).reshape(len(keys), len(nothing)).T

    def knows(self, inputs: Array) -> bool:
        return all(key in self._known for key in _keys(inputs))

    def outputs(self, inputs: Array, on_each: Callable[[int], None] | None = None) -> Array:
        # The latest stay, since points that were evaluated together are asked for again in parts.
        self._room = max(self._room, 4 * inputs.shape[1])
        if len(self._known) > self._room:
            self._known = dict(islice(self._known.items(), len(self._known) - self._room // 2, None))
        keys, valid = _keys(inputs), np.atleast_1d(np.isfinite(inputs).all(axis=0))
        wanted = list(
            dict.fromkeys(key for key, sound in zip(keys, valid, strict=True) if sound and key not in self._known)
        )
        # A journalled evaluation counts as it did when it was made, so that a resumed run ends as an unbroken one.
        self.budget.spend(len(wanted))
        self._known.update((key, self._recorded[key]) for key in wanted if key in self._recorded)
        try:
            self._evaluate([key for key in wanted if key not in self._known], on_each)
        finally:
            self.budget.used -= sum(key not in self._known for key in wanted)
            self._failures += [
                (key, self._known[key]) for key in wanted if key in self._known and not self._known[key].values
            ]
        nothing = (math.nan,) * len(self.solver.outputs)
        rows = [(self._known[key].values or nothing) if key in self._known else nothing for key in keys]
        return np.array(rows).reshape(len(keys), len(nothing)).T

    def _evaluate(self, keys: list[bytes], on_each: Callable[[int], None] | None) -> None:
        size = min(self._batch, math.ceil(len(keys) / self.executor.slots) or 1)
        waiting = deque(keys[start : start + size] for start in range(0, len(keys), size))
        running: dict[Any, list[bytes]] = {}
        repeated: set[bytes] = set()
        done = 0
        while waiting or running:
            while waiting and len(running) < self.executor.slots:
                task = waiting.popleft()
                running[self.executor.submit([np.frombuffer(key, "<f8").tolist() for key in task])] = task
            for future in self.executor.wait_for_any(running):
                task, outcomes = running.pop(future), self.executor.outcomes(future)
                if outcomes[0].ended_from_outside and task[0] not in repeated:
                    repeated.add(task[0])  # only once: it may be this very point that runs out of memory
                    waiting.appendleft(task)
                else:
                    self._finish(task, outcomes)
                    done += len(task)
            self._stop_if_broken(keys)
            if on_each:
                on_each(done)
            else:
                self.on_progress(done, len(keys), f"{self.budget.used - len(keys) + done:,} evaluations")

    def _finish(self, keys: Sequence[bytes], outcomes: Sequence[Outcome]) -> None:
        finished = list(zip(keys, outcomes, strict=True))
        self._works = self._works or any(outcome.values for outcome in outcomes)
        self._unrecorded += finished
        self._failed_at.update((key, time.monotonic()) for key, outcome in finished if not outcome.values)
        if self._works:
            if self.journal:
                self.journal.record(self._unrecorded)
            self._unrecorded = []
        self._known.update(finished)

    def _stop_if_broken(self, keys: list[bytes]) -> None:
        """Judged by the first points asked for, not the first to end, since failures tend to end sooner."""
        needed = _FIRST_FAILURES - len(self._failures)
        if not self._works and len(keys) >= needed and all(key in self._known for key in keys[:needed]):
            raise SolverBroken(self.why_nothing_works() or "")

    def why_nothing_works(self) -> str | None:
        if self._works or not self._unrecorded:
            return None
        first, count = self._unrecorded[0][1], len(self._unrecorded)
        which = (
            "The model's first evaluation failed" if count == 1 else f"The model's first {count} evaluations all failed"
        )
        printed = f" It printed:\n{first.printed}" if first.printed else ""
        return f"{which}: {first.error}.{_kept(self._unrecorded)}{printed}"

    def trouble(self) -> str:
        if not self._failures or not self._works:
            return ""
        key, first = self._failures[0]
        values = zip(self.solver.inputs, np.frombuffer(key, "<f8"), strict=True)
        point = listing((f"{name} = {value:.6g}" for name, value in values), most=8)
        count = f"{len(self._failures):,} of the model's {self.budget.used:,} evaluations failed"
        return f"{count}. At {point}, {first.error}.{_kept(self._failures)}"


def _keys(inputs: Array) -> list[bytes]:
    return [point.tobytes() for point in np.ascontiguousarray(inputs.T + 0.0, dtype="<f8")]


def _kept(failures: Sequence[tuple[bytes, Outcome]]) -> str:
    folders = [outcome.folder for _, outcome in failures if outcome.folder][:FOLDERS_KEPT]
    return f" Kept for you to look at: {' '.join(folders)}" if folders else ""
