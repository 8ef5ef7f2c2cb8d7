"""Price histories: one asset's daily bars, or a wide or long table of many."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.files.cells import key, read_term, word
from jaxrisk.files.dated import dated_table, row_dates
from jaxrisk.files.dialect import Dialect, in_dialect
from jaxrisk.files.errors import Dropped, NotThisKind
from jaxrisk.files.grid import Distinct
from jaxrisk.files.series import Series, aligned_returns
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Layout, Table, Tabular, read_one
from jaxrisk.files.ticks import bad_ticks
from jaxrisk.files.types import Columns, Source
from jaxrisk.files.vocabulary import NAMES, WORDS
from jaxrisk.messages import arg, counted, listed, warn

_RATES = re.compile(r"\b(yields?|percent|per cent|(spot|forward|interest|swap|zero|par) (rate|curve)s?)\b")


@dataclasses.dataclass(frozen=True, eq=False)
class History(Tabular):
    """The price histories in one file.

    Index it by symbol for one asset's `dates`, `close` and `adjusted` prices.

    Attributes:
        source: the file's name.
        series: each asset's history.
        dropped: what was left out, by reason.
        warnings: about the file as a whole.
        is_yield: whether these are yields in percent, and not prices.
        notes: what had to be assumed.
        layout: which column was `taken` for what, and which were `ignored`.

    Example:
        >>> float(jr.read_history("examples/prices.csv")["ACME"].close[-1])
        100.0
    """

    source: str
    series: tuple[Series, ...]
    dropped: Dropped
    warnings: tuple[str, ...]
    is_yield: bool = False
    notes: tuple[str, ...] = ()
    layout: Layout | None = None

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

    def columns(self) -> dict[str, np.ndarray]:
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


def read_history(
    source: Source,
    *,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> History:
    """Read prices by date, and warn of what would corrupt a fit.

    Args:
        source: a path, or a pandas frame.
        column: the price column, where two could be it; or columns by role, as in `{"date": "When"}`.
        decimal: "." or ",", where the file does not show its decimal mark.
        date_order: "mdy", "dmy" or "ymd", where its dates do not show that.
        sheet: picks one from a workbook or an archive.

    Returns:
        Each asset's history.

    Example:
        >>> jr.read_history("examples/prices.csv").assets
        ['ACME', 'BOLT', 'CORE', 'INDX']
    """
    with in_dialect(decimal, date_order, sheet, column):
        history = read_one(source, history_from)
    for message in (
        *history.warnings,
        *(concern for series in history.series for concern in series.concerns()),
    ):
        warn(message)
    return history


def history_from(source: Rows, dialect: Dialect) -> History:
    """The history in some rows."""
    table, date_column, above = dated_table(source, dialect)
    _check_kind(table, above)
    dates = row_dates(table, date_column)
    layout = _price_columns(table, date_column, above)
    # yfinance adjusts its Close unless it also gives an Adj Close.
    from_yfinance = "stocksplits" in table.keys or any(key(row[0]) == "ticker" for row in above)
    reinvested = (from_yfinance and "adjclose" not in table.keys) or bool(
        re.search("adj(usted)? ?close", word(table.stem))
    )
    closes = {name: _closes(table, close) for name, (close, _) in layout.items()}
    owners = _owners(table, dates, next(iter(closes.values())), list(layout) == [None])
    found = []
    for name, (close_column, adjusted_column) in layout.items():
        close = closes[name]
        adjusted = close if adjusted_column == close_column else table.numbers(adjusted_column)
        total = reinvested or table.keys[adjusted_column] in NAMES["adjusted"]
        for owner, rows in owners.items():
            label = owner or name
            series = Series(
                label or table.stem, table.name, dates[rows], close[rows], adjusted[rows], bool(label), total
            )
            found.append((series, rows))
    first = found[0][0]
    is_yield = (
        first.named
        and first.name.upper() != "3M"
        and all(read_term(one.name) for one, _ in found if one.named)
    )
    problems: list[str] = []
    kept = [
        one for series, rows in found if (one := _cleaned(table, series, rows, problems, is_yield)).dates.size
    ]
    if not kept:
        raise ValueError(f"{table.name} has dates, but no prices above zero")
    notes = tuple(dict.fromkeys(table.notes))
    return History(table.name, tuple(kept), table.dropped, tuple(problems), is_yield, notes, table.layout())


def _check_kind(table: Table, above: list[list[str]]) -> None:
    """Other things have dates too."""
    if table.dialect.column is not None or table.mapped("close") is not None:
        return
    keys, titles = set(table.keys), " ".join(cell for row in above[:6] for cell in row[:2]).lower()
    priced = not keys.isdisjoint(NAMES["close"] + NAMES["adjusted"])
    if table.candidates("strike") or {"bid", "ask"} <= keys and not keys.isdisjoint(NAMES["expiry"]):
        raise NotThisKind(f"{table.name} is an option chain, not a price history")
    if len(keys.intersection(WORDS["trades"])) > priced or (
        not keys.isdisjoint(WORDS["trades"]) and table.candidates("quantity")
    ):
        raise NotThisKind(
            f"{table.name} lists trades, not prices; {arg('column', 'close=NAME')} reads it as a history"
        )
    if not priced and len(above) > 1 and _RATES.search(titles):
        raise NotThisKind(
            f"{table.name} has rates, by its titles; {arg('column', 'close=NAME')} reads one as prices"
        )


def _closes(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    if table.keys[column] in ("prc", "dlyprc") and np.any(values < 0):
        table.notes.append("a negative price is CRSP's mark of a midpoint, and is read without its sign")
        return np.abs(values)
    known = values[~np.isnan(values)]
    if known.size >= 20 and 0.2 < np.mean(known < 0) < 0.8 and np.mean(known[1:] * known[:-1] < 0) > 0.2:
        raise ValueError(
            f"{table.name}: {table.title(column)!r} changes sign from row to row, as returns do; give prices"
        )
    return values


def _owners(table: Table, dates: np.ndarray, close: np.ndarray, may_be_long: bool) -> dict[str, np.ndarray]:
    """The rows of each asset. An asset has one close a date; where not, some column may tell them apart."""

    def repeats(codes: Any) -> int:
        """Rows that have another's date and code, but not its price."""
        order = np.lexsort((dates, codes))
        same = (dates[order][1:] == dates[order][:-1]) & (np.diff(codes[order]) == 0)
        return int(np.sum(same & (np.abs(np.diff(close[order])) > 0)))

    few = max(2, 0.1 * dates.size)
    column = table.roles.get("symbol", table.role("symbol")) if may_be_long else None
    codes = np.zeros(dates.size, int) if column is None else table.distinct(column).codes
    stamps = table.distinct(table.roles["date"]).codes
    if repeats(codes) > few and repeats(codes * table.size + stamps) <= few:
        table.notes.append("it has several times a day, and the last row of each day is kept")
    elif repeats(codes) > few:
        parting = [
            i
            for i in table.spare()
            if 3 * len(table.distinct(i).cells) <= table.size
            and repeats(table.distinct(i).codes) <= 0.2 * few
        ]
        timed = [i for i in parting if all(re.match(r"\d\d?:\d\d", cell) for cell in table.sample(i))]
        if timed:
            table.notes.append("it has several times a day, and the last row of each day is kept")
        elif not parting or not may_be_long:
            raise ValueError(
                f"{table.name} has several prices on most dates, and no column tells them apart as assets; "
                f"name one with {arg('column', 'symbol=NAME')}, or keep one row a date"
            )
        else:
            column = table.take(
                "symbol", min(parting, key=lambda i: (len(table.distinct(i).cells), table.holds_numbers(i)))
            )
            table.notes.append(
                f"it has several prices a date, and {table.title(column)!r} is taken to name their assets"
            )
    if column is None:
        return {"": np.arange(dates.size)}
    cells, codes = table.distinct(column)
    spellings = Distinct.of(map(str.casefold, cells)).codes
    cells, codes = [cells[at] for at in np.unique(spellings, return_index=True)[1]], spellings[codes]
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(sorted(zip(cells, groups), key=lambda group: group[0]))


