"""`relcli schema`."""

import click

from relcli.cli.console import output


@click.command(short_help="Print the JSON Schema of a problem file, for editors.")
def schema() -> None:
    """Print a JSON Schema, with which an editor completes and checks problem files.

    \b
    Example:
      relcli schema > problem.schema.json
    """
    import json

    from relcli.problem.schema import problem_schema

    output(json.dumps(problem_schema(), indent=2) + "\n")
