"""`relcli run` and `relcli mc`."""

from typing import Any

import click

from relcli.cli import parameters


@click.command(short_help="Find the reliability index and the probability of failure.")
@parameters.files
@parameters.method
@parameters.cases()
@parameters.analysis()
def run(**arguments: Any) -> int:
    """Find the reliability index and the probability of failure.

    FILE is a problem file, a folder of them, or - for standard input. Without one, piped input is read, or else the
    folder ./problems. Several problems give one row each.

    \b
    Examples:
      relcli run problems/breakwater.yaml
      relcli run problems/breakwater.yaml --set X2.mean=5000 --json
      relcli run problems --method fosm -o results.csv
      relcli run dike.yaml --cases sections.xlsx --require-beta 3.8 -o out.csv
    """
    from relcli.cli.batch import run_batch

    return run_batch(**arguments)


@click.command(short_help="The same by Monte Carlo: run --method mc.")
@parameters.files
@parameters.cases()
@parameters.analysis("mc")
def mc(**arguments: Any) -> int:
    """Find the probability of failure by Monte Carlo. Ctrl-C prints the estimate so far.

    FILE is a problem file, a folder of them, or - for standard input. Without one, piped input is read, or else the
    folder ./problems.

    \b
    Examples:
      relcli mc problems/breakwater.yaml --n 1e6
      relcli mc problems/safe-stopping.yaml --cov 0.01 --seed 7
    """
    from relcli.cli.batch import run_batch

    return run_batch(method="mc", **arguments)
