"""The text of a file as editors on any system save it, and the faults found in it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relcli.errors import Fault, InputError
from relcli.notices import Notice

MAX_BYTES = 5_000_000
MAX_MODEL_BYTES = 100_000_000
MAX_VARIABLES = 2_100  # 2,000 components with one each, and some that they share
MAX_SIZE = 2_500  # of one variable: a field of 50 by 50 points
MAX_ELEMENTS = 5_100  # of all the variables together
MAX_STEPS = 2_500
MAX_OBSERVATIONS = 500  # of different quantities or times
MAX_LIMIT_STATES = 2_000
MAX_IN_A_COPULA = 50  # variables; the work on its curvature grows as the fourth power
MOST_DOUBTS = 200  # that are followed up in one formula, or worked out in one file
MAX_SYSTEM_OPERATIONS = 300_000  # a definition counts once for each limit state that uses it
MAX_DEPTH = 100
# Both are counted after aliases and merge keys have been expanded.
MAX_VALUES = 200_000
MAX_FORMULA_CHARACTERS = 500_000
MAX_FAULTS = 20

TOO_DEEP = f"lists and mappings are nested more than {MAX_DEPTH} deep."
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = b"\t\r\n" + bytes(range(32, 127)).replace(b"`", b"")
# These are compiled only when they are used, since a plain file needs none.
_LINE_END = "\r\r?\n|[\r\x85\u2028\u2029]"
_WIDE_SPACE = "[\xa0\u2000-\u200a\u202f\u205f\u3000]"
_INVISIBLE = "[\xad\u200b\u200e\u200f\u2060\ufeff]"
_CONTROL = "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]"
_FENCE = r"(?m)^```\w* *$"  # copied along with a problem from a web page
# What other code pages, and UTF-8 with a damaged byte, look like when read as Windows-1252.
_NOT_WESTERN = "[^\x00-\x7f\xa0]{3}|[ÂÃÎÏ][^\x00-\x7f]"
_SAVE_AS = "Save it as plain text in UTF-8."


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


def decode(data: bytes, label: str, most: int = MAX_BYTES) -> Source:
    if len(data) > most:
        raise InputError(Fault(f"the file is larger than the limit of {MAX_BYTES // 10**6} MB.", label, 1))
    if data.startswith((b"PK\x03\x04", b"{\\rtf", b"%PDF", b"\xd0\xcf\x11\xe0")):
        raise InputError(Fault(f"this is a word-processor, spreadsheet or PDF file. {_SAVE_AS}", label, 1))
    text, encoding = _text_of(data, label)
    text = text.rstrip("\x1a")  # DOS ended a file with Ctrl-Z
    is_plain = text.isascii() and not text.encode().translate(None, _PLAIN)
    if is_plain and "\r" not in (plain := text.replace("\r\n", "\n")):
        return Source(label, plain)  # the searches below take a long record most of a second
    text = re.sub(_LINE_END, "\n", text)
    text = re.sub(_FENCE, "", text) if text.lstrip().startswith("```") else text
    source = Source(label, re.sub(_INVISIBLE, "", re.sub(_WIDE_SPACE, " ", text)))
    if control := re.search(_CONTROL, source.text):
        line = source.text.count("\n", 0, control.start()) + 1
        raise InputError(source.fault(f"control character U+{ord(control.group()):04X}. Delete it. {_SAVE_AS}", line))
    if encoding == "cp1252" and (odd := re.search(_NOT_WESTERN, text)):
        source.doubtful_line = text.count("\n", 0, odd.start()) + 1
    return source


def _text_of(data: bytes, label: str) -> tuple[str, str]:
    line = 1
    for encoding in _candidates(data):
        try:
            return data.decode(encoding), encoding
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    raise InputError(Fault(f"the file is not text in UTF-8, UTF-16 or Windows-1252. {_SAVE_AS}", label, line))


def _candidates(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows as a zero byte beside most characters.
    start = data[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return (encoding,)
    return "utf-8", "cp1252"
