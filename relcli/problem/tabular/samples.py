"""Takes the values that are fitted from a file of measurements."""

import gc
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relcli.errors import Fault, InputError, listing, plural, shorten
from relcli.fitting.sample import Sample
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, Mask
from relcli.problem import keys
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal
from relcli.problem.tabular.cells import number_in
from relcli.problem.tabular.dates import days_of, month_named
from relcli.problem.tabular.extremes import in_years, peaks, picked, yearly_maxima
from relcli.problem.tabular.record import Label, Record
from relcli.problem.tabular.table import Wanted, parse_csv
from relcli.problem.tabular.workbook import is_workbook

MAX_DATA_BYTES = 200 * 10**6
_MOST_LINES = 5 * 10**6
_MOST_COUNTED = 10**9

_NINES = [10.0**digits - last for digits in range(2, 8) for last in (1, 0.1, 0.01)]
_CODES = np.round([*_NINES, *(-code for code in _NINES), -9, -9.9, -9.99, 32767, -32767, -32768], 2)
_COUNTS = re.compile(r"counts?|freq(uency)?|number of (specimens|units|cases)|anzahl|häufigkeit", re.IGNORECASE)
_RUN_OUTS = re.compile(r"run.?out|censor|durchläufer|suspended", re.IGNORECASE)
_NEEDS = (("maxima", "time"), ("year_starts", "maxima"), ("decluster", "threshold"), ("decluster", "time"))
_CLASHES = (("maxima", "threshold"), *((a, b) for a in ("maxima", "threshold") for b in ("censored", "count")))


class Selection(NamedTuple):
    """Which values of a file are fitted. The fields are options of `relcli fit`, and keys under `data`."""

    columns: tuple[str | int, ...] = ()  # names, or numbers from 1; none if the file has only one
    maxima: str | None = None
    time: str | int | None = None
    year_starts: int | str | None = None
    threshold: float | None = None
    decluster: float | None = None
    censored: str | None = None  # COLUMN=VALUE
    count: str | int | None = None  # type: ignore[assignment]
    missing: tuple[str, ...] = ()
    sheet: str | None = None


def content_of(path: str) -> bytes:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(Fault("this is a folder. Name the file that holds the values.", path))
    try:
        with Path(path).open("rb") as file:
            return file.read(MAX_DATA_BYTES + 1)
    except FileNotFoundError:
        raise InputError(Fault("there is no such file.", path)) from None
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}.", path)) from None


def read_samples(data: bytes, place: Place, selection: Selection, label: Label) -> list[Sample]:
    """One for each column, and two are paired row by row. `label` spells an option as the caller knows it."""
    if fault := _fault_of(selection, label):
        raise Refusal(fault, place.line)
    if len(data) > MAX_DATA_BYTES or (not is_workbook(data) and max(map(data.count, b"\r\n")) > _MOST_LINES):
        limit = f"{MAX_DATA_BYTES // 10**6} MB and {_MOST_LINES // 10**6} million lines"
        raise Refusal(f"{place.name} is beyond the limit of {limit}. Keep only the data that you need.", place.line)
    was_collecting = gc.isenabled()
    gc.disable()  # it would go through a long record's rows again and again, and double the time
    try:
        return _samples(data, place, selection, label)
    finally:
        if was_collecting:
            gc.enable()


def _samples(data: bytes, place: Place, selection: Selection, label: Label) -> list[Sample]:
    flag, _, mark = (part.strip() for part in (selection.censored or "").partition("="))
    times = _time_columns(selection.time)
    others = [_wanted(each) for each in (flag or None, selection.count, *times) if each is not None]
    record = Record(parse_csv(data, place, selection.sheet, label("sheet")), selection.columns, others, label)
    columns = iter(record.others)
    read = [record.values(column, selection.missing) for column in record.columns]
    if flag:
        read[0][1][_marked(record, next(columns), mark)] = 1
    counts = np.ones(record.kept.size) if selection.count is None else _counts(record, next(columns))
    days = days_of(record, list(columns)) if times else None
    if not record.kept.any():
        raise record.refusal(f"has no values left. {_account(record)}")
    years = None if days is None else in_years(days)
    return [
        _taken(record, Sample(values, counts, sides, *_title(record, column), times=years), days, selection)
        for column, (values, sides) in zip(record.columns, read, strict=True)
    ]


def _fault_of(selection: Selection, label: Label) -> str:
    given = {name for name, value in selection._asdict().items() if value is not None}
    if len(selection.columns) > 2:
        return f"give {label('column')} once, or twice for the dependence of two."
    if len(selection.columns) == 2 and (extra := sorted(given & {"maxima", "threshold", "censored", "count"})):
        return f"{label(extra[0])} does not go with two columns."
    for one, other in _CLASHES:
        if {one, other} <= given:
            return f"{label(one)} and {label(other)} do not go together. Leave out one."
    for one, other in _NEEDS:
        if one in given and other not in given:
            return f"{label(one)} needs {label(other)}{', the column of dates' * (other == 'time')}."
    demands = {
        "maxima": ("year", keys.fold(selection.maxima or "") in ("year", "years", "yearly", "annual")),
        "year_starts": ("a month, by its name or from 1 to 12", _month(selection.year_starts)),
        "threshold": ("a finite number", math.isfinite(selection.threshold or 0)),
        "decluster": ("a number of days above 0", 0 < (selection.decluster or 0) < math.inf),
        "censored": ("COLUMN=VALUE, as in Event=Runout", re.fullmatch(r"\s*[^=\s][^=]*=.*", selection.censored or "")),
    }
    for key, (what, holds) in demands.items():
        if key in given and not holds:
            return f"{label(key)} must be {what}."
    return ""


