"""Starts a model's processes so that each can be ended with all its children."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

from relcli.external import windows
from relcli.external.windows import put_in_job

BLAS_CAPPED = "RELCLI_CAPPED_BLAS"  # set when the cap on OpenBLAS's threads is ours, and not meant for a solver
_SECONDS_FOR_TASKKILL = 5
_SENT_SIGNALS = (1, 2, 3, 9, 15)  # HUP, INT, QUIT, KILL and TERM, which no fault in a program raises
_SENT_ON_WINDOWS = (0xC000013A, 0x40010004, 0xC000026B)  # Ctrl-C or a closed console, a shutdown, a log-off
# A shell reports the signal that ended its child as 128 more.
_STATUSES_FROM_OUTSIDE = (
    *(-each for each in _SENT_SIGNALS),
    *(128 + each for each in _SENT_SIGNALS),
    *_SENT_ON_WINDOWS,
)


class Outcome(NamedTuple):
    """Of one evaluation."""

    values: tuple[float, ...] | None
    error: str = ""
    printed: str = ""  # the end of what it wrote to standard error
    folder: str = ""  # if that was kept

    @property
    def ended_from_outside(self) -> bool:
        """Judged by the error's text, which is all that a journal holds."""
        return self.values is None and self.error in map(exit_text, _STATUSES_FROM_OUTSIDE)


class Stopped(Exception):
    """The run is over, so this evaluation's end says nothing about the model."""


class Processes:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._jobs: dict[subprocess.Popen[bytes], Callable[[], object] | None] = {}
        self._lock = threading.Lock()
        self.stopped = False
        ours = (BLAS_CAPPED, "OPENBLAS_NUM_THREADS") if BLAS_CAPPED in os.environ else ()
        self._environment = {name: value for name, value in os.environ.items() if name not in ours}
        # What a model prints is read as UTF-8. On Windows, Python would write a code page that has no σ.
        self._environment["PYTHONIOENCODING"] = "utf-8:backslashreplace"

    def start(self, arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        """In a group of its own, which Ctrl-C at the terminal does not reach."""
        command = arguments
        if sys.platform == "win32":
            options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
            if path := windows.batch_file(arguments[0]):
                command = windows.command_line([path, *arguments[1:]])
        with self._lock:
            if self.stopped:
                raise Stopped
            process = subprocess.Popen(command, env=self._environment, start_new_session=True, **options)
            self._running.add(process)
            self._jobs[process] = put_in_job(process.pid)
        return process

    def end(self, process: "subprocess.Popen[bytes]") -> None:
        self._kill(process)
        process.wait()
        with self._lock:
            self._running.discard(process)

    def stop(self) -> None:
        with self._lock:
            self.stopped = True
            for process in self._running:
                self._kill(process)

    @contextmanager
    def deadline(self, process: "subprocess.Popen[bytes]", seconds: float | None) -> Iterator[threading.Event]:
        """The event is set if time ran out. A timer leaves the caller free to block, which notices an exit at once."""
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self._kill(process)

        timer = threading.Timer(seconds or 0, expire)
        timer.daemon = True
        if seconds is not None:
            timer.start()
        try:
            yield expired
        finally:
            timer.cancel()

    def _kill(self, process: "subprocess.Popen[bytes]") -> None:
        with suppress(OSError, subprocess.TimeoutExpired):
            if end_job := self._jobs.pop(process, None):
                end_job()
            elif hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
            elif process.poll() is None:
                taskkill, quiet = ["taskkill", "/F", "/T", "/PID", str(process.pid)], subprocess.DEVNULL
                subprocess.run(taskkill, stdout=quiet, stderr=quiet, timeout=_SECONDS_FOR_TASKKILL, check=False)
        with suppress(OSError):
            process.kill()  # whatever became of its children, waiting for it must end


def timed_out(seconds: float | None) -> str:
    return f"it timed out after {seconds or 0:g} s"


def exit_text(status: int) -> str:
    return f"it was ended by signal {-status}" if status < 0 else f"it exited with status {status}"


def tail_of(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
    return "\n".join(file.read().decode(errors="replace").strip().splitlines()[-12:])
