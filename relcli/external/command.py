"""Evaluates a command model: a fresh folder, the templates filled in, the command, and its outputs read back."""

import itertools
import math
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from relcli.errors import InputError, SolverBroken, plural, shorten
from relcli.external.processes import Outcome, Processes, Stopped, exit_text, tail_of, timed_out
from relcli.model.external import Command, File, Output, Slot, Solver, Template

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?")
_GOES_ON = re.compile(r"[eEdD][-+]?[0-9]")
FOLDERS_KEPT = 3
_STDOUT, _STDERR = "relcli-stdout.txt", "relcli-stderr.txt"
_NEARLY_FULL = 2**20


class Unusable(Exception):
    """Why this evaluation has no result."""


def filled(template: Template, values: Mapping[str, float]) -> bytes:
    return b"".join(_written(part, values[part.name]).encode() if isinstance(part, Slot) else part for part in template)


def _written(slot: Slot, value: float) -> str:
    text = slot.written(value)
    width = re.match(r"\D*([0-9]+)", slot.format.partition(".")[0])
    if width and len(text) > int(width[1]):  # it would run into the next field, and be read as another number
        raise Unusable(f"{slot.name} = {text} does not fit the width of its format, {slot.format}")
    return text


def last_number(text: str, pattern: str, name: str, place: str) -> float:
    """The last match counts, since a solver that reports each increment ends with the final one."""
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    return _number(matches[-1] if matches else None, name, place)


def last_numbers(text: str, output: Output, name: str, place: str) -> list[float]:
    if output.size is None:
        return [last_number(text, output.pattern, name, place)]
    matches = list(re.finditer(output.pattern, text, re.MULTILINE))
    if len(matches) < output.size or (output.is_guessed and len(matches) > output.size):
        has = f"{name} {'was taken to have' if output.is_guessed else 'has'} {plural(output.size, 'element')}"
        found = f"its pattern finds {plural(len(matches), 'number')} in {place}"
        raise Unusable(f"{has}, and {found}. Check the pattern, or give the right size under outputs")
    return [_number(match, f"{name}[{n}]", place) for n, match in enumerate(matches[-output.size :], 1)]


def _number(match: re.Match[str] | None, name: str, place: str) -> float:
    if match is None or match[1] is None:
        raise Unusable(f"the pattern of {name} matches nothing in {place}")
    text, (start, end), found = match.string, match.span(1), match[1]
    lost_sign = found[:1] != "-" and re.search(r"(?<![\w-])-\Z", text[max(start - 2, 0) : start])
    if lost_sign or (found[-1:].strip() and _GOES_ON.match(text, end)):
        raise Unusable(
            f"the pattern of {name} takes only part of the number in '{shorten(text[max(start - 1, 0) : end + 5], 30)}'"
        )
    number = _NUMBER.fullmatch(found.strip())
    value = float(f"{number[1]}e{number[2] or number[3] or 0}") if number else math.nan
    if not math.isfinite(value):
        raise Unusable(f"{name} is '{shorten(found, 30)}' in {place}, which is not a finite number")
    return value


class CommandRunner:
    def __init__(self, solver: Solver, command: Command) -> None:
        self.solver, self.command = solver, command
        self.processes = Processes()
        self._failures = itertools.count()

    def run(self, points: Sequence[Sequence[float]]) -> list[Outcome]:
        try:
            return [self._evaluate(dict(zip(self.solver.inputs, point, strict=True))) for point in points]
        except OSError as error:
            fix = "Free some space, or set TMPDIR to another folder."
            raise SolverBroken(f"An evaluation's folder cannot be written: {error.strerror}. {fix}") from None

    def close(self) -> None:
        self.processes.stop()

    def _evaluate(self, values: Mapping[str, float]) -> Outcome:
        folder, kept = Path(tempfile.mkdtemp(prefix="relcli-")).resolve(), False
        try:
            templates = {name: File(filled(template, values)) for name, template in self.command.templates.items()}
            write_files(folder, {**self.solver.files, **templates})
            self._execute([os.fsdecode(filled(argument, values)) for argument in self.command.arguments], folder)
            outputs = self.command.outputs.items()
            return Outcome(tuple(value for name, output in outputs for value in _read(folder, name, output)))
        except Unusable as reason:
            if shutil.disk_usage(folder).free < _NEARLY_FULL:  # the fault is the disk's, and must not be recorded
                raise OSError(0, "the disk is full") from None
            failure = Outcome(None, str(reason), _printed(folder))
            kept = not failure.ended_from_outside and next(self._failures) < FOLDERS_KEPT
            return failure._replace(folder=str(folder)) if kept else failure
        finally:
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _execute(self, arguments: list[str], folder: Path) -> None:
        with (folder / _STDOUT).open("wb") as stdout, (folder / _STDERR).open("wb") as stderr:
            try:
                process = self.processes.start(
                    self._located(arguments, folder), cwd=folder, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
                )
            except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
                fix = "Install it, put it on the PATH or give its path; a script must be executable."
                raise InputError(f"the command '{arguments[0]}' cannot be started: {error.strerror}. {fix}") from None
            except OSError as error:
                raise SolverBroken(f"The command '{arguments[0]}' cannot be started: {error.strerror}.") from None
        try:
            with self.processes.deadline(process, self.solver.timeout) as expired:
                status = process.wait()
        finally:
            self.processes.end(process)
        if self.processes.stopped:
            raise Stopped
        if status:
            raise Unusable(timed_out(self.solver.timeout) if expired.is_set() else exit_text(status))

    def _located(self, arguments: list[str], folder: Path) -> list[str]:
        """Paths are relative to the problem file, though the command runs elsewhere."""
        home = Path(self.solver.folder)
        program, *rest = (
            str(home / word) if word.startswith("..") and (home / word).exists() else word for word in arguments
        )
        if Path(program).as_posix() in self.solver.files and ("/" in program or not shutil.which(program)):
            # The original, where there is one: a program that has only just been written may refuse to start.
            program = str(home / program if (home / program).is_file() else folder / program)
        return [program, *rest]


def write_files(folder: Path, files: Mapping[str, File]) -> None:
    for name, file in files.items():
        path = folder / name
        if path.parent != folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(file.content)
        if file.executable:
            path.chmod(0o755)


def _read(folder: Path, name: str, output: Output) -> list[float]:
    path = (folder / (output.file or _STDOUT)).resolve()
    if not path.is_relative_to(folder):
        raise Unusable(f"{output.file} leads outside the evaluation's folder")
    if not path.is_file():
        raise Unusable(f"it did not write {output.file}")
    return last_numbers(path.read_text("utf-8", "replace"), output, name, output.file or "what it printed")


def _printed(folder: Path) -> str:
    """Many solvers report their errors on standard output."""
    for name in (_STDERR, _STDOUT):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                if tail := tail_of(file):
                    return tail
    return ""
