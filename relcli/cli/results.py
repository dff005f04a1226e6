"""Calls a public function, and turns what it gives into the output and the exit status."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from relcli.api.caller import CALLER, Caller
from relcli.cli import status
from relcli.cli.console import say, terminal_of, warn
from relcli.cli.inputs import single_problem
from relcli.cli.outlet import Outlet, outlet_for
from relcli.errors import shorten
from relcli.methods import flag
from relcli.methods.options import Progress
from relcli.problem.problem import Problem
from relcli.render.model_tables import assignments
from relcli.results.result import Interrupted, Result, Shown, Status, Unfinished

_PATIENCE = 0.7  # seconds
Outcome = Result | Sequence[Result]

_MOST_NAMED = 10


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


@contextmanager
def as_the_caller(streams_to: Outlet | None = None, command: str = "") -> Iterator[None]:
    """JSON goes to that outlet line by line, as the results of a series come."""
    outlet = streams_to if streams_to and streams_to.format == "json" else None
    progress = partial(progress_bar, beside_output=bool(outlet and not outlet.file))
    token = CALLER.set(
        Caller(flag, say, progress, lambda result: not outlet or outlet.show_json(result.to_dict()), command)
    )
    try:
        yield
    finally:
        CALLER.reset(token)


@contextmanager
def _pointing_to(journal: str | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if journal:
            say(f"The finished evaluations are kept in {journal}. Give the same command to go on.", "stopped")
        raise


def attempt(
    function: Callable[..., Outcome], problem: Problem, arguments: Mapping[str, Any], streams_to: Outlet | None = None
) -> tuple[Outcome, int]:
    try:
        with as_the_caller(streams_to), _pointing_to(arguments.get("journal")):
            outcome = function(problem, **arguments)
    except Interrupted as interruption:
        return interruption.result, status.INTERRUPTED
    except Unfinished as interruption:
        return interruption.results, status.INTERRUPTED
    return outcome, status_for(outcome)


def answer(
    function: Callable[..., Outcome],
    file: str,
    changes: Mapping[str, float] | None,
    plot: str | None,
    output: str | None,
    format_name: str | None,
    as_json: bool,
    advise: Callable[[Outcome], None] = lambda outcome: None,
    **arguments: Any,
) -> int:
    """All that a command does with one problem."""
    outlet = outlet_for(output, format_name, as_json, plot)
    problem = single_problem(file, changes, outlet.files, arguments.get("journal"), arguments.get("cases"))
    is_a_series = "over" in arguments or arguments.get("cases") is not None
    outcome, code = attempt(function, problem, arguments, outlet if is_a_series else None)
    code = show(outcome, outlet, code)
    advise(outcome)
    return code


def status_for(outcome: Outcome) -> int:
    if not isinstance(outcome, Result):
        return max(map(status_for, outcome))
    if not outcome.converged:
        return status.BAD_INPUT if outcome.status is Status.NOT_VALID and outcome.case else status.NO_ANSWER
    return status.ANSWERED if outcome.requirement is None or outcome.requirement.verdict == "met" else status.NOT_MET


def show(outcome: Outcome, outlet: Outlet, code: int) -> int:
    """Gives the exit status, which is `code` unless a file could not be written."""
    assert isinstance(outcome, Shown)
    outlet.show_outcome(outcome, [outcome.to_dict()] if isinstance(outcome, Result) and outlet.format == "json" else [])
    tell_doubts(outcome)
    return outlet.close_with_picture(outcome, code)


def tell_doubts(outcome: Outcome, about: str = "") -> None:
    if not isinstance(outcome, Result):
        _tell_doubts_of_several(outcome)
        return
    prefix = f"{about}: " if about else ""
    for warning in outcome.warnings:
        warn(warning.message, warning.code, about)
    if outcome.reason:
        say(prefix + outcome.reason, "no answer", "bad")
    # In a batch the summary shows what is not met; only an open verdict needs its reason.
    elif (required := outcome.requirement) and required.verdict in (("open",) if about else ("open", "not met")):
        say(f"{prefix}β ≥ {required.beta:g} is required, and {required.why}.", f"verdict {required.verdict}", "bad")


def _tell_doubts_of_several(results: Sequence[Result]) -> None:
    """Each kind once, at the first that has it. Bad rows are named one by one."""
    kinds: dict[str, list[tuple[Result, str]]] = {}
    for result in results:
        for warning in result.warnings:
            kinds.setdefault(warning.code, []).append((result, warning.message))
        if result.reason:
            is_a_bad_row = status_for(result) == status.BAD_INPUT
            kinds.setdefault("error" if is_a_bad_row else "no answer", []).append((result, result.reason))
        elif result.case and (required := result.requirement) and required.verdict == "open":
            kinds.setdefault("verdict open", []).append((result, f"{required.why}."))
    bad_rows = kinds.pop("error", [])
    for result, message in bad_rows[:_MOST_NAMED]:
        say(f"{result.case}: {message}", "error", "bad")
    if bad_rows[_MOST_NAMED:]:
        say(f"{len(bad_rows) - _MOST_NAMED:,} more rows are not valid. --format csv says why for each.", "error", "bad")
    for code, ((first, message), *others) in kinds.items():
        where = f"in {first.case}" if first.case else "at " + ", ".join(assignments(first.set or {}))
        where += f" and {len(others):,} more" if others else ""
        if " " in code:
            say(f"{where}: {message}", code, "bad")
        else:
            warn(message, code, where)
