"""What a chain says beside its quotes, in a column or a title: the spot, forwards and the date."""

import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, key, read_number
from jaxrisk.files.dates import dates_in
from jaxrisk.files.table import Table

_SPOT = (
    "indexprice",
    "estimateddeliveryprice",
    "underlyinglast",
    "spot",
    "spotprice",
    "underlyingclose",
    "underlyingvalue",
    "stockprice",
    "underlyingprice",
)
_FORWARD = ("forward", "forwardprice", "fwd", "fwdprice", "underlyingforward", "impliedforward")
_DATE = ("quotedate", "asof", "datadate", "quotedatetime", "date", "timestamp", "creationtimestamp")


def stated_spot(table: Table) -> float | None:
    """The underlying's price, if the file has it."""
    if (column := table.find(*_SPOT)) is not None:
        values = table.numbers(column)
        return float(np.median(values[values > 0])) if np.any(values > 0) else None
    for row in table.titles:
        labelled = [
            found[1] for cell in row if (found := re.fullmatch(r"(?:last|spot):?\s*(.+)", cell, re.I))
        ]
        # Cboe's older titles are a name, the last price and its change.
        unlabelled = (
            row[1:2]
            if len(row) > 2 and ("(" in row[0] or key(row[0]) in _SPOT) and decimal_marks(row[2])
            else []
        )
        for cell in labelled or unlabelled:
            marks = decimal_marks(cell)
            if (
                marks
                and (value := read_number(cell, marks if len(marks) == 1 else table.decimal or "."))
                and value > 0
            ):
                return value
    return None


def stated_forwards(table: Table, expiry: np.ndarray, coin: bool) -> dict[Any, float]:
    """Each expiry's forward, if the file has it. On Deribit, that is what `underlying_price` means."""
    if (column := table.find(*_FORWARD, *(["underlyingprice"] if coin else []))) is None:
        return {}
    values = table.numbers(column)
    days = np.unique(expiry[(values > 0) & ~np.isnat(expiry)])
    return {day: float(np.median(values[(values > 0) & (expiry == day)])) for day in days}


def date_column(table: Table) -> int | None:
    """The column that dates each row's quotes."""
    return table.find(*_DATE)


def stated_dates(
    table: Table, first_expiry: np.datetime64, every_day: bool, notes: list[str]
) -> tuple[Any, Any]:
    """The date of the quotes, and that of the latest trade."""

    def column_dates(*names: str) -> np.ndarray:
        column = table.find(*names)
        days = np.zeros(0, "datetime64[D]") if column is None else table.dates(column)
        return np.unique(days[~np.isnat(days)])

    trades, quoted = (
        column_dates("lasttradedate", "lasttradedateedt", "lasttradedateest"),
        column_dates(*_DATE),
    )
    if quoted.size and quoted[-1] - quoted[0] > np.timedelta64(1 if every_day else 0, "D"):
        raise ValueError(
            f"{table.name} has quotes from {quoted[0]} to {quoted[-1]}; give each date its own file, as only "
            "backtest takes many"
        )
    as_of = quoted[-1] if quoted.size else None
    # Only a title that is a time stamp dates the quotes. Others may say when a report was made.
    stamps = [
        ", ".join(row) for row in table.titles if re.match(r"(quote )?date:|as of|.{6,24}@", row[0], re.I)
    ]
    for found in dates_in(stamps[-1])[:1] if stamps and as_of is None else []:
        options = (
            {found[table.dialect.date_order]} if table.dialect.date_order in found else set(found.values())
        )
        options = {day for day in options if np.datetime64(day) <= first_expiry} or options
        if len(options) > 1:
            raise ValueError(
                f"{table.name}: the date in {stamps[-1]!r} could be read two ways; "
                "say which with --date-order"
            )
        as_of = np.datetime64(options.pop())
        if not every_day and not np.is_busday(as_of):
            stamped, as_of = as_of, np.busday_offset(as_of, 0, roll="backward")
            notes.append(f"it is stamped {stamped}, a weekend, so its quotes are from the close of {as_of}")
    return as_of, trades[-1] if trades.size else None
