"""A structure as legs, each a purchase or a sale of one quote, and the limits that cover every sale."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.orders.limits import Cut, Limits, Oracle

STRUCTURES = ("protect", "collar", "spread")
_BUY, _WRITE, _CLOSE = range(3)
Row = tuple[np.ndarray, Any]  # coefficients · legs <= a bound


class Legs(NamedTuple):
    """What the masters choose amounts of, none of which is negative."""

    quote: np.ndarray
    sign: np.ndarray
    limits: Limits
    quotes: int  # how many there are

    def signed(self, amounts: np.ndarray) -> np.ndarray:
        """The shares covered by each quote; negative for a sale."""
        return np.bincount(self.quote, self.sign * amounts, self.quotes) + 0.0

    def oracle(self, values: Oracle) -> Oracle:
        """From the oracle of signed quantities that cost nothing."""

        def cut(amounts: np.ndarray) -> Cut:
            constant, gains = values(self.signed(amounts))
            return Cut(constant, self.sign * gains[self.quote] - self.limits.price)

        return cut


class _Terms(NamedTuple):
    """Some options, with an entry each, and so many shares covered by each."""

    asset: np.ndarray
    call: np.ndarray
    strike: np.ndarray
    expiry: np.ndarray
    amount: np.ndarray

    @classmethod
    def of(cls, quotes: Listed | None, amount: Any, horizon: float) -> "_Terms":
        if quotes is None:
            return cls(np.zeros(0, int), np.zeros(0, bool), *np.zeros((3, 0)))
        expiry = np.round(horizon if quotes.expiry is None else quotes.expiry, 5)
        columns = quotes.asset, quotes.call, quotes.strike, expiry, amount
        return cls(*(np.broadcast_to(column, len(quotes)) for column in columns))

    def total(self, chosen: np.ndarray, assets: int) -> np.ndarray:
        """The amounts of those chosen, by asset."""
        return np.bincount(self.asset, self.amount * chosen, assets).astype(float)


def price_slopes(prices: np.ndarray, chances: np.ndarray | None, asset: int) -> np.ndarray:
    """How far each price [outcome, asset] moves, on average, for a move of 1 in one asset's."""
    weights = np.full(len(prices), 1 / len(prices)) if chances is None else chances
    centred = weights * (prices[:, asset] - weights @ prices[:, asset])
    return centred @ prices / max(centred @ prices[:, asset], 1e-300)


