"""Price histories: one asset's daily bars, or a wide or long table of many."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, key, read_term
from jaxrisk.files.dated import dated_table, row_dates
from jaxrisk.files.errors import Dropped, NotThisKind, counted, listed, warn
from jaxrisk.files.series import Series, aligned_returns
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Dialect, Table, as_frame, read_one

CLOSE = frozenset(
    {"close", "closelast", "closeprice", "closingprice", "last", "lastprice", "price", "pxlast"}
)
CLOSE |= {"nav", "4close", "zamkniecie", "ultimo", "cierre", "schluss", "schlusskurs", "zuletzt", "kurs"}
CLOSE |= {"dernier", "cloture", "chiusura", "fechamento", "slot", "終値", "收盘", "цена"}
_ADJUSTED = frozenset({"adjclose", "adjustedclose", "adjcloseprice", "adjusted", "5adjustedclose"})
_NOT_PRICES = frozenset(
    {"open", "high", "low", "volume", "vol", "change", "change%", "dividends", "stocksplits", "index"}
)
SYMBOL = frozenset({"symbol", "ticker", "asset", "stock", "security", "instrument", "code"})


@dataclasses.dataclass(frozen=True)
class History:
    """The price histories in one file.

    Index it by symbol for one asset's `dates`, `close` and `adjusted` prices.

    Attributes:
        source: the file's name.
        series: each asset's history.
        dropped: what was left out, by reason.
        warnings: about the file as a whole.
        is_yield: whether these are yields in percent, and not prices.

    Example:
        >>> float(jr.read_history("examples/prices.csv")["ACME"].close[-1])
        100.0
    """

    source: str
    series: tuple[Series, ...]
    dropped: Dropped
    warnings: tuple[str, ...]
    is_yield: bool = False

    @property
    def assets(self) -> list[str]:
        """The assets' names."""
        return [series.name for series in self.series]

    def __getitem__(self, symbol: str) -> Series:
        for series in self.series:
            if series.is_of(symbol):
                return series
        raise ValueError(f"{self.source} has no history of {symbol}; it has {listed(self.assets)}")

    def returns(self, assets: Sequence[str] | None = None) -> np.ndarray:
        """Log returns [day, asset], between the dates that the assets share."""
        return aligned_returns(self.series if assets is None else [self[asset] for asset in assets])[1]

    def columns(self) -> dict[str, Any]:
        """The tidy table, oldest first."""
        dates = np.concatenate([series.dates for series in self.series])
        order = np.argsort(dates, kind="stable")
        names = np.repeat(np.array(self.assets, dtype=object), [series.dates.size for series in self.series])
        close, adjusted = (
            np.concatenate([getattr(s, name) for s in self.series]) for name in ("close", "adjusted")
        )
        return {
            "date": dates[order],
            "asset": names[order],
            "close": close[order],
            "adjusted": adjusted[order],
        }

    def to_pandas(self) -> Any:
        """The tidy table as a frame."""
        return as_frame(self.columns())


def read_history(source: Any, *, column: str | None = None, **dialect: Any) -> History:
    """Read prices by date, and warn of what would corrupt a fit.

    Args:
        source: a path, or a pandas frame.
        column: the price column, where two could be it.
        **dialect: `decimal`, `date_order` and `sheet`, which settle a file that could be read two ways.

    Returns:
        Each asset's history.

    Example:
        >>> jr.read_history("examples/prices.csv").assets
        ['ACME', 'BOLT', 'CORE', 'INDX']
    """
    options = Dialect(**dialect)
    history = read_one(source, options, lambda rows: history_from(rows, options, column))
    for message in (
        *history.warnings,
        *(concern for series in history.series for concern in series.concerns()),
    ):
        warn(message)
    return history


def history_from(source: Rows, dialect: Dialect, column: str | None = None) -> History:
    """The history in some rows."""
    table, date_column, above = dated_table(source, dialect)
    if {"strike", "strikeprice"} & set(table.keys):
        raise NotThisKind(f"{table.name} is an option chain, not a price history")
    dates = row_dates(table, date_column)
    layout = _price_columns(table, date_column, above, column)
    symbols = table.all(SYMBOL)[:1] if list(layout) == [None] else []
    owners = np.array(table.texts(symbols[0])) if symbols else None
    problems: list[str] = []
    found = []
    for name, (close_column, adjusted_column) in layout.items():
        close = table.numbers(close_column)
        adjusted = close if adjusted_column == close_column else table.numbers(adjusted_column)
        # yfinance adjusts its Close unless it also gives an Adj Close.
        from_yfinance = "stocksplits" in table.keys or any(key(row[0]) == "ticker" for row in above)
        reinvested = table.keys[adjusted_column] in _ADJUSTED or (
            from_yfinance and "adjclose" not in table.keys
        )
        for owner, rows in _groups(owners, dates.size).items():
            label = owner or name
            prices = dates[rows], close[rows], adjusted[rows]
            found.append(Series(label or table.stem, table.name, *prices, bool(label), reinvested))
    is_yield = (
        all(read_term(series.name) for series in found if series.named)
        and found[0].named
        and found[0].name.upper() != "3M"
    )
    found = [
        series
        for series in (_cleaned(series, table.dropped, problems, is_yield) for series in found)
        if series.dates.size
    ]
    if not found:
        raise ValueError(f"{table.name} has dates, but no prices above zero")
    return History(table.name, tuple(found), table.dropped, tuple(problems), is_yield)


