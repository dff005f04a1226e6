"""Evaluates a Python model in processes of its own, where a crash, a hang or a print cannot harm the run."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from relcli.errors import SolverBroken
from relcli.external.processes import Outcome, Processes, Stopped, exit_text, tail_of, timed_out
from relcli.formula.elements import by_vector
from relcli.model.external import Function, Solver

_HOST = Path(__file__).with_name("function_host.py")
_LEAST_TO_IMPORT = 60  # seconds; importing may well take longer than an evaluation
_SECONDS_TO_EXIT = 2


def _sizes(names: Sequence[str]) -> dict[str, int | None]:
    """None for one number."""
    return {name: None if elements == [name] else len(elements) for name, elements in by_vector(names).items()}


def job_for(solver: Solver, function: Function) -> dict[str, Any]:
    """How function_host is to call it."""
    inputs = by_vector(solver.inputs)
    return {
        "path": str(Path(solver.folder, function.file)),
        "name": function.name,
        "keywords": {function.keywords[name]: size for name, size in _sizes(solver.inputs).items()},
        "constants": [function.keywords[name] for name in inputs if function.constants.issuperset(inputs[name])],
        "outputs": _sizes(solver.outputs),
        "vectorized": function.vectorized,
    }


class _Host:
    def __init__(self, processes: Processes, folder: Path) -> None:
        self.printed = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        arguments = [sys.executable, "-B", "-u", "-P", str(_HOST)]
        self.process = processes.start(
            arguments, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self.printed
        )

    def ask(self, request: object) -> Any:
        """Raises EOFError if the process has gone."""
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        self.printed.seek(0)
        self.printed.truncate()
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):  # its own status says why, and ending it would hide that
                self.process.wait(_SECONDS_TO_EXIT)
            raise EOFError from None

    def close(self, processes: Processes) -> None:
        processes.end(self.process)
        for file in (self.process.stdin, self.process.stdout, self.printed):
            with suppress(OSError):
                if file:
                    file.close()


class FunctionRunner:
    def __init__(self, solver: Solver, function: Function) -> None:
        self.solver, self.function = solver, function
        self.processes = Processes()
        self._idle: SimpleQueue[_Host] = SimpleQueue()

    def run(self, points: Sequence[Sequence[float]]) -> list[Outcome]:
        """One point, unless the function is vectorized."""
        host = self._idle_host() or self._new_host()
        try:
            with self.processes.deadline(host.process, self.solver.timeout) as expired:
                replies = host.ask(points)
        except EOFError:
            printed = tail_of(host.printed)
            host.close(self.processes)
            if self.processes.stopped:
                raise Stopped from None
            error = timed_out(self.solver.timeout) if expired.is_set() else exit_text(host.process.returncode)
            return [Outcome(None, error, printed)] * len(points)
        printed = tail_of(host.printed) if any(isinstance(reply, str) for reply in replies) else ""
        if expired.is_set():  # the answer came just in time
            host.close(self.processes)
        else:
            self._idle.put(host)
        return [Outcome(None, reply, printed) if isinstance(reply, str) else Outcome(reply) for reply in replies]

    def close(self) -> None:
        self.processes.stop()
        while not self._idle.empty():
            self._idle.get().close(self.processes)

    def _idle_host(self) -> _Host | None:
        with suppress(Empty):
            while (host := self._idle.get_nowait()).process.poll() is not None:
                host.close(self.processes)
            return host
        return None

    def _new_host(self) -> _Host:
        solver, function = self.solver, self.function
        host = _Host(self.processes, Path(solver.folder))
        job = job_for(solver, function)
        seconds = solver.timeout and max(solver.timeout, _LEAST_TO_IMPORT)
        try:
            with self.processes.deadline(host.process, seconds) as expired:
                failure = host.ask(job)
        except EOFError:
            failure = "it timed out" if expired.is_set() else "its process ended"
        if failure is None:
            return host
        printed = tail_of(host.printed)
        host.close(self.processes)
        if self.processes.stopped:
            raise Stopped
        raise SolverBroken(f"{function.file} cannot be imported: {failure}.\n{printed}".strip())
