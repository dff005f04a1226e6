"""`relcli optimise` and `relcli calibrate`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from relcli.cli import parameters, windows
from relcli.cli.console import say
from relcli.methods import METHODS

if TYPE_CHECKING:
    from relcli.cli.results import Outcome


@click.command(short_help="Find the cheapest design that is safe enough.")
@parameters.file
@parameters.minimise(required=True)
@parameters.vary(required=True)
@parameters.target
@parameters.each
@parameters.method
@parameters.analysis()
@click.pass_obj
def optimise(typed: list[str], /, **arguments: Any) -> int:
    """Find the least cost that meets a target, or the least expected cost.

    The cost is a formula of constants and of the names that are varied. Without a target it must use pf or beta. If no
    design meets the target, the exit status is 3.

    \b
    Examples:
      relcli optimise beam.yaml --minimise "b*h" --vary b=80:200 --vary h=160,200,240 --beta 3.8
      relcli optimise dike.yaml --minimise "40*H + 20000*pf" --vary H=3:8
    """
    from relcli import api
    from relcli.cli.results import answer

    return answer(api.optimise, advise=partial(_advise, typed), **arguments)


@click.command(short_help="Find partial factors for a set of design situations.")
@parameters.file
@parameters.cases(required=True)
@parameters.vary(required=True)
@parameters.target
@parameters.method
@parameters.changes
@parameters.settings()
@parameters.per_step
@parameters.plot
@parameters.output
@click.pass_obj
def calibrate(typed: list[str], /, **arguments: Any) -> int:
    """Find the factors that bring the β of several design situations nearest to a target.

    Each row of the table is a situation, and a column named weight says how much it counts. The least weighted sum of
    (β - target)² is sought, so some situations will lie below the target.

    \b
    Example:
      relcli calibrate code.yaml --cases situations.csv --vary gamma_Q=1:2 --beta 3.8
    """
    from relcli import api
    from relcli.cli.results import answer

    return answer(api.calibrate, advise=partial(_advise, typed), **arguments)


def _advise(typed: list[str], outcome: "Outcome") -> None:
    """Gives the command that corrects an approximation."""
    from relcli.notices import Code
    from relcli.results.result import Result

    if not isinstance(outcome, Result) or METHODS[outcome.method].samples:
        return
    if {Code.FALLS_SHORT, Code.FORM_INACCURATE, Code.CHECK_UNDECIDED} & dict(outcome.warnings).keys():
        kept, words = [], iter(typed)
        for word in words:
            if (name := word.partition("=")[0]) not in (
                "-m",
                "--method",
                "--start",
                "--max-iter",
                "--check",
                "--no-check",
            ):
                kept.append(word)
            elif word == name and "check" not in name:
                next(words)
        say("by sampling, the command is:", "note")
        say(windows.command_line(["relcli", *kept, "--method", "auto"]), wraps=False)
