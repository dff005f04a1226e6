"""Numbers into a solver's input files, and out of its output."""

import math
import re
from collections.abc import Mapping

from relcli.errors import shorten
from relcli.model.external import Slot, Template

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?")


class Unusable(Exception):
    """Why this evaluation has no result."""


def filled(template: Template, values: Mapping[str, float]) -> bytes:
    return b"".join(_written(part, values[part.name]).encode() if isinstance(part, Slot) else part for part in template)


def _written(slot: Slot, value: float) -> str:
    if not slot.format:
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if slot.format.endswith("d"):
        text = format(round(value), slot.format)
    else:
        text = format(value, slot.format.replace("D", "E")).replace("E", "D" if "D" in slot.format else "E")
    width = re.match(r"\D*([0-9]+)", slot.format.partition(".")[0])
    if width and len(text) > int(width[1]):  # it would run into the next field, and be read as another number
        raise Unusable(f"{slot.name} = {text} does not fit the width of its format, {slot.format}")
    return text


def last_number(text: str, pattern: str, name: str, place: str) -> float:
    """The last match counts, since a solver that reports each increment ends with the final one."""
    matches = re.findall(pattern, text, re.MULTILINE)
    if not matches:
        raise Unusable(f"the pattern of {name} matches nothing in {place}")
    number = _NUMBER.fullmatch(matches[-1].strip())
    value = float(f"{number[1]}e{number[2] or number[3] or 0}") if number else math.nan
    if not math.isfinite(value):
        raise Unusable(f"{name} is '{shorten(matches[-1], 30)}' in {place}, which is not a finite number")
    return value
