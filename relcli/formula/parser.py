"""Parses a formula into postfix steps. Nothing of the text is ever executed."""

import math
import re
from collections.abc import Container, Mapping
from itertools import pairwise
from typing import NamedTuple

from relcli.errors import listing, plural, shorten
from relcli.formula.operations import COMPARISONS, VARIADIC
from relcli.formula.tokens import (
    ARITIES,
    COMPOSITES,
    LONGER_FORMS,
    FormulaError,
    Token,
    advice_on_function,
    around,
    bare,
    closers,
    function_named,
    strip_equation,
    tokenize,
    without_module,
)

MAX_NESTING = 100

_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _NEGATE = 3, 7
_SEPARATORS = (",", ";")
_ALONG_THE_LIST = [",", "axis", "=", "0"]
_MOST_ELEMENTS_NAMED = 4
_PER_CENT = "% means per cent, after a number. For a remainder write mod(a, b), and before a comment write ; %."


class PostfixStep(NamedTuple):
    """Beside the operations on numbers, `apply` has list, index, the functions of vectors, and = in an equation."""

    kind: str  # number, name, apply, table, quantile, or chain: a run of comparisons such as a < x <= b
    text: str  # the number as written, the name, operation, table or variable, or the comparisons with spaces between
    takes: int  # how many values it takes from the stack
    position: int

    @property
    def number(self) -> float:
        return float(self.text[:-1]) / 100 if self.text.endswith("%") else float(self.text)


class Formula(NamedTuple):
    text: str  # without a leading "g =" or a trailing "= 0"
    steps: tuple[PostfixStep, ...]
    label: str = ""  # the name in a leading "M =", which the caller may need to check

    @property
    def names(self) -> dict[str, int]:
        """Each name that it uses, and where first."""
        found: dict[str, int] = {}
        for step in self.steps:
            if step.kind in ("name", "quantile"):
                found.setdefault(step.text, step.position)
        return found

    @property
    def tables(self) -> list[str]:
        return [step.text for step in self.steps if step.kind == "table"]


def parse(
    text: str,
    own_names: Container[str] = (),
    equation: bool = False,
    extra: Mapping[str, int] | None = None,
    tables: Container[str] = (),
    two_sides: bool = False,
) -> Formula:
    """`own_names` win over built-in words. An `equation` may have a leading "g(x) =", a trailing "= 0" and comments.

    `extra` gives further functions, each with the least number of arguments that it takes. With `two_sides` it is
    left = right, and the right is 0 unless given.
    """
    text = bare(text, own_names, equation or two_sides)
    tokens, label = tokenize(text), ""
    if equation:
        tokens, label = strip_equation(tokens)
    parser = _Parser(text, tokens, own_names, extra or {}, tables)
    parser.expression(0)
    if two_sides and parser.next.text in ("=", "=="):
        sign = parser.take()
        parser.expression(0)
        parser.steps.append(PostfixStep("apply", "=", 2, sign.start))
    elif two_sides and parser.steps[-1].text == "==":
        parser.steps[-1] = parser.steps[-1]._replace(text="=")
    parser.expect_end()
    return Formula(" ".join(text[tokens[0].start : tokens[-2].end].split()), tuple(parser.steps), label)


