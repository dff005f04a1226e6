"""The text of a part of a formula, for a message."""

from collections.abc import Sequence

from relcli.errors import shorten
from relcli.formula.parser import PostfixStep

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 2, "^": 3}
_TIGHTEST = 4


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
