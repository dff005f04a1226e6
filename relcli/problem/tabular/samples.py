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
from relcli.fitting.fit import Sample
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, Indices, Mask
from relcli.problem import keys
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal
from relcli.problem.tabular.record import YEAR, Label, Record, days_of, month_named
from relcli.problem.tabular.table import Wanted, number_in, parse_csv
from relcli.problem.tabular.workbook import is_workbook

_LEAST_OBSERVED = 0.8  # of a year, for its maximum to count
_SECOND = 1 / 86400
MAX_DATA_BYTES = 200 * 10**6
_MOST_LINES = 5 * 10**6
_MOST_COUNTED = 10**9

_NINES = [10.0**digits - last for digits in range(2, 8) for last in (1, 0.1, 0.01)]
_CODES = np.round([*_NINES, *(-code for code in _NINES), -9, -9.9, -9.99, 32767, -32767, -32768], 2)
_COUNTS = re.compile(r"counts?|freq(uency)?|number of (specimens|units|cases)|anzahl|häufigkeit", re.IGNORECASE)
_RUN_OUTS = re.compile(r"run.?out|censor|durchläufer|suspended", re.IGNORECASE)
_NEEDS = (("maxima", "time"), ("year_starts", "maxima"), ("decluster", "threshold"), ("decluster", "time"))
_CLASHES = (("maxima", "threshold"), *((a, b) for a in ("maxima", "threshold") for b in ("censored", "count")))


def picked(sample: Sample, which: Indices) -> Sample:
    times = None if sample.times is None else sample.times[which]
    return sample._replace(
        values=sample.values[which], counts=sample.counts[which], censored=sample.censored[which], times=times
    )


def in_years(days: Array) -> Array:
    years = _years(np.nan_to_num(days), 1)
    start, end = (np.array(years + later - 1970, "datetime64[Y]").astype("datetime64[D]") for later in (0, 1))
    times: Array = years + (days - start.astype(float)) / (end - start).astype(float)
    return times


def yearly_maxima(record: Record, every: Sample, days: Array, first_month: int) -> Sample:
    """`every` and `days` have an entry for each row of the record, in use or not."""
    years, (observed, notices) = _years(np.nan_to_num(days), first_month), _observed(record, days)
    rows = np.flatnonzero(record.kept)
    rows = rows[np.argsort(years[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(years[rows])) + 1)
    short = [group for group in groups if observed is not None and observed[group].sum() < _LEAST_OBSERVED * YEAR]
    left_out = {int(years[group[0]]) for group in short}
    if len(short) == len(groups):
        raise record.refusal(f"has no year with values for {_LEAST_OBSERVED:.0%} of it, so it has no yearly maxima.")
    whole = [group for group in groups if years[group[0]] not in left_out]
    sample = picked(every, np.array([group[np.argmax(every.values[group])] for group in whole]))
    # One value that went off the scale leaves the year's maximum unknown.
    sample.censored[[bool((every.censored[group] > 0).any()) for group in whole]] = 1
    if short:
        names = [str(year) if first_month == 1 else f"{year}/{(year + 1) % 100:02}" for year in sorted(left_out)]
        why = f"the year {names[0]} is" if len(names) == 1 else f"the years {listing(names)} are"
        record.drop(np.isin(years, list(left_out)), f"{why} incomplete")
        if max(every.values[group].max() for group in short) > sample.values.max():
            message = (
                "The record's highest value is in an incomplete year, which is left out, so the fit may be too low."
            )
            notices += (Notice(Code.SHORT_RECORD, message),)
    return sample._replace(is_yearly=True, notices=notices)


def peaks(record: Record, every: Sample, days: Array | None, threshold: float, apart: float | None) -> Sample:
    """Values over the threshold that follow each other within `apart` days are one event."""
    rows = np.flatnonzero(record.kept)
    rows = rows if days is None else rows[np.argsort(days[rows], kind="stable")]
    over = (every.values > threshold) | ((every.values == threshold) & (every.censored > 0))
    if (unknown := record.kept & np.where(over, every.censored < 0, every.censored > 0)).any():
        problem = "may be above the threshold or below it. Choose another threshold."
        raise record.cell_refusal(int(np.argmax(unknown)), record.columns[0], problem)
    if not (above := rows[over[rows]]).size:
        absent = f"has no value above the threshold of {threshold:g}."
        raise record.table.sheet.place.refusal(f"{absent} Its highest is {every.values[rows].max():g}.", absent)
    every = every._replace(threshold=threshold, series=every.values[rows])
    if days is None:
        return picked(every, above)
    if apart:
        events = np.split(above, np.flatnonzero(np.diff(days[above]) > apart + _SECOND / 2) + 1)
        above = np.array([event[np.argmax(every.values[event])] for event in events])
    observed, notices = _observed(record, days)
    times = np.unique(days[rows])
    if times.size < 2:
        raise record.refusal("has the same time in every row, so the length of the record is not known.")
    span = (times[-1] - times[0]) * times.size / (times.size - 1) / YEAR
    years = span if observed is None else observed.sum() / YEAR
    if years < _LEAST_OBSERVED * span:
        message = (
            f"The record spans {span:.3g} years but has values for {years:.3g}, and only those are counted. "
            "If rows were left out because nothing happened, put them back, or the peaks seem too frequent."
        )
        notices += (Notice(Code.SHORT_RECORD, message),)
    if times.size < rows.size * 0.99 and not apart:
        message = f"Some rows have the same time. If they are one event, join them with {record.label('decluster')}."
        notices += (Notice(Code.SHORT_RECORD, message),)
    return picked(every, above)._replace(years=float(years), notices=notices)


def _years(days: Array, first_month: int) -> Indices:
    """Each goes by the calendar year in which it starts."""
    months = np.floor(days + _SECOND / 2).astype(int).astype("datetime64[D]").astype("datetime64[M]").astype(np.intp)
    return (months - (first_month - 1)) // 12 + 1970


def _observed(record: Record, days: Array) -> tuple[Array | None, tuple[Notice, ...]]:
    """The days that each row stands for. None for a list of events, in which a gap cannot be told from a calm."""
    dated = np.flatnonzero(~np.isnan(days))
    times, at = np.unique(days[dated], return_inverse=True)
    gaps = np.diff(times)
    if not gaps.size:
        return np.zeros(days.size), ()
    steps = np.full(gaps.size, usual := np.median(gaps))
    # A gauge that was read daily may later be read every hour.
    for year in np.split(np.arange(gaps.size), np.flatnonzero(np.diff(_years(times[:-1], 1))) + 1):
        if year.size >= 12:
            steps[year] = np.median(gaps[year])
    if usual > YEAR / 2:
        steps[:] = YEAR
    elif np.mean(abs(gaps - steps) < 0.15 * steps) < 0.5:
        message = "The times are uneven, so the rows are taken as a full list of events, with no gap in the record."
        return None, (Notice(Code.DROPPED_ROWS, message),)
    lengths = np.append(np.where((gaps < 1.5 * steps) & (usual <= YEAR / 2), gaps, steps), steps[-1])
    used = record.kept[dated]
    observed = np.zeros(days.size)
    observed[dated[used]] = lengths[at[used]] / np.bincount(at[used], minlength=times.size)[at[used]]
    return observed, ()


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