def legs_of(problem: Any, quotes: Listed, plain: Limits, slopes: Callable[[int], np.ndarray]) -> Legs:
    """From the limits on purchases alone, and `price_slopes` for any asset.

    An asset whose cap is above the shares held is a proxy, on which the whole book's exposure covers calls.
    """
    book, horizon, assets = problem.book, float(problem.horizon), plain.cap.size
    offer, held = _Terms.of(quotes, 1.0, horizon), _Terms.of(book.options, book.held, horizon)
    shares, spots, whole = np.asarray(book.shares), problem.market.spot_prices(), plain.cap
    spots = np.atleast_1d(problem.market.forward(horizon) if spots is None else spots)
    proxies = {int(x): slopes(x) for x in np.unique(offer.asset) if whole[x] > abs(shares[x])}
    exposure = np.array(
        [shares @ proxies[asset] if asset in proxies else shares[asset] for asset in range(assets)]
    )
    short, bid = (
        exposure[offer.asset] < 0,
        np.zeros(len(quotes)) if quotes.bid is None else np.asarray(quotes.bid),
    )
    high = offer.strike >= (1 + float(problem.upside)) * spots[offer.asset] * (1 - 1e-12)
    sellable = np.broadcast_to(0.0 if problem.sellable is None else problem.sellable, len(quotes))
    written = {"protect": False, "collar": offer.call & high, "spread": ~offer.call}[problem.structure]
    kinds = [
        (plain.limit > 0) & (~offer.call | short | (problem.structure == "protect")),
        (plain.limit > 0) & (bid > 0) & written & ~short,
        (sellable > 0) & (bid > 0) & (~offer.call | high | short),
    ]
    kind, quote = np.nonzero(kinds)
    sign = np.where(kind == _BUY, 1.0, -1.0)
    legs = _Terms(*(column[quote] for column in offer))._replace(amount=sign)
    price = np.where(kind == _BUY, plain.price[quote], (plain.price - quotes.ask - bid)[quote])
    # The protection that is there at the horizon counts against the cap, and selling it makes room again.
    frees = (kind == _CLOSE) & (legs.call == short[quote]) & (legs.expiry >= round(horizon, 5))
    lasts = held.expiry >= round(horizon, 5)
    left = np.maximum(whole - held.total(lasts & (held.call == (exposure < 0)[held.asset]), assets), 0)
    room = left + np.bincount(legs.asset, frees * sellable[quote], assets)
    uncovered = np.maximum(-held.total(held.call, assets), 0)
    cover = np.clip(exposure - uncovered, 0, whole)
    caps = room, cover if problem.structure == "collar" else room, np.bincount(offer.asset, sellable, assets)
    rows = [
        ((legs.asset == asset) * (1.0 * (kind == _BUY) - frees), left[asset])
        for asset in np.unique(legs.asset[frees])
    ]
    rows += [*_call_rows(legs, kind, held, book, proxies), *_put_rows(legs, kind, held)]
    limits = dataclasses.replace(
        plain,
        price=price,
        asset=kind * assets + legs.asset,
        cap=np.concatenate(caps),
        limit=np.where(kind == _CLOSE, sellable[quote], plain.limit[quote]),
        lot=None if plain.lot is None else plain.lot[quote],
        rows=np.array([row for row, _ in rows], float).reshape(len(rows), quote.size),
        tops=np.array([top for _, top in rows], float),
    )
    return Legs(quote, sign, limits, len(quotes))


def _call_rows(
    legs: _Terms, kind: np.ndarray, held: _Terms, book: Book, proxies: dict[int, np.ndarray]
) -> Iterator[Row]:
    """The calls sold, now and before, never exceed the shares, nor together the exposure to any proxy."""
    shares, sold = np.asarray(book.shares), legs.call & (kind != _BUY)
    calls = held.total(held.call, shares.size)
    for asset in np.unique(legs.asset[sold & (kind == _CLOSE)]):
        if asset not in proxies:
            own = legs.call & (legs.asset == asset)
            yield -legs.amount * own, max(max(shares[asset], 0) + calls[asset], 0)
    for asset, slopes in proxies.items():
        if np.any(sold & (legs.asset == asset)):
            weights = np.maximum(slopes, 0)
            spare = shares @ slopes + np.delete(np.minimum(calls, 0) * weights, asset).sum()
            yield sold * weights[legs.asset], max(max(spare, 0) + calls[asset], 0)


def _put_rows(legs: _Terms, kind: np.ndarray, held: _Terms) -> Iterator[Row]:
    """At and above each strike, puts sold never exceed those bought higher, or by no more than they do now.

    That holds at each expiry, and over all of them where some puts are already sold.
    """
    for asset in np.unique(legs.asset[~legs.call & (kind != _BUY)]):
        own, mine = (~terms.call & (terms.asset == asset) for terms in (legs, held))
        owed = mine & (held.amount < 0)
        if not np.any(own & (kind == _WRITE)) and not owed.any():
            continue
        groups = [
            (own & (legs.expiry == x), mine & (held.expiry == x))
            for x in np.unique(legs.expiry[own & (kind != _BUY)])
        ]
        for new, old in groups + [(own, mine)] * bool(owed.any()):
            for strike in np.union1d(legs.strike[new & (kind != _BUY)], held.strike[old & owed]):
                above = np.where(kind == _BUY, legs.strike > strike, legs.strike >= strike)
                yield -legs.amount * (new & above), max(held.amount @ (old & (held.strike >= strike)), 0)
