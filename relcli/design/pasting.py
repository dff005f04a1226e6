"""Lines for a problem file that state what was fitted. Any text in them loads as the same text."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from relcli.errors import InputError
from relcli.fitting.fit import FitResult, Sample
from relcli.problem.problem import from_bytes, model_of
from relcli.problem.tabular.samples import Selection

if TYPE_CHECKING:
    from relcli.fitting.dependence import Dependence

_MOST_INLINE = 12
_PLAIN = re.compile(r"(?!(?:true|false|yes|no|on|off|null|none)$)[a-z_][\w./=-]*", re.ASCII | re.IGNORECASE)


def variable_lines(sample: Sample, result: FitResult, file: str | None, selection: Selection) -> list[str]:
    """The fitted distribution, and then the form that keeps its uncertainty."""
    name, unit = _variable_name(sample.name, "X"), {"unit": sample.unit} if sample.unit else {}
    spread = float(sample.values.std())
    digits = 6 + int(math.log10(max(abs(float(sample.values.mean())) / spread, 1))) if spread else 17
    fitted = {
        key: float(f"{value:.{digits}g}") if isinstance(value, float) and value != sample.threshold else value
        for key, value in result.variable.items()
    }
    stated = {"distribution": result.distribution, "data": _data(sample, result, file, selection)}
    return [f"{name}: {_flow({**entry, **unit})}" for entry in (fitted, stated)]


def _data(sample: Sample, result: FitResult, file: str | None, selection: Selection) -> Any:
    is_usual = result.by == ("moments" if result.distribution == "log_pearson3" else "mle")
    is_plain = selection._replace(columns=(), missing=(), sheet=None) == Selection() and not sample.censored.any()
    if file is None and is_plain and is_usual and sample.n <= _MOST_INLINE:
        return sample.values.tolist()
    options = {key: value for key, value in selection._asdict().items() if value not in (None, ())}
    column = {"column": columns[0]} if (columns := options.pop("columns", ())) else {}
    return {"file": file or "data.csv", **column, **options, **({} if is_usual else {"by": result.by})}


def copula_line(found: "Dependence") -> str:
    names, best = list(map(_variable_name, found.columns, "XY")), found.copulas[0]
    entry = {"variables": names if len({name.lower() for name in names}) == 2 else ["X", "Y"], "family": best.family}
    numbers = {"tau": round(best.tau, 4), "df": best.df and round(best.df, 2), "rotation": best.rotation or None}
    return f"copulas: [{_flow(entry | {key: value for key, value in numbers.items() if value is not None})}]"


def _variable_name(column: str, otherwise: str) -> str:
    """The column's, if a problem takes it without complaint."""
    name = "_".join(re.findall(r"[^\W_]+", re.split(r"[(\[]", column)[0]))
    if not (_PLAIN.fullmatch(name) and len(name) <= 24):
        return otherwise
    trial = f"variables:\n  {name}: {{distribution: normal, mean: 9, std: 1}}\nlimit_state: {name} - 1"
    try:
        return otherwise if model_of(from_bytes(trial.encode(), "", "trial")).warnings else name
    except InputError:
        return otherwise


def _flow(value: Any) -> str:
    """YAML on one line and in ASCII, which no terminal or shell can harm."""
    if isinstance(value, str):
        return value if _PLAIN.fullmatch(value) else f'"{"".join(map(_escaped, value))}"'
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_flow, value))}]"
    return repr(float(value)).removesuffix(".0")


def _escaped(character: str) -> str:
    if " " <= character <= "~":
        return "\\" + character if character in '"\\' else character
    return f"\\u{ord(character):04x}" if ord(character) < 0x10000 else f"\\U{ord(character):08x}"
