"""Splits a formula into tokens, reading the signs of printed mathematics and of MATLAB as their plain forms."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from relcli.errors import shorten


class FormulaError(ValueError):
    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


class Token(NamedTuple):
    kind: str  # number, name, raised (a superscript number), sign or end
    text: str
    start: int
    end: int


_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻⁺", "0123456789-+")
MINUS_SIGNS = "−–—‐‑‒－"
_SIGNS = (
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys([*"×·⋅∙•∗", ".*"], "*")
    | dict.fromkeys([*"÷∕⁄", "./"], "/")
    | {"**": "^", ".^": "^", "ˆ": "^", "≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", "<>": "!="}
    | {"&&": "and", "||": "or", ":=": "=", "≔": "="}
    | {"[": "(", "]": ")", "{": "(", "}": ")"}
)
# \w takes in superscripts and fractions, which are not parts of a name; combining accents and primes are.
_NOT_IN_NAME = rf"\W{_RAISED}¼-¾⅐-⅞ˆ"
NAME = rf"[^{_NOT_IN_NAME}\d₀-₉](?:[^{_NOT_IN_NAME}]|[\u0300-\u036f'′’])*"
_ASCII_NAME = r"[^\W\d][\w']*"  # the same where that is all there is, and much quicker to compile
_KNOWN_SIGNS = frozenset([*"+-*/^()<>=,%;√", "<=", ">=", "==", "!=", "and", "or"])
_HINTS = {
    "&": "Write 'and'.",
    "~": "Write 'not'.",
    "//": "Write floor(a/b).",
    "%%": "Write mod(a, b).",
    "$": "In place of a cell, write the name of a variable or a constant.",
    "|": "Write 'or', or abs(x) for |x|.",
    "!": "Write 'not', or gamma(n + 1) for a factorial.",
    ":": "Write a ratio with /, as in 1/10, and elements 2 to 5 as x[linspace(2, 5, 4)].",
    "°": "Angles are in radians: write radians(30).",
    "\\": "Write the formula in plain text, not LaTeX.",
    "?": "For a choice, write where(test, a, b). If a letter was lost, save the file as UTF-8.",
}
# Letters that look the same and that keyboards and PDFs give interchangeably.
_SAME_LETTER = str.maketrans({"µ": "μ", "′": "'", "’": "'"})


@cache
def _token_pattern(is_ascii: bool) -> re.Pattern[str]:
    name = _ASCII_NAME if is_ascii else NAME
    return re.compile(
        rf"(?P<space>(?:[\s\u200b\u2060-\u2062\ufeff]|\.\.\.(?=\s))+)"
        rf"|(?P<number>(?:[0-9]+(?:_[0-9]{{3}})*(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)"
        rf"|(?P<name>{name}(?:\.{name})*)"
        rf"|(?P<raised>[⁻⁺]?[{_RAISED}]+)"
        rf"|(?P<sign>\*\*|\.[*/^]|[<>=!~:]=|<>|&&|\|\||//|%%|.)",
        re.DOTALL,
    )


def normal_name(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_SAME_LETTER)


def is_name(text: str) -> bool:
    match = _token_pattern(text.isascii()).fullmatch(text)
    return match is not None and match.lastgroup == "name" and "." not in text


def tokenize(text: str) -> list[Token]:
    tokens = []
    for match in _token_pattern(text.isascii()).finditer(text):
        kind, word = match.lastgroup or "", match.group()
        if kind == "space":
            continue
        if kind == "name":
            word = normal_name(word)
        elif kind == "raised":
            word = word.translate(_LOWERED)
        elif kind == "number" and not word.isascii():
            word = re.sub(f"[{MINUS_SIGNS}]", "-", word)
        elif kind == "sign":
            word = _SIGNS.get(word, word)
            if word not in _KNOWN_SIGNS:
                hint = _HINTS.get(word, "A formula holds numbers, names, + - * / ^, brackets and functions.")
                message = f"{word!r} has no meaning in '{around(text, match.start())}'. {hint}"
                raise FormulaError(message, match.start())
        tokens.append(Token(kind, word, *match.span()))
    return [*tokens, Token("end", "", len(text), len(text))]


def closers(tokens: list[Token]) -> dict[int, int]:
    """For the index of each opening bracket, that of the one which closes it."""
    waiting, found = [], {}
    for index, token in enumerate(tokens):
        if token.text == "(":
            waiting.append(index)
        elif token.text == ")" and waiting:
            found[waiting.pop()] = index
    return found


def around(text: str, position: int) -> str:
    """The part of a formula near a position."""
    return shorten(text) if len(text) <= 60 else shorten(text[max(position - 20, 0) : position + 20])
