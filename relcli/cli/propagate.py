"""`relcli propagate`."""

from typing import Any

import click

from relcli.cli import parameters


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
