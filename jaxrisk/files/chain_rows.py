"""The contracts in a chain's table: one a row, or a call and a put side by side."""

import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, key, word
from jaxrisk.files.dated import as_day
from jaxrisk.files.dates import dates_in
from jaxrisk.files.dialect import Dialect
from jaxrisk.files.errors import NotThisKind
from jaxrisk.files.sources import Rows
from jaxrisk.files.symbols import read_symbol, read_symbols
from jaxrisk.files.table import Table, find_row
from jaxrisk.files.thinkorswim import block_expiries
from jaxrisk.files.vocabulary import MAYBE, NAMES, SIDES
from jaxrisk.messages import arg, listed

Contracts = dict[str, np.ndarray]  # an entry a contract; "row" is its row in the table
Side = tuple[str | None, int, int]  # the kind that the names give, and the columns of a bid and an ask
_QUOTE = re.compile(r"(call|put|c|p)?s?(?:best)?(bid|ask|offer)(?:price|px|eod)?(call|put)?s?")
_FUTURE = re.compile(r"[A-Z_]+-(PERPETUAL|\w{6,7})")  # Deribit lists these among its options
_COUNTS = {"volume": "(?:stats|total|totaltraded)?volume|vol", "open_interest": "openint(?:erest)?|oi"}


def taken(contracts: Contracts, chosen: Any) -> Contracts:
    """Some of the contracts."""
    return {name: values[chosen] for name, values in contracts.items()}


def _sides(header: list[str], dialect: Dialect) -> list[Side]:
    found = [(i, match) for i, cell in enumerate(header[:500]) if (match := _QUOTE.fullmatch(key(cell)))]
    found = [x for x in found if "best" in x[1][0]] or found  # Deribit also lists the whole book
    bids = [(SIDES.get(match[1] or match[3] or ""), i) for i, match in found if match[2] == "bid"]
    asks = [(SIDES.get(match[1] or match[3] or ""), i) for i, match in found if match[2] != "bid"]
    bid, ask = (dialect.column_for(role, header) for role in ("bid", "ask"))
    if bid is not None or ask is not None:
        bids, asks = bids[:1] if bid is None else [(None, bid)], asks[:1] if ask is None else [(None, ask)]
    if not (bids or asks) and all(dialect.has(role, header) for role in ("mid", "strike", "type")):
        keys, mid = list(map(key, header)), dialect.column_for("mid", header)
        bids = asks = [(None, next(keys.index(x) for x in NAMES["mid"] if x in keys) if mid is None else mid)]
    if len({kind for kind, _ in bids} - {None}) == 2:  # each side is named, so they pair by name
        bids, asks = (sorted((x for x in part if x[0]), key=lambda x: str(x[0])) for part in (bids, asks))
    return [(kind, i, j) for (kind, i), (_, j) in zip(bids, asks)]


def chain_table(source: Rows, dialect: Dialect) -> Table:
    """The table under the first header that has quotes and contracts. An underlying's may stand above it."""
    refusal = NotThisKind(
        f"{source.name} is not an option chain: no header has a bid and an ask ({arg('column', 'bid=NAME')} "
        "maps one)"
    )
    start = -1
    while (start := find_row(source, lambda row: _is_header(row, dialect), start + 1)) is not None:
        header, below = source.head[start][1], [row for _, row in source.head[start + 1 : start + 6]]
        if {"quantity", "qty", "position"} & set(map(key, header)):
            raise NotThisKind(
                f"{source.name} has quantities, so it lists positions, and is not an option chain"
            )
        named = dialect.has("strike", header, (*NAMES["strike"], *MAYBE["strike"]))
        if named or any(read_symbol(cell) for row in below for cell in row[:500]):
            break
        refusal = NotThisKind(
            f"{source.name} is not an option chain: it has no strikes and no contract symbols "
            f"({arg('column', 'strike=NAME')} maps a column)"
        )
    else:
        raise refusal
    table = Table(source, header, start + 1, dialect)
    if len(sides := _sides(header, dialect)) > 2:
        raise ValueError(
            f"{table.name}, line {source.head[start][0]}: {len(sides)} columns are bids, but a chain has "
            f"one or two; choose with {arg('column', 'bid=NAME')} {arg('column', 'ask=NAME')}"
        )
    symbols, strikes = _symbol_columns(table), _strike_columns(table)
    test = read_symbol if symbols else decimal_marks
    table.trim(lambda row: any(test(row[i]) for i in symbols or strikes if i < len(row)))
    return table


def _is_header(row: list[str], dialect: Dialect) -> bool:
    return bool(_sides(row, dialect)) and not any(map(decimal_marks, row))


def _symbol_columns(table: Table) -> list[int]:
    if (column := table.mapped("contract")) is not None:
        return [column] if any(map(read_symbol, table.sample(column, 5))) else []
    return [
        i
        for i in range(len(table.header))
        if any(i < len(row) and read_symbol(row[i]) for row in table.rows[:5])
    ]


