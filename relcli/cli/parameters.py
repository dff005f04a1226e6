"""The options that several commands share."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import click

from relcli.methods import METHODS, RESOURCES, flag
from relcli.methods.options import OPTIONS

Command = TypeVar("Command", bound=Callable[..., Any])

FORMATS = ("table", "json", "csv", "markdown", "latex")


def to_number(text: str) -> float:
    from relcli.problem.numbers import plain_number

    if (number := plain_number(text)) is None:
        fix = " A comma could be a decimal sign or a thousands separator: write 1.5 or 1500." if "," in text else ""
        raise click.BadParameter(f"{text!r} is not a number.{fix}")
    return number


def number(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    return None if text is None else to_number(text)


def numbers(context: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> list[float]:
    return list(map(to_number, texts))


def _whole(context: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    if text is None or (parameter.name == "seed" and text.lower() == "random"):
        return text and text.lower()
    if re.fullmatch(r"[0-9]+\.[0-9]{3}", text):
        raise click.BadParameter(f"write {text} without a thousands separator.")
    value = to_number(text)
    return int(value) if value.is_integer() and abs(value) < 1e17 else value


def split_assignment(text: str, shape: str = "NAME=VALUE") -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise click.BadParameter(f"write {shape}, without spaces, in place of {text!r}.")
    if "%" in value and _names_a_std(name.partition(".")[2]):
        owner = name.partition(".")[0]
        raise click.BadParameter(f"a std in % can be read in two ways. Write {owner}.cov={value}, or a plain number.")
    return name, value


def _names_a_std(parameter: str) -> bool:
    from relcli.problem import keys

    word = keys.fold(parameter)
    return "std" in (keys.spellings(keys.PARAMETERS).get(word), keys.LETTERS["normal"].get(word))


def _assignments(context: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> dict[str, float] | None:
    return {name: to_number(value) for name, value in by_name(texts).items()} or None


def by_name(texts: Sequence[str], shape: str = "NAME=VALUE") -> dict[str, str]:
    values: dict[str, str] = {}
    for name, value in (split_assignment(text, shape) for text in texts):
        if name in values:
            raise click.BadParameter(f"{name!r} is given twice.")
        values[name] = value
    return values


def listed_numbers(text: str) -> list[float]:
    if re.search(r",0[0-9]", text):
        raise click.BadParameter(f"commas part the values in {text!r}, so a number cannot hold one.")
    return [to_number(part) for part in text.split(",")]


def _varied(context: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> dict[str, object]:
    shape = "NAME=LOW:HIGH, or stock sizes as NAME=10,12,16"
    stated = by_name(texts, shape)
    if any(text.count(":") > 1 or not re.search("[:,]", text) for text in stated.values()):
        raise click.BadParameter(f"write {shape}.")
    return {
        name: tuple(map(to_number, text.split(":"))) if ":" in text else set(listed_numbers(text))
        for name, text in stated.items()
    }


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


PATH = click.Path(readable=False)  # only so that a shell completes it; each command checks its own paths

file = click.argument("file", type=PATH)
files = click.argument("files", nargs=-1, type=PATH, metavar="[FILE]...")
plot = click.option(
    "--plot", metavar="FILE", type=PATH, help="Draw the result's figures into a .png, .svg or .pdf file."
)
method = click.option(
    "--method",
    "-m",
    type=click.Choice(list(METHODS), case_sensitive=False),
    default="form",
    show_default=True,
    help="How to find pf.",
)
changes = click.option(
    "--set",
    "changes",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_assignments,
    help="Change a constant or VARIABLE.parameter, or hold a variable at a value. Repeatable.",
)
per_step = click.option("--per-step", is_flag=True, help="With time: a required or target beta is for the worst step.")
target = stacked(
    click.option("--beta", metavar="B", callback=number, help="The target as a reliability index."),
    click.option("--pf", metavar="P", callback=number, help="The target as a probability of failure."),
    click.option("--reliability", metavar="R", callback=number, help="The target as 1 - pf, such as 0.95."),
)
each = click.option("--each", is_flag=True, help="The target is for each component, and not for the system.")
fractile = click.option(
    "--fractile", metavar="P", multiple=True, callback=numbers, help="Give the value with P below it. Repeatable."
)
extras = stacked(
    click.option("--sensitivity", is_flag=True, help="Add the derivatives of beta by every mean, std and constant."),
    click.option(
        "--require-beta", metavar="B", callback=number, help="Exit with 4 unless beta is shown to be at least B."
    ),
    per_step,
)
output_file = click.option("--output", "-o", metavar="FILE", type=PATH, help="Write to this file instead of printing.")
output = stacked(
    output_file,
    click.option(
        "--format",
        "format_name",
        type=click.Choice(FORMATS, case_sensitive=False),
        help="The output's format.  [default: by the ending of -o, else table]",
    ),
    click.option("--json", "as_json", is_flag=True, help="The same as --format json."),
)

_KINDS: dict[str, dict[str, Any]] = {
    "whole": {"callback": _whole},
    "number": {"callback": number},
    "switch": {"is_flag": True, "default": None},
    "path": {"type": PATH},
    "point": {"multiple": True, "callback": _assignments},
}


def _setting(name: str, **changed: Any) -> Callable[[Command], Command]:
    kind, metavar, words, allowed, _ = OPTIONS[name]
    parsing = {"type": click.Choice(allowed, case_sensitive=False)} if kind == "choice" else _KINDS.get(kind, {})
    return click.option(
        flag(name), *["-n"] * (name == "n"), name, metavar=metavar, **{"help": words} | parsing | changed
    )


def settings(shown_for: str | None = None) -> Callable[[Command], Command]:
    """All are accepted, so that one which the method does not use can be refused with its reason."""
    shown = OPTIONS if shown_for is None else METHODS[shown_for].options + RESOURCES
    return stacked(*(_setting(name, hidden=name not in shown) for name in OPTIONS))


def analysis(shown_for: str | None = None) -> Callable[[Command], Command]:
    """What every command that prints results takes."""
    return stacked(changes, settings(shown_for), extras, plot, output)


def cases(required: bool = False) -> Callable[[Command], Command]:
    table = "A CSV file or a workbook, with a row for each case and a column for each NAME."
    return stacked(
        click.option("--cases", metavar="TABLE", type=PATH, required=required, help=table),
        click.option("--sheet", metavar="NAME", help="The sheet of that workbook."),
    )


def minimise(required: bool = False) -> Callable[[Command], Command]:
    return click.option(
        "--minimise", "--minimize", metavar="FORMULA", required=required, help="The cost. It may use pf and beta."
    )


def vary(required: bool = False) -> Callable[[Command], Command]:
    words = "A range, or stock sizes as NAME=10,12,16. Repeatable."
    return click.option(
        "--vary", metavar="NAME=LOW:HIGH", multiple=True, required=required, callback=_varied, help=words
    )


def draws(about_n: str) -> Callable[[Command], Command]:
    """What the commands take that sample plainly."""
    at = click.option("--at", metavar="T", callback=number, help="With time: at which time.  [default: the end]")
    others: Iterator[Any] = (_setting(name) for name in ("seed", *RESOURCES) if name != "fd_step")
    return stacked(at, changes, _setting("n", help=about_n), *others, plot, output)
