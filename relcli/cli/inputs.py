"""Finds the problems that the FILE arguments stand for."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from relcli.cli.console import say
from relcli.errors import Fault, InputError
from relcli.problem.problem import Problem, from_bytes, load, read_capped, with_values

_SUFFIXES = (".yaml", ".yml", ".json")
_DEFAULT_FOLDER = "problems"
_STDIN = "<stdin>"


class Input(NamedTuple):
    label: str
    piped: bytes | None = None

    def load(self) -> Problem:
        if self.piped is not None:
            return from_bytes(self.piped, self.label, "stdin")
        if Path(self.label).is_dir():
            raise InputError(Fault(f"this folder holds no problem file ({', '.join(_SUFFIXES)}).", self.label))
        return load(self.label)


def find_inputs(files: Sequence[str]) -> list[Input]:
    if files.count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once.")
    if files:
        return [found for file in files for found in ([Input(_STDIN, _read_stdin())] if file == "-" else _at(file))]
    if sys.stdin is not None and not sys.stdin.isatty() and (piped := _read_stdin()).strip():
        return [Input(_STDIN, piped)]
    if Path(_DEFAULT_FOLDER).is_dir():
        say(f"No file named, so using the problems in ./{_DEFAULT_FOLDER}")
        return _at(_DEFAULT_FOLDER)
    raise click.UsageError("name a problem file. For one to start from: relcli examples breakwater > mine.yaml")


def single_problem(file: str, changes: Mapping[str, float] | None) -> Problem:
    first, *others = find_inputs([file])
    if others:
        raise click.UsageError(f"this command takes one problem, and the folder holds {len(others) + 1}. Name a file.")
    return with_values(first.load(), changes or {})


def _read_stdin() -> bytes:
    try:
        return b"" if sys.stdin is None else read_capped(sys.stdin.buffer)
    except OSError:
        return b""


def _at(path: str) -> list[Input]:
    try:
        entries = [entry for entry in Path(path).iterdir() if entry.suffix.lower() in _SUFFIXES] if path else []
    except OSError:
        return [Input(path)]
    files = sorted((entry for entry in entries if not entry.name.startswith(".") and not entry.is_dir()), key=_natural)
    return [Input(str(file)) for file in files] or [Input(path)]


def _natural(path: Path) -> list[str]:
    """Puts pier2 before pier10."""
    return [re.sub("[0-9]+", lambda digits: digits.group().zfill(12), path.name.casefold()), path.name]
