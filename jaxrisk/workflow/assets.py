"""An account's assets: which there are, and each one's history."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.files.currencies import read_currency
from jaxrisk.files.errors import listed
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.indices import index_currency
from jaxrisk.files.positions import Position, is_bill
from jaxrisk.files.series import Series, symbol_key
from jaxrisk.files.table import as_frame
from jaxrisk.workflow import histories
from jaxrisk.workflow.currencies import is_home
from jaxrisk.workflow.request import Input, Request

_CASH = " cash"  # ends the name of an asset that is cash in another currency


class Assets(NamedTuple):
    """Everything whose price moves, with an entry each: shares, foreign cash, and what options are on."""

    names: list[str]
    shares: np.ndarray
    prices: np.ndarray  # in the holdings, or NaN
    currencies: list[str]  # as the holdings spell them, or empty
    optioned: list[bool]  # whether it has a chain, or an option that is held
    cash: float  # of the whole account, in its own currency

    def place(self, symbol: str) -> int:
        """Of one of them."""
        return _places(tuple(self.names))[symbol_key(symbol)]

    def pays_in(self) -> np.ndarray | None:
        """As `Scenarios` takes it."""
        units = [read_currency(text) if flag else None for text, flag in zip(self.currencies, self.optioned)]
        names = [unit and unit[0] + _CASH for unit in units]
        places = np.array([self.names.index(name) if name in self.names else -1 for name in names])
        return places if places.max() >= 0 else None


@functools.lru_cache(maxsize=4)
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {symbol_key(name): place for place, name in reversed(list(enumerate(names)))}


def load_holdings(request: Request) -> Holdings:
    """From a file, a frame, or a dictionary of shares."""
    given = request.one("holdings")
    if isinstance(given, Mapping) or getattr(given, "ndim", 0) == 1:
        given = as_frame({"symbol": list(given.keys()), "quantity": [x for _, x in given.items()]})
    holdings = given if isinstance(given, Holdings) else request.read(given, holdings_from)
    request.note_reading(holdings.source, *holdings.notes, dropped=holdings.dropped)
    for one in (one for one in holdings.positions if one["kind"] == "other"):
        size = f"{one['quantity']:,g} at {one['price']:,g}, " * bool(one["quantity"])
        request.warn(
            f"{one['symbol']} ({one['description']}; {size}worth {one['value']:,.2f}) is not shares, an "
            "option, cash or a bond, so it and its risk are left out"
        )
    return holdings


def _cash_worth(request: Request, position: Position) -> float:
    """Cash, or a bond at its price per 100 of face."""
    if position["kind"] == "cash":
        return position["quantity"]
    priced = not np.isnan(position["price"])
    worth, counts = position["value"], f"counts as cash at its {'price' if priced else 'face'}"
    if is_bill(position):
        request.note(f"{position['symbol']} is a bill, and {counts}")
    else:
        request.warn(
            f"{position['symbol']} is a bond worth {worth:,.2f}, and {counts}, so its own risk is left out"
        )
    return worth


def assets_of(request: Request, holdings: Holdings, underlyings: Sequence[str], home: str | None) -> Assets:
    """The shares first, then the chains' other assets, then any more that options or cash call for."""
    spelt = {symbol_key(x["symbol"]): x["currency"] or "" for x in holdings.positions if x["kind"] == "stock"}
    stocks = zip(holdings.symbols, holdings.quantity, holdings.price)
    rows = {
        symbol_key(name): [name, *terms, spelt.get(symbol_key(name), ""), False] for name, *terms in stocks
    }
    options = [
        (symbol_key(x["underlying"]).upper(), x["currency"]) for x in holdings.positions if "strike" in x
    ]
    for name, currency in (*((name, None) for name in underlyings), *options):
        row = rows.setdefault(symbol_key(name), [name, 0.0, np.nan, "", True])
        row[0] = name if name in underlyings else row[0]
        row[3:] = row[3] or currency or (home and index_currency(name)) or "", True
    cash = 0.0
    amounts = [
        (x["currency"], _cash_worth(request, x)) for x in holdings.positions if x["kind"] in ("cash", "bond")
    ]
    for currency, worth in (*amounts, *((row[3], 0.0) for row in list(rows.values()) if row[4])):
        code, scale = read_currency(currency or "") or (home, 1.0)
        if is_home(code, home):
            cash += scale * worth
        else:
            rows.setdefault(f"{code}{_CASH}", [f"{code}{_CASH}", 0.0, 1.0, code, False])[1] += scale * worth
    if not rows:
        raise ValueError(f"{holdings.source} holds only cash, which has no risk")
    names, shares, prices, currencies, optioned = zip(*rows.values())
    return Assets(list(names), np.array(shares), np.array(prices), list(currencies), list(optioned), cash)


def histories_of(request: Request, names: Sequence[str]) -> list[Series]:
    """Each asset's history, or the one that --proxy makes for it."""
    everything = histories.load(request)
    mapped = {names[place]: one.text("proxy") for place, one in request.by_asset("proxy", names).items()}
    stand_ins = [_stand_in(request, name, text, everything) for name, text in mapped.items()]
    if everything:  # cash in another currency is worth 1 of it, on every day that anything trades
        days = max(everything, key=lambda one: (one.dates[-1], one.dates.size)).dates
        ones = np.ones(days.size)
        stand_ins += [
            Series(x, "the holdings", days, ones, ones, True, True) for x in names if x.endswith(_CASH)
        ]
    series, missing = histories.find_all([*stand_ins, *everything], names)
    if missing:
        raise ValueError(
            f"there is no history of {listed(missing, 30)}; add one, as --history {missing[0]}=FILE if the "
            f"file does not name its asset, or let it follow another with --proxy {missing[0]}=SYMBOL:BETA"
        )
    return series


def _stand_in(request: Request, name: str, text: str, everything: Sequence[Series]) -> Series:
    """A history whose log returns are a multiple of another's. It has no price of its own."""
    symbol, *rest = re.split(r"\s*:\s*", text.strip(), maxsplit=1)
    beta = request.parse("proxy", rest[0]) if rest else 1.0
    if (followed := histories.find(everything, symbol)) is None or not 0 < abs(beta) <= 5:
        raise ValueError(
            f"--proxy is '{name}={text}', but must be {name}=SYMBOL:BETA, with a beta from -5 to 5 but not "
            f"0, and one of {listed([one.name for one in everything])}"
        )
    request.inputs[f"{name} returns"] = Input(beta, f"{beta:g} × {symbol}'s", "--proxy")
    request.note(f"{name} moves only with {symbol}, so any risk of its own is left out")
    adjusted = (followed.adjusted / followed.adjusted[-1]) ** beta
    return dataclasses.replace(followed, name=name, named=True, close=np.nan * adjusted, adjusted=adjusted)
