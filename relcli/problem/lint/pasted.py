"""Finds what a formula would mean otherwise in the paper, spreadsheet or program that it seems to come from."""

import re
from collections.abc import Container, Iterator
from enum import Flag, auto
from itertools import accumulate, islice
from typing import NamedTuple

from relcli.errors import shorten
from relcli.formula.parser import Formula, PostfixStep
from relcli.formula.tokens import Token, bare, closers, comments, function_named, number_before, tokenize
from relcli.problem.draft import Doubt, Draft, SpanTest, Value
from relcli.problem.source import MOST_DOUBTS
from relcli.problem.yaml.reading import line_within

_LOST_POWER = r"10([2-9]|1[0-8])"  # 101 and 1025 are more often what they seem
_MANTISSA = r"[1-9]\.[0-9]+"
_MATLAB_SIGNS = re.compile(r"\.\^|\.\.\.|@\(|;\s*(%|$)")


class Origin(Flag):
    UNKNOWN = 0
    SPREADSHEET = auto()
    MATLAB = auto()
    MATHCAD = auto()
    PRINT = auto()
    USES_LN = auto()


# One formula shows these of the whole file.
_SHARED = Origin.SPREADSHEET | Origin.MATLAB | Origin.MATHCAD | Origin.USES_LN


class _Finding(NamedTuple):
    position: int
    message: str
    applies: SpanTest | None = None
    arguments: tuple[Formula, ...] = ()


def doubts_in(draft: Draft) -> list[Doubt]:
    written = [
        (owner, value, _Written(value, value.content, draft.declared))
        for owner, value in draft.all_values()
        if isinstance(value.content, Formula)
    ]
    shared = Origin.UNKNOWN
    for _, _, formula in written:
        shared |= formula.origin & _SHARED
    return [
        Doubt(owner, line_within(draft.source, value.written, found.position), *found[1:])
        for owner, value, formula in written
        for found in islice(formula.findings(shared | formula.origin), MOST_DOUBTS)
    ]


