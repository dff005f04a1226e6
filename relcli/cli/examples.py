"""`relcli examples`."""

from pathlib import Path

import click

from relcli.cli.console import output
from relcli.errors import InputError, shorten, suggestion


def shipped_problems() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel holds them inside the package; a checkout has them beside it.
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "problems"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _names_starting_with(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    return [name for name in shipped_problems() if name.startswith(typed)]


@click.command(short_help="List the shipped problems, or print one.")
@click.argument("name", required=False, shell_complete=_names_starting_with)
def examples(name: str | None) -> None:
    """List the shipped problems, or print the one named.

    \b
    Examples:
      relcli examples breakwater > mine.yaml
      relcli examples hydropower | relcli run - --method fosm
    """
    problems = shipped_problems()
    if name is None:
        from relcli.cli.formats import show
        from relcli.problem.problem import load
        from relcli.render.document import Table, Text

        table = Table("", ["name", "problem"], [[key, load(path).name] for key, path in problems.items()])
        show([table, Text(["To start from one: relcli examples NAME > mine.yaml"])], "table")
    elif path := problems.get(name.lower().removesuffix(".yaml")):
        output(path.read_text(encoding="utf-8"))
    else:
        raise InputError(f"there is no example '{shorten(name)}'. {suggestion(name, problems, 'They are')}")
