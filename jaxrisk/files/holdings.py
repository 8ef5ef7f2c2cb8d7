"""Holdings: a plain table of symbol and quantity, or a broker's or a fund's export."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxrisk.files.dialect import Dialect
from jaxrisk.files.errors import Dropped
from jaxrisk.files.position_tables import statement_cash, tables_in
from jaxrisk.files.positions import Position, check_totals, merged, positions_in
from jaxrisk.files.series import symbol_key
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Layout, as_frame, read_alone

VERSION = 1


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
        positions: every holding, as a dictionary: `symbol`; `kind` ("stock", "put", "call", "cash", "bond" or
            "other"); a signed `quantity`, in contracts for an option and in face for a bond; `price`; and
            `currency`, or None. An option also has `underlying`, `expiry` and `strike`, and `lot` if the file
            gives it. A bond or any other has its `value` and its `description`.
        accounts: each account's own holdings, where the file names accounts.
        layout: which column was `taken` for what, and which were `ignored`.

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
    layout: Layout | None = None

    def columns(self) -> dict[str, Any]:
        """The tidy table."""
        if all(one["kind"] == "stock" and not one["currency"] for one in self.positions):
            return {"symbol": np.array(self.symbols, object), "quantity": self.quantity, "price": self.price}
        blanks = {"symbol": "", "quantity": np.nan, "price": np.nan, "kind": "", "currency": ""}
        blanks |= {"underlying": "", "expiry": "", "strike": np.nan}
        rarer = {"lot": np.nan, "value": np.nan, "coupon": np.nan, "maturity": ""}
        blanks |= {name: x for name, x in rarer.items() if any(name in one for one in self.positions)}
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
    """Read a table of symbol and quantity, or a broker's export. Rows of one symbol are added up.

    Args:
        source: a path, or a pandas frame.
        **dialect: `decimal`, `date_order`, `sheet` and `column`, which settle a file that could be read two
            ways. `column` maps roles to columns, as in `{"quantity": "Held"}`.

    Returns:
        The holdings.

    Example:
        >>> jr.read_holdings("examples/holdings.csv").symbols
        ('ACME', 'BOLT', 'CORE')
    """
    return read_alone(source, dialect, holdings_from)


def holdings_from(source: Rows, dialect: Dialect) -> Holdings:
    """The holdings in some rows.

    A first line "# jaxrisk holdings 1" stamps the version; without it, it is 1.
    """
    stamp = re.match(r"#\s*jaxrisk holdings (\d{1,9})", " ".join(source.head[0][1]), re.I)
    if stamp and int(stamp[1]) > VERSION:
        raise ValueError(
            f"{source.name} is in version {stamp[1]} of the holdings format; upgrade jaxrisk to read it"
        )
    dropped, rows, totals = Dropped(), [], []
    tables = tables_in(source, dialect, dropped)
    for table in tables:
        own, stated = positions_in(table)
        rows, totals = rows + own, totals + stated
        for reason, count in table.dropped.reasons.items():
            dropped.add(reason, count)
    name = tables[0].name
    check_totals(name, rows, totals)
    rows += statement_cash(source, tables[0])
    if not rows:
        raise ValueError(f"{name} has no holdings")
    by_account: dict[str, list[Position]] = {}
    for row in rows:
        by_account.setdefault(row.account, []).append(row.position)
    whole = _holdings(name, [row.position for row in rows], dropped)
    accounts = {
        account or "no account": _holdings(f"account {account}", own, Dropped())
        for account, own in by_account.items()
    }
    notes = tuple(dict.fromkeys([*(note for table in tables for note in table.notes), *whole.notes]))
    return dataclasses.replace(
        whole, accounts=accounts if any(by_account) else {}, notes=notes, layout=tables[0].layout()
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