class _Written:
    """A formula with its spelling, which its steps have lost."""

    def __init__(self, value: Value, formula: Formula, own_names: Container[str]) -> None:
        self.text, self.formula, self.own_names = value.written.text, formula, own_names
        self.bare = bare(self.text, own_names, equation=True)
        self.tokens = tokenize(self.bare)
        self.index_at = {token.start: index for index, token in enumerate(self.tokens)}
        self.levels = list(accumulate((token.text == "(") - (token.text == ")") for token in self.tokens))
        self.closers = closers(self.tokens)
        self.origin = self._origin()

    def spelling(self, token: Token) -> str:
        return self.text[token.start : token.end]

    def token_of(self, step: PostfixStep) -> Token:
        return self.tokens[self.index_at[step.position]]

    def _origin(self) -> Origin:
        called = {self.token_of(step).text for step in self.formula.steps if step.kind == "apply"}
        signs = {self.spelling(token) for token in self.tokens if token.kind == "sign"}
        has_semicolons = any(token.text == ";" and level for token, level in zip(self.tokens, self.levels, strict=True))
        in_capitals = any(word.isupper() and word.isascii() for word in called - {"AND", "OR", "NOT"})
        shown = {
            Origin.SPREADSHEET: self.text.lstrip().startswith("=") or in_capitals or has_semicolons or "<>" in signs,
            Origin.MATLAB: _MATLAB_SIGNS.search(self.text)
            or signs & {".*", "./", "~="}
            or any(self.text[start] == "%" for start, _ in comments(self.text, self.own_names)),
            Origin.MATHCAD: signs & {":=", "≔"},
            Origin.PRINT: signs & set("×·⋅∙•"),
            Origin.USES_LN: called & {"ln", "LN"},
        }
        return Origin(sum(origin.value for origin, is_shown in shown.items() if is_shown))

    def findings(self, origin: Origin) -> Iterator[_Finding]:
        for index, token in enumerate(self.tokens):
            if token.kind == "number" and (message := self._lost_power(index)):
                yield _Finding(token.start, message)
        steps = self.formula.steps
        starts: list[int] = []  # of the steps of each value on the stack
        for index, step in enumerate(steps):
            bounds = [*starts[len(starts) - step.takes :], index]
            starts[len(starts) - step.takes :] = bounds[:1]
            if message := self._precedence(index, origin) or self._other_function(step, origin):
                yield _Finding(step.position, message)
            elif step.kind == "apply" and (doubt := _BY_VALUE.get(step.text)) and "." not in self.token_of(step).text:
                arguments = (Formula("", steps[bounds[i] : bounds[i + 1]]) for i in range(step.takes))
                yield _Finding(step.position, *doubt, tuple(arguments))
        yield from self._surroundings()

    def _lost_power(self, index: int) -> str | None:
        ten, sign = self.tokens[index : index + 2]
        times = self.spelling(self.tokens[index - 1]) if index and self.tokens[index - 1].text == "*" else ""
        factor = self.tokens[index - 2].text if times and self.tokens[index - 2].kind == "number" else ""
        is_printed = not times.isascii()
        if match := re.fullmatch(_LOST_POWER, ten.text):
            if sign.text in ("^", "%") or sign.kind == "raised" or not (is_printed or re.fullmatch(_MANTISSA, factor)):
                return None
            return _power_message(factor, match[1], f"{ten.text} is read as it stands", f"{ten.text}.0")
        if ten.text != "10" or sign.text not in ("-", "+"):
            return None
        digits = self.tokens[index + 2]
        if not re.fullmatch("[0-9]{1,2}", digits.text):
            return None
        touching = ten.end == sign.start and sign.end == digits.start
        stands_alone = len(self.formula.steps) == 3 or not self.spelling(sign).isascii()
        if not ((is_printed and factor) or (touching and (is_printed or factor or stands_alone))):
            return None
        reading = f"10{sign.text}{digits.text} is read as 10 {'minus' if sign.text == '-' else 'plus'} {digits.text}"
        return _power_message(factor, sign.text + digits.text, reading, f"10.0 {sign.text} {digits.text}")

    def _precedence(self, index: int, origin: Origin) -> str | None:
        step = self.formula.steps[index]
        from_the_left = origin & (Origin.SPREADSHEET | Origin.MATLAB)
        if step.kind == "chain" and from_the_left:
            return (
                "a < x < b is read as a range, but a spreadsheet and MATLAB compare the 0 or 1 of a < x with b. "
                "Write a < x and x < b for the range, or (a < x) < b."
            )
        if step.kind != "apply":
            return None
        if step.text == "negate" and Origin.SPREADSHEET in origin and self._is_bare_power(index - 1, step):
            exponent = self.formula.steps[index - 2]
            if exponent.kind != "number" or exponent.number % 2 == 0:
                return "-x^2 is read as -(x^2), but a spreadsheet computes (-x)^2. Write one of those two."
        if from_the_left and self._is_bare_power(index, step):
            signed = self.formula.steps[index - 1][:2] == ("apply", "negate")
            if self._is_bare_power(index - 1 - signed, step):
                return "a^b^c is read as a^(b^c), but a spreadsheet and MATLAB compute (a^b)^c. Write one of those two."
        if step.text == "not" and self._not_reaches_on(step):
            return (
                "not(a) takes in what follows its bracket, so NOT(a)*b is read as not (a*b). In a spreadsheet and "
                "MATLAB it ends at the bracket. Write not (a*b), or (not a)*b."
            )
        return None

    def _is_bare_power(self, index: int, beside: PostfixStep) -> bool:
        """Whether this step is a ^ with no bracket between it and the other. A ** is from Python or Fortran."""
        step = self.formula.steps[index]
        level, other = (self.levels[self.index_at[each.position]] for each in (step, beside))
        return step.kind == "apply" and self.spelling(self.token_of(step)).endswith("^") and level == other

    def _not_reaches_on(self, step: PostfixStep) -> bool:
        word, bracket = self.token_of(step), self.tokens[self.index_at[step.position] + 1]
        if bracket.text != "(" or word.end != bracket.start:
            return False
        after = self.tokens[self.closers[self.index_at[bracket.start]] + 1]
        return after.kind == "sign" and after.text not in (")", ",", ";", "and", "or")

    def _other_function(self, step: PostfixStep, origin: Origin) -> str | None:
        word = self.token_of(step).text if step.kind == "apply" else ""
        base_ten = Origin.SPREADSHEET | Origin.MATHCAD | Origin.PRINT | Origin.USES_LN
        if word.lower() == "log" and step.takes == 1 and (not word.islower() or origin & base_ten):
            return (
                f"{word} is read as the natural logarithm, but in a spreadsheet, Mathcad and many papers its base is "
                "10. Write ln for the natural one, or log10."
            )
        if word.lower() == "atan2" and (not word.islower() or self.origin & (Origin.SPREADSHEET | Origin.MATHCAD)):
            return (
                f"{word} is read as atan2(y, x), but a spreadsheet and Mathcad take x first. Write arctan2(a, b) for "
                "the angle whose tangent is a/b, or arctan2(b, a)."
            )
        if word == "Φ":
            return "Φ is read as the normal CDF, but in Mathcad it is a step. Write Phi(x), or where(x >= 0, 1, 0)."
        return _GAMMAINC if word.lower() == "gammainc" and Origin.MATLAB in origin else None

    def _surroundings(self) -> Iterator[_Finding]:
        label = self.formula.label
        if label not in self.own_names and function_named(label) and self.tokens[1].text == "(":
            message = (
                f"'{label}(…) =' is read as a heading and left out, but {label} is a function too. "
                f"Delete it if it is a heading, or else subtract one side from the other."
            )
            yield _Finding(0, message)
        for start, end in comments(self.text, self.own_names):
            number, before = number_before(self.text, start), self.bare[max(start - 80, 0) : start].rstrip()
            if self.text[start] == "%" and number and not before.removesuffix(number).rstrip().endswith(("/", "^")):
                message = (
                    f"'{shorten(self.text[start:end], 30)}' is read as a comment, not as {number} per cent. "
                    f"Put ; before a comment, or write {number}% and leave the words out."
                )
                yield _Finding(start, message)


