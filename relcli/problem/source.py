"""The text of a problem file, and the faults found in it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relcli.errors import Fault, InputError
from relcli.notices import Notice
from relcli.problem.limits import MAX_FAULTS


class Refusal(Exception):
    """One fault. Reading goes on with the next item, so that a file's faults are reported together."""

    def __init__(self, message: str = "", line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class AlreadyReported(Refusal):
    """An item cannot be read because of a fault in another."""


class Source:
    def __init__(self, label: str, text: str = "") -> None:
        self.label, self.text = label, text
        self.lines = text.split("\n")
        self.folder = Path()  # what its paths are relative to
        self.data = b""  # as it was read
        self.doubtful_line = 0  # where the text suggests that its encoding was guessed wrongly
        self.tables: dict[str, bytes] = {}  # the CSV files that it names, as they were read
        self.notices: list[Notice] = []  # about those

    @property
    def sha256(self) -> str:
        import hashlib

        return hashlib.sha256(self.data).hexdigest()

    @property
    def table_digests(self) -> dict[str, str]:
        import hashlib

        return {name: hashlib.sha256(data).hexdigest() for name, data in self.tables.items()}

    def line(self, number: int) -> str:
        return self.lines[number - 1] if 0 < number <= len(self.lines) else ""

    def fault(self, message: str, line: int = 0) -> Fault:
        excerpt = self.line(line).rstrip()
        excerpt = excerpt if len(excerpt) <= 200 else excerpt[:197] + "..."
        return Fault(re.sub(r"\S{200,}", lambda run: run.group()[:60] + "...", message), self.label, line, excerpt)


class Faults:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.found: list[Fault] = []

    def add(self, message: str, line: int = 0) -> None:
        fault = self.source.fault(message, line)
        if fault not in self.found:
            self.found.append(fault)
        if len(self.found) >= MAX_FAULTS:
            raise InputError(*self._in_order(), self.source.fault(f"stopped after {MAX_FAULTS} errors."))

    def stop(self, message: str, line: int = 0) -> InputError:
        """The error to raise for a fault after which nothing more can be read."""
        self.found.append(self.source.fault(message, line))
        return InputError(*self._in_order())

    @contextmanager
    def collecting(self, subject: str = "") -> Iterator[None]:
        try:
            yield
        except AlreadyReported:
            pass
        except Refusal as refusal:
            self.add(f"{subject}: {refusal}" if subject else str(refusal), refusal.line)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self._in_order())

    def _in_order(self) -> list[Fault]:
        return sorted(self.found, key=lambda fault: fault.line)
