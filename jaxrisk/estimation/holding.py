"""An account marked to the market: its book, what that is worth, and its options' quotes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.estimation.assets import asset_of, cash_name
from jaxrisk.estimation.bond_terms import discounted_flows, held_bond
from jaxrisk.estimation.instruments import components
from jaxrisk.estimation.observations import Observations
from jaxrisk.estimation.rates import KEY_TERMS
from jaxrisk.estimation.zeros import key_weights, zero_name
from jaxrisk.files.chain import Chain
from jaxrisk.files.chain_facts import ASSUMED
from jaxrisk.files.contracts import Contract, index_currency
from jaxrisk.files.currencies import read_currency
from jaxrisk.files.dated import years_to
from jaxrisk.files.errors import Dropped
from jaxrisk.files.holdings import Account
from jaxrisk.files.position_checks import size_of
from jaxrisk.files.types import Position
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Quotes, WithFutures
from jaxrisk.messages import amount, arg, note, record

UNQUOTED = "the holdings"  # the source of an option's price where no chain quotes it
FUTURE = "a future"  # the source of a row that stands for one
_TRACKS = 0.8  # the correlation with the rest of the book, from which an asset that is held is a proxy too


class Line(NamedTuple):
    """A position that is no option and no cash at home, as so many units of some assets."""

    symbol: str
    kind: str
    quantity: float
    value: float
    assets: np.ndarray
    units: np.ndarray
    flows: np.ndarray | None = None  # of a bond: their years from today, and their values


class Holding(NamedTuple):
    """What is held, in the market's own assets. Money is in the book's currency."""

    book: Book
    value: float
    size: float  # what percentages are of: the value, or with shorts or debt the shares' gross value
    options: tuple[Chain, ...] = ()  # one contract each, in the order of the book's options
    proxies: tuple[int, ...] = ()  # the assets whose options may cover the whole book
    lines: tuple[Line, ...] = ()  # of an account; their units add up to the book's shares

    @property
    def size_name(self) -> str:
        """What to call the size, beside a percentage of it."""
        return "gross value" if self.size > self.value * (1 + 1e-9) else "value"

    @property
    def cash(self) -> float:
        """The cash that is a position of its own, and no part of a future or a bond."""
        rest = self.value - sum(line.value for line in self.lines) - float(self.book.options_value())
        return rest if abs(rest) > 1e-9 * self.size else 0.0


def mark(observed: Observations, held: Account | Book | None = None) -> Holding:
    """Mark the snapshot's account, or another in the same assets, or a book that is already built."""
    held, options, lines = observed.account if held is None else held, (), ()
    if isinstance(held, Book):
        book = held
    elif observed.kind != "account":
        book = Book(sum(one["quantity"] for one in held.positions))
    else:
        book, options, lines = _book_of(observed, held)
    spot = observed.spot if observed.weights is None else np.atleast_1d(observed.spot @ observed.weights)
    shares = np.asarray(book.shares)
    value, gross = float(spot @ shares + book.options_value() + book.cash), float(spot @ np.abs(shares))
    if observed.kind != "account":
        return Holding(book, gross, gross)
    size = max(value, gross) or float(np.abs(book.held) @ book.options.strike if book.options else 0)
    if size > 1.05 * value:
        record("size", size, "the gross value, which percentages are of", amount)
    traded = {
        *observed.quoted(),
        *(observed.index(observed.links[x["symbol"]].asset) for x in observed.futures),
    }
    proxies = tuple(at for at in sorted(traded) if _is_proxy(observed, at, spot * shares))
    return Holding(book, value, size, options, proxies, lines)