def _groups(owners: np.ndarray | None, count: int) -> dict[str, np.ndarray]:
    if owners is None:
        return {"": np.arange(count)}
    names, places = np.unique(owners, return_inverse=True)
    return dict(
        zip(map(str, names), np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1]))
    )


def _price_columns(
    table: Table, date_column: int, above: list[list[str]], column: str | None
) -> dict[str | None, tuple[int, int]]:
    """For each asset, its close and adjusted close. The one asset of a table that names none is None."""
    fields, tickers = table.keys, [None] * len(table.keys)
    stacked = [row for row in above[-3:] if len(row) > 1 and all(row[1:]) and len(row) >= len(table.rows[0])]
    field_rows = [row for row in stacked if (CLOSE | _ADJUSTED) & set(map(key, row[1:]))]
    ticker_rows = [
        row for row in stacked if row not in field_rows and key(row[0]) in ("ticker", "symbols", "")
    ]
    if field_rows and ticker_rows:  # yfinance's two rows of headers
        table.header, tickers = field_rows[0], ticker_rows[0]
        table.keys = fields = [key(cell) for cell in table.header]
    wanted = {fields[table.named(column)]} if column else CLOSE
    layout = {}
    for ticker in dict.fromkeys(tickers[1:]):
        own = [index for index, owner in enumerate(tickers) if owner == ticker and index != date_column]
        closes, adjusted = (
            [i for i in own if fields[i] in wanted],
            [i for i in own if fields[i] in _ADJUSTED and not column],
        )
        if len(closes) > 1:
            names = " or ".join(repr(table.header[i]) for i in closes)
            raise ValueError(f"{table.name}: the price could be {names}; say which with --column")
        if closes or adjusted:
            layout[ticker] = ((closes or adjusted)[0], (adjusted or closes)[0])
    if layout:
        return layout
    numeric = [index for index in range(len(fields)) if index != date_column and _holds_numbers(table, index)]
    if len(numeric) == 1 and not fields[numeric[0]]:
        return {None: (numeric[0], numeric[0])}
    names = [
        table.header[index] for index in numeric if fields[index] and not fields[index].startswith("unnamed")
    ]
    if not names or _NOT_PRICES & set(fields) - {"low", "open"} or _looks_like_bars(table, numeric):
        raise ValueError(
            f"{table.name}: no column is plainly the closing price; name it with --column: "
            f"{listed([x for x in table.header if x])}"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{table.name}: two columns are both named {max(names, key=names.count)!r}")
    return {table.header[index]: (index, index) for index in numeric if table.header[index] in names}


def _holds_numbers(table: Table, column: int) -> bool:
    present = (row[column] for row in table.rows if column < len(row) and not is_missing(row[column]))
    cells = list(itertools.islice(present, 50))
    return 2 * sum(bool(decimal_marks(cell)) for cell in cells) > len(cells)


def _looks_like_bars(table: Table, numeric: list[int]) -> bool:
    """Open, high, low and close under names in a language that is not listed."""
    if not 4 <= len(numeric) <= 7 or len(table.rows) < 10:
        return False
    first = np.array([table.numbers(column) for column in numeric[:4]])
    bounded = (first == first.max(axis=0)).all(axis=1).any() and (first == first.min(axis=0)).all(
        axis=1
    ).any()
    return bool(bounded and (first.max(axis=0) < 1.3 * first.min(axis=0)).all())


def _cleaned(series: Series, dropped: Dropped, problems: list[str], is_yield: bool) -> Series:
    """Oldest first, with one positive price a date."""
    where = f"{series.source}: {series.name}" if series.named else series.source
    present = ~np.isnan(series.close) & ~np.isnan(series.adjusted)
    good = present & (((series.close > 0) & (series.adjusted > 0)) | is_yield)
    dropped.add("missing prices", np.count_nonzero(~present))
    if bad := np.count_nonzero(present & ~good):
        dropped.add("prices of zero or less", bad)
        problems.append(
            f"{where} has {counted(bad, 'price')} of zero or less, left out; "
            f"one is on {series.dates[present & ~good][0]}"
        )
    rows = np.flatnonzero(good)
    rows = rows[::-1] if rows.size and series.dates[rows[0]] > series.dates[rows[-1]] else rows
    rows = rows[np.argsort(series.dates[rows], kind="stable")]
    repeated = np.append(series.dates[rows][1:] == series.dates[rows][:-1], False)[: rows.size]
    if count := np.count_nonzero(repeated):
        dropped.add("repeated dates", count)
        problems.append(
            f"{where} has {counted(count, 'repeated date')}, such as {series.dates[rows][repeated][0]}; "
            "the last row of each is kept"
        )
    rows = rows[~repeated]
    return dataclasses.replace(
        series, dates=series.dates[rows], close=series.close[rows], adjusted=series.adjusted[rows]
    )
