"""Times whole processes in turn, so that a busy moment slows every contender alike."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
RELCLI = str(Path(sys.executable).with_name("relcli"))


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def once(command):
    started = time.perf_counter()
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, stderr=errors, cwd=ROOT
        ) as process,
    ):
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            errors.seek(0)
            raise SystemExit(f"failed: {command}\n{errors.read().decode()}")
    return Timing(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output)


def in_turn(commands, rounds):
    """For each command: the median time, and the largest peak memory."""
    runs = zip(*([once(command) for command in commands] for _ in range(rounds)), strict=True)
    return [
        Timing(statistics.median(t.seconds for t in timings), max(t.megabytes for t in timings), timings[0].output)
        for timings in runs
    ]


def print_table(title, header, rows):
    """As Markdown, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