def _power_message(factor: str, exponent: str, reading: str, literal: str) -> str:
    power = f"{factor if factor and 'e' not in factor.lower() else 1}e{exponent}"
    return (
        f"{reading}, but looks like 10^{exponent} that lost its superscript in pasting. "
        f"Write {power} for the power of ten, or {literal} if it is not one."
    )


def _is_a_tie(value: tuple[float, float], digits: tuple[float, float] = (0, 0)) -> bool:
    return value[0] == value[1] and digits[0] == digits[1] == 0 and abs(value[0]) % 2 == 0.5


_GAMMAINC = (
    "gammainc(a, x) is read with the shape first, as in SciPy, but MATLAB takes x first. "
    "Write special.gammainc(shape, x)."
)
# Programs differ over these only for some arguments. Each test takes the least and greatest value of each.
_BY_VALUE: dict[str, tuple[str, SpanTest]] = {
    "acot": (
        "acot of a negative number is read as above π/2, as in a spreadsheet and Mathcad, but in MATLAB it is "
        "negative. Write atan2(1, x) for the first, or atan(1/x).",
        lambda x: x[0] < 0,
    ),
    "mod": (
        "mod(a, b) is read with the sign of b, but in Mathcad and Fortran it has that of a, which can differ here. "
        "Write a - b*floor(a/b) for the first, or sign(a)*mod(abs(a), abs(b)).",
        lambda a, b: a[0] < 0 < b[1] or b[0] < 0 < a[1],
    ),
    "round": (
        "round takes this half away from zero, as a spreadsheet and MATLAB do, but Python and R take it to the even "
        "number. Write ceil(x) or floor(x).",
        _is_a_tie,
    ),
    "gammainc": (_GAMMAINC, lambda shape, x: shape[0] < shape[1] and x[0] == x[1]),
}
