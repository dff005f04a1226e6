"""`relcli.fit`: from a file, or a list of values, to ranked distributions or to the dependence of two columns."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relcli.api.caller import label
from relcli.design.pasting import copula_line, variable_lines
from relcli.errors import InputError, listing, shorten
from relcli.fitting.assess import assess
from relcli.fitting.fit import WAYS, FitResult, NoFit, Sample
from relcli.fitting.forms import FORMS
from relcli.notices import Notice
from relcli.problem.sections.external_files import Place
from relcli.problem.sections.variables import family_named
from relcli.problem.source import Refusal
from relcli.problem.tabular.samples import Selection, content_of, read_samples
from relcli.render.document import Document, Text
from relcli.render.fit_document import dependence_document, fit_document
from relcli.render.showing import Showing
from relcli.results.result import SCHEMA_VERSION, Shown, plain

if TYPE_CHECKING:
    from relcli.render.figures.canvas import Panel

_LONGEST_PERIOD = 1e15  # beyond which 1 − 1/T is 1


class Fits(Shown):
    """`results` are the fitted families, best first, or the one dependence of two columns."""

    def __init__(self, results: Sequence[Any], warnings: Sequence[Notice], refused: Mapping[str, str]) -> None:
        self.results, self.warnings = tuple(results), tuple(warnings)
        self.refused = refused  # why each of the other families was not fitted

    def __getitem__(self, index: int) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        best = self.results[0]
        what = listing(each.distribution for each in self.results) if isinstance(best, FitResult) else "copulas"
        return f"<{shorten(what, 70)}, fitted to {best.n:,} values>"

    def to_dict(self) -> list[dict[str, Any]]:
        """One for each line of the JSON output."""
        return [{"schema_version": SCHEMA_VERSION, **plain(result)} for result in self.results]


def fit(
    data: str | os.PathLike[str] | bytes | Iterable[float],
    *,
    column: str | int | Sequence[str | int] = (),
    distribution: str | Sequence[str] = (),
    by: str | None = None,
    maxima: str | None = None,
    time: str | int | None = None,
    year_starts: str | int | None = None,
    threshold: float | None = None,
    decluster: float | None = None,
    censored: str | None = None,
    count: str | int | None = None,
    missing: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
    return_period: float | Sequence[float] = (),
    fractile: float | Sequence[float] = (),
) -> Fits:
    """Fit distributions to a file, its bytes or a list of values; or copulas, if two columns are named.

    The keywords are the options of `relcli fit`. Bad input raises ValueError, as do values that no family fits.
    """
    columns = tuple(int(each) if re.fullmatch("[0-9]{1,3}", str(each)) else each for each in _several(column))
    codes = tuple(map(str, _several(missing)))
    selection = Selection(columns, maxima, time, year_starts, threshold, decluster, censored, count, codes, sheet)
    families = list(dict.fromkeys(map(_family, _several(distribution))))
    periods, fractiles = _several(return_period), _several(fractile)
    _check_choices(by, periods, fractiles)
    if len(columns) > 1:
        _refuse_for_a_pair({"distribution": families, "by": by, "return_period": periods, "fractile": fractiles})
    samples = _samples(data, selection)
    if len(samples) == 2:
        return _of_a_pair(samples, data)
    results, refused = assess(samples[0], families, by, periods, fractiles)
    if not results:
        reasons = {why: [family for family in refused if refused[family] == why] for why in refused.values()}
        raise NoFit("\n".join(f"{listing(names)}: {why}" for why, names in reasons.items()))
    sample, is_named = samples[0], bool(families)
    # The ranking shows how the others fare.
    own = (warning for result in results[: len(results) if is_named else 1] for warning in result.warnings)
    warnings = list(dict.fromkeys([*sample.notices, *own]))
    (advice, lines) = _to_paste(sample, results[0], data, selection)

    def document(whole: bool) -> Document:
        return [*fit_document(sample, results, {} if is_named else refused, is_named or whole), Text([advice])]

    def panels() -> "list[Panel]":
        from relcli.render.figures.fits import fit_panels

        return fit_panels(sample, results)

    showing = Showing(_title(data), partial(document, False), partial(document, True), panels, warnings, lines)
    return Fits(results, warnings, refused)._shown_by(showing)


def _of_a_pair(samples: Sequence[Sample], data: object) -> Fits:
    from relcli.fitting.dependence import dependence

    found = dependence(*samples)

    def document() -> Document:
        return [*dependence_document(samples, found), Text(["To paste into a problem:"])]

    def panels() -> "list[Panel]":
        from relcli.render.figures.fits import pair_panels

        return pair_panels(samples, found)

    showing = Showing(_title(data), document, document, panels, found.warnings, [copula_line(found)])
    return Fits([found], found.warnings, {})._shown_by(showing)


def _title(data: object) -> str:
    return Path(data).name if isinstance(data, str | os.PathLike) else ""


def _to_paste(sample: Sample, best: FitResult, data: object, selection: Selection) -> tuple[str, Sequence[str]]:
    path = Path(data) if isinstance(data, str | os.PathLike) else None
    is_near = path is not None and not (path.anchor or ".." in path.parts)
    name = None if path is None else path.as_posix() if is_near else path.name
    lines = variable_lines(sample, best, name, selection)
    needs = ", and needs the data as a file beside the problem" * ("{file: " in lines[1] and not is_near)
    return f"To paste under variables, one of these. The second keeps the fit's uncertainty{needs}:", lines


def _several(value: Any) -> tuple[Any, ...]:
    return () if value is None else (value,) if isinstance(value, str | Real) else tuple(value)


def _family(word: str) -> str:
    try:
        name = family_named(str(word), 0, False).name
    except Refusal as refusal:
        raise InputError(str(refusal)) from None
    if name not in FORMS:
        raise InputError(f"{name} cannot be fitted. These can: {listing(sorted(FORMS), most=len(FORMS))}.")
    return name


def _check_choices(by: str | None, periods: Sequence[float], fractiles: Sequence[float]) -> None:
    if by not in (None, *WAYS):
        raise InputError(f"{label('by')} must be {listing(WAYS, 'or')}.")
    for period in periods:
        if not (isinstance(period, Real) and 1 < period < _LONGEST_PERIOD):
            raise InputError(f"{label('return_period')} must be above 1 and below 1e15, such as 100, and is {period}.")
    for p in fractiles:
        if not (isinstance(p, Real) and 0 < p < 1):
            raise InputError(f"{label('fractile')} must be between 0 and 1, such as 0.05 for 5 %, and is {p}.")


def _refuse_for_a_pair(for_one: Mapping[str, object]) -> None:
    if unused := [label(name) for name, value in for_one.items() if value]:
        raise InputError(f"two columns give their dependence, which takes no {listing(unused, 'or')}. Fit each alone.")


def _samples(data: str | os.PathLike[str] | bytes | Iterable[float], selection: Selection) -> list[Sample]:
    if isinstance(data, str | os.PathLike):
        name = os.fspath(data)
        content = content_of(name)
    else:
        name, content = ("the input", data) if isinstance(data, bytes) else ("the list", _as_a_file(data))
    try:
        return read_samples(content, Place(name, 0), selection, label)
    except Refusal as refusal:
        raise InputError(str(refusal)) from None


def _as_a_file(values: Iterable[float]) -> bytes:
    """So that a list gets every check that a file does. None and NaN are missing."""
    try:
        numbers = np.array(list(values), dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty((0, 0))
    if numbers.ndim != 1 or np.isinf(numbers).any():
        raise InputError("the data must be a path, the bytes of a file, or a list of finite numbers.")
    return "\n".join(["value", *("NA" if math.isnan(x) else f"{x:.16e}" for x in numbers.tolist())]).encode()
