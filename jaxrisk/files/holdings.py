"""Holdings: a table of symbol and quantity, with any prices, currencies, options and cash."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, key
from jaxrisk.files.errors import Dropped, NotThisKind
from jaxrisk.files.history import SYMBOL
from jaxrisk.files.positions import Position, is_cash, merged, positions_in
from jaxrisk.files.series import symbol_key
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Dialect, Table, as_frame, find_row, read_one

VERSION = 1
_QUANTITY = ("quantity", "qty", "shares", "units", "position", "holding", "weight", "weights")


@dataclasses.dataclass(frozen=True)
class Holdings:
    """What a holdings file lists. `symbols`, `quantity` and `price` are of its shares alone.

    Attributes:
        source: the file's name.
        symbols: in upper case.
        quantity: negative if short.
        price: NaN where the file gives none.
        dropped: what was left out, by reason.
        notes: what had to be assumed.
        positions: every row, as a dictionary: `symbol`; `kind` ("stock", "put", "call", "cash", or "bond" for
            a bill); a signed `quantity`, in contracts for an option and in face for a bill; `price`; and
            `currency`, or None. An option also has `underlying`, `expiry` and `strike`.
        accounts: each account's own holdings, where the file names accounts.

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
    positions: tuple[dict[str, Any], ...] = ()
    accounts: dict[str, "Holdings"] = dataclasses.field(default_factory=dict)

    def columns(self) -> dict[str, Any]:
        """The tidy table."""
        if all(one["kind"] == "stock" and not one["currency"] for one in self.positions):
            return {"symbol": np.array(self.symbols, object), "quantity": self.quantity, "price": self.price}
        blanks = {"symbol": "", "quantity": np.nan, "price": np.nan, "kind": "", "currency": ""}
        blanks |= {"underlying": "", "expiry": "", "strike": np.nan}
        return {
            name: np.array(
                [blank if one.get(name) is None else one[name] for one in self.positions], type(blank)
            )
            for name, blank in blanks.items()
        }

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
    symbol, quantity = table.find("symbol", "ticker", *sorted(SYMBOL)) or 0, table.find(*_QUANTITY) or 0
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
    totals = [re.fullmatch(r"(grand|account|sub)?totals?|sum", key(cell)) for cell in table.texts(symbol)]
    table.keep([not total for total in totals], "rows of cash or totals")
    if not table.rows:
        raise ValueError(f"{table.name} has no holdings")

    def belongs(row: list[str]) -> bool:
        counted = quantity < len(row) and decimal_marks(row[quantity])
        return symbol < len(row) and bool(" " not in row[symbol] or counted or is_cash(row[symbol], []))

    table.trim(belongs)
    rows = positions_in(table, symbol, quantity)
    if not rows:
        raise ValueError(f"{table.name} has no holdings")
    by_account: dict[str, list[Position]] = {}
    for one in rows:
        by_account.setdefault(one.pop("account"), []).append(one)
    accounts = {
        name or "no account": _holdings(f"account {name}", own, Dropped()) for name, own in by_account.items()
    }
    return dataclasses.replace(
        _holdings(table.name, rows, table.dropped), accounts=accounts if any(by_account) else {}
    )


def _holdings(source: str, rows: list[Position], dropped: Dropped) -> Holdings:
    positions = merged(source, [dict(one) for one in rows])
    stocks = sorted(
        (one for one in positions if one["kind"] == "stock"), key=lambda one: symbol_key(one["symbol"])
    )
    return Holdings(
        source,
        tuple(one["symbol"] for one in stocks),
        np.array([one["quantity"] for one in stocks], float),
        np.array([one["price"] for one in stocks], float),
        dropped,
        ("rows of the same symbol were added up",) * (len(positions) < len(rows)),
        tuple(positions),
    )
