"""Option chains: one row a contract, or calls and puts side by side."""

import collections
import dataclasses
import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, key, word
from jaxrisk.files.chain_facts import date_column, stated_dates, stated_forwards, stated_spot
from jaxrisk.files.dated import DAY, as_day
from jaxrisk.files.dates import dates_in
from jaxrisk.files.errors import Dropped, NotThisKind, counted, listed, warn
from jaxrisk.files.series import symbol_key
from jaxrisk.files.sources import Rows
from jaxrisk.files.symbols import read_symbol
from jaxrisk.files.table import Dialect, Table, as_frame, find_row, read_one

_QUOTE = re.compile(r"(call|put|c|p)?s?(?:best)?(bid|ask|offer)(?:price|px|eod)?(call|put)?s?")
_STRIKE = ("strike", "strikeprice", "exerciseprice")
_EXPIRY = (
    "expiry",
    "expiration",
    "expirationdate",
    "expirydate",
    "expiredate",
    "expdate",
    "exdate",
    "expires",
)
_KIND = ("kind", "optiontype", "type", "callput", "putcall", "cpflag", "cp", "right", "side")
_KINDS = {
    "p": "put",
    "put": "put",
    "puts": "put",
    "pe": "put",
    "c": "call",
    "call": "call",
    "calls": "call",
    "ce": "call",
}
_EUROPEAN = frozenset(
    {"spx", "spxpm", "spxq", "ndx", "xsp", "xnd", "rut", "djx", "xeo", "vix", "vixw", "nifty", "banknifty"}
)
_FIELDS = ("symbol", "root", "expiry", "kind", "strike", "bid", "ask")
_COUNTS = {"volume": "(?:stats|total)?volume|vol", "open_interest": "openint(?:erest)?|oi"}


@dataclasses.dataclass(frozen=True)
class Chain:
    """An option chain.

    The arrays have one entry a contract, with prices per share. A fact that the file lacks is None.

    Attributes:
        source: the file's name.
        symbol: each contract's.
        root: its family, such as SPXW.
        expiry: its date.
        kind: "call" or "put".
        strike: in the underlying's currency, as the prices are.
        bid: NaN if there is none.
        ask: the same.
        underlying: its symbol.
        spot: its price.
        as_of: the day of the quotes.
        last_trade: the latest in the file, which hints at that day.
        lot: shares a contract.
        american: whether the options can be exercised early.
        dropped: what was left out, by reason.
        notes: what had to be assumed.
        forwards: by expiry, where the file gives them.
        coin: whether the underlying is a coin, which trades every day and pays nothing.
        volume: contracts traded that day, with NaN for a blank; None if the file has no such column.
        open_interest: contracts outstanding, likewise.

    Example:
        >>> puts, skipped = jr.read_chain("examples/acme_options.csv").buyable_puts()
        >>> puts.strike.size
        81
    """

    source: str
    symbol: np.ndarray
    root: np.ndarray
    expiry: np.ndarray
    kind: np.ndarray
    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    underlying: str | None
    spot: float | None
    as_of: np.datetime64 | None
    last_trade: np.datetime64 | None
    lot: float | None
    american: bool
    dropped: Dropped
    notes: tuple[str, ...]
    forwards: dict[Any, float] = dataclasses.field(default_factory=dict)
    coin: bool = False
    volume: Any = None
    open_interest: Any = None

    def take(self, chosen: np.ndarray) -> "Chain":
        """Some of the contracts."""
        return dataclasses.replace(
            self, **{name: getattr(self, name)[chosen] for name in (*_FIELDS, *self._counts())}
        )

    def _counts(self) -> list[str]:
        return [name for name in _COUNTS if getattr(self, name) is not None]

    def columns(self) -> dict[str, Any]:
        """The tidy table, by expiry, kind and strike."""
        return {
            name: getattr(self, name)
            for name in ("expiry", "kind", "strike", "bid", "ask", "symbol", "root", *self._counts())
        }

    def to_pandas(self) -> Any:
        """The tidy table as a frame."""
        return as_frame(self.columns())

    def buyable_puts(self) -> tuple["Chain", Dropped]:
        """The puts whose ask can be trusted, and a count of the others."""
        return self.tradable("put")

    def tradable(self, kind: str, *, sold: bool = False) -> tuple["Chain", Dropped]:
        """The puts or calls whose ask, and if `sold` whose bid, can be trusted; and a count of the others."""
        found, skipped = self.take(self.kind == kind), Dropped()
        # No option is on offer for less than a cheaper strike is bid. Two of three neighbours must say so.
        outbid, undercut = np.zeros((2, found.ask.size))
        for step in (1, 2, 3):
            low, high = slice(None, -step), slice(step, None)
            apart = (found.expiry[high] == found.expiry[low]) & (found.strike[high] > found.strike[low])
            cheap, dear = (low, high) if kind == "put" else (high, low)
            outbid[dear] += (crossed := apart & (found.bid[cheap] > found.ask[dear]))
            undercut[cheap] += crossed & (found.ask[dear] > 0)
        good = np.ones(found.ask.size, bool)
        flaws = {
            "missing ask": np.isnan(found.ask),
            "zero ask": found.ask <= 0,
            "crossed": found.bid > found.ask,
            "stale": (outbid >= 2) | (sold & (undercut >= 2)),
        }
        for reason, flawed in flaws.items():
            skipped.add(reason, np.count_nonzero(good & flawed))
            good &= ~flawed
        return found.take(good), skipped


