"""What comes with a formula that is pasted from code or a spreadsheet, and is no part of it."""

import re
from collections.abc import Container, Iterator

from relcli.formula.operations import BUILT_IN_CONSTANTS
from relcli.formula.tokens import NAME, Token, normal_name
from relcli.formula.vocabulary import function_named, without_module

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
