"""`relcli sample` and `relcli propagate`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from relcli.cli import parameters, status, windows
from relcli.errors import InputError

if TYPE_CHECKING:
    from relcli.numerics.arrays import Array

_USUAL, _MOST_IN_A_TABLE, _DRAWN = 1000, 10_000, 2000


@click.command(short_help="Write samples of the variables, the definitions and g.")
@parameters.file
@parameters.draws("The number of rows.  [default: 1000]")
def sample(
    file: str,
    changes: Mapping[str, float] | None,
    at: float | None,
    plot: str | None,
    output: str | None,
    format_name: str | None,
    as_json: bool,
    **settings: Any,
) -> int:
    """Write a row for each sample, with the variables, the definitions and g. It is CSV unless you ask otherwise.

    \b
    Example:
      relcli sample problems/breakwater.yaml --n 1e5 -o samples.csv
    """
    import numpy as np

    from relcli.api.caller import running, study_of
    from relcli.cli.console import say
    from relcli.cli.inputs import single_problem
    from relcli.cli.outlet import outlet_for
    from relcli.cli.results import as_the_caller
    from relcli.design.propagate import Quantities
    from relcli.model.limit_state import BudgetSpent
    from relcli.render import spreadsheet

    outlet = outlet_for(output, format_name, as_json, plot, usual="csv")
    problem, code, first = single_problem(file, changes, outlet.files, settings["journal"]), status.ANSWERED, []
    with as_the_caller(), running(problem, study := study_of("mc", settings)) as ready:
        count, quantities = study.options.n or _USUAL, Quantities(problem, ready, at, "--at")
        names, tapes = map(list, zip(*quantities.every().items(), strict=True))

        def blocks() -> Iterator["Array"]:
            nonlocal code
            done = 0
            try:
                for block in quantities.blocks(count, tapes):
                    first.extend([block[:, : _DRAWN - done]] * (done < _DRAWN))
                    done += block.shape[1]
                    if outlet.file:
                        ready.options.progress(done, count, "")
                    yield block
            except KeyboardInterrupt:
                code = status.INTERRUPTED
            except BudgetSpent:
                code = status.NO_ANSWER
                say(f"The evaluations ran out after {done:,} rows. Raise --max-evaluations.", "no answer", "bad")

        if outlet.format == "json":
            saved = outlet.stream(spreadsheet.json_lines(names, blocks()))
        elif outlet.format == "csv":
            saved = outlet.stream(
                spreadsheet.csv_lines(names, blocks(), windows.list_and_decimal_signs() if outlet.file else None)
            )
        elif count > _MOST_IN_A_TABLE:
            raise InputError(f"a table holds {_MOST_IN_A_TABLE:,} rows at most. Lower --n, or use --format csv.")
        else:
            outlet.show([spreadsheet.table(names, blocks())])
            saved = outlet.close()
        if trouble := ready.runner and ready.runner.trouble():
            say(str(trouble), "warning", "doubtful")
    if (picture := outlet.picture) and first:
        from relcli.render.figures import canvas, decisions

        panels = decisions.sample_panels(names, np.hstack(first))
        saved = max(saved, picture.save(canvas.picture(panels, picture.kind, problem.name)))
    return max(code, saved)


@click.command(short_help="Give the distribution of a quantity, and what drives it.")
@parameters.file
@click.option("--of", metavar="NAME", help="A definition, a variable, an output, or a formula of them.  [default: g]")
@parameters.fractile
@parameters.draws("The number of samples.  [default: up to a million; 1,000 of an external model]")
def propagate(**arguments: Any) -> int:
    """Give the mean, std, quantiles and histogram of g or of another quantity, and Sobol' indices.

    \b
    Examples:
      relcli propagate problems/breakwater.yaml
      relcli propagate problems/hydropower.yaml --of "X1*X2" --fractile 0.05
    """
    from relcli import api
    from relcli.cli.results import answer

    return answer(api.propagate, **arguments)