class _Parser:
    def __init__(
        self,
        text: str,
        tokens: list[Token],
        own_names: Container[str],
        extra: Mapping[str, int],
        tables: Container[str],
    ) -> None:
        self.text, self.tokens, self.own_names, self.extra, self.tables = text, tokens, own_names, extra, tables
        self.index = 0
        self.depth = 0
        self.steps: list[PostfixStep] = []
        self.closers = closers(tokens)
        self.separator = ""  # between arguments, once one has been seen
        self.in_a_test = False  # where a spreadsheet's = compares

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fault(self, token: Token, what: str, fix: str = "") -> FormulaError:
        return FormulaError(f"{what} in '{around(self.text, token.start)}'. {fix}".strip(), token.start)

    def nested(self, least_binding: int, from_the_left: bool = False) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            message = f"the formula is nested more than {MAX_NESTING} deep. Name parts of it under define."
            raise FormulaError(message, self.next.start)
        self.expression(least_binding, from_the_left)
        self.depth -= 1

    def expression(self, least_binding: int, from_the_left: bool = False) -> None:
        """Operators wait on a list, not on Python's stack, which deep nesting would otherwise exhaust."""
        waiting: list[PostfixStep] = []
        self.operand()
        if from_the_left and self.is_matlab_power(self.next):
            return
        while (binding := _BINDING.get(name := self.operator(), 0)) > least_binding:
            step = PostfixStep("apply", name, 2, self.take().start)
            if name == "^":
                self.nested(_NEGATE, from_the_left=self.is_matlab_power(self.tokens[self.index - 1]))
                self.steps.append(step)
                continue
            while waiting and _BINDING[waiting[-1].text.partition(" ")[0]] >= binding:
                earlier = waiting.pop()
                if name in COMPARISONS and earlier.text.partition(" ")[0] in COMPARISONS:
                    step = PostfixStep("chain", f"{earlier.text} {name}", earlier.takes + 1, earlier.position)
                    if step.takes > MAX_NESTING:
                        raise FormulaError(f"more than {MAX_NESTING} comparisons are chained.", step.position)
                else:
                    self.steps.append(earlier)
            waiting.append(step)
            self.operand()
        self.steps += reversed(waiting)

    def is_matlab_power(self, token: Token) -> bool:
        """In 2.^3 the number has taken the dot."""
        return token.text == "^" and self.text.endswith(".^", 0, token.end)

    def operator(self) -> str:
        if self.in_a_test and self.next.text == "=":
            return "=="
        return self.next.text.lower() if self.next.kind == "name" else self.next.text

    def operand(self) -> None:
        token = self.take()
        if token.text in ("-", "+", "√"):
            self.nested(_NEGATE)
            if token.text != "+":
                self.steps.append(PostfixStep("apply", "negate" if token.text == "-" else "sqrt", 1, token.start))
            return
        if token.text.lower() == "not" and token.text not in self.own_names:
            self.nested(_NOT)
            self.steps.append(PostfixStep("apply", "not", 1, token.start))
            return
        if token.kind == "number":
            self.number(token)
        elif token.kind == "name" and self.next.text == "(" and not self.is_indexed(token):
            self.call(token)
        elif token.kind == "name":
            self.name(token)
        elif self.is_square(token):
            self.in_square_brackets(token)
        elif token.text == "(":
            self.nested(0)
            self.close(token)
        elif token.kind == "end":
            raise self.fault(token, "a value is missing at the end") if self.index > 1 else FormulaError("it is empty.")
        else:
            raise self.fault(token, f"a value is missing before '{self.text[token.start : token.end]}'")
        while self.is_square(self.next) and token.kind != "number":
            self.in_square_brackets(opening := self.take())
            self.steps.append(PostfixStep("apply", "index", 2, opening.start))
        if self.next.kind == "raised":
            if self.is_function(token) and token is self.tokens[self.index - 1]:
                raise self.fault(
                    token, "a function has a power", f"Write {token.text}(x)^2, or asin(x) for an inverse."
                )
            raised = self.take()
            self.number(raised)
            self.steps.append(PostfixStep("apply", "^", 2, raised.start))

    def is_square(self, token: Token) -> bool:
        return token.text == "(" and self.text[token.start] == "["

    def is_indexed(self, token: Token) -> bool:
        """max[a, b] is a call, even beside a variable named max."""
        is_own = token.text in self.own_names and token.text not in self.tables
        return is_own and self.is_square(self.next) and ARITIES.get(function_named(token.text) or "", 1) == 1

    def in_square_brackets(self, opening: Token) -> None:
        """With commas it is a list, and without it is just a bracket."""
        separator = self.separator
        commas = self.arguments()
        self.refuse_decimal_commas(commas, too_many=False)
        self.close(opening)
        self.steps += [PostfixStep("apply", "list", len(commas) + 1, opening.start)] if commas else []
        self.separator = self.separator if commas else separator

    def quantile(self, token: Token) -> None:
        opening, name = self.take(), self.take()
        if name.kind != "name" or self.take().text not in _SEPARATORS:
            fix = "Write quantile(Q, 0.98), and for an element quantile(R, 0.05)[1]."
            raise self.fault(token, "quantile takes a variable's name and a probability", fix)
        self.nested(0)
        self.close(opening)
        self.steps.append(PostfixStep("quantile", name.text, 1, token.start))

    def number(self, token: Token) -> None:
        value, mantissa = float(token.text), token.text.lower().partition("e")[0]
        if math.isinf(value) or (value == 0 and mantissa.strip("-+0._")):
            raise self.fault(token, "a number overflows floating point", "Sizes from 1e-300 to 1e300 can be used.")
        if (
            token.text == "0"
            and self.text[token.end : token.end + 1] == "·"
            and self.text[token.end + 1 : token.end + 2].isdigit()
        ):
            raise self.fault(token, "0· looks like a raised decimal point", "Write the number with a full stop.")
        percent = self.take().text if self.next.text == "%" and token.kind == "number" else ""
        if percent and (self.next.kind == "number" or self.next.text == "("):
            raise self.fault(token, "% is followed by a value", _PER_CENT)
        self.steps.append(PostfixStep("number", token.text + percent, 0, token.start))

    def is_function(self, token: Token) -> bool:
        return token.kind == "name" and token.text not in self.own_names and function_named(token.text) is not None

    def name(self, token: Token) -> None:
        word = without_module(token.text)
        if "." not in token.text:
            self.steps.append(PostfixStep("name", word, 0, token.start))
        elif word == "pi":
            self.pi(token)
        elif word == "e":
            self.steps += [PostfixStep("number", "1", 0, token.start), PostfixStep("apply", "exp", 1, token.start)]
        elif self.is_function(token):
            raise self.fault(token, f"{token.text} needs brackets", f"Write {token.text}(x).")
        else:
            fix = "Write a name of this file, or put * between two."
            raise self.fault(token, f"the dot in {shorten(token.text)} has no meaning", fix)

    def pi(self, token: Token) -> None:
        """The number, even in a file that has a pi of its own."""
        kind, text = ("number", repr(math.pi)) if "pi" in self.own_names else ("name", "pi")
        self.steps.append(PostfixStep(kind, text, 0, token.start))

    def call(self, token: Token) -> None:
        word = token.text.lower()
        if token.text in self.tables:
            opening, commas = self.take(), self.arguments()
            self.refuse_decimal_commas(commas, too_many=False)
            self.close(opening)
            self.steps.append(PostfixStep("table", token.text, len(commas) + 1, token.start))
            return
        if word == "pi" and token.text not in self.own_names and self.closers.get(self.index) == self.index + 1:
            self.index += 2
            self.pi(token)
            return
        name = word if word in self.extra else function_named(token.text)
        # gamma(H - z) with a unit weight named gamma is a product; max(a, b) can be nothing but a call.
        if token.text in self.own_names and ARITIES.get(name or "", 1) == 1:
            fix = f"Write {token.text}*(…)."
            fix += f" An element of a vector is {token.text}[1]." * (self.tokens[self.index + 1].kind == "number")
            raise self.fault(token, f"{token.text} is a name in this file, not a function,", fix)
        if name is None:
            raise self.fault(token, f"there is no function {shorten(token.text)}", self.advice_on(token))
        if name == "quantile":
            self.quantile(token)
            return
        opening = self.take()
        is_list = name in ("min", "max") and self.starts_list()
        commas = self.listed() if is_list else self.arguments(name)
        if commas and not is_list and re.fullmatch(r"(np|numpy)\.a?(min|max)", word):
            raise self.fault(token, f"{token.text} takes a list, and then an axis,", f"Write {name}(a, b).")
        self.close(opening)
        self.check_count(token, name, commas)
        self.steps.append(PostfixStep("apply", name, len(commas) + 1, token.start))

    def advice_on(self, token: Token) -> str:
        if self.tokens[self.index + 1].text.isdigit():
            written = (f"{token.text}{joint}{number}" for joint in ("", "_") for number in range(_MOST_ELEMENTS_NAMED))
            if elements := [name for name in written if name in self.own_names]:
                return f"Write each by its name, as in {listing(elements)}. MATLAB and R count from 1, Python from 0."
        return advice_on_function(token.text) or "For a product, put * before the bracket."

    def arguments(self, function: str = "") -> list[int]:
        """Gives the index of each separator."""
        commas, outer = [], self.in_a_test
        self.in_a_test = outer or function == "where"
        self.nested(0)
        self.in_a_test = outer
        while self.next.text in _SEPARATORS:
            self.separator = self.separator or self.next.text
            if self.next.text != self.separator:
                fix = "Keep to one of them, and write decimals with a full stop."
                raise self.fault(self.next, "both , and ; stand between arguments", fix)
            commas.append(self.index)
            self.take()
            self.nested(0)
        return commas

    def starts_list(self) -> bool:
        """Whether the only argument is [a, b], or R's c(a, b)."""
        opening = self.index + (self.next.text == "c")
        if opening not in self.closers:
            return False
        end = self.closers[opening] + 1
        after = [token.text for token in self.tokens[end : end + len(_ALONG_THE_LIST) + 1]]
        return after[0] == ")" or after == [*_ALONG_THE_LIST, ")"]

    def listed(self) -> list[int]:
        self.index += self.next.text == "c"
        opening, commas = self.take(), self.arguments()
        self.close(opening)
        self.index += len(_ALONG_THE_LIST) if self.next.text == "," else 0
        return commas

    def check_count(self, token: Token, name: str, commas: list[int]) -> None:
        count, least = len(commas) + 1, self.extra.get(name) or ARITIES[name]
        open_ended = name in VARIADIC or name in self.extra
        self.refuse_decimal_commas(commas, too_many=count > least and not open_ended)
        # Mathematica's Log[b, x] has the base first.
        has_longer_form = (name, count) in COMPOSITES and not self.text.startswith(("ln", "LN", "Log["), token.start)
        least = 1 if name in ("min", "max") else least  # of a vector
        if count < least or (count > least and not open_ended and not has_longer_form):
            takes = f"{least} or more values" if open_ended else plural(least, "value")
            raise self.fault(token, f"{token.text} takes {takes} and has {count}", LONGER_FORMS.get(name, ""))

    def between_digits(self, comma: int) -> bool:
        if comma == 0:
            return False
        trio = self.tokens[comma - 1 : comma + 2]
        touching = all(left.end == right.start for left, right in pairwise(trio))
        return touching and trio[0].text.isdigit() and trio[2].kind == "number" and "." not in trio[2].text

    def refuse_decimal_commas(self, commas: list[int], too_many: bool) -> None:
        """Between arguments, 1,5 is taken for a decimal if the other commas have spaces, or 5 has leading zeros."""
        if self.separator == ";":
            return
        spaced = any(self.tokens[comma].end < self.tokens[comma + 1].start for comma in commas)
        for comma in filter(self.between_digits, commas):
            after = self.tokens[comma + 1].text
            if too_many or spaced or (after[0] == "0" and after[1:2].isdigit()):
                raise self.decimal_comma(comma)

    def decimal_comma(self, comma: int) -> FormulaError:
        left, right = self.tokens[comma - 1].text, self.tokens[comma + 1].text
        advice = comma_advice(left, right)
        if self.separator == ",":
            advice += f" If they are two arguments, write {shorten(left, 20)}, {shorten(right, 20)}."
        return FormulaError(advice, self.tokens[comma].start)

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            raise self.fault(opening, "a bracket is never closed", "Add ')'.")
        if self.next.text != ")":
            raise self.unexpected()
        self.take()

    def expect_end(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected()

    def unexpected(self) -> FormulaError:
        before, token = self.tokens[self.index - 1], self.next
        if token.text == "," and self.between_digits(self.index):
            return self.decimal_comma(self.index)
        if token.text == ")":
            return self.fault(token, "a bracket closes that was never opened")
        if token.text == "=":
            fix = "Write one expression, such as R - S for R = S. Name its parts under define; == tests for equality."
            return self.fault(token, "there is an equals sign", fix)
        if before.kind == token.kind == "number":
            fix = "Write a number without spaces or separators, or put * between two."
            return self.fault(token, "two numbers stand together", fix)
        if token.text.lower() == "if" and token.text not in self.own_names:
            return self.fault(token, "'if' is not part of a formula", "Write where(test, a, b).")
        if "%" in (before.text, token.text):
            return self.fault(token, "% is out of place", _PER_CENT)
        if self.is_function(before):
            return self.fault(
                before, f"{before.text} needs brackets", f"Write {before.text}(x), or {before.text}(x)^2."
            )
        if token.kind in ("name", "number") or token.text in ("(", "√"):
            pair = f"{shorten(before.text, 20)}*{shorten(token.text, 20)}"
            fix = f"For a product write {pair}."
            if re.match(r"[xX] ?10", self.text[token.start : token.start + 4]) and token.text not in self.own_names:
                fix = f"For a power of ten write {before.text}e5, or {before.text}*10^5."
            elif self.tokens[self.index + 1].text == "=":
                fix = "Write one formula here, and name its parts under define."
            elif token.kind == "name" and token.text not in self.own_names and before.kind == "number":
                fix += " A unit goes under unit, not in the value."
            return self.fault(token, "an operator is missing", fix)
        return self.fault(token, f"'{self.text[token.start : token.end]}' is out of place")


def comma_advice(left: str, right: str) -> str:
    left, right = shorten(left, 20), shorten(right, 20)
    if len(right) == 3 and left.lstrip("+-") != "0":
        return (
            f"the comma in {left},{right} could be a decimal comma or a thousands separator. "
            f"Write {left}.{right} or {left}{right}."
        )
    return f"{left},{right} has a decimal comma. Write {left}.{right}."