def _strike_columns(table: Table) -> list[int]:
    sure = table.candidates("strike")
    sure = sorted(column for column in sure if table.keys[column] == table.keys[sure[0]])
    return sure or list(filter(table.holds_numbers, table.candidates("strike", MAYBE["strike"])))[:1]


def contracts_in(table: Table, expiry: Any) -> Contracts:
    """Every contract that has a strike and an expiry."""
    sides = _sides(table.header, table.dialect)
    strikes = _strike_columns(table)
    symbols = _symbol_columns(table)
    banner = " ".join(word(" ".join(row)) for row in [*table.titles[-1:], table.header])
    order = ("put", "call") if re.search(r"\bputs?\b.*\bcalls?\b", banner) else ("call", "put")
    parts = []
    for place, (kind, bid, ask) in enumerate(sides):
        symbol, strike = (x[place if len(x) == len(sides) else 0] if x else None for x in (symbols, strikes))
        kind = kind or (order[place] if len(sides) == 2 else None)
        label = f"{kind} " if len(sides) == 2 else ""
        part = {"bid": table.numbers(bid), "ask": table.numbers(ask)}
        table.roles |= {"mid": bid} if bid == ask else {f"{label}bid": bid, f"{label}ask": ask}
        table.take(label * (len(strikes) > 1) + "strike", strike)
        if table.take(label + "contract", symbol) is not None:
            part |= _from_symbols(table, symbol, strike)  # pyright: ignore[reportArgumentType]
            if len(symbols) < len(sides):  # one symbol for both sides
                part |= _named_anew(part | {"put": np.full(table.size, kind == "put")})
        else:
            part |= _from_columns(table, strike, kind, expiry, part["ask"])  # pyright: ignore[reportArgumentType]
        parts.append(part | {"row": np.arange(table.size)})
    found = (
        parts[0] if len(parts) == 1 else {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    )
    if "mid" in table.roles:
        table.notes.append(f"it has no bid or ask, so {table.title(table.roles['mid'])!r} stands for both")
    found |= _counts(table, [kind for kind, _, _ in sides])
    good = (found["strike"] > 0) & ~np.isnat(found["expiry"])
    table.dropped.add("contracts without a strike or an expiry", np.count_nonzero(~good))
    if not good.any():
        raise ValueError(f"{table.name} has no contract with a strike and an expiry")
    return found if good.all() else taken(found, good)


def _terms_in(table: Table, symbols: int) -> Contracts:
    cells, codes = table.distinct(symbols)
    terms = read_symbols(cells)
    for cell in (cells[place] for place in np.flatnonzero(np.isnan(terms["strike"]))):
        if not is_missing(cell) and not _FUTURE.fullmatch(cell):
            table.fail(table.row_of(symbols, cell), symbols, "is not an option symbol")
    return taken(terms, codes)


def _from_symbols(table: Table, symbols: int, strikes: int | None) -> Contracts:
    terms = _terms_in(table, symbols)
    if strikes is not None:
        stated = table.numbers(strikes)
        misses = [np.flatnonzero(np.abs(stated / unit - terms["strike"]) > 0.011) for unit in (1, 1000)]
        for row in min(misses, key=len)[:1]:
            table.fail(int(row), strikes, f"is not the strike in the symbol {terms['symbol'][row]}")
    return terms


def _from_columns(table: Table, strikes: int, kind: str | None, expiry: Any, asks: np.ndarray) -> Contracts:
    strike, days = table.numbers(strikes), _expiries(table, expiry)
    put = np.full(table.size, kind == "put") if kind else _puts(table, strike, days, asks)
    terms = {"root": np.full(table.size, ""), "expiry": days, "put": put, "strike": strike}
    terms["coin"] = np.zeros(table.size, bool)
    # A column of symbols names the contracts only if it tells them apart. Otherwise it names their asset.
    for column in table.candidates("contract") if kind is None else ():
        if 2 * len(table.distinct(column).cells) > table.size > 1 or table.mapped("contract") is not None:
            cells, codes = table.distinct(table.take("contract", column))
            return terms | {"symbol": np.array(cells, object)[codes]}
    return _named_anew(terms)


def _named_anew(terms: Contracts) -> Contracts:
    """Each contract is named for its terms, once it is known which are kept."""
    return terms | {"symbol": np.full(terms["strike"].size, "", object)}


def _expiries(table: Table, expiry: Any) -> np.ndarray:
    """Each row's expiry: from its column, the one column of later days, the file's name, or the user."""
    for column in table.candidates("expiry"):
        if (
            table.mapped("expiry") is not None
            or not table.holds_numbers(column)
            or _may_be_days(table, column)
        ):
            coded = block_expiries(table, table.take("expiry", column))
            return table.dates(column, future=True) if coded is None else coded
    quoted = [*table.candidates("date", NAMES["quoted"]), *table.candidates("traded")]
    others = [i for i in table.spare() if i not in quoted and table.holds_dates(i)]
    if expiry is None and len(others) == 1 and quoted and table.holds_dates(quoted[0]):
        days = table.dates(others[0], future=True)
        if np.all(days >= (today := table.dates(quoted[0]))) and np.any(days > today):
            table.notes.append(f"{table.title(others[0])!r} is taken for the expiry, as its days lie ahead")
            table.take("expiry", others[0])
            return days
    hinted = {day for found in dates_in(table.stem) for day in found.values()}
    if len(hinted) == 1 and (re.search("exp|-ED-", table.stem, re.I) or (expiry is None and not others)):
        expiry = hinted.pop()
        table.notes.append(
            f"the expiry, {expiry}, is taken from the file's name; rename the file if that is wrong, and "
            f"give {arg('expiry')}"
        )
    if expiry is None:
        advice = "".join(f", or {arg('column', f'expiry={table.title(column)}')}" for column in others[:3])
        raise ValueError(f"{table.name} does not say when its options expire; give {arg('expiry')}{advice}")
    return np.full(table.size, as_day(expiry, "expiry"))


def _may_be_days(table: Table, column: int) -> bool:
    """Whether numbers are long enough for dates, and so are not years or days to go."""
    return all(re.match(r"\d{5}", cell) for cell in table.sample(column))


def _puts(table: Table, strike: np.ndarray, days: np.ndarray, asks: np.ndarray) -> np.ndarray:
    """Which rows are puts: by a column, or else by the prices, since a put's rises with its strike."""

    def says(column: int) -> bool:
        cells = {cell.lower() for cell in table.sample(column, 200)}
        return bool(cells) and cells <= SIDES.keys()

    named = table.candidates("type")
    # An exchange's code can be P or C too, so a column with no known name must show both sides, or words.
    unnamed = (
        i
        for i in table.spare()
        if says(i) and (len(x := set(table.distinct(i).cells)) == 2 or len(min(x)) > 2)
    )
    column = next(filter(says, named), None)
    column = next(unnamed, None) if column is None and table.mapped("type") is None else column
    if (
        column is None
        and named
        and (table.mapped("type") is not None or table.keys[named[0]] not in ("type", "side"))
    ):
        column = named[0]
    if column is None and named and any(cell.lower() in SIDES for cell in table.sample(named[0])):
        column = named[0]
    if table.take("type", column) is not None:
        cells, codes = table.distinct(column)  # pyright: ignore[reportArgumentType]
        struck = np.bincount(codes, strike > 0, len(cells))  # an exchange may list its futures among them
        for cell in (cell for cell, count in zip(cells, struck) if count and cell.lower() not in SIDES):
            table.fail(table.row_of(column, cell), column, "is neither put nor call")  # pyright: ignore[reportArgumentType]
        return np.array([SIDES.get(cell.lower()) == "put" for cell in cells])[codes]
    in_name = {SIDES[found] for found in re.findall("put|call", table.stem.lower())}
    if len(in_name) == 1:
        return np.full(table.size, in_name == {"put"})
    order = np.lexsort((strike, days))
    apart = (days[order][1:] == days[order][:-1]) & (np.diff(strike[order]) > 0)
    rises, falls = (np.count_nonzero(apart & (sign * np.diff(asks[order]) > 0)) for sign in (1, -1))
    alone = np.count_nonzero(apart) + np.unique(days).size == table.size
    if not alone or max(rises, falls) < max(10 * min(rises, falls), 4):
        texts = [table.title(i) for i in table.spare() if len(table.distinct(i).cells) == 2]
        raise ValueError(
            f"{table.name} does not say which options are puts; add a column named type, with put or call"
            + (f" (it is not read from {listed(texts, 3)}, whose cells are neither)" if texts else "")
        )
    side, way = ("puts", "rise") if rises > falls else ("calls", "fall")
    table.notes.append(f"its options are taken for {side}, since their prices {way} with the strike")
    return np.full(table.size, rises > falls)


def _counts(table: Table, kinds: list[str | None]) -> Contracts:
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
        named = {SIDES.get(match[1] or ""): i for i, match in own}
        paired = None not in named and named.keys() == set(kinds)
        places = [named[kind] for kind in kinds] if paired else [i for i, _ in own]
        try:
            found[name] = np.concatenate([table.numbers(i) for i in places])
        except ValueError as error:
            table.notes.append(f"its {name.replace('_', ' ')} is left out: {error}")
            continue
        for place, column in enumerate(places):
            table.take(name.replace("_", " ") + (" 2" if place else ""), column)
    return found