def read_chain(source: Any, *, expiry: Any = None, **dialect: Any) -> Chain:
    """Read an option chain.

    Args:
        source: a path, a pandas frame, or what yfinance's `option_chain` returns.
        expiry: a date, for a file that does not give its own.
        **dialect: `decimal`, `date_order` and `sheet`, which settle a file that could be read two ways.

    Returns:
        The contracts, and what the file says of their underlying.

    Example:
        >>> chain = jr.read_chain("examples/acme_options.csv")
        >>> print(chain.underlying, chain.spot, chain.as_of)
        ACME 100.0 2025-06-30
    """
    options = Dialect(**dialect)
    return read_one(source, options, lambda rows: chain_from(rows, options, expiry))


def _quote_columns(header: list[str]) -> list[tuple[str | None, int, int]]:
    """Each pair of bid and ask columns, with the kind that their names give."""
    found = [
        (index, match) for index, cell in enumerate(header[:500]) if (match := _QUOTE.fullmatch(key(cell)))
    ]
    found = [x for x in found if "best" in x[1][0]] or found  # Deribit also lists the whole book
    bids, asks = [x for x in found if x[1][2] == "bid"], [x for x in found if x[1][2] != "bid"]
    return [(_KINDS.get(bid[1] or bid[3] or ""), i, j) for (i, bid), (j, _) in zip(bids, asks)]


def chain_from(source: Rows, dialect: Dialect, expiry: Any = None) -> Chain:
    """The chain in some rows."""
    return _chain_in(_chain_table(source, dialect), expiry)


def dated_chains_from(source: Rows, dialect: Dialect) -> list[Chain]:
    """A chain for each day that the rows have quotes from, oldest first."""
    table = _chain_table(source, dialect)
    column, expiries = date_column(table), table.find(*_EXPIRY)
    days = np.zeros(0, "datetime64[D]") if column is None else table.dates(column)
    distinct = np.unique(days[~np.isnat(days)])
    if column is None or distinct.size < 2 or distinct[-1] - distinct[0] <= DAY and _is_coin(table):
        return [_chain_in(table, None)]
    table.dropped.add("rows without a date", np.count_nonzero(np.isnat(days)))
    # One day's rows may not show whether the day or the month comes first, where the whole file does.
    settled = {column: days}
    if expiries is not None and not _symbol_columns(table):
        settled[expiries] = np.where(
            np.isnat(found := table.dates(expiries, future=True)), "", found.astype(str)
        )
    first, *rest = (_chain_in(table.part(np.flatnonzero(days == day), settled), None) for day in distinct)
    for reason, count in table.dropped.reasons.items():
        first.dropped.add(reason, count)
    return [first, *rest]


def _is_coin(table: Table) -> bool:
    found = (read_symbol(cell) for column in _symbol_columns(table) for cell in table.texts(column)[:5])
    return any(contract and contract.coin for contract in found)


def _symbol_columns(table: Table) -> list[int]:
    return [
        i
        for i in range(len(table.header))
        if any(i < len(row) and read_symbol(row[i]) for row in table.rows[:5])
    ]


def _chain_table(source: Rows, dialect: Dialect) -> Table:
    start = find_row(source, lambda row: _quote_columns(row) and not any(map(decimal_marks, row)))
    if start is None:
        raise NotThisKind(f"{source.name} is not an option chain: no header has a bid and an ask")
    table = Table(source, source.rows[start], start + 1, dialect)
    sides, strikes = _quote_columns(table.header), table.all(_STRIKE)
    symbols = _symbol_columns(table)
    if not strikes and not symbols:
        raise NotThisKind(f"{table.name} is not an option chain: it has no strikes and no contract symbols")
    if len(sides) > 2:
        raise ValueError(
            f"{table.name}, line {source.lines[start]}: {len(sides)} columns are bids, but a chain has one "
            "or two"
        )
    table.trim(
        lambda row: any(
            read_symbol(row[i]) if symbols else decimal_marks(row[i])
            for i in symbols or strikes
            if i < len(row)
        )
    )
    return table


