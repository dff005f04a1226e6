"""Names that give away a g which is a safety factor, a utilisation or a yes/no flag."""

import re
from collections.abc import Mapping

from relcli.formula.parser import Formula

# Both are matched against a name's words, in lower case and with spaces between.
_RATIO = (
    r"\b(fs|fos|fo s|sf|uc|dcr|util|utili[sz]ation|safety ?(factor|ratio)|factor ?(of ?)?safety|unity ?check"
    r"|reserve ?factor|(demand|capacity|stress|interaction) ratio)\b"
)
_FLAG = r"^(is|has) |^(is)?(fail|fails|failure|safe|unsafe|stable|pass|passes)$|\b(failed|collapsed|passed|ok|flag)$"
_CHANGE_SIGN = ("-", "negate", "log", "log10", "log2", "Phi_inv")
_MARGIN = r"\b(margin|minus|g|log|ln)\b"


def factor_or_flag(formula: Formula, definitions: Mapping[str, Formula]) -> str | None:
    """Such a name, if g is just that quantity, or the least or greatest of several, with nothing subtracted."""
    waiting: list[tuple[str, Formula | None]] = [(formula.label, formula)]
    seen: set[str] = set()
    while waiting:
        name, stated = waiting.pop()
        if name and _tells(name) and not _subtracts(stated):
            return name
        if stated is not None and all(step.kind == "name" or step.text in ("min", "max") for step in stated.steps):
            waiting += [(inner, definitions.get(inner)) for inner in stated.names if inner not in seen]
            seen.update(stated.names)
    return None


def _tells(name: str) -> bool:
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()
    return bool(re.search(f"{_RATIO}|{_FLAG}", words)) and not re.search(_MARGIN, words)


def _subtracts(formula: Formula | None) -> bool:
    """Whether a difference gives it its sign, as in R/S - 1 or (R - S)/S but not (c + (W - U)*tan(phi))/T."""
    signed: list[bool] = []
    for step in formula.steps if formula else ():
        parts = [signed.pop() for _ in range(step.takes)][::-1]
        inherited = parts[:1] if step.text == "/" else parts if step.text in ("min", "max", "where", "+") else []
        signed.append(step.kind == "apply" and (step.text in _CHANGE_SIGN or any(inherited)))
    return any(signed)
