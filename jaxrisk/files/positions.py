"""The rows of a holdings file, each as a position: shares, an option, cash or a bill."""

import functools
import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import is_missing, key
from jaxrisk.files.currencies import read_currency
from jaxrisk.files.series import symbol_key
from jaxrisk.files.symbols import read_held_symbol
from jaxrisk.files.table import Table

Position = dict[str, Any]
_COLUMNS = {
    "price": ("price", "spot", "lastprice", "last", "close", "currentprice"),
    "value": ("value", "currentvalue", "marketvalue", "positionvalue", "amount"),
    "currency": ("currency", "ccy", "curr", "currencycode", "pricecurrency", "tradingcurrency"),
    "kind": ("kind", "optiontype", "putcall", "callput", "right", "type", "assettype", "securitytype"),
    "strike": ("strike", "strikeprice"),
    "expiry": ("expiry", "expiration", "expirationdate", "expirydate"),
    "underlying": ("underlying", "underlyingsymbol"),
    "account": ("account", "accountnumber", "accountname", "accountid"),
    "description": ("description", "name", "securityname"),
}
_SIDES = {"p": "put", "put": "put", "puts": "put", "c": "call", "call": "call", "calls": "call"}
_BILL = re.compile(r"\b(t-?bills?|treas(ury)?\.? bills?)\b|^bills?$|^91279[4-7]\w{3}$", re.I)


def column_of(table: Table, role: str) -> int | None:
    """The column that has a role, if any."""
    return table.find(*_COLUMNS[role])


def _texts(table: Table, role: str) -> list[str]:
    column = column_of(table, role)
    return (
        [""] * len(table.rows)
        if column is None
        else ["" if is_missing(x) else x for x in table.texts(column)]
    )


def _numbers(table: Table, role: str) -> np.ndarray:
    column = column_of(table, role)
    return np.full(len(table.rows), np.nan) if column is None else table.numbers(column)


def is_cash(symbol: str, row: list[str], price: float = 1.0) -> bool:
    """Whether a row is cash or a money-market fund, which Fidelity marks with two stars."""
    named = re.fullmatch("cash.*|pendingactivity", key(symbol)) or symbol.endswith("**")
    return bool(named and np.nan_to_num(price, nan=1) == 1) or bool(
        re.search(r"\bmoney market\b", " ".join(row), re.I)
    )


def positions_in(table: Table, symbol: int, quantity: int) -> list[Position]:
    """One for each row. Cash without an amount and shares without a symbol are dropped, and counted."""
    amounts, prices, strikes = table.numbers(quantity), _numbers(table, "price"), _numbers(table, "strike")
    values = functools.cache(lambda: _numbers(table, "value"))  # only cash and bills need them
    amounts = amounts / 100 if any("%" in cell for cell in table.texts(quantity)) else amounts
    column, found = column_of(table, "expiry"), []
    days = (
        table.dates(column, future=True)
        if column is not None
        else np.full(amounts.size, "NaT", "datetime64[D]")
    )
    accounts = _texts(table, "account")
    texts = zip(table.texts(symbol), *(_texts(table, x) for x in ("kind", "underlying", "description")))
    for row, (name, kind, underlying, description) in enumerate(texts):
        one = {"symbol": name.upper(), "kind": "stock", "quantity": amounts[row], "price": prices[row]}
        one |= {"currency": _currency(table, row), "account": accounts[row]}
        if contract := read_held_symbol(name):
            terms = {
                "underlying": contract.root,
                "expiry": np.datetime64(contract.expiry),
                "strike": contract.strike,
            }
            one |= {"symbol": contract.symbol, "kind": contract.kind} | terms
        elif kind.lower() in _SIDES or strikes[row] > 0:
            if kind.lower() not in _SIDES or not strikes[row] > 0 or np.isnat(days[row]):
                table.fail(
                    row, symbol, "is an option, so it needs a type (put or call), a strike and an expiry"
                )
            one |= {"kind": _SIDES[kind.lower()], "underlying": (underlying or name).upper()}
            one |= {"expiry": days[row], "strike": float(strikes[row])}
            one["symbol"] = f"{one['underlying']} {days[row]} {strikes[row]:g} {one['kind']}"
        elif is_cash(name, table.rows[row], prices[row]) or (
            kind.lower() == "cash" and np.nan_to_num(prices[row], nan=1) == 1 and np.isnan(amounts[row])
        ):
            worth = (
                values()[row]
                if not np.isnan(values()[row])
                else amounts[row] * np.nan_to_num(prices[row], nan=1)
            )
            if np.isnan(worth):
                table.dropped.add("rows of cash or totals", 1)
                continue
            one |= {"kind": "cash", "quantity": worth, "price": 1.0}
        elif (
            any(_BILL.search(text) for text in (name, kind, description))
            and not 0 < prices[row] < 85
            and (
                kind.lower() in ("bill", "bills", "t-bill", "tbill")
                or not re.fullmatch("[A-Za-z]{2,5}", name)
            )
        ):
            # A bill's quantity is its face, and its price is per 100 of that.
            price = (
                100 * values()[row] / amounts[row]
                if amounts[row] and not np.isnan(values()[row])
                else prices[row]
            )
            one |= {"kind": "bond", "price": price}
        elif not any(map(str.isalnum, name)):  # such as a subtotal
            table.dropped.add("rows of cash or totals", 1)
            continue
        if np.isnan(one["quantity"]):
            table.fail(row, quantity, "is no quantity")
        if one["price"] < 0 or (one["price"] == 0 and "strike" not in one):
            table.fail(row, column_of(table, "price") or 0, "is not a price above zero")
        found.append(one | {name: float(one[name]) for name in ("quantity", "price")})
    return found


def _currency(table: Table, row: int) -> str | None:
    """Its ISO code; but prices in hundredths keep the spelling that says so."""
    column = column_of(table, "currency")
    cell = table.rows[row][column] if column is not None and column < len(table.rows[row]) else ""
    if column is None or is_missing(cell):
        return None
    if (unit := read_currency(cell)) is None:
        table.fail(row, column, "is not a currency, such as USD, or GBX for pence")
    return unit[0] if unit[1] == 1 else cell


def merged(source: str, positions: list[Position]) -> list[Position]:
    """With the rows of one holding added up, at the first one's price. Cash stays as it is listed."""
    found: dict[Any, Position] = {}
    for place, one in enumerate(positions):
        name = (
            symbol_key(one.get("underlying", one["symbol"])),
            one["kind"],
            one.get("expiry"),
            one.get("strike"),
        )
        if (first := found.setdefault(place if one["kind"] == "cash" else name, one)) is one:
            continue
        if first["currency"] != one["currency"]:
            raise ValueError(
                f"{source} has {one['symbol']} in both {first['currency']} and {one['currency']}"
            )
        first["quantity"] += one["quantity"]
    return list(found.values())
