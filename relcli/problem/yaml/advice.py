"""YAML's syntax errors, put in terms of what to change."""

import re

import yaml

from relcli.errors import Fault
from relcli.problem.limits import TOO_DEEP
from relcli.problem.source import Source

_QUOTE = 'Put the value in quotes, as in unit: "%".'
_ADVICE = (
    ("nesting depth", TOO_DEEP),
    (
        "mapping values are not allowed",
        "a colon is out of place. Check the indentation, and quote text that holds ': '.",
    ),
    ("cannot start any token", f"a value cannot start with %, @ or `. {_QUOTE}"),
    ("sequence entries are not allowed", "a value cannot start with '- '. Leave out the space, or quote it."),
    ("expected ':'", "a colon and a space are missing after the key, or this line needs more indentation."),
    ("quoted scalar", "a quote is never closed, or holds a backslash. Text with backslashes goes in single quotes."),
    (
        "flow mapping",
        "a { here is not closed, or a comma is missing inside it. Quote values that hold [ ] { } or ': '.",
    ),
    ("flow sequence", "a [ here is not closed, or a comma is missing inside it."),
    ("flow node", "a value is missing, or a bracket is not closed."),
    ("block mapping", "this line does not fit. Check its indentation, and quote a value that starts with a bracket."),
    ("block collection", "this line does not fit the list above it. Check its indentation."),
    ("alias", "a value cannot start with *. To go on with a formula, indent the line."),
    ("block scalar", f"a value that starts with | or > must go on in the next line. {_QUOTE}"),
)


def explain(error: yaml.MarkedYAMLError, source: Source) -> Fault:
    last = source.text.rstrip().count("\n") + 1
    marks = [min(mark.line + 1, last) for mark in (error.context_mark, error.problem_mark) if mark is not None] or [1]
    if re.match(r" *\t", source.line(marks[-1])) and "flow" not in (error.context or ""):
        return source.fault("this line is indented with a tab, which YAML does not allow. Use spaces.", marks[-1])
    complaint = f"{error.problem} {error.context or ''}".strip()
    for sign, advice in _ADVICE:
        if sign in complaint:
            at_opening = sign in ("expected ':'", "quoted scalar", "flow mapping", "flow sequence")
            return source.fault(advice, marks[0 if at_opening else -1])
    return source.fault(f"this is not valid YAML: {complaint}.", marks[-1])
