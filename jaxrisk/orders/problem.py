"""A hedging problem as one pytree, which can be changed, measured and solved."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_real
from jaxrisk.core.checks import (
    FINITE,
    NONNEGATIVE,
    POSITIVE,
    Model,
    Rule,
    fixed,
    number,
    one_of,
    require,
    same_length,
)
from jaxrisk.core.internals import is_traced
from jaxrisk.hedging.optimal_put import PutHedge, least_budget, optimal_put
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed, as_quantity, spread_paid
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.measures import Measure
from jaxrisk.portfolio.legs import STRUCTURES
from jaxrisk.portfolio.revalue import check_quotes
from jaxrisk.portfolio.risk import BookRisk, book_risk, check_book

_LIMIT = Rule(lambda x: x >= 0, "zero or more", 1)


def book_of_shares(market: AnyMarket, shares: Any) -> Book:
    """One book of shares alone, where one number stands for every asset of a joint market."""
    shares = as_real(shares)
    for_all = isinstance(market, JointMarket) and shares.size == 1
    return Book(shares * np.ones(market.asset_count()) if for_all else shares)


class Problem(Model):
    """Which options to trade for a book, within linear limits. Money is for the whole position.

    Args:
        market: one asset's `Market`, or a `JointMarket`.
        measure: the risk to cut.
        book: what is held.
        quotes: the options on offer, at the bid and the ask. With None, the market prices one put of any
            strike.
        horizon: in years.
        budget: the most to spend.
        max_risk: find the cheapest order whose risk is at most this.
        lot: shares a contract, one number or one a quote. None allows fractions.
        fee: money a contract, or a share if there are no lots.
        limit: the most shares covered by each quote.
        cap: the most shares covered on each asset. By default that is the shares held or short, and for a
            proxy their gross value in notional.
        structure: "protect" only buys. "collar" buys puts and sells calls, which the shares cover, or on a
            proxy the book's exposure to it. "spread" buys puts and sells lower ones. Both buy calls against a
            short.
        upside: no call is sold at a strike less than this share above the spot.
        sellable: the shares covered by each quote that the book holds, and that may be sold at the bid. With
            this or a structure, the protection that the book holds counts against the cap.
        other_markets: with these, the order minimises the worst risk over all the markets, and reports that.
        fresh: a market on which to measure the order, in place of the outcomes that chose it.
        seed: of any Sobol points or simulation.
        method: with quotes, "exact" or "linearised", as in `listed_puts`; without, as in `optimal_put`.

    Example:
        >>> stock, quotes = jr.Stock(100, 0.08, 0.2, 0.03), jr.Quotes([80, 90], [0.8, 2.7], [0.9, 2.8])
        >>> problem = jr.Problem(stock, jr.ES(0.95), jr.Book(500), quotes, horizon=1, budget=300, lot=100)
        >>> problem.solve().quantity.tolist(), problem.replace(budget=900).solve().quantity.tolist()
        ([300.0, 0.0], [300.0, 200.0])
    """

    market: AnyMarket
    measure: Measure
    book: Book
    quotes: Listed | None = None
    horizon: Scalar = number(POSITIVE, kw_only=True)
    budget: Scalar = number(NONNEGATIVE, default=None, kw_only=True)
    max_risk: Scalar = number(FINITE, default=None, kw_only=True)
    lot: Vector = number(POSITIVE.each(), default=None, kw_only=True)
    fee: Vector = number(NONNEGATIVE.each(), default=0.0, kw_only=True)
    limit: Vector = number(_LIMIT, default=None, kw_only=True)
    cap: Vector = number(NONNEGATIVE.each(), default=None, kw_only=True)
    structure: str = fixed(default="protect", kw_only=True)
    upside: Scalar = number(FINITE, default=0.1, kw_only=True)
    sellable: Vector = number(NONNEGATIVE.each(), default=None, kw_only=True)
    other_markets: tuple[AnyMarket, ...] = eqx.field(converter=tuple, default=(), kw_only=True)
    fresh: AnyMarket | None = dataclasses.field(default=None, kw_only=True)
    seed: int = fixed(default=0, kw_only=True)
    method: str = fixed(default="exact", kw_only=True)

    def check(self) -> None:
        one_of("structure", self.structure, STRUCTURES)
        if not isinstance(self.measure, Measure):
            raise ValueError(f"measure is {type(self.measure).__name__}, but must be a Measure")
        for market in (self.market, *self.other_markets, *([] if self.fresh is None else [self.fresh])):
            check_book(market, self.book, self.horizon)
            check_quotes(market, self.quotes, self.horizon, early=self.sellable is not None)
        same_length(self.market.asset_count(), "assets", or_one=True, cap=self.cap)
        if self.quotes is not None:
            same_length(len(self.quotes), "quotes", or_one=True, lot=self.lot, fee=self.fee, limit=self.limit)
            same_length(len(self.quotes), "quotes", sellable=self.sellable)

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some parts changed.

        A new `market` drops `fresh`, which came from the old one. Under a new `horizon`, options keep the
        expiry that they had.
        """
        kept: dict[str, Any] = {"fresh": None} if "market" in changes else {}
        if "horizon" in changes:
            kept["quotes"] = self._dated(self.quotes)
            kept["book"] = dataclasses.replace(self.book, options=self._dated(self.book.options))
        return dataclasses.replace(self, **kept | changes)

    def _dated(self, quotes: Listed | None) -> Listed | None:
        if quotes is None or quotes.expiry is not None:
            return quotes
        return dataclasses.replace(quotes, expiry=self.horizon[..., None])

    def fees(self) -> Vector:
        """The fee on each share covered."""
        return self.fee / (1 if self.lot is None else self.lot)

    def risk(self, quantity: Vector) -> BookRisk:
        """`book_risk` after trading so much of each quote, spread and fees included. It can be traced."""
        if self.quotes is None:
            raise ValueError("the problem has no quotes to trade; use book_risk")
        quantity = as_quantity(self.quotes, quantity)
        if quantity.ndim > 1:
            raise ValueError(f"quantity has shape {quantity.shape}, but is one order; use vmap for many")
        book = after_trade(self.book, self.quotes, quantity, self.horizon)
        market = self.market if self.fresh is None else self.fresh
        found = book_risk(market, self.measure, book, horizon=self.horizon, seed=2 * self.seed + 1)
        paid = spread_paid(self.quotes, quantity) + (abs(quantity) * self.fees()).sum(-1)
        return dataclasses.replace(found, risk=found.risk + paid)

    def solve(self) -> Any:
        """The best hedge: with quotes an `Order`, from HiGHS; without, a `PutHedge`, which can be traced.

        That `PutHedge` has its cost and its risks for the whole position, and the rest per unit. For an
        `Order` that can be traced, pass the problem to `best_order`.
        """
        from jaxrisk.orders.listed import solve_listed

        return self._best_put() if self.quotes is None else solve_listed(self)

    def _best_put(self) -> PutHedge:
        unused = [name for name in ("lot", "limit", "cap", "fresh") if getattr(self, name) is not None]
        unused += [self.structure] * (self.structure != "protect")
        plain = not (unused or self.other_markets or self.book.options) and (self.fee == 0).all(axis=-1)
        complaint = "lots, fees, limits, caps, structures, other markets and options held all need quotes"
        shares = require(plain, POSITIVE.enforce("shares", self.book.shares[..., 0]), lambda: complaint)
        if self.budget is not None and self.max_risk is not None:
            raise ValueError("without quotes, give a budget or a max_risk, and set the other to None")
        key = jax.random.key(self.seed) if self.method == "monte_carlo" else None
        options: Any = {"market": self.market, "measure": self.measure, "horizon": self.horizon}
        options |= {"method": self.method, "key": key}
        if self.max_risk is not None:
            hedge = least_budget(max_risk=self.max_risk / shares, **options)
        else:
            budget = None if self.budget is None else self.budget / shares
            hedge = optimal_put(budget=budget, **options)
        hedge = hedge if is_traced(hedge, shares) else jax.device_get(hedge)
        money = {name: shares * getattr(hedge, name) for name in ("cost", "risk", "unhedged_risk")}
        return dataclasses.replace(hedge, **money)
