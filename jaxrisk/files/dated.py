"""Tables with one row a date: price histories, and histories of yields or volatilities."""

import datetime
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, key
from jaxrisk.files.dates import readings
from jaxrisk.files.errors import NotThisKind
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Dialect, Table, find_row

DAY = np.timedelta64(1, "D")
YEAR = 365 * DAY
DATE = frozenset(
    {"date", "dates", "datetime", "timestamp", "time", "day", "tradedate", "observationdate", "quotedate"}
    | {"data", "datum", "fecha", "日付", "日期", "дата"}
)


def dated_table(source: Rows, dialect: Dialect) -> tuple[Table, int, list[list[str]]]:
    """The table, its date column, and the rows above its first date, nearest last."""
    header = find_row(
        source,
        lambda row: (
            sum(map(bool, row)) > 1 and DATE & set(map(key, row[:60])) and not any(map(readings, row))
        ),
    )
    if header is not None:
        column = min(
            (name != "date", index)
            for index, name in enumerate(map(key, source.rows[header]))
            if name in DATE
        )[1]
    else:
        first = find_row(source, lambda row: any(map(readings, row[:2])) and any(map(decimal_marks, row[1:])))
        if first is None:
            raise NotThisKind(f"{source.name} has no column of dates")
        column = 0 if readings(source.rows[first][0]) else 1

    def has_date(row: list[str]) -> bool:
        return column < len(row) and bool(readings(row[column], serial=header is not None))

    after = 0 if header is None else header + 1
    start = find_row(source._replace(rows=source.rows[after:]), lambda row: has_date(row) and len(row) > 1)
    if start is None:
        if header is None or after == len(source.rows):
            raise NotThisKind(f"{source.name} has no rows with dates")
        raise ValueError(
            f"{source.name}, line {source.lines[after]}, column {column + 1}: "
            "no date could be read from here on"
        )
    start += after
    above = source.rows[:start]
    width = max(len(row) for row in source.rows[start : start + 20])
    names = (
        above[header]
        if header is not None
        else next((row for row in above[::-1] if sum(map(bool, row)) >= width - 1), [])
    )
    # A damaged first date must not pass for a title.
    if (
        header is not None
        and start > after
        and any(map(decimal_marks, above[-1]))
        and any(c.isdigit() for c in "".join(above[-1][column : column + 1]))
    ):
        start -= 1
    table = Table(
        source,
        names + [""] * (width - len(names)) if header is None or not any(names[column + 1 :]) else names,
        start,
        dialect,
    )
    table.trim(has_date)
    return table, column, above


def row_dates(table: Table, column: int) -> np.ndarray:
    """Each row's date. Rows without one are dropped."""
    days = table.dates(column)
    table.keep(~np.isnat(days), "rows without a date")
    return days[~np.isnat(days)]


def as_day(day: Any, name: str = "--as-of", order: str | None = None) -> np.datetime64 | None:
    """A date given as an argument."""
    if isinstance(day, str):
        found = readings(day.strip(), future=True)
        options = {found[order]} if order in found else set(found.values())
        if len(options) != 1:
            raise ValueError(
                f"{name} is {day!r}, which {'could be two dates' if options else 'is not a date'}; "
                "write it as YYYY-MM-DD"
            )
        day = options.pop()
    return (
        None if day is None else np.datetime64(day.date() if isinstance(day, datetime.datetime) else day, "D")
    )


def rising_days(dates: Any, name: str = "dates", *, repeats: bool = True) -> np.ndarray:
    """A history's dates, given as an argument. A time stamp counts on its day in its own time zone."""
    stamps = np.asarray(dates)
    if stamps.dtype.kind == "O":
        stamps = [day.date() if isinstance(day, datetime.datetime) else day for day in stamps]
    days = np.asarray(stamps, "datetime64[D]")
    if not np.all(np.diff(days) >= (0 if repeats else 1) * DAY):
        raise ValueError(f"{name} must rise, oldest first")
    return days


def row_of(table: Table, days: np.ndarray, as_of: np.datetime64 | None) -> int:
    """The row of a date, or of the latest."""
    wanted = days.max() if as_of is None else as_of
    if wanted not in days:
        near = [*np.unique(days[days < wanted])[-1:], *np.unique(days[days > wanted])[:1]]
        raise ValueError(
            f"{table.name} has no row for {wanted}: it runs from {days.min()} to {days.max()}. "
            f"Give --as-of {' or '.join(map(str, near))}"
        )
    return int(np.flatnonzero(days == wanted)[-1])
