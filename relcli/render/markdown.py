"""Writes a document as Markdown."""

import re
from collections.abc import Sequence

from relcli.render.characters import encodable, printable
from relcli.render.document import Cell, Chart, Document, Heading, Number, Table, Text
from relcli.render.terminal import cell_text, chart_lines

_SPECIAL = re.compile(r"[\\`*_\[\]<>|~$&#@{}]|:(?=//|\w+:)|(?<=www)\.")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+=.)])(?=\s|$|[-=])")


def write(document: Document) -> str:
    blocks = []
    for part in document:
        if isinstance(part, Heading):
            blocks.append(f"# {_escaped(part.text)}")
        elif isinstance(part, Text):
            blocks += [_STARTS_A_BLOCK.sub(r"\1\\\2", _escaped(line)) for line in part.lines]
        elif isinstance(part, Table):
            blocks += [f"## {_escaped(part.title)}"] if part.title else []
            blocks.append(_table(part))
        elif isinstance(part, Chart):
            blocks += [
                f"## {_escaped(part.title)}",
                "\n".join("    " + printable(line) for line in chart_lines(part, 72)),
            ]
        else:
            blocks.append(f"**{_escaped(part.sentence)}**")
    return "\n\n".join(blocks) + "\n"


def in_ascii(page: str) -> str:
    """With character references, except in a chart, where they would be shown as they stand."""
    lines = (encodable(line, "ascii") if line.startswith("    ") else line for line in page.split("\n"))
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text))


def _table(table: Table) -> str:
    def row(cells: Sequence[Cell]) -> str:
        return "| " + " | ".join(c.text if isinstance(c, Number) else _escaped(cell_text(c, 20)) for c in cells) + " |"

    rule = "|" + "|".join("---:" if table.is_numeric(column) else ":---" for column in range(len(table.header))) + "|"
    return "\n".join([row(table.header), rule, *map(row, table.rows)])
