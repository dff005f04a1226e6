"""Which values of a file are fitted. The fields are options of `relcli fit`, and keys under `data`."""

from typing import NamedTuple


class Selection(NamedTuple):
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