def _month(given: int | str | None) -> int | None:
    text = "1" if given is None else str(given).strip()
    return int(text) if re.fullmatch("0?[1-9]|1[012]", text) else month_named(text)


def _wanted(name: Wanted) -> Wanted:
    return int(name) if re.fullmatch("[0-9]{1,3}", str(name)) else name


def _time_columns(time: Wanted | None) -> list[Wanted]:
    """Several are parted by commas, from the year down."""
    if isinstance(time, str) and not re.search(r"[(\[]", time):
        return [name.strip() for name in time.split(",")]
    return [] if time is None else [time]


def _title(record: Record, column: int) -> tuple[str, str]:
    name, unit = record.table.title(column) if record.table.sheet.place.quotable else ("", "")
    return name or f"column {column + 1}", unit


def _marked(record: Record, column: int, mark: str) -> Mask:
    cells, number = record.table.texts(column), number_in(mark, ".")
    kinds = list(dict.fromkeys(cells))
    marks = {cell for cell in kinds if cell.casefold() == mark.casefold()}
    marks |= {cell for cell in kinds if number is not None and number in (number_in(cell, "."), number_in(cell, ","))}
    if not marks:
        absent = f"has no row with '{shorten(mark)}' in the column of {record.label('censored')}."
        found = listing((f"'{shorten(kind)}'" for kind in kinds), most=6)
        raise record.table.sheet.place.refusal(f"{absent} It has {found}.", absent)
    return np.array([cell in marks for cell in cells])


def _counts(record: Record, column: int) -> Array:
    cells = record.table.texts(column)
    whole = (re.fullmatch(r"([0-9]{1,10})(?:[.,]00?)?", cell) for cell in cells)  # 1.000 may be a thousand
    counts = np.array([match and match[1] for match in whole], float)
    if (wrong := record.kept & ~(counts <= _MOST_COUNTED)).any():
        raise record.cell_refusal(int(np.argmax(wrong)), column, "is not a count. Give a whole number, in digits only.")
    record.drop(counts == 0, "a count of 0")
    return counts


def _taken(record: Record, every: Sample, days: Array | None, selection: Selection) -> Sample:
    """`every` has an entry for each row, in use or not."""
    notices = [*_suspected_codes(record, every), *_telling_columns(record, selection)]
    if selection.maxima and days is not None:
        sample = yearly_maxima(record, every, days, _month(selection.year_starts) or 1)
    elif selection.threshold is not None:
        sample = peaks(record, every, days, selection.threshold, selection.decluster)
    else:
        rows = np.flatnonzero(record.kept)
        sample = picked(every, rows if days is None else rows[np.argsort(days[rows], kind="stable")])
    if record.dropped:
        notices.append(Notice(Code.DROPPED_ROWS, _account(record)))
    notices += sample.notices
    return sample._replace(rows=int(record.kept.sum()), dropped=tuple(record.dropped), notices=tuple(notices))


def _account(record: Record) -> str:
    parts = []
    for why, rows, lines in record.dropped:
        parts.append(f"{why}, {plural(rows, 'row')} ({'from line' if rows > 1 else 'line'} {lines[0]})")
    return f"Left out: {'; '.join(parts)}."


def _telling_columns(record: Record, selection: Selection) -> Iterator[Notice]:
    """Of a plain list of values, with a column beside them that says that they are not all alike."""
    table = record.table
    if selection.maxima or selection.threshold is not None or len(record.columns) > 1 or not table.sheet.place.quotable:
        return
    for column, name in enumerate(table.header.cells):
        if column in (*record.columns, *record.others):
            continue
        if selection.count is None and _COUNTS.fullmatch(name):
            what, option = "how many values each row stands for", "count"
        elif selection.censored is None and any(map(_RUN_OUTS.search, {name, *table.texts(column)[:10_000]})):
            what, option = "which values are run-outs", "censored"
        else:
            continue
        message = f"The column '{shorten(name)}' seems to say {what}, and is not used."
        yield Notice(Code.UNUSED_COLUMN, f"{message} If it does, name it with {record.label(option)}.")


def _suspected_codes(record: Record, every: Sample) -> list[Notice]:
    exact = record.kept & (every.censored == 0)
    is_code = np.isin(every.values, _CODES)
    rest, notices = every.values[record.kept & ~is_code], []
    if rest.size < 2:
        return []
    low, high = rest.min(), rest.max()
    for code in np.unique(every.values[exact & is_code]):
        lines = record.lines[exact & (every.values == code)]
        # Among a few values a wide gap is no surprise, unless the same number comes again.
        far = (high - low) * (1 / 3 if rest.size >= 30 or lines.size > 2 else 1)
        is_a_bearing = code == 99 and re.search("dir|richt|bearing|deg|°", f"{every.name} {every.unit}", re.IGNORECASE)
        if (max(code - high, low - code) > far or code < 0 <= low) and not is_a_bearing:
            message = (
                f"{every.name} has {code:.10g} in {plural(lines.size, 'row')} ({'from ' * (lines.size > 1)}line "
                f"{lines[0]}), far from its other values. If that means no value, name it with "
                f"{record.label('missing')}. If it was measured, write it as {code + 0.001:.3f}."
            )
            notices.append(Notice(Code.MISSING_CODE, message))
    return notices