def _chain_in(table: Table, expiry: Any) -> Chain:
    sides, strikes, symbols = _quote_columns(table.header), table.all(_STRIKE), _symbol_columns(table)
    notes: list[str] = []
    banner = " ".join(word(" ".join(row)) for row in [*table.titles[-1:], table.header])
    order = ("put", "call") if re.search(r"\bputs?\b.*\bcalls?\b", banner) else ("call", "put")
    parts = []
    for place, (kind, bid, ask) in enumerate(sides):
        own = [
            columns[place if len(columns) == len(sides) else 0] if columns else None
            for columns in (symbols, strikes)
        ]
        kind = kind or (order[place] if len(sides) == 2 else None)
        parts.append(
            _contracts(table, own[0], own[1], kind, expiry, notes)
            | {"bid": table.numbers(bid), "ask": table.numbers(ask)}
        )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in _FIELDS}
    columns |= _counts(table, [kind for kind, _, _ in sides], notes)
    first = next(
        (found for i in symbols for cell in table.texts(i)[:5] if (found := read_symbol(cell))), None
    )
    coin, spot = bool(first and first.coin), stated_spot(table)
    forwards = stated_forwards(table, parts[0]["expiry"], coin)
    if coin and forwards and table.find("indexprice", "estimateddeliveryprice") is None:
        spot = forwards[min(forwards)]
        notes.append("it has no index price, so the nearest expiry's forward stands for the spot")
    if first and coin and "_" not in first.root:
        if spot is None:
            raise ValueError(
                f"{table.name} quotes premiums in {first.root}, and needs an index_price column to convert "
                "them"
            )
        columns |= {name: columns[name] * spot for name in ("bid", "ask")}
        notes.append(
            f"premiums are quoted in {first.root}, and were converted at the index price of {spot:,.2f}"
        )
    columns = _tidy(columns, table)
    indian = "ltp" in table.keys  # the NSE's contract sizes vary, and are not in its files
    names = collections.Counter(symbol_key(root).upper() for root in np.unique(columns["root"]) if root)
    named = table.find("underlying", "underlyingsymbol", "ticker")
    underlying = table.texts(named)[0] if named is not None else min(names, key=len, default=None)
    if (
        len({name[:3] for name in names}) > 1
        and named is None
        or (named is not None and len(set(table.texts(named))) > 1)
    ):
        raise ValueError(
            f"{table.name} has options on several assets ({listed(list(names))}); give each its own file"
        )
    european = coin or indian or (underlying is not None and symbol_key(underlying) in _EUROPEAN)
    lot = 1.0 if coin else None if indian else 100.0
    as_of, last_trade = stated_dates(table, columns["expiry"].min(), coin, notes)
    return Chain(
        table.name,
        **columns,
        underlying=underlying,
        spot=spot,
        as_of=as_of,
        last_trade=last_trade,
        lot=lot,
        american=not european,
        dropped=table.dropped,
        notes=tuple(dict.fromkeys(notes)),
        forwards=forwards,
        coin=coin,
    )


def _counts(table: Table, kinds: list[str | None], notes: list[str]) -> dict[str, np.ndarray]:
    """Volume and open interest, where each side has a column. One with a fault is left out."""
    found = {}
    for name, pattern in _COUNTS.items():
        matches = [
            (i, re.fullmatch(rf"(call|put|c|p)?s?({pattern})", cell)) for i, cell in enumerate(table.keys)
        ]
        own = [(i, match) for i, match in matches if match]
        # Alone, "Vol" is as likely to be a volatility.
        own = [x for x in own if x[1][2] != "vol"] or (own if "openint" in table.keys else [])
        if len(own) != len(kinds):
            continue
        named = {_KINDS.get(match[1] or ""): i for i, match in own}
        places = (
            [named[kind] for kind in kinds]
            if None not in named and named.keys() == set(kinds)
            else [i for i, _ in own]
        )
        try:
            found[name] = np.concatenate([table.numbers(i) for i in places])
        except ValueError as error:
            notes.append(f"its {name.replace('_', ' ')} is left out: {error}")
    return found