def _book_of(observed: Observations, account: Account) -> tuple[Book, tuple[Chain, ...], tuple[Line, ...]]:
    outright, lines, held, cash = np.zeros(len(observed.assets)), [], [], 0.0
    for position in account.positions:
        parts = components(position, observed.links)
        held += [one for one in parts if "strike" in one and one["quantity"]]
        if not (found := [_units_of(observed, one) for one in parts if "strike" not in one]):
            continue
        assets, units, owed, flows = zip(*found)
        assets, units, cash = np.concatenate(assets).astype(int), np.concatenate(units), cash + sum(owed)
        if position["kind"] in ("stock", "cash"):
            np.add.at(outright, assets, units)
        elif position["quantity"] and (assets.size or flows[0] is not None):
            value = 0.0 if position["kind"] == "future" else float(observed.spot[assets] @ units + sum(owed))
            symbol, kind, quantity = position["symbol"], position["kind"], position["quantity"]
            lines.append(Line(symbol, kind, quantity, value, assets, units, flows[0]))
    plain = [
        Line(
            observed.assets[at], "stock", units, units * observed.spot[at], np.array([at]), np.array([units])
        )
        for at, units in enumerate(outright.tolist())
        if units
    ]
    if not (held or plain or lines):
        raise ValueError(f"{account.source} holds nothing at risk: every quantity is zero, or cash")
    shares = outright + sum(np.bincount(line.assets, line.units, outright.size) for line in lines)
    options = tuple(_marked(observed, one) for one in held)
    covered = [option.lot * one["quantity"] for option, one in zip(options, held)]
    book = Book(shares, as_quotes(observed, options), covered, cash) if held else Book(shares, cash=cash)
    return book, options, (*plain, *lines)


def in_home_money(observed: Observations, currency: str | None) -> float:
    """What one of a position's currency is worth in the book's."""
    code, scale = read_currency(currency or "") or (observed.currency, 1.0)
    return scale * (1.0 if code == observed.currency else observed.spot[observed.index(cash_name(code))])


def _units_of(observed: Observations, part: Position) -> tuple[Any, Any, float, np.ndarray | None]:
    """One component as assets, their units and cash at home; and if it is a bond, its flows."""
    if part["kind"] == "stock":
        at = observed.index(part["symbol"])
        if "notional" not in part:
            return [at], [part["quantity"]], 0.0, None
        return (
            [at],
            [part["notional"] * in_home_money(observed, part["currency"]) / observed.spot[at]],
            0.0,
            None,
        )
    code, scale = read_currency(part["currency"] or "") or (observed.currency, 1.0)
    if part["kind"] == "cash" and code == observed.currency:
        return [], [], scale * part["quantity"], None
    if part["kind"] == "cash":
        return [observed.index(cash_name(code))], [scale * part["quantity"]], 0.0, None
    years, values = discounted_flows(held_bond(part), observed.as_of.item())
    by_key = values @ key_weights(years - observed.horizon)
    assets = [observed.index(zero_name(term)) for term in KEY_TERMS[by_key != 0]]
    return assets, by_key[by_key != 0], values.sum() - by_key.sum(), np.array([years, values])


def column_of(chains: Sequence[Chain], name: str) -> np.ndarray:
    """One column of several chains, end to end. A whole chain's fact is repeated, and None is NaN."""
    values = (np.nan if (value := getattr(chain, name)) is None else value for chain in chains)
    return np.concatenate([np.broadcast_to(value, chain.ask.size) for value, chain in zip(values, chains)])


def as_quotes(observed: Observations, chains: Sequence[Chain]) -> Quotes:
    """The contracts of some chains, end to end, as the numbers that the solvers take."""
    asset = np.repeat([observed.index(one.underlying) for one in chains], [one.ask.size for one in chains])
    unit = 1.0 if observed.units is None else observed.units[asset]
    strike, bid, ask = (unit * column_of(chains, name) for name in ("strike", "bid", "ask"))
    years = years_to(column_of(chains, "expiry"), observed.as_of)
    terms = {"call": column_of(chains, "call"), "asset": asset, "expiry": years}
    future, shown = column_of(chains, "source") == FUTURE, observed.quoted()
    american = (
        column_of(chains, "american") & ~future & [at not in shown or shown[at].american for at in asset]
    )
    terms["american"] = american if american.any() else None
    if future.any():
        return WithFutures(strike, np.nan_to_num(bid).clip(0), ask, **terms, future=future)
    return Quotes(strike, np.nan_to_num(bid).clip(0), ask, **terms)


