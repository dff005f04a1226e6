"""Takes mappings, text, numbers and formulas out of the tree, and says what is wrong with one that will not come."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from relcli.errors import shorten, suggestion
from relcli.formula.parser import Formula, PostfixStep, comma_advice, parse
from relcli.formula.tokens import FormulaError, comments, is_name, normal_name
from relcli.formula.vectors import MAX_LENGTH
from relcli.problem import keys
from relcli.problem.draft import Value
from relcli.problem.numbers import plain_number
from relcli.problem.source import MAX_FORMULA_CHARACTERS, AlreadyReported, Faults, Refusal, Source
from relcli.problem.yaml.tree import Entries, Items, Node, Scalar

_RANGE = r"([0-9]{1,12}(?:\.[0-9]{1,12})?)(?:-| ?– ?)([0-9]{1,12}(?:\.[0-9]{1,12})?)"
_RIVALS = {"std": "cov", "cov": "std", "mean": "fractile", "fractile": "mean"}


class Entry(NamedTuple):
    key: str  # as written
    line: int
    node: Node


def is_empty(node: Node) -> bool:
    if isinstance(node, Scalar):
        return node.is_empty
    return not (node.items if isinstance(node, Items) else node.entries)


def line_within(source: Source, scalar: Scalar, position: int) -> int:
    """The line of one character of a value that may run over several lines."""
    if not scalar.line:
        return 0
    remaining = len("".join(scalar.text[:position].split()))
    block = scalar.style in ("|", ">")
    for number in range(scalar.line + block, len(source.lines) + 1):
        line = source.line(number)[scalar.column if number == scalar.line else 0 :]
        remaining -= len("".join(line.split()))
        if remaining < 0:
            return number if position < len(scalar.text.rstrip()) else scalar.line
    return scalar.line


class Reader:
    def __init__(self, faults: Faults) -> None:
        self.faults, self.source = faults, faults.source
        self.own_names: set[str] = set()
        self.tables: set[str] = set()
        self.time = ""  # its name, if the problem has any
        self._formula_characters = 0

    def named(self, node: Node, shape: str) -> dict[str, Entry]:
        """A mapping whose keys are the user's own names."""
        return self._entries(node, shape, None)

    def keyed(self, node: Node, shape: str, known: Mapping[str, str]) -> dict[str, Entry]:
        """A mapping whose keys are fixed, by their standard spelling. Unknown keys stay in, as written."""
        return self._entries(node, shape, known)

    def only_keyed(self, node: Node, shape: str, known: Mapping[str, str]) -> dict[str, Entry]:
        """A mapping that may have only these keys. The first unknown one is refused."""
        entries = self.keyed(node, shape, known)
        for key, entry in entries.items():
            if key not in known.values():
                raise self.unknown_key(entry, known.values())
        return entries

    def filled(self, node: Node, shape: str, known: Mapping[str, str]) -> dict[str, Entry]:
        """As `only_keyed`, without the keys that have no value."""
        return {key: entry for key, entry in self.only_keyed(node, shape, known).items() if not is_empty(entry.node)}

    def strictly_keyed(self, node: Node, shape: str, declared: Iterable[keys.Key]) -> dict[str, Entry]:
        """A mapping that must have exactly these keys."""
        known = keys.spellings(declared)
        entries = self.only_keyed(node, shape, known)
        for key in dict.fromkeys(known.values()):
            if key not in entries:
                raise Refusal(f"{key} is missing. Write it as {shape}.", node.line)
        return entries

    def unknown_key(self, entry: Entry, allowed: Iterable[str]) -> Refusal:
        advice = keys.ADVICE.get(keys.fold(entry.key)) or suggestion(entry.key, dict.fromkeys(allowed), "The keys are")
        return Refusal(f"unknown key '{shorten(entry.key)}'. {advice}", entry.line)

    def name(self, entry: Entry) -> str:
        if not is_name(entry.key):
            message = "cannot be used in a formula. A name starts with a letter and holds letters, digits and _."
            raise Refusal(f"the name '{shorten(entry.key)}' {message}", entry.line)
        return normal_name(entry.key)

    def text(self, entry: Entry) -> str:
        node = entry.node
        if isinstance(node, Items) and len(node.items) == 1 and isinstance(node.items[0], Scalar):
            return f"[{node.items[0].text}]"  # a unit in square brackets
        if not isinstance(node, Scalar):
            raise Refusal(f"{entry.key} must be text. Put it in quotes.", entry.line)
        return "" if node.is_empty else " ".join(node.text.split())

    def text_under(self, key: str, entries: Mapping[str, Entry]) -> str:
        """Empty if that key is not given."""
        return self.text(entries[key]) if key in entries else ""

    def value(self, entry: Entry) -> Value:
        scalar = self._scalar(entry, "a number or a formula")
        number = plain_number(scalar.text)
        ends = re.fullmatch(_RANGE, scalar.text.strip()) if number is None else None
        if ends and 1 < float(ends[1]) < float(ends[2]):
            fix = "Give one number, or a uniform distribution with lower and upper."
            raise Refusal(f"{scalar.text} looks like a range, and would be read as a subtraction. {fix}", scalar.line)
        return Value(self._parse(entry, scalar, equation=False) if number is None else number, scalar)

    def numbered(self, key: str, node: Items) -> dict[str, Value]:
        """A list's values, under key[1], key[2] and so on."""
        items = {f"{key}[{number}]": item for number, item in enumerate(node.items, 1)}
        return {name: self.value(Entry(name, item.line, item)) for name, item in items.items()}

    def vector(self, entry: Entry) -> Value:
        """As `value`, but it may be a list. Lists within it are joined end to end."""
        node = entry.node
        if not isinstance(node, Items) or not node.items:
            return self.value(entry)
        if len(node.items) > MAX_LENGTH:
            raise Refusal(f"{entry.key} has {len(node.items):,} elements, and the limit is {MAX_LENGTH:,}.", node.line)
        refuse_decimal_commas(node)
        items = [self.vector(entry._replace(node=item)).content for item in node.items]
        texts = (item.text if isinstance(item, Formula) else repr(item).removesuffix(".0") for item in items)
        text = f"[{', '.join(texts)}]"
        formula = self._parse(entry, scalar := Scalar(text, node.line), equation=False)
        if len(items) == 1:
            formula = formula._replace(steps=(*formula.steps, PostfixStep("apply", "list", 1, 0)))
        return Value(formula, scalar)

    def to_solve(self, entry: Entry) -> Value:
        scalar = self._scalar(entry, "an equation")
        return Value(self._parse(entry, scalar, equation=False, two_sides=True), scalar)

    def equation(self, entry: Entry) -> Value:
        """A formula that may be written as `name = ...` or `... = 0`."""
        scalar = self._scalar(entry, "a formula")
        self._refuse_folded_comment(scalar)
        formula = self._parse(entry, scalar, equation=True)
        if formula.label in self.own_names and formula.label not in ("g", normal_name(entry.key)):
            right = shorten(formula.text, 40)
            raise Refusal(
                f"{formula.label} is a name in this file, so '{formula.label} = {right}' is an equation. "
                f"Write {formula.label} - ({right}) if that is meant, or leave '{formula.label} =' out.",
                scalar.line,
            )
        return Value(formula, scalar)

    def logic(self, entry: Entry, names: Iterable[str]) -> Formula:
        """A failure logic, whose names are those of limit states."""
        return self._parse(entry, self._scalar(entry, "a failure logic"), False, set(names))

    def _refuse_folded_comment(self, scalar: Scalar) -> None:
        """YAML joins the lines of most values, which would put the rest of the formula into the comment."""
        for start, end in comments(scalar.text, self.own_names) if scalar.style != "|" else ():
            if scalar.line and scalar.text[start:end].rstrip() not in self.source.text:
                fix = "Put | after the colon and the formula below it, or take the comment out."
                raise Refusal(
                    f"a comment may run on into the next line. {fix}", line_within(self.source, scalar, start)
                )

    def _scalar(self, entry: Entry, wanted: str) -> Scalar:
        node = entry.node
        if not isinstance(node, Scalar):
            found = "a list" if isinstance(node, Items) else "a mapping"
            fix = "Quote a formula that starts with a bracket or with '- '."
            raise Refusal(f"{entry.key} must be {wanted}, and YAML reads this as {found}. {fix}", entry.line)
        if not node.text.strip() or (node.is_empty and node.text not in self.own_names):
            raise Refusal(f"{entry.key} has no value. Give {wanted}.", entry.line)
        return node._replace(text=_without_curly_quotes(node.text))

    def _parse(
        self, entry: Entry, scalar: Scalar, equation: bool, components: set[str] | None = None, two_sides: bool = False
    ) -> Formula:
        if scalar.function is not None:
            fix = "Write it as text, or give the function as model: {python: ..., outputs: [...]} and use its outputs."
            raise Refusal(f"a formula cannot be a Python function. {fix}", entry.line)
        self._formula_characters += len(scalar.text)
        if self._formula_characters > MAX_FORMULA_CHARACTERS:
            raise self.faults.stop(f"the formulas hold more than {MAX_FORMULA_CHARACTERS:,} characters.", entry.line)
        if scalar.text.strip().lower().lstrip("+-.") in ("nan", "inf") and scalar.text not in self.own_names:
            raise Refusal(f"{entry.key} must be a finite number.", entry.line)
        try:
            if components is not None:
                return parse(scalar.text, components, extra={"at_least": 2})
            return parse(scalar.text, self.own_names, equation, tables=self.tables, two_sides=two_sides)
        except FormulaError as error:
            raise Refusal(str(error), line_within(self.source, scalar, error.position)) from None

    def _entries(self, node: Node, shape: str, known: Mapping[str, str] | None) -> dict[str, Entry]:
        if is_empty(node):
            return {}
        if not isinstance(node, Entries):
            glued = isinstance(node, Scalar) and re.search(r"\w:[^\s:]", node.text)
            raise Refusal(f"write this as {shape}.{' Put a space after each colon.' if glued else ''}", node.line)
        own: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        previous: Scalar | None = None
        stray: Scalar | None = None
        for key_node, value in node.entries:
            if not isinstance(key_node, Scalar):
                raise Refusal(f"a key must be a word. Write this as {shape}.", key_node.line)
            if node.in_braces and self._has_no_colon(key_node, value):
                if previous is not stray or stray is None:  # one value cut into three pieces is one fault
                    self.faults.add(_stray_advice(previous, key_node.text), key_node.line)
                previous = stray = key_node
                continue
            previous = value if isinstance(value, Scalar) else None
            if key_node.text == "<<":
                for part in value.items if isinstance(value, Items) else [value]:
                    merged = self._entries(part, shape, known) | merged
                continue
            written = _without_curly_quotes(key_node.text).strip()
            key = normal_name(written) if known is None else known.get(keys.fold(written), written)
            if key in own:
                first = f" (first on line {own[key].line})" if own[key].line else ""
                alias = "" if own[key].key == written else f", as {own[key].key} and as {written}"
                self.faults.add(f"{shorten(key)} is given twice{alias}{first}. Keep one.", key_node.line)
                continue
            own[key] = Entry(written, key_node.line, value)
        if stray is not None:
            raise AlreadyReported
        # A cov written beside a merge key replaces an inherited std, as it would an inherited cov.
        replaced = {_RIVALS.get(key) for key in own} if known else set()
        return {key: entry for key, entry in merged.items() if key not in replaced} | own

    def _has_no_colon(self, key: Scalar, value: Node) -> bool:
        if not isinstance(value, Scalar) or value.text or value.style:
            return False
        after = key.column + len(key.text) + 2 * bool(key.style)
        return not self.source.line(key.line)[after : after + 40].lstrip().startswith(":")


