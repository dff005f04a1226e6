"""The words of the formula language, and how a formula is split into them.

The signs of printed mathematics and of MATLAB are read as their plain equivalents, and what comes with a pasted
formula but is no part of it is set aside.
"""

import re
import unicodedata
from collections.abc import Container, Iterator
from functools import cache
from typing import NamedTuple

from relcli.errors import nearest, shorten
from relcli.formula.operations import BUILT_IN_CONSTANTS, FUNCTIONS

# By name and number of arguments. Being written out, these show their poles and jumps to whatever reads a tape.
COMPOSITES = {
    ("cot", 1): "cos(a) / sin(a)",
    ("sec", 1): "1 / cos(a)",
    ("csc", 1): "1 / sin(a)",
    ("acot", 1): "atan2(1, a)",
    ("asec", 1): "acos(1 / a)",
    ("acsc", 1): "asin(1 / a)",
    **{(f"{name}d", 1): f"{name}(radians(a))" for name in ("sin", "cos", "tan")},
    **{(f"a{name}d", 1): f"degrees(a{name}(a))" for name in ("sin", "cos", "tan")},
    ("mod", 2): "a - b * floor(a / b)",
    ("round", 2): "round(a * 10^b) / 10^b",
    ("log", 2): "log10(a) / log10(b)",
}
# The least number of arguments. Some calls are only other ways to write an operator.
ARITIES = (
    dict(COMPOSITES.keys())
    | {name: operation.arity for name, operation in FUNCTIONS.items()}
    | {"^": 2, "and": 2, "or": 2}
    | dict.fromkeys(("sum", "prod", "mean", "sort", "cumsum", "diff"), 1)
    | {"linspace": 3, "quantile": 2}
)

_OTHER_NAMES = {
    "log": "ln",
    "log10": "lg",
    "min": "minimum pmin fmin amin",
    "max": "maximum pmax fmax amax",
    "where": "if ifelse iif",
    "abs": "fabs absolute",
    "sign": "sgn",
    "ceil": "ceiling",
    "prod": "product",
    "mean": "average",
    "^": "pow power",
    "and": "logical_and",
    "or": "logical_or",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "tan": "tg",
    "atan": "arctg",
    "cot": "ctg cotg cotan",
    "csc": "cosec",
    "Phi": "normcdf pnorm cnorm normsdist ndtr norm.cdf",
    "Phi_inv": "phi_inv norminv qnorm normsinv norm.s.inv ndtri norm.ppf",
}
_SPELLINGS = (
    {name: name for name in ARITIES if name.islower()}
    | {word: name for name, words in _OTHER_NAMES.items() for word in words.split()}
    | {f"arc{name[1:]}": name for name in ARITIES if name[0] == "a" and name[1:] in ARITIES}
    | {"arctan2": "atan2"}
)
# In small letters these are the density, and PHI is so in a spreadsheet.
_BY_CASE = {"Phi": "Phi", "Φ": "Phi", "Γ": "gamma"}
_MODULES = frozenset({"np", "numpy", "math", "Math", "scipy", "sp", "special", "stats"})

