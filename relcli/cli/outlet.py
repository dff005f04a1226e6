"""Where a command's results go, and in which format: standard output or the file of -o, and the picture of --plot."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from relcli.cli import status, windows
from relcli.cli.console import columns, output, say, terminal_of
from relcli.cli.files import PICTURES, OutputFile, picture_file
from relcli.notices import Notice
from relcli.render import terminal
from relcli.render.document import Document, Text, with_warnings

if TYPE_CHECKING:
    from relcli.results.result import Shown

_WRITERS = {"csv": "spreadsheet", "markdown": "markdown", "latex": "latex"}
_FORMAT_OF_ENDING = {
    "json": "json", "jsonl": "json", "ndjson": "json", "csv": "csv", "md": "markdown", "markdown": "markdown",
    "tex": "latex",
}  # fmt: skip
# A plain table under one of these endings would not open.
_ADVICE_FOR_ENDING = {
    **dict.fromkeys(("xlsx", "xls", "ods", "tsv"), "For a spreadsheet, end the name in .csv"),
    **dict.fromkeys(("html", "htm", "docx", "doc", "odt"), "For a page to hand in, use relcli report"),
    **dict.fromkeys((*PICTURES, "jpg", "jpeg"), "For figures, use --plot"),
    **dict.fromkeys(("yaml", "yml"), "End the name in .txt, .json, .csv, .md or .tex"),
}


class Outlet:
    """What is meant for a file is held back until `close`."""

    def __init__(self, file: OutputFile | None, format_name: str = "table", picture: OutputFile | None = None) -> None:
        self.file, self.format, self.picture = file, format_name, picture
        self.files = [each for each in (file, picture) if each]
        self._held: list[str] = []

    def write(self, text: str, encoding: str = "utf-8") -> bool:
        """False once the reader has gone."""
        if self.file is None:
            return output(text, encoding)
        self._held.append(text)
        return True

    def show_json(self, record: Mapping[str, Any]) -> bool:
        import json

        return self.write(json.dumps(record, allow_nan=False) + "\n")

    def show(self, document: Document, warnings: Iterable[Notice] = (), to_paste: Sequence[str] = ()) -> None:
        """The lines `to_paste` come last, and are never broken."""
        # All but a table on standard output are read away from standard error, so they carry the warnings too.
        document = with_warnings(document, list(warnings) if self.file or self.format != "table" else [])
        if self.format == "table":
            screen = terminal.Terminal(columns()) if self.file else terminal_of(sys.stdout)
            self.write(terminal.write(document, screen) + "".join(f"  {line}\n" for line in to_paste), screen.encoding)
            return
        document = [*document, Text(to_paste)] if to_paste else document
        writer = import_module(f"relcli.render.{_WRITERS[self.format]}")
        if self.file and self.format == "csv":
            self.write(writer.for_excel(document, *windows.list_and_decimal_signs()))
        elif self.file or not windows.may_recode(sys.stdout):
            self.write(writer.write(document))
        else:
            self._write_for_recoding(writer.write(document))

    def show_outcome(self, outcome: "Shown", records: Iterable[Mapping[str, Any]]) -> None:
        showing = outcome._required()
        if self.format == "json":
            all(map(self.show_json, records))
        else:
            self.show(
                (showing.tables if self.format == "csv" else showing.document)(), showing.warnings, showing.to_paste
            )

    def stream(self, parts: Iterable[str]) -> int:
        """Writes each as it comes, until the reader has gone. Gives an exit status."""
        if self.file is None:
            all(map(output, parts))
        else:
            self.file.save_as_it_comes(part.encode() for part in parts)
            say(f"Written to {self.file.name}")
        return status.ANSWERED

    def close_with_picture(self, outcome: "Shown", code: int) -> int:
        code, showing = self.close(code), outcome._required()
        if self.picture and (panels := showing.panels()):
            from relcli.render.figures.canvas import picture

            return max(code, self.picture.save(picture(panels, self.picture.kind, showing.title)))
        if self.picture:
            say(f"there is nothing to draw, so {self.picture.name} is not written.", "note")
        return code

    def close(self, code: int = status.ANSWERED) -> int:
        """Writes the file, and gives the command's exit status."""
        if self.file and self._held:
            if (saved := self.file.save("".join(self._held).encode(errors="replace"))) == status.ANSWERED:
                say(f"Written to {self.file.name}" + (", as far as it got" if code == status.INTERRUPTED else ""))
            code = max(code, saved)
        return code

    def _write_for_recoding(self, text: str) -> None:
        if self.format == "markdown":
            from relcli.render.markdown import in_ascii

            text = in_ascii(text)
        self.write(text)
        # CSV has no escapes, and programs read it as UTF-8.
        if not text.isascii() and sys.stderr.isatty():
            say("this output is UTF-8, which PowerShell and Excel may misread. For a file, use -o FILE.", "note")


def named_file(name: str | None, expendable: Iterable[bytes] = ()) -> OutputFile | None:
    return None if name in (None, "-") else OutputFile(str(name), expendable=list(expendable))


def outlet_for(
    name: str | None,
    format_name: str | None = None,
    as_json: bool = False,
    plot: str | None = None,
    usual: str = "table",
) -> Outlet:
    if as_json and format_name not in (None, "json"):
        raise click.UsageError(f"--json and --format {format_name} ask for different things. Keep one.")
    file, picture = named_file(name), picture_file(plot)
    format_name = "json" if as_json else format_name
    if file and picture and file.is_at(picture.path):
        raise file.refusal("--plot names it too")
    if file and not format_name:
        if file.kind in _ADVICE_FOR_ENDING:
            raise file.refusal(f"-o has no format for .{file.kind}. {_ADVICE_FOR_ENDING[file.kind]}")
        format_name = _FORMAT_OF_ENDING.get(file.kind)
    return Outlet(file, format_name or usual, picture)
