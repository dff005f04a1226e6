"""Numbers as people write them, in a file or on the command line."""

import math
import re

from relcli.formula.tokens import MINUS_SIGNS

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# Thousands separators that cannot be taken for a decimal sign. One comma and no point could be.
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:(?:[ '’_][0-9]{3})+(?:\.[0-9]+)?|(?:,[0-9]{3}){2,}(?:\.[0-9]+)?|,[0-9]{3}\.[0-9]+)"
_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))


def plain_number(text: str) -> float | None:
    """None for anything but one finite number."""
    text = text.strip().translate(_MINUS)
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if not _PLAIN.fullmatch(text):
        if not re.fullmatch(_GROUPED, text):
            return None
        text = re.sub("[ '’_,]", "", text)
    value = float(text)
    if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("-+0.")):
        return None
    return value / 100 if percent else value
