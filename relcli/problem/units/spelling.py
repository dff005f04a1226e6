"""Reads a unit as engineers write it. Only the symbols listed here reach Pint, which would guess at the others."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from relcli.errors import listing, shorten
from relcli.formula.parser import PostfixStep
from relcli.problem.source import Refusal

if TYPE_CHECKING:
    from fractions import Fraction

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 2, "^": 3}
_TIGHTEST = 4
Powers: TypeAlias = dict[str, "Fraction | int"]  # by symbol

_LONGEST = 60
_PREFIXES = {"μ": "micro", "m": "milli", "c": "centi", "d": "deci", "da": "deca", "h": "hecto", "k": "kilo"}


def text_of(steps: Sequence[PostfixStep], end: int) -> str:
    """Of the part whose last step is at `end`."""
    stack: list[tuple[str, int]] = []
    for step in steps[: end + 1]:
        parts = [stack.pop() for _ in range(step.takes)][::-1]
        text, binding = _joined(step, parts)
        stack.append((shorten(text, 50), binding))
    return stack[-1][0]


def _joined(step: PostfixStep, parts: list[tuple[str, int]]) -> tuple[str, int]:
    def part(index: int, least: int) -> str:
        return parts[index][0] if parts[index][1] >= least else f"({parts[index][0]})"

    word, listed = step.text, ", ".join(text for text, _ in parts)
    if not parts:
        return word, _TIGHTEST
    if step.kind == "quantile":
        return f"quantile({word}, {listed})", _TIGHTEST
    if step.kind == "table" or word[0].isalpha():
        if word == "negate":
            return f"-{part(0, 2)}", 1
        if word == "index":
            return f"{part(0, _TIGHTEST)}[{parts[1][0]}]", _TIGHTEST
        return f"[{listed}]" if word == "list" else f"{word}({listed})", _TIGHTEST
    binding = _BINDING.get(word, 0)
    sign = word if binding > 1 else f" {word.split()[0]} "
    return part(0, binding + (word == "^")) + sign + part(-1, binding + (word in "-/")), binding


_PREFIXES |= {"M": "mega", "G": "giga", "": ""}
_METRIC = {
    ("m", "meter"): "μ m c d k",
    ("N", "newton"): "da k M G",
    ("Pa", "pascal"): "m h k M G",
    ("g", "gram"): "μ m k M",
    ("s", "second"): "μ m",
    ("L", "liter"): "m M",
    ("J", "joule"): "k M G",
    ("W", "watt"): "k M G",
    ("Wh", "watt_hour"): "k M G",
    ("Hz", "hertz"): "k M",
    ("V", "volt"): "m k",
    ("A", "ampere"): "m k",
    ("Ω", "ohm"): "k",
    ("mol", "mole"): "m k",
    ("bar", "bar"): "m",
    ("rad", "radian"): "m",
}
# Each with Pint's name for it.
SYMBOLS = {
    prefix + symbol: _PREFIXES[prefix] + name
    for (symbol, name), prefixes in _METRIC.items()
    for prefix in ("", *prefixes.split())
}
SYMBOLS |= {"in": "inch", "ft": "foot", "yd": "yard", "mi": "mile", "nanometre": "nanometer", "ha": "hectare"}
SYMBOLS |= {"acre": "acre", "US_gal": "gallon", "UK_gal": "imperial_gallon", "cfs": "foot**3/second", "gram": "gram"}
SYMBOLS |= {"t": "metric_ton", "kilotonne": "kilometric_ton", "short_ton": "short_ton", "long_ton": "long_ton"}
SYMBOLS |= {"lbm": "pound", "slug": "slug", "lbf": "force_pound", "kip": "kip", "kgf": "force_kilogram"}
SYMBOLS |= {"tf": "force_metric_ton", "short_tonf": "force_short_ton", "long_tonf": "force_long_ton"}
SYMBOLS |= {"psi": "psi", "ksi": "ksi", "psf": "force_pound/foot**2", "ksf": "kip/foot**2", "atm": "atmosphere"}
SYMBOLS |= {"pcf": "force_pound/foot**3", "kcf": "kip/foot**3", "plf": "force_pound/foot", "klf": "kip/foot"}
SYMBOLS |= {"min": "minute", "h": "hour", "d": "day", "week": "week", "month": "month", "yr": "year"}
SYMBOLS |= {"mph": "mile/hour", "knot": "knot", "g0": "standard_gravity", "Btu": "Btu", "°": "degree"}
SYMBOLS |= {"K": "kelvin", "°C": "delta_degC", "°F": "delta_degF", "Δ°C": "delta_degC", "Δ°F": "delta_degF"}
SYMBOLS |= {"%": "percent", "‰": "permille", "ppm": "ppm", "microstrain": "ppm"}
CURRENCIES = ("EUR", "USD", "GBP", "CHF", "$")  # each is a dimension of its own

_OTHER_SPELLINGS = {
    "m": "metre metres meter meters",
    "μm": "um micron",
    "L": "l litre litres liter liters",
    "mL": "ml",
    "μg": "ug",
    "Ω": "ohm",
    "in": "inch inches",
    "ft": "foot feet",
    "mi": "mile miles",
    "t": "tonne tonnes",
    "kip": "kips",
    "s": "sec second seconds",
    "min": "minute minutes",
    "h": "hr hour hours",
    "d": "day days",
    "week": "weeks",
    "month": "months",
    "yr": "a y year years",
    "knot": "knots",
    "°": "deg degree degrees",
    "rad": "radian radians",
    "°C": "degC",
    "°F": "degF",
    "Δ°C": "delta_degC",
    "Δ°F": "delta_degF",
    "%": "percent",
    "microstrain": "με",
    "EUR": "€",
    "GBP": "£",
    "1": "cycle cycles",
}
_SPELLINGS = {symbol: symbol for symbol in (*SYMBOLS, *CURRENCIES, "1")}
_SPELLINGS |= {word: symbol for symbol, words in _OTHER_SPELLINGS.items() for word in words.split()}
_NO_UNIT = ("", "-", "--", "–", "—", "none", "dimensionless", "unitless")
_TWO_WAYS = {
    "ton tons T tonf": "t for 1000 kg, tf for its weight, short_ton or long_ton, or short_tonf or long_tonf for theirs",
    "kt kts": "knot or kilotonne",
    "kn": "kN or knot",
    "lb lbs pound pounds": "lbf for the force, or lbm for the mass",
    "nm NM": "Nm for the moment, or nanometre",
    "mN": "MN for meganewtons, or Nm for the moment",
    "gal gallon gallons": "US_gal or UK_gal",
    "C": "°C for a temperature, or Δ°C for a difference",
    "F": "°F for a temperature, or Δ°F for a difference",
    "k": "kip or K",
}
_DOUBTFUL = {word: fix for words, fix in _TWO_WAYS.items() for word in words.split()}
_DOUBTFUL_ALONE = {"g": "gram, or g0 for the acceleration of gravity", "mPa": "MPa, or Pa for a small pressure"}
_JOINED = r"((?:da|[kMG])?N|kgf|tf|lbf|kip)(mm|cm|m|ft|in|s)|(m?Pa)(s)"
_WORD = re.compile(r"g0|1(?![0-9.])|(?:[^\W0-9]|[°%‰$€£])+")
_POWER = re.compile(r"\^?(-?[1-9](?:\.[0-9]{1,4})?|-?0\.[0-9]{1,4})(?![0-9])|\^\((-?[0-9](?:/[1-9]|\.[0-9]{1,4})?)\)")
_TIMES = re.compile(r"[*·⋅∙×. -]")


def powers_of(text: str) -> Powers:
    """Raises Refusal for what is no unit, or could be two."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).strip()
    plain = plain[1:-1].strip() if plain[:1] + plain[-1:] == "[]" else plain
    if plain.lower().strip("()") in _NO_UNIT:
        return {}
    if len(plain) > _LONGEST:
        raise _unreadable(text)
    for old, new in (("**", "^"), ("−", "-"), ("∆", "Δ"), ("° C", "°C"), ("° F", "°F"), (" per ", "/")):
        plain = plain.replace(old, new)
    plain = re.sub(r"\b(?:deg|degrees?)\.? ([CF])\b", r"°\1", plain).removesuffix(".")
    plain = re.sub(r" ?([*·⋅∙×/^]) ?", r"\1", re.sub(r"√(\w+)", r"\1^0.5", re.sub(r"(?<=\w)√", "·√", plain)))
    if plain in _DOUBTFUL_ALONE:
        raise Refusal(f"the unit {plain} can be read in two ways. Write {_DOUBTFUL_ALONE[plain]}.")
    powers, rest = _product(plain, text)
    if rest:
        raise _unreadable(text)
    return powers


