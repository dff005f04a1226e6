"""`relcli fit`."""

import sys
from typing import Any

import click

from relcli.cli import parameters, status
from relcli.cli.console import say, warn


@click.command(short_help="Fit distributions to measurements, or a copula to two columns.")
@parameters.file
@click.option("--column", metavar="NAME", multiple=True, help="Or its number, from 1. Twice: how the two depend.")
@click.option(
    "--distribution", metavar="D", multiple=True, help="A family to fit. Repeatable.  [default: those that suit]"
)
@click.option(
    "--by",
    type=click.Choice(["mle", "lmoments", "moments"], case_sensitive=False),
    help="How to estimate.  [default: mle; moments for log_pearson3]",
)
@click.option("--maxima", type=click.Choice(["year"], case_sensitive=False), help="Fit each year's largest value.")
@click.option("--time", metavar="COLUMN", help="The column of dates or years.")
@click.option("--year-starts", metavar="MONTH", help="A year's first month, such as 10 or October.")
@click.option("--threshold", metavar="X", callback=parameters.number, help="Fit the peaks strictly above X, by gpd.")
@click.option("--decluster", metavar="DAYS", callback=parameters.number, help="Peaks this near in time are one event.")
@click.option("--censored", metavar="COLUMN=VALUE", help="The rows that are run-outs.")
@click.option("--count", metavar="COLUMN", help="How many values each row stands for.")
@click.option("--missing", metavar="CODE", multiple=True, help='A value that means "missing". Repeatable.')
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option(
    "--return-period",
    metavar="T",
    multiple=True,
    callback=parameters.numbers,
    help="Give the level of T years. Repeatable.",
)
@parameters.fractile
@parameters.plot
@parameters.output
def fit(file: str, plot: str | None, output: str | None, format_name: str | None, as_json: bool, **options: Any) -> int:
    """Fit distributions to a column of measurements, rank them, and give their levels and a line for a problem file.

    FILE is a table as text, an .xlsx workbook, or - for standard input. Two columns give their correlations and
    copulas.

    \b
    Examples:
      relcli fit cores.csv --distribution lognormal --fractile 0.05
      relcli fit flows.csv --column flow --time date --maxima year
      relcli fit rain.csv --column mm --time date --threshold 30 --plot rain.png
      relcli fit sea.csv --column wave --column surge
    """
    from relcli.api.fit import fit as fit_to
    from relcli.cli.inputs import is_stdin
    from relcli.cli.outlet import outlet_for
    from relcli.cli.results import as_the_caller
    from relcli.fitting.fit import NoFit
    from relcli.notices import Code, without

    outlet = outlet_for(output, format_name, as_json, plot)
    for each in outlet.files:
        if each.path.exists() and (is_stdin(each.path) if file == "-" else each.is_at(file)):
            raise each.refusal("it holds the data. Name another file")
    try:
        with as_the_caller():
            found = fit_to(_piped() if file == "-" else file, **options)
    except NoFit as why:
        for line in str(why).split("\n"):
            say(line, "no answer", "bad")
        return status.NO_ANSWER
    outlet.show_outcome(found, found.to_dict())
    is_in_view = outlet.format == "table" and not outlet.file
    for warning in without(Code.DROPPED_ROWS, found.warnings) if is_in_view else found.warnings:
        warn(warning.message, warning.code)
    lacking = found.refused if options["distribution"] else {}
    for family, reason in lacking.items():
        say(f"{family}: {reason}", "no answer", "bad")
    return outlet.close_with_picture(found, status.NO_ANSWER if lacking else status.ANSWERED)


def _piped() -> bytes:
    from relcli.problem.tabular.samples import MAX_DATA_BYTES

    return b"" if sys.stdin is None else sys.stdin.buffer.read(MAX_DATA_BYTES + 1)
