"""YAML as a tree of text with line numbers. Its syntax errors are put in terms of what to change.

Only PyYAML's parser is used. Its loader would read 0250 as octal, 1:10 as 70 and NO as false, would keep the last of
two equal keys, and would expand aliases without bound.
"""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import yaml

from relcli.errors import Fault, InputError, shorten
from relcli.problem.source import MAX_BYTES, MAX_DEPTH, MAX_VALUES, TOO_DEEP, Source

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


class Scalar(NamedTuple):
    text: str
    line: int = 0
    column: int = 0
    style: str = ""  # empty for plain text; else a quote, | or >
    function: Any = None  # what Python has given in place of text

    @property
    def is_empty(self) -> bool:
        return not self.style and self.text in ("", "~", "null", "Null", "NULL")


class Items(NamedTuple):
    items: list["Node"]
    line: int = 0


class Entries(NamedTuple):
    entries: list[tuple["Node", "Node"]]
    line: int = 0
    in_braces: bool = False


Node: TypeAlias = Scalar | Items | Entries

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "null", "map", "seq"))}
_TOO_MANY = f"the file holds more than {MAX_VALUES:,} values or {MAX_BYTES // 10**6} MB once its aliases are expanded."
_SURROGATE_PAIR = r"\\u([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})"


class _Size(NamedTuple):
    values: int
    characters: int
    depth: int


class _Open:
    """A list or mapping whose end has not been read."""

    def __init__(self, event: Any, values: int, characters: int) -> None:
        self.event, self.values, self.characters = event, values, characters
        self.children: list[Node] = []
        self.depth = 0

    def node(self) -> Node:
        line = self.event.start_mark.line + 1
        if isinstance(self.event, yaml.SequenceStartEvent):
            return Items(self.children, line)
        return Entries(
            list(zip(self.children[::2], self.children[1::2], strict=True)), line, bool(self.event.flow_style)
        )


def parse_yaml(source: Source) -> Node:
    text = source.text
    if text.lstrip().startswith("{"):  # JSON writes some characters as two escapes, which YAML refuses
        text = re.sub(_SURROGATE_PAIR, lambda pair: bytes.fromhex(pair[1] + pair[2]).decode("utf-16-be"), text)
    try:
        documents = [node for node in _documents(text, source) if not (isinstance(node, Scalar) and node.is_empty)]
    except yaml.MarkedYAMLError as error:
        raise InputError(explain(error, source)) from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(source.fault(f"this is not valid YAML: {shorten(str(error))}", 1)) from None
    if len(documents) > 1:
        raise InputError(
            source.fault("a second problem starts here. Put each in a file of its own.", documents[1].line)
        )
    return documents[0] if documents else Scalar("", 1)


def _documents(text: str, source: Source) -> list[Node]:
    stack = [_Open(None, 0, 0)]
    anchors: dict[str, tuple[Node, _Size]] = {}
    values = characters = 0
    events: Any = yaml.parse(text, _LOADER)
    for event in events:
        kind, line = type(event), event.start_mark.line + 1
        node: Node
        if kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                message = (
                    f"*{event.anchor} refers to no earlier, finished &{event.anchor}. Text with a * first needs quotes."
                )
                raise InputError(source.fault(message, line))
            node, size = anchors[event.anchor]
            values, characters = values + size.values, characters + size.characters
        elif kind in (yaml.SequenceEndEvent, yaml.MappingEndEvent):
            ended = stack.pop()
            node, size = ended.node(), _Size(values - ended.values, characters - ended.characters, ended.depth + 1)
            event = ended.event
        elif not hasattr(event, "tag"):
            continue
        elif event.tag not in _PLAIN_TAGS:
            raise InputError(source.fault("YAML tags are not used. Remove the !, or put the text in quotes.", line))
        elif kind is yaml.ScalarEvent:
            node = Scalar(event.value, line, event.start_mark.column, event.style or "")
            size = _Size(1, len(event.value), 0)
            values, characters = values + 1, characters + size.characters
        else:
            stack.append(_Open(event, values, characters))
            values += 1
            if len(stack) > MAX_DEPTH + 1:
                raise InputError(source.fault(TOO_DEEP, line))
            continue
        if values > MAX_VALUES or characters > MAX_BYTES:
            raise InputError(source.fault(_TOO_MANY, line))
        if size.depth:
            if len(stack) + size.depth > MAX_DEPTH + 1:
                raise InputError(source.fault(TOO_DEEP, line))
            stack[-1].depth = max(stack[-1].depth, size.depth)
        if event.anchor and kind is not yaml.AliasEvent:
            anchors[event.anchor] = node, size
        stack[-1].children.append(node)
    return stack[0].children


def from_python(data: object, source: Source) -> Node:
    count = 0

    def convert(value: Any, depth: int) -> Node:
        nonlocal count
        count += 1
        if depth > MAX_DEPTH or count > MAX_VALUES:
            raise InputError(source.fault(TOO_DEEP if depth > MAX_DEPTH else _TOO_MANY))
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return Entries([(convert(key, depth + 1), convert(item, depth + 1)) for key, item in value.items()])
        if isinstance(value, list | tuple):
            return Items([convert(item, depth + 1) for item in value])
        if isinstance(value, Real) and not isinstance(value, Integral):
            return Scalar(repr(float(value)))
        if value is None:
            return Scalar("")
        return Scalar(str(value), style='"', function=value if callable(value) else None)

    return convert(data, 0)