def times(first: Powers, second: Powers, power: Fraction | int = 1) -> Powers:
    """first × second^power"""
    total = {key: first.get(key, 0) + second.get(key, 0) * power for key in first | second}
    return {key: each for key, each in total.items() if each}


def written(powers: Powers) -> str:
    def raised(symbol: str, power: Fraction | int) -> str:
        if power.denominator > 1:
            return f"{symbol}^({power})"
        return symbol + str(power).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")) * (power != 1)

    above, below = ([raised(s, p * sign) for s, p in powers.items() if p * sign > 0] for sign in (1, -1))
    if not below:
        return "·".join(above)
    return f"{'·'.join(above) or 1}/" + (below[0] if len(below) == 1 else f"({'·'.join(below)})")


def _product(rest: str, text: str) -> tuple[Powers, str]:
    total: Powers = {}
    sign = 1
    while True:
        last: Powers = {}
        if rest.startswith("("):
            last, rest = _product(rest[1:], text)
            if not rest.startswith(")"):
                raise _unreadable(text)
            rest = rest[1:]
        elif word := _WORD.match(rest):
            *firsts, last = _symbols(word[0], text)
            total, rest = times(total, firsts[0] if firsts else {}, sign), rest[word.end() :]
        else:
            raise _unreadable(text)
        power = _POWER.match(rest)
        total = times(total, last, sign * _exponent(power[1] or power[2]) if power else sign)
        rest = rest[power.end() :] if power else rest
        if not rest or rest[0] == ")":
            return total, rest
        if rest[0] != "/" and sign < 0:
            fix = "Put brackets around what divides, as in kN/(m·s), or put the product first, as in kN·s/m."
            raise Refusal(f"the unit {shorten(text)} can be read in two ways. {fix}")
        sign = -1 if rest[0] == "/" else 1
        rest = rest[1:] if rest[0] == "/" or _TIMES.match(rest) else rest


def _exponent(text: str) -> Fraction | int:
    if text.lstrip("-").isdigit():
        return int(text)
    from fractions import Fraction

    return Fraction(text)


def _symbols(word: str, text: str) -> list[Powers]:
    """Two, for a word such as kNm."""
    if word in _DOUBTFUL:
        raise Refusal(f"the unit {word} can be read in two ways. Write {_DOUBTFUL[word]}.")
    if word in _SPELLINGS:
        return [{} if _SPELLINGS[word] == "1" else {_SPELLINGS[word]: 1}]
    if joined := re.fullmatch(_JOINED, word):
        return [{symbol: 1} for symbol in joined.groups() if symbol]
    known = (*_SPELLINGS, "kNm", "MNm", "Nmm", "kNcm")
    if alike := [each for each in known if each.lower() == word.lower()]:
        raise Refusal(f"unknown unit '{shorten(word)}'. Capitals count: write {listing(alike, 'or')}.")
    raise _unreadable(text)


def _unreadable(text: str) -> Refusal:
    fix = "Write symbols such as kN, N/mm2, kNm or W/(m·K), and - for none. Other words go under description."
    return Refusal(f"unknown unit '{shorten(text)}'. {fix}")
