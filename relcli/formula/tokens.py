"""Splits a formula into tokens. The signs of printed mathematics and of MATLAB are read as their plain equivalents, and
what comes with a pasted formula but is no part of it is set aside."""

import re
import unicodedata
from collections.abc import Container, Iterator
from functools import cache
from typing import NamedTuple

from relcli.errors import shorten
from relcli.formula.operations import BUILT_IN_CONSTANTS
from relcli.formula.vocabulary import function_named, without_module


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


# These are compiled when they are needed, which for most files is never.
_WORD = rf"[ \t]*({NAME}(?:\.{NAME})*)"
_ENDS_IN_NUMBER = r"(?<![\w.'])\.?[0-9][0-9_]*\.?[0-9]*(?:[eE][0-9]+)?$"
_LOOK_BACK = 40
_OPENING = (
    rf"\s*(?:(?P<word>return)\b|=(?!=)|(?P<name>{NAME})\s*(?P<arrow><-)(?=\s)"
    rf"|(?:{NAME}\s*=\s*)?(?P<handle>@\([\w\s,]*\)))"
)
# In front of "=" these are calls. Any other name heads the formula, as g(x) does, even if it is a newer function.
_NEVER_A_HEADING = (
    "where|if|min|max|m(in|ax)imum|abs|sign|floor|ceil|sqrt|cbrt|exp|ln|log|log10|hypot|radians|degrees|erf|gamma"
    "|(a|arc)?(sin|cos|tan)h?|(a|arc)tan2"
)


def comments(text: str, own_names: Container[str]) -> Iterator[tuple[int, int]]:
    """The start and end of each. A % that could be a percentage or a remainder starts none."""
    end = 0
    for mark in re.finditer(r"(?<![^\s;])[%#]", text):
        start = mark.start()
        if start >= end and (mark.group() == "#" or _starts_comment(text, start, own_names)):
            end = text.find("\n", start) % (len(text) + 1)
            yield start, end


def _starts_comment(text: str, start: int, own_names: Container[str]) -> bool:
    before = text[max(start - _LOOK_BACK, 0) : start].rstrip(" \t")
    if not before or before.endswith(";") or (before[-1] == "\n" and not number_before(text, start)):
        return True
    word = re.compile(_WORD).match(text, start + 1)
    if word is None:
        return False
    name = without_module(normal_name(word[1]))
    return not (name in own_names or name in BUILT_IN_CONSTANTS or function_named(name))


def number_before(text: str, position: int) -> str:
    match = re.search(_ENDS_IN_NUMBER, text[max(position - _LOOK_BACK, 0) : position].rstrip())
    return match.group() if match else ""


def bare(text: str, own_names: Container[str], equation: bool) -> str:
    """With spaces for its comments and for an opening such as "=" or "return", so that positions still hold."""
    characters = list(text)
    for start, end in comments(text, own_names) if equation else ():
        characters[start:end] = " " * (end - start)
    text = "".join(characters)
    opening = re.match(_OPENING, text) if any(sign in text for sign in ("=", "return", "<-", "@")) else None
    if opening is None or (name := opening["word"] or opening["name"] or "") in BUILT_IN_CONSTANTS:
        return text
    if normal_name(name) in own_names:
        return text
    kind = "arrow" if opening["arrow"] else "handle" if opening["handle"] else 0
    start, end = opening.span(kind)
    return text[:start] + ("=" if opening["arrow"] else "").ljust(end - start) + text[end:]


def strip_equation(tokens: list[Token]) -> tuple[list[Token], str]:
    """Without a leading "g =" or "g(x) =" and a trailing "= 0" or ";". Gives the name that stood in front, too."""
    body, end = tokens[:-1], tokens[-1]
    if body and body[-1].text == ";":
        body.pop()
    if len(body) > 2 and body[-2].text == "=" and body[-1].kind == "number" and float(body[-1].text) == 0:
        body = body[:-2]
    texts = [token.text for token in body]
    if "=" not in texts or body[0].kind != "name" or "." in texts[0]:
        return [*body, end], ""
    split = texts.index("=")
    if split == 1:
        return [*body[2:], end], texts[0]
    inside = body[2 : split - 1]
    is_heading = texts[1] == "(" and texts[split - 1] == ")" and not re.fullmatch(_NEVER_A_HEADING, texts[0].lower())
    if is_heading and all(token.kind == "name" or token.text == "," for token in inside):
        return [*body[split + 1 :], end], texts[0]
    return [*body, end], ""
