"""The entries with which a problem names a CSV file and its columns."""

import re

from relcli.errors import listing
from relcli.notices import Code, Notice
from relcli.problem.source import Refusal
from relcli.problem.tabular.table import CsvTable, Sheet, Wanted, read_csv
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Scalar

# With these, a result of `sweep` could have met no requirement, or leaves samples out of its pf.
_UNTRUSTED = {code for code in Code if code.weight.obstacle} | {Code.UNDEFINED_SAMPLES}


def sheet_of(reader: Reader, file: Entry) -> Sheet:
    if not isinstance(file.node, Scalar):
        raise Refusal("file must be the name of one CSV file.", file.line)
    return read_csv(reader.source, file.node.text, file.line)


def column_of(entry: Entry) -> Wanted:
    node = entry.node
    if not isinstance(node, Scalar):
        fix = "Put a name with brackets in quotes."
        raise Refusal(f"with file, {entry.key} is the name of a column, or its number from 1. {fix}", entry.line)
    is_quoted = node.style and node.line  # a mapping from Python has no lines, and no quotes to go by
    return int(node.text) if re.fullmatch("[0-9]{1,9}", node.text) and not is_quoted else node.text.strip()


def doubts_of_a_sweep(table: CsvTable) -> list[Notice]:
    """A doubtful result must not become a trusted one by way of a file."""
    if "warnings" not in table.header.cells:
        return []
    column = table.header.cells.index("warnings")
    found = {row.line: codes for row in table.rows if (codes := _UNTRUSTED.intersection(row.cell(column).split()))}
    if not found:
        return []
    codes_named, lines = listing(sorted(set().union(*found.values()))), listing(map(str, found), most=6)
    message = (
        f"{table.sheet.place.name} holds results that came with {codes_named} (line{'s' * (len(found) > 1)} {lines}). "
        "Mend the cause and sweep again, as with --method auto, or leave those rows out."
    )
    return [Notice(Code.DOUBTFUL_TABLE, message)]