def _contracts(
    table: Table, symbols: int | None, strikes: int | None, kind: str | None, expiry: Any, notes: list[str]
) -> dict[str, Any]:
    """The terms of one side's contracts: from their symbols if they have any, and else from columns."""
    count = len(table.rows)
    if symbols is not None:
        cells = table.texts(symbols)
        read = [read_symbol(cell) for cell in cells]
        for row in (
            row for row, contract in enumerate(read) if contract is None and not is_missing(cells[row])
        ):
            if not re.fullmatch(r"[A-Z_]+-(PERPETUAL|\w{6,7})", cells[row]):  # Deribit's futures
                table.fail(row, symbols, "is not an option symbol")
        symbol, root, days, kinds, strike = zip(*(c[:5] if c else ("", "", None, "", np.nan) for c in read))
        ordinals = np.array([day.toordinal() - 719163 if day else 0 for day in days])
        terms = {
            "symbol": np.array(symbol, object),
            "root": np.array(root),
            "expiry": ordinals.astype("datetime64[D]"),
            "kind": np.array(kinds),
            "strike": np.array(strike),
        }
        if (
            strikes is not None
            and (odd := np.flatnonzero(np.abs(table.numbers(strikes) - terms["strike"]) > 0.011)).size
        ):
            table.fail(int(odd[0]), strikes, f"is not the strike in the symbol {symbol[odd[0]]}")
        return terms
    assert strikes is not None
    if (column := table.find(*_EXPIRY)) is not None:
        days = table.dates(column, future=True)
    else:
        hinted = {day for found in dates_in(table.stem) for day in found.values()}
        if (
            len(hinted) == 1
            and re.search("exp|-ED-", table.stem, re.I)
            or (len(hinted) == 1 and expiry is None)
        ):
            expiry = hinted.pop()
            notes.append(
                f"the expiry, {expiry}, is taken from the file's name; "
                "rename the file if that is wrong, and give --expiry"
            )
        if expiry is None:
            raise ValueError(f"{table.name} does not say when its options expire; give --expiry")
        days = np.full(count, as_day(expiry, "--expiry"))
    if kind is None and (column := table.find(*_KIND)) is not None:
        kinds = [
            _KINDS.get(cell.lower()) or table.fail(row, column, "is neither put nor call")
            for row, cell in enumerate(table.texts(column))
        ]
    else:
        in_name = {_KINDS[found] for found in re.findall("put|call", table.stem.lower())}
        if kind is None and len(in_name) != 1:
            raise ValueError(f"{table.name} does not say which options are puts; add a column named type")
        kinds = [kind or in_name.pop()] * count
    strike = table.numbers(strikes)
    column = table.find("contractsymbol", "optionsymbol", "contract", "symbol")
    given = table.texts(column) if column is not None and kind is None else []
    names = (
        given
        if len(set(given)) > 1
        else [f"{day} {value:g} {side}" for day, value, side in zip(days, strike, kinds)]
    )
    return {
        "symbol": np.array(names, object),
        "root": np.full(count, ""),
        "expiry": days,
        "kind": np.array(kinds),
        "strike": strike,
    }


def _tidy(columns: dict[str, np.ndarray], table: Table) -> dict[str, np.ndarray]:
    good = (columns["strike"] > 0) & ~np.isnat(columns["expiry"])
    table.dropped.add("contracts without a strike or an expiry", np.count_nonzero(~good))
    # After a corporate action the root gains a digit, and a contract no longer delivers 100 shares.
    roots = np.unique(columns["root"])
    adjusted = np.isin(
        columns["root"], [root for root in roots if root[-1:].isdigit() and root[:-1] in roots]
    )
    table.dropped.add("adjusted contracts", np.count_nonzero(adjusted))
    rows = np.flatnonzero(good & ~adjusted)
    if not rows.size:
        raise ValueError(f"{table.name} has no contract with a strike and an expiry")
    rows = rows[np.lexsort([columns[name][rows] for name in ("root", "strike", "kind", "expiry")])]
    terms = [columns[name][rows] for name in ("root", "strike", "kind", "expiry")]
    same = np.all([column[1:] == column[:-1] for column in terms], axis=0)
    if count := np.count_nonzero(same):
        table.dropped.add("repeated contracts", count)
        warn(
            f"{table.name} has {counted(count, 'repeated contract')}, such as "
            f"{columns['symbol'][rows[1:][same][0]]}; the last row of each is kept"
        )
    return {name: values[rows[np.append(~same, True)]] for name, values in columns.items()}