def _price_columns(
    table: Table, date_column: int, above: list[list[str]]
) -> dict[str | None, tuple[int, int]]:
    """For each asset, its close and adjusted close. The one asset of a table that names none is None."""
    tickers, prices = [None] * len(table.keys), {*NAMES["close"], *NAMES["adjusted"]}
    stacked = [row for row in above[-3:] if len(row) > 1 and all(row[1:]) and len(row) >= len(table.rows[0])]
    field_rows = [row for row in stacked if prices & set(map(key, row[1:]))]
    ticker_rows = [
        row for row in stacked if row not in field_rows and key(row[0]) in ("ticker", "symbols", "")
    ]
    if field_rows and ticker_rows:  # yfinance's two rows of headers
        table.header, tickers = field_rows[0], ticker_rows[0]
        table.keys = [key(cell) for cell in table.header]
    chosen = table.mapped("close") if table.dialect.column is None else table.named(table.dialect.column)
    closes = (
        table.candidates("close")
        if chosen is None
        else table.all([table.keys[chosen]])
        if any(tickers)
        else [chosen]
    )
    adjusted = table.candidates("adjusted") if chosen is None or table.mapped("adjusted") is not None else []
    layout = {}
    for ticker in dict.fromkeys(tickers[1:]):
        own, total = (
            [i for i in sorted(part) if tickers[i] == ticker and i != date_column]
            for part in (closes, adjusted)
        )
        if len(own) > 1:
            names = " or ".join(repr(table.header[i]) for i in own)
            raise ValueError(f"{table.name}: the price could be {names}; say which with {arg('column')}")
        if own or total:
            layout[ticker] = table.take(f"{ticker or ''} close".strip(), (own or total)[0]), (total or own)[0]
            table.take(f"{ticker or ''} adjusted".strip(), total[0] if total else None)
    return layout or _wide_columns(table, date_column)