def refuse_decimal_commas(node: Items) -> None:
    """[1,5, 2,5] has a space after only some of its commas."""
    pairs = [(a, b) for a, b in pairwise(node.items) if isinstance(a, Scalar) and isinstance(b, Scalar) and a.line]
    touching = [(a, b) for a, b in pairs if a.line == b.line and b.column == a.column + len(a.text) + 1]
    for a, b in touching:
        is_odd = len(touching) < sum(a.line == b.line for a, b in pairs) or re.match("0[0-9]", b.text)
        if is_odd and a.text.lstrip("+-").isdigit() and b.text.isdigit():
            raise Refusal(f"{comma_advice(a.text, b.text)} If they are two numbers, put a space between.", a.line)


def _without_curly_quotes(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’" else text


def _stray_advice(previous: Scalar | None, stray: str) -> str:
    """Inside braces a comma ends a value, and what follows it becomes a key without a value."""
    before = previous.text if previous else ""
    if before.count("(") > before.count(")") or stray.count(")") > stray.count("("):
        return 'inside { } a comma ends the value. Put a formula with commas in quotes: "max(a, b)".'
    if (left := re.search(r"(?<![0-9])[0-9]{1,20}$", before[-40:])) and (right := re.match(r"[0-9]+", stray)):
        return comma_advice(left.group(), right.group()) + " Inside { } a number cannot hold any comma."
    if glued := re.match(r"([^:=]+?) ?[:=] ?(.+)", shorten(stray)):
        return f"'{glued[0]}' needs a colon and a space. Write {glued[1]}: {glued[2]}."
    return f"'{shorten(stray)}' has no value. Write key: value, and put text that holds a comma in quotes."
