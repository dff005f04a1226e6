"""The yearly maxima of a series, or its peaks over a threshold, and how long it was really observed."""

import numpy as np

from relcli.errors import listing
from relcli.fitting.sample import Sample
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, Indices
from relcli.problem.tabular.dates import YEAR
from relcli.problem.tabular.record import Record

_LEAST_OBSERVED = 0.8  # of a year, for its maximum to count
_SECOND = 1 / 86400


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