def _marked(observed: Observations, position: Position) -> Chain:
    """One option that is held, at its chain's quote, or else at its own price in the holdings."""
    name, kind, strike, expiry = (position[key] for key in ("symbol", "kind", "strike", "expiry"))
    asset = observed.index(asset_of(position))
    spot = observed.spot[asset] / observed.unit(asset)
    if expiry < observed.as_of:
        raise ValueError(
            f"the holdings have {name}, which expired on {expiry}, before {observed.as_of}; remove it"
        )
    if not 0.05 < strike / spot < 20:
        raise ValueError(
            f"the holdings have {name}, but its underlying is priced at {spot:,.2f}; was there a split?"
        )
    chain = next((one for one in observed.chains if observed.index(one.underlying) == asset), None)
    lot = position.get("lot") or observed.lot or (chain.lot if chain else _usual_lot(position))
    if lot is None:
        raise ValueError(f"the contract size of {name} is not known; give {arg('lot')}")
    if chain is not None:
        same = (chain.expiry == expiry) & (chain.kind == kind) & (np.abs(chain.strike / strike - 1) < 1e-6)
        if (rows := np.flatnonzero(same & (chain.ask > 0) & ~(chain.bid > chain.ask))).size:
            if lot != (observed.lot or chain.lot or lot):
                raise ValueError(
                    f"the holdings give {name} a contract size of {lot:g}, but {chain.source} one of "
                    f"{chain.lot:g}"
                )
            row = rows[np.argsort(chain.root[rows] != position["underlying"], kind="stable")[:1]]
            return dataclasses.replace(chain.take(row), lot=lot, dropped=Dropped())
    if np.isnan(price := position["price"] * (spot if position.get("unit") == "coin" else 1)):
        raise ValueError(f"no chain quotes {name}, and the holdings give it no price; add one, per share")
    note(f"no chain quotes {name}, so it is marked at its price in the holdings, and is not traded")
    intrinsic = max(spot - strike if kind == "call" else strike - spot, 0)
    if price >= (spot if kind == "call" else strike) or price < 0.9 * intrinsic - 0.02 * spot:
        raise ValueError(
            f"the holdings price {name} at {price:g}, which it cannot be worth with its underlying at "
            f"{spot:,.2f}; give its price per share, on the day of the other prices"
        )
    columns = (np.array([x]) for x in (name, position["underlying"], expiry, kind, strike, price, price))
    listing = Contract.of_options(position["underlying"], strike, coin=position.get("unit") == "coin")
    american = listing is None or listing.exercise == "american"
    return Chain(UNQUOTED, *columns, underlying=observed.assets[asset], lot=lot, american=american)


def _usual_lot(position: Position) -> float | None:
    """The size of a contract that has no chain, with where it comes from."""
    root, size = position["underlying"], size_of(position)
    listing = Contract.of_options(root, position["strike"])
    return size and record(f"{root} lot", size, f"the usual size on {listing.venue}" if listing else ASSUMED)


def _is_proxy(observed: Observations, asset: int, worth: np.ndarray) -> bool:
    """Whether an asset's options may cover the whole book, and not only the shares of it that are held."""
    if not worth[asset] or observed.history is None:
        return not worth[asset]
    returns = observed.history.returns
    rest = returns @ np.where(np.arange(worth.size) == asset, 0, worth)[: observed.historied]
    if not np.ptp(rest):
        return False
    level = observed.spot[asset] / observed.unit(asset)
    is_index = index_currency(observed.assets[asset], level) or observed.are("index future")[asset]
    return bool(is_index or np.corrcoef(rest, returns[:, asset])[0, 1] >= _TRACKS)
