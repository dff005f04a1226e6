"""A progress bar on standard error, for runs that turn out to be long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from relcli.cli.console import terminal_of
from relcli.errors import shorten
from relcli.methods.options import Progress

_PATIENCE = 0.7  # seconds


@contextmanager
def progress_bar(title: str, beside_output: bool = False) -> Iterator[Progress]:
    """`beside_output` says that results are printed meanwhile, which a bar on the same screen would overwrite."""
    started = time.monotonic()
    shown = sys.stderr.isatty() and not (beside_output and sys.stdout.isatty())
    bar: Any = None

    def advance(done: float, total: float, note: str) -> None:
        nonlocal bar
        if not shown or time.monotonic() - started < _PATIENCE:
            return
        if bar is None:
            bar = _new_bar(terminal_of(sys.stderr).clean(shorten(title, 24)))
            bar.start()
        bar.update(bar.task_ids[0], completed=done, total=total, note=note)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


def _new_bar(title: str) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(title, note="")
    return bar