def _wide_columns(table: Table, date_column: int) -> dict[str | None, tuple[int, int]]:
    """A column an asset, where none is named as a close."""
    fields = table.keys
    numeric = [index for index in range(len(fields)) if index != date_column and table.holds_numbers(index)]
    if len(numeric) == 1 and not fields[numeric[0]]:
        return {None: (table.take("close", numeric[0]), numeric[0])}
    if {"o", "h", "l", "c"} <= set(fields):
        table.take("symbol", next((i for i in table.all(["s"]) if i not in numeric), None))
        return {None: (table.take("close", fields.index("c")), fields.index("c"))}
    if (are_bars := _looks_like_bars(table, numeric)) and (close := _close_of_bars(table, numeric[:4])):
        table.notes.append(
            f"its columns are bars, and {table.title(close)!r} is the close, as the next open shows"
        )
        return {None: (table.take("close", close), close)}
    names = [table.header[i] for i in numeric if fields[i] and not fields[i].startswith("unnamed")]
    other = {*WORDS["bars"], *NAMES["quantity"], "bid", "ask", "amount"}
    if not names or other & set(fields) or table.candidates("symbol") or are_bars:
        if len(names) == 1 and table.candidates("symbol") and not other & set(fields):
            return {None: (table.take("close", numeric[-1]), numeric[-1])}
        raise ValueError(
            f"{table.name}: no column is plainly the closing price; name it with {arg('column')}: "
            f"{listed([x for x in table.header if x])}"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{table.name}: two columns are both named {max(names, key=names.count)!r}")
    return {
        table.header[i]: (table.take(f"{table.header[i]} close", i), i)
        for i in numeric
        if table.header[i] in names
    }


def _looks_like_bars(table: Table, numeric: list[int]) -> bool:
    """Open, high, low and close under names in a language that is not listed."""
    if not 4 <= len(numeric) <= 11 or len(table.rows) < 10:
        return False
    first = np.array([table.numbers(column) for column in numeric[:4]])
    bounded = (first == first.max(axis=0)).all(axis=1).any() and (first == first.min(axis=0)).all(
        axis=1
    ).any()
    return bool(bounded and np.median(first.max(axis=0) / first.min(axis=0)) < 1.15)


def _close_of_bars(table: Table, four: list[int]) -> int | None:
    """Of the two that are not the high or the low, the one that the other starts from in the next bar."""
    bars = np.array([table.numbers(column) for column in four])
    bars = bars[:, np.argsort(table.dates(table.roles["date"]), kind="stable")]
    inner = np.argsort(bars.mean(axis=1))[1:3]
    gaps = [
        np.abs(bars[opening, 1:] - bars[closing, :-1]).mean() for closing, opening in (inner, inner[::-1])
    ]
    return four[inner[np.argmin(gaps)]] if min(gaps) < 0.7 * max(gaps) else None


def _cleaned(table: Table, series: Series, own: np.ndarray, problems: list[str], is_yield: bool) -> Series:
    """Oldest first, with one positive price a date. `own` has its rows in the table."""
    where, dropped = f"{series.source}: {series.name}" if series.named else series.source, table.dropped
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
    ticks = (
        np.zeros(rows.size, bool)
        if is_yield
        else bad_ticks(series.close[rows]) | bad_ticks(series.adjusted[rows])
    )
    if ticks.any():
        dropped.add("bad ticks", np.count_nonzero(ticks))
        places = [
            f"line {table.lines[own[at]]} ({series.dates[at]}: {series.close[at]:g})"
            for at in rows[ticks][:4]
        ]
        more = f" and {np.count_nonzero(ticks) - 4} more" if np.count_nonzero(ticks) > 4 else ""
        problems.append(
            f"{where} is far from the prices around it on {', '.join(places)}{more}, which is left out"
        )
        rows = rows[~ticks]
    close, adjusted, reinvested = series.close[rows], series.adjusted[rows], series.reinvested
    if (
        not series.reinvested
        and table.keys[table.roles.get("close", 0)] in ("prc", "dlyprc")
        and (column := table.role("return")) is not None
    ):
        adjusted, reinvested = _compounded(close, table.numbers_if_any(column)[own[rows]], rows), True
    return dataclasses.replace(
        series, dates=series.dates[rows], close=close, adjusted=adjusted, reinvested=reinvested
    )


def _compounded(close: np.ndarray, returns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Adjusted prices, ending at the last close. Where a return is missing, the prices' own move is taken."""
    known = (returns[1:] > -1) & (np.abs(np.diff(rows)) == 1)
    logs = np.append(0, np.cumsum(np.log(np.where(known, 1 + returns[1:], close[1:] / close[:-1]))))
    return close[-1:] * np.exp(logs - logs[-1]) if close.size else close
