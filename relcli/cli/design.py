"""`relcli solve`, `sweep`, `optimise` and `calibrate`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from relcli.cli import parameters, windows
from relcli.cli.console import say
from relcli.methods import METHODS

if TYPE_CHECKING:
    from relcli.cli.results import Outcome

_SHAPE = "NAME=FIRST:LAST:COUNT or NAME=1,1.5,2"


@click.command(short_help="Find the value of a parameter that meets a target.")
@parameters.file
@click.option("--for", "name", metavar="NAME", required=True, help="The constant, variable or parameter to find.")
@parameters.target
@click.option(
    "--between", nargs=2, metavar="LOW HIGH", help="Search only here.  [default: outwards from the file's value]"
)
@parameters.method
@parameters.cases()
@parameters.analysis()
def solve(between: tuple[str, str] | None, **arguments: Any) -> int:
    """Find the value of a constant or a distribution's parameter that meets a target.

    When a mean changes, whichever of std and cov the file gave stays fixed. With time, --for time.end gives the
    remaining life, and with --per-step the first step that falls below the target.

    \b
    Examples:
      relcli solve problems/irrigation.yaml --for a --reliability 0.95
      relcli solve problems/breakwater.yaml --for X2.mean --beta 3.8
    """
    from relcli import api
    from relcli.cli.results import answer

    return answer(api.solve, between=tuple(map(parameters.to_number, between)) if between else None, **arguments)


def _ranges(context: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> dict[str, list[float]]:
    if len(texts) > 2:
        raise click.BadParameter("sweep one parameter or two, and give the others with --set.")
    return {name: _values(text) for name, text in parameters.by_name(texts, _SHAPE).items()}


def _values(text: str) -> list[float]:
    from relcli.design.sweep import MOST_POINTS

    if ":" not in text:
        return parameters.listed_numbers(text)
    if text.count(":") != 2:
        raise click.BadParameter(f"write {_SHAPE}.")
    first, last, count = map(parameters.to_number, text.split(":"))
    if not (count.is_integer() and 2 <= count <= MOST_POINTS):
        fix = "It is the number of values, not the step."
        raise click.BadParameter(f"COUNT must be a whole number from 2 to {MOST_POINTS:,}, and is {count:g}. {fix}")
    if first == last:
        raise click.BadParameter(f"the range from {first:g} to {last:g} is empty.")
    shares = [index / (count - 1) for index in range(int(count))]
    values = [first * (1 - share) + last * share for share in shares]
    # Rounded, so that 0.3 is not 0.30000000000000004 and a zero is exact.
    return [
        float(f"{value:.14g}") if abs(value) > 1e-14 * abs(last - first) or value in (first, last) else 0.0
        for value in values
    ]


@click.command(short_help="Tabulate and chart the result over one or two parameters.")
@parameters.file
@click.option(
    "--over",
    metavar="NAME=VALUES",
    multiple=True,
    required=True,
    callback=_ranges,
    help="FIRST:LAST:COUNT, or a list such as 1,1.5,2. Twice gives a grid.",
)
@parameters.method
@parameters.analysis()
def sweep(**arguments: Any) -> int:
    """Give the result for each value of one or two parameters.

    NAME is a constant, VARIABLE.parameter, or a variable to hold at each value: for a load, that gives a fragility
    curve. To sweep a correlation, write it in the file as a constant. A point that has no answer is marked, and the
    sweep goes on.

    \b
    Examples:
      relcli sweep problems/breakwater.yaml --over X2.mean=3000:10000:15
      relcli sweep problems/irrigation.yaml --over a=0.5:2:7 --over rho=-0.5,0,0.5
    """
    from relcli import api
    from relcli.cli.results import answer

    return answer(api.sweep, **arguments)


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
