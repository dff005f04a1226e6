"""Where evaluations run: on threads here, each minding one process, or on the workers of a cluster."""

import atexit
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Protocol

from relcli.errors import SolverBroken
from relcli.external import function_host
from relcli.external.command import CommandRunner, write_files
from relcli.external.processes import Outcome, Processes, Stopped, exit_text, tail_of, timed_out
from relcli.formula.elements import by_vector
from relcli.model.external import Command, Function, Solver

if TYPE_CHECKING:
    from relcli.sampling.cluster import Cluster

_HOST = Path(__file__).with_name("function_host.py")
_LEAST_TO_IMPORT = 60  # seconds; importing may well take longer than an evaluation
_SECONDS_TO_EXIT = 2
Points = Sequence[Sequence[float]]
_SECONDS_DEAF = 0.1  # on Windows, Ctrl-C does not end a wait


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


class Executor(Protocol):
    @property
    def slots(self) -> int: ...

    def submit(self, points: Points) -> Any: ...

    def wait_for_any(self, futures: Collection[Any]) -> Collection[Any]: ...

    def outcomes(self, future: Any) -> list[Outcome]: ...

    def close(self) -> None: ...


def runner_for(solver: Solver) -> CommandRunner | FunctionRunner:
    return (
        CommandRunner(solver, solver.call) if isinstance(solver.call, Command) else FunctionRunner(solver, solver.call)
    )


class LocalExecutor:
    def __init__(self, solver: Solver, workers: int) -> None:
        self.slots, self.runner = workers, runner_for(solver)
        self._threads = ThreadPoolExecutor(workers)

    def submit(self, points: Points) -> Any:
        return self._threads.submit(self.runner.run, points)

    def wait_for_any(self, futures: Collection[Any]) -> Collection[Any]:
        while not (done := wait(futures, _SECONDS_DEAF, FIRST_COMPLETED).done):
            pass
        return done

    def outcomes(self, future: Any) -> list[Outcome]:
        outcomes: list[Outcome] = future.result()
        return outcomes

    def close(self) -> None:
        self.runner.processes.stop()
        self._threads.shutdown(cancel_futures=True)
        self.runner.close()


class GivenExecutor(LocalExecutor):
    """For a function that Python has given. One worker calls it on the caller's own thread, where Ctrl-C reaches it."""

    def __init__(self, solver: Solver, workers: int) -> None:
        assert isinstance(solver.call, Function)
        self.slots, self._threads, self.function = workers, ThreadPoolExecutor(workers), solver.call.given
        self.job = job_for(solver, solver.call)
        self.job["taken"] = set(self.job["keywords"])

    def _run(self, points: Points) -> list[Outcome]:
        assert self.function is not None
        replies = function_host.call(self.function, self.job, list(map(list, points)))
        return [Outcome(None, reply) if isinstance(reply, str) else Outcome(reply) for reply in replies]

    def submit(self, points: Points) -> Any:
        if self.slots > 1:
            return self._threads.submit(self._run, points)
        future: Future[list[Outcome]] = Future()
        future.set_result(self._run(points))
        return future

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class ClusterExecutor:
    def __init__(self, solver: Solver, cluster: "Cluster") -> None:
        self.cluster, self.shared = cluster, cluster.share(_RemoteRunner, solver)

    @property
    def slots(self) -> int:
        return 2 * self.cluster.threads  # one running and one on its way

    def submit(self, points: Points) -> Any:
        return self.cluster.submit(self.shared, "run", points)

    def wait_for_any(self, futures: Collection[Any]) -> Collection[Any]:
        return self.cluster.wait_for_any(futures)

    def outcomes(self, future: Any) -> list[Outcome]:
        outcomes: list[Outcome] = self.cluster.result(future)
        return outcomes

    def close(self) -> None:
        self.cluster.release(self.shared)


class _RemoteRunner:
    """On a worker: the model's files are unpacked into a folder that stands in for the problem's own."""

    def __init__(self, solver: Solver) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="relcli-model-")
        # A Python model may be above the problem file, so the stand-in lies as deep as that needs.
        depth = max((Path(name).parts.count("..") for name in solver.files), default=0)
        home = Path(self._folder.name, *["problem"] * depth)
        home.mkdir(parents=True, exist_ok=True)
        write_files(home, {name: file for name, file in solver.files.items() if not Path(name).is_absolute()})
        self._runner = runner_for(solver._replace(folder=str(home)))
        atexit.register(self.close)

    def run(self, points: Points) -> list[Outcome]:
        return self._runner.run(points)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._runner.close()
        self._folder.cleanup()
