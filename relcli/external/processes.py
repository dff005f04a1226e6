"""Starts a model's processes so that each can be ended with all its children."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

BLAS_CAPPED = "RELCLI_CAPPED_BLAS"  # set when the cap on OpenBLAS's threads is ours, and not meant for a solver


class Outcome(NamedTuple):
    """Of one evaluation."""

    values: tuple[float, ...] | None
    error: str = ""
    printed: str = ""  # the end of what it wrote to standard error
    folder: str = ""  # if that was kept


class Stopped(Exception):
    """The run is over, so this evaluation's end says nothing about the model."""


class Processes:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self.stopped = False
        ours = (BLAS_CAPPED, "OPENBLAS_NUM_THREADS") if BLAS_CAPPED in os.environ else ()
        self._environment = {name: value for name, value in os.environ.items() if name not in ours}

    def start(self, arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self.stopped:
                raise Stopped
            process = subprocess.Popen(arguments, env=self._environment, start_new_session=True, **options)
            self._running.add(process)
        return process

    def end(self, process: "subprocess.Popen[bytes]") -> None:
        _kill_group(process)
        process.wait()
        with self._lock:
            self._running.discard(process)

    def stop(self) -> None:
        with self._lock:
            self.stopped = True
            for process in self._running:
                _kill_group(process)


@contextmanager
def deadline(process: "subprocess.Popen[bytes]", seconds: float | None) -> Iterator[threading.Event]:
    """The event is set if time ran out. A timer leaves the caller free to block, which notices an exit at once."""
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        _kill_group(process)

    timer = threading.Timer(seconds or 0, expire)
    timer.daemon = True
    if seconds is not None:
        timer.start()
    try:
        yield expired
    finally:
        timer.cancel()


def timed_out(seconds: float | None) -> str:
    return f"it timed out after {seconds or 0:g} s"


def exit_text(status: int) -> str:
    return f"it was ended by signal {-status}" if status < 0 else f"it exited with status {status}"


def tail_of(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
    return "\n".join(file.read().decode(errors="replace").strip().splitlines()[-12:])


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        elif process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
