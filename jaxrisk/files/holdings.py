"""Holdings: a table of symbol and quantity, and optionally today's price."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, key
from jaxrisk.files.errors import Dropped, NotThisKind
from jaxrisk.files.history import SYMBOL
from jaxrisk.files.series import symbol_key
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Dialect, Table, as_frame, find_row, read_one

VERSION = 1
_QUANTITY = ("quantity", "qty", "shares", "units", "position", "holding", "weight", "weights")
_PRICE = ("price", "spot", "lastprice", "last", "close", "currentprice")


@dataclasses.dataclass(frozen=True)
class Holdings:
    """What a holdings file lists, with one entry a symbol.

    Attributes:
        source: the file's name.
        symbols: in upper case.
        quantity: shares.
        price: NaN where the file gives none.
        dropped: what was left out, by reason.
        notes: what had to be assumed.

    Example:
        >>> jr.read_holdings("examples/holdings.csv").quantity.tolist()
        [3000.0, 4000.0, 2000.0]
    """

    source: str
    symbols: tuple[str, ...]
    quantity: np.ndarray
    price: np.ndarray
    dropped: Dropped
    notes: tuple[str, ...]

    def columns(self) -> dict[str, Any]:
        """The tidy table."""
        return {"symbol": np.array(self.symbols, object), "quantity": self.quantity, "price": self.price}

    def to_pandas(self) -> Any:
        """The tidy table as a frame."""
        return as_frame(self.columns())


def read_holdings(source: Any, **dialect: Any) -> Holdings:
    """Read a table of symbol and quantity, with an optional price. Rows of one symbol are added up.

    Args:
        source: a path, or a pandas frame.
        **dialect: `decimal`, `date_order` and `sheet`, which settle a file that could be read two ways.

    Returns:
        The holdings.

    Example:
        >>> jr.read_holdings("examples/holdings.csv").symbols
        ('ACME', 'BOLT', 'CORE')
    """
    options = Dialect(**dialect)
    return read_one(source, options, lambda rows: holdings_from(rows, options))


def holdings_from(source: Rows, dialect: Dialect) -> Holdings:
    """The holdings in some rows.

    A first line "# jaxrisk holdings 1" stamps the version; without it, it is 1.
    """
    stamp = re.match(r"#\s*jaxrisk holdings (\d{1,9})", " ".join(source.rows[0]), re.I)
    if stamp and int(stamp[1]) > VERSION:
        raise ValueError(
            f"{source.name} is in version {stamp[1]} of the holdings format; upgrade jaxrisk to read it"
        )
    start = find_row(source, lambda row: SYMBOL & set(map(key, row)) and set(_QUANTITY) & set(map(key, row)))
    body = [row for row in source.rows if row[0][:1] != "#"]
    if start is not None:
        table = Table(source, source.rows[start], start + 1, dialect)
    elif body and all(
        len(row) == 2 and re.match(r"\^?[A-Za-z]", row[0]) and decimal_marks(row[1]) for row in body
    ):
        table = Table(source, ["symbol", "quantity"], 0, dialect)
    else:
        raise NotThisKind(
            f"{source.name} is not a table of holdings: it needs columns named symbol and quantity"
        )
    symbol, quantity, price = (
        table.find("symbol", "ticker", *sorted(SYMBOL)) or 0,
        table.find(*_QUANTITY) or 0,
        table.find(*_PRICE),
    )
    # A holding must never vanish as a remark would.
    for row, line in zip(source.rows, source.lines):
        if (
            line > source.lines[start or 0]
            and line not in table.lines
            and re.fullmatch(r"[A-Z^][A-Z.-]{0,5}", "".join(row))
            and key("".join(row)) not in ("total", "end")
        ):
            raise ValueError(
                f"{table.name}, line {line}, column {quantity + 1}: {''.join(row)} has no quantity"
            )
    table.keep(
        [
            not re.fullmatch(r"(grand|account|sub)?totals?|sum|cash.*|", key(cell))
            for cell in table.texts(symbol)
        ],
        "rows of cash or totals",
    )
    if not table.rows:
        raise ValueError(f"{table.name} has no holdings")
    table.trim(
        lambda row: (
            symbol < len(row)
            and (" " not in row[symbol] or (quantity < len(row) and decimal_marks(row[quantity])))
        )
    )
    amounts = table.numbers(quantity)
    prices = np.full(amounts.size, np.nan) if price is None else table.numbers(price)
    for row in np.flatnonzero(~(amounts >= 0))[:1]:
        table.fail(
            int(row),
            quantity,
            "is a short position, which is not supported" if amounts[row] < 0 else "is no quantity",
        )
    for row in np.flatnonzero(prices <= 0)[:1]:
        table.fail(int(row), price or 0, "is not a price above zero")
    names = [cell.upper() for cell in table.texts(symbol)]
    _, first, place = np.unique([symbol_key(name) for name in names], return_index=True, return_inverse=True)
    notes = ("rows of the same symbol were added up",) if first.size < len(names) else ()
    if any("%" in cell for cell in table.texts(quantity)):
        amounts = amounts / 100
    return Holdings(
        table.name,
        tuple(names[index] for index in first),
        np.bincount(place, amounts),
        prices[first],
        table.dropped,
        notes,
    )
