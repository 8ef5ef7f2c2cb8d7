"""What is held and in which market, as any of `hedge`'s inputs describe it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.results import Result
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.markets.equities import Basket, Equities
from jaxrisk.orders.problem import Problem
from jaxrisk.report.page import Part

PREMIUMS = (0.0, 0.02, 0.05, 0.08)  # over the rate: the drifts at which a hedge is solved again


class Offer(NamedTuple):
    """The listed options that can be traded, one entry each, and what bounds the order."""

    quotes: Quotes
    symbol: np.ndarray
    expiry: np.ndarray
    call_bids: np.ndarray
    limits: dict[str, Any]  # and the structure, as `Problem` takes them
    chains: list[Any]
    volume: np.ndarray  # in contracts, as the next is; NaN where the chain does not say
    open_interest: np.ndarray


@dataclasses.dataclass
class Holding:
    """Money is for the whole position. Without an `offer`, puts are priced by the market itself."""

    subject: str  # what is held, as a sentence names it
    market: Any
    horizon: float
    shares: Any
    value: float  # that percentages are of: with shorts or debt, the shares' gross value if that is more
    names: list[str]  # of the market's assets
    other_markets: Callable[[], dict[str, Any]]  # the market under other assumptions, by name
    assumptions: list[str]
    data: dict[str, Any]
    by_drift: dict[float, Any] = dataclasses.field(default_factory=dict)  # the market at other drifts
    offer: Offer | None = None
    fresh: Any = None  # scenarios that the optimiser does not see
    history: tuple[np.ndarray, np.ndarray] | None = None  # dates, and prices [date, asset]
    vols: Part = dataclasses.field(default_factory=lambda: Part([], {}))  # as assumed, implied and historical
    proxies: Sequence[int] = ()  # the assets whose puts may cover the whole holding
    book: Book | None = None  # of an account, which may have options and cash beside its shares
    options: Sequence[Any] = ()  # each `HeldOption` in that
    # For each account in the holdings, what gives the fields in which its own holding differs from this.
    accounts: dict[str, Callable[[Any], dict[str, Any]]] = dataclasses.field(default_factory=dict)
    units: np.ndarray | None = None  # what one of each asset's own money is worth in the book's
    implied: Any = None  # the smile behind one stock's law
    details: Callable[[Any], Part] = lambda _: Part(
        [], {}
    )  # what this kind of holding adds to a solved hedge

    def unit(self, asset: int) -> float:
        """By which an asset's strikes and quotes were multiplied."""
        return 1.0 if self.units is None else float(self.units[asset])

    def held(self) -> Book:
        """The account's book, or else that of the shares."""
        return self.book or Book(self.shares)


class Solved(NamedTuple):
    """A problem's solution. `placed` is the problem with its puts as quotes; `quantity` are bought."""

    result: Result
    placed: Problem | None  # None if there is no answer
    quantity: np.ndarray
    ticket: list[dict[str, Any]]
    action: str  # the recommendation's first sentence
    part: Part


def moved(market: Any, *, drift: Any = 0.0, vol: float = 1.0, corr: float = 0.0) -> Any:
    """A stock or a basket with drift added, vols scaled, and correlations moved towards 1 or 0."""
    if isinstance(market, Basket):
        return Basket(moved(market.equities, drift=drift, vol=vol, corr=corr), market.weights)
    changes = {"drift": market.drift + drift, "vol": market.vol * vol}
    if isinstance(market, Equities):
        towards = 1 if corr > 0 else np.eye(len(market.corr))
        changes["corr"] = market.corr + abs(corr) * (towards - market.corr)
    return dataclasses.replace(market, **changes)


def at_other_drifts(market: Any, drift: Any, rate: Any) -> dict[float, Any]:
    """A stock or a basket, which has this drift, at some usual premiums over the rate."""
    return {float(rate) + more: moved(market, drift=float(rate) + more - drift) for more in PREMIUMS}


def usual_doubts(market: Any, assets: int) -> dict[str, Any]:
    """The usual doubts about a stock or a basket."""
    others = {f"drift {shift:+.0%}": moved(market, drift=shift) for shift in (0.04, -0.04)}
    others |= {f"vol × {scale}": moved(market, vol=scale) for scale in (0.8, 1.25)}
    if assets > 1:
        others["correlations halfway to 1"] = moved(market, corr=0.5)
        others["correlations halved"] = moved(market, corr=-0.5)
    return others