_DENSITY = "exp(-x^2/2)/sqrt(2*pi)"
_INSTEAD = {
    "phi φ ϕ": f"Write Phi(x) for the normal CDF, or {_DENSITY} for its density.",
    "normpdf dnorm norm.pdf": f"The standard normal density is {_DENSITY}.",
    "norm.dist norm.s.dist normdist": f"Write Phi((x - mean)/std) for the CDF. The standard density is {_DENSITY}.",
    "norm.inv": "Write mean + std*Phi_inv(p).",
    "norm.sf": "Write Phi(-x).",
    "sqr": "Write sqrt(x) for a root, as in Basic, or x^2 for a square, as in Pascal.",
    "square": "Write x^2.",
    "root nthroot": "Write x^(1/n), or cbrt(x).",
    "exp2 pow2 exp10 pow10": "Write 2^x or 10^x.",
    "logb logn": "Write log(x, base).",
    "int": "Write floor(x) for a spreadsheet's INT, or sign(x)*floor(abs(x)) for Python's.",
    "trunc fix rounddown": "To round towards zero, write sign(x)*floor(abs(x)).",
    "roundup": "To round away from zero, write sign(x)*ceil(abs(x)).",
    "rint around mround": "Write round(x), which takes a half away from zero, or step*round(x/step).",
    "rem fmod remainder": "mod(a, b) has the sign of b. For the sign of a, write sign(a)*mod(abs(a), abs(b)).",
    "clip clamp": "Write min(max(x, low), high).",
    "heaviside step": "Write where(x >= 0, 1, 0).",
    "ifs switch piecewise": "Write where(test, a, where(other_test, b, c)).",
    "sumsq": "Write sum(x^2).",
    "sumproduct dot": "Write sum(a*b).",
    "cumprod": "Write exp(cumsum(ln(x))).",
    "median": "Write sort(x)[k], with k in the middle.",
    "small large": "The k-th smallest is sort(x)[k], and the k-th largest is -sort(-x)[k].",
    "arange seq range": "Write linspace(first, last, count).",
    "interp interp1 interp2 approx linterp vlookup lookup": "Give the table a name under tables, and call that.",
    "fzero fsolve brentq uniroot": 'Write the equation under define, as x: {solves: "…", between: [low, high]}.',
    "norm": "Write hypot(a, b, …), or sqrt(sum(x^2)) for a vector.",
    "coth sech csch": "Write 1/tanh(x) for coth, 1/cosh(x) for sech and 1/sinh(x) for csch.",
    "acoth asech acsch": "Write atanh(1/x) for acoth, acosh(1/x) for asech and asinh(1/x) for acsch.",
    "cotd secd cscd": "Write cot, sec or csc of radians(x).",
    "acotd asecd acscd atan2d": "Put degrees(…) around acot, asec, acsc or atan2.",
    "sinc": "Write sin(x)/x, or sin(pi*x)/(pi*x) for that of MATLAB and NumPy.",
    "angle": "The angle of the point (x, y) is atan2(y, x).",
    "erfcx": "Write exp(x^2)*erfc(x).",
    "erfcinv": "Write -Phi_inv(x/2)/sqrt(2).",
    "fact factorial": "Write gamma(n + 1).",
    "gammaln lgamma loggamma": "Write ln(gamma(x)).",
    "gammaincc": "Write 1 - gammainc(a, x).",
    "pgamma gamcdf": "Write gammainc(shape, x/scale).",
    "beta": "The beta function is gamma(a)*gamma(b)/gamma(a + b).",
    "rand randn rnorm runif normrnd random.normal": "A random quantity goes under variables.",
}
_ADVICE = {word: advice for words, advice in _INSTEAD.items() for word in words.split()}

# For a call with too many arguments.
LONGER_FORMS = {
    **{name: f"Write {name}([a, b, c])." for name in ("sum", "prod", "mean", "sort")},
    "Phi": "Write Phi((x - mean)/std).",
    "Phi_inv": "Write mean + std*Phi_inv(p).",
    "floor": "For a multiple of a step, write step*floor(x/step).",
    "ceil": "For a multiple of a step, write step*ceil(x/step).",
    "erf": "Between two limits, write erf(b) - erf(a).",
    "sign": "For Fortran's SIGN(a, b), write abs(a)*sign(b).",
    "atan": "For the angle of the point (x, y), write atan2(y, x).",
    "gamma": "The upper incomplete gamma function is gamma(a)*(1 - gammainc(a, x)).",
}


def without_module(word: str) -> str:
    """sqrt for np.sqrt."""
    parts = word.split(".")
    while len(parts) > 1 and parts[0] in _MODULES:
        del parts[0]
    return ".".join(parts)


def function_named(word: str) -> str | None:
    word = without_module(word)
    return _BY_CASE.get(word) or _SPELLINGS.get(word.lower())


def advice_on_function(word: str) -> str | None:
    """A name that means something elsewhere is explained, and only a slip gets the nearest name."""
    word = without_module(word).lower()
    if word in _ADVICE:
        return _ADVICE[word]
    match = nearest(word, _SPELLINGS)
    return match and f"Did you mean {match}?"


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
