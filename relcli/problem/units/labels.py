"""Without `units: convert`: warns where the labels of terms that are added or compared plainly disagree."""

import math
from contextlib import suppress
from typing import NamedTuple

from relcli.formula.operations import COMPARISONS
from relcli.formula.parser import Formula, PostfixStep
from relcli.notices import Code, Notice
from relcli.problem.draft import Draft, ObservationDraft
from relcli.problem.source import Refusal
from relcli.problem.units.spelling import Powers, powers_of, text_of, times, written

# Each symbol's size in newtons and metres, and its powers of those.
_SIZES = {"mm": (1e-3, 0, 1), "cm": (1e-2, 0, 1), "m": (1, 0, 1), "km": (1e3, 0, 1), "in": (0.0254, 0, 1)}
_SIZES |= {"ft": (0.3048, 0, 1), "N": (1, 1, 0), "kN": (1e3, 1, 0), "MN": (1e6, 1, 0), "bar": (1e5, 1, -2)}
_SIZES |= {"Pa": (1, 1, -2), "kPa": (1e3, 1, -2), "MPa": (1e6, 1, -2), "GPa": (1e9, 1, -2)}
_SIZES |= {"lbf": (4.44822, 1, 0), "kip": (4448.22, 1, 0), "psi": (6894.76, 1, -2), "ksi": (6894760, 1, -2)}
_SIZES |= {"psf": (47.8803, 1, -2), "ksf": (47880.3, 1, -2), "pcf": (157.087, 1, -3)}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "yr": 31557600}
_MOST_SLACK = 50  # numbers that change a term by more than this may be a conversion
_DEEPEST = 50
_ALIKE = {"+", "-", "=", "min", "max", *COMPARISONS}


class _Term(NamedTuple):
    powers: Powers
    slack: float = 1.0  # how far its plain numbers could change it
    is_name: bool = False
    number: float | None = None


def mixed_labels(draft: Draft) -> list[Notice]:
    labels = _Labels(draft)
    formulas = {key: value.content for key, value in (draft.formulas | draft.components).items()}
    capacity, demand = formulas.get("capacity"), formulas.get("demand")
    if draft.formulas and isinstance(capacity, Formula) and isinstance(demand, Formula):
        formulas = {"g": Formula("", (*capacity.steps, *demand.steps, PostfixStep("apply", "-", 2, 0)))}
    for key, formula in formulas.items():
        labels.read(key, formula)
    for observation in draft.observations:
        labels.compare(observation)
    fix = "Units are only labels here. Add 'units: convert' to the file, or write the factor, or mend the label."
    return [Notice(Code.MIXED_UNITS, f"{labels.found} {fix}")] if labels.found else []


class _Labels:
    """A term is None where its unit cannot be told."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.found, self.depth = draft, "", 0
        self.names: dict[str, _Term | None] = {}

    def read(self, owner: str, formula: Formula | float) -> _Term | None:
        if not isinstance(formula, Formula):
            return None
        stack: list[tuple[_Term | None, int]] = []
        for end, step in enumerate(formula.steps):
            parts = [stack.pop() for _ in range(step.takes)][::-1]
            terms = [term for term, _ in parts]
            if step.kind == "chain" or (step.kind == "apply" and step.text in _ALIKE):
                known = [(term, last) for term, last in parts if term and term.powers]
                odd = [each for each in known[1:] if _disagree(known[0][0], each[0])]
                if odd and not self.found:
                    told = (
                        f"{text_of(formula.steps, last)} is in {written(t.powers)}" for t, last in (known[0], odd[0])
                    )
                    self.found = f"In {owner}, {', and '.join(told)}."
                is_sum = len(known) == len(parts) and step.text in ("+", "-", "min", "max")
                is_alike = is_sum and all(_ratio(known[0][0], term) == 1 for term, _ in known)
                stack.append((max((t for t, _ in known), key=lambda t: t.slack) if is_alike else None, end))
            else:
                stack.append((self._name(step.text) if step.kind == "name" else _applied(step, terms), end))
        return stack[0][0]

    def compare(self, observation: ObservationDraft) -> None:
        """The readings' unit with that of the quantity. Unless a number may convert it, any difference counts."""
        formula = (observation.values.get("holds") or observation.values["measured"]).content
        term = self.read("observations", formula)
        if term and term.powers and observation.unit and isinstance(formula, Formula) and not self.found:
            with suppress(Refusal):
                readings = _Term(powers_of(observation.unit))
                if _disagree(term, readings) or (term.slack == 1 and _ratio(term, readings) != 1):
                    told = f"{formula.text} is in {written(term.powers)}, and its readings are in {observation.unit}"
                    self.found = f"In observations, {told}."

    def _name(self, name: str) -> _Term | None:
        draft = self.draft
        if name in self.names:
            return self.names[name]
        self.names[name] = None
        stated = draft.variables.get(name) or draft.constants.get(name) or draft.definitions.get(name)
        if name in draft.definitions and name not in draft.holds_in and self.depth < _DEEPEST:
            self.depth += 1
            self.names[name] = self.read(name, draft.definitions[name].content)
            self.depth -= 1
        if label := stated.unit if stated else draft.units.get(name):
            self.names[name] = None
            with suppress(Refusal):
                powers = powers_of(label)
                # A factor without a unit may be there to convert, unless it is random.
                self.names[name] = _Term(powers, is_name=True) if powers or name in draft.variables else None
        return self.names[name]


def _applied(step: PostfixStep, terms: list[_Term | None]) -> _Term | None:
    if step.kind == "number":
        slack = max(step.number, 1 / step.number) if step.number else math.inf
        return _Term({}, slack, number=step.number)
    if step.kind != "apply" or (first := terms[0]) is None:
        return None
    if step.text in ("negate", "abs", "sum", "mean", "sort", "cumsum", "diff", "index"):
        return first._replace(number=None)
    if step.text not in ("*", "/", "^") or (second := terms[1]) is None:
        return None
    if step.text != "^":
        return _Term(times(first.powers, second.powers, 1 if step.text == "*" else -1), first.slack * second.slack)
    if second.number in (2, 3, 4) and first.slack < _MOST_SLACK:
        return _Term(times({}, first.powers, int(second.number)), first.slack**second.number)
    return None


def _measured(term: _Term) -> tuple[float, Powers] | None:
    """The logarithm of its size, and its dimension."""
    digits = 0.0
    dimension: Powers = {}
    for symbol, power in term.powers.items():
        if (symbol not in _SIZES and symbol not in _SECONDS) or not -20 <= power <= 20:
            return None
        size, force, length = _SIZES.get(symbol) or (_SECONDS[symbol], 0, 0)
        own: Powers = {"N": force, "m": length, "s": int(symbol in _SECONDS)}
        digits, dimension = digits + math.log10(size) * power, times(dimension, own, power)
    return digits, dimension


def _ratio(first: _Term, second: _Term) -> float | None:
    """The larger unit over the smaller, which is infinite if their dimensions differ."""
    if first.powers == second.powers:
        return 1
    if (a := _measured(first)) is None or (b := _measured(second)) is None:
        return None
    return round(10 ** min(abs(a[0] - b[0]), 100), 3) if a[1] == b[1] else math.inf


def _disagree(first: _Term, second: _Term) -> bool:
    ratio, slack = _ratio(first, second), first.slack * second.slack
    if ratio is None or slack > _MOST_SLACK:
        return False
    if math.isinf(ratio):  # a product may be taken per metre, or be empirical
        return first.is_name and second.is_name and slack == 1
    return ratio > 1 if slack == 1 else ratio >= 1000
