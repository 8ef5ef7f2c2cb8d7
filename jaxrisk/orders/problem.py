"""A hedging problem as one pytree, which can be changed, measured and solved."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_real, library_for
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
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.observations import Observations
from jaxrisk.files.chain import Chain
from jaxrisk.files.holdings import Account
from jaxrisk.hedging.optimal_put import PutHedge, least_budget, optimal_put
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed, as_quantity, dated, spread_paid
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import Measure
from jaxrisk.orders.desk import Desk
from jaxrisk.orders.feasible import with_upside
from jaxrisk.orders.offer import posed
from jaxrisk.orders.order import Order
from jaxrisk.orders.ticket import with_ticket
from jaxrisk.portfolio.concrete import is_plain
from jaxrisk.portfolio.legs import STRUCTURES, sells
from jaxrisk.portfolio.paths import settle_with
from jaxrisk.portfolio.revalue import check_quotes
from jaxrisk.portfolio.risk import BookRisk, book_risk, check_book, plain_risk

_LIMIT = Rule(lambda x: x >= 0, "zero or more", 1)


def book_of_shares(market: AnyMarket, shares: Any) -> Book:
    """One book of shares alone, where one number stands for every asset of a joint market."""
    shares = as_real(shares)
    for_all = isinstance(market, JointMarket) and shares.size == 1
    return Book(shares * np.ones(market.asset_count()) if for_all else shares)


class Problem(Model):
    """Which options to trade for a book, within linear limits. Money is for the whole position.

    Args:
        market: one asset's `Market`, a `JointMarket`, or a `MarketModel`, which brings its `fresh` scenarios.
        measure: the risk to cut.
        book: what is held. An `Account` is marked to the model's snapshot, or to the chains.
        quotes: the options on offer, at the bid and the ask. With None, the market prices one put of any
            strike. From a `Chain` or several come the usable quotes that the structure needs, with their lots
            and symbols: those that expire at the horizon, or failing that, all later ones.
        horizon: in years.
        budget: the most to spend. Where the order may sell, a negative one is the least that it must raise.
        max_risk: find the cheapest order whose risk is at most this.
        lot: shares a contract, one number or one a quote. None allows fractions.
        fee: money a contract, or a share if there are no lots.
        limit: the most shares covered by each quote.
        cap: the most shares covered on each asset. By default that is the shares held or short, and for a
            proxy their gross value in notional.
        structure: "protect" only buys. "collar" buys puts and sells calls, which the shares cover, or on a
            proxy the book's exposure to it. "spread" buys puts and sells lower ones. Both buy calls against a
            short.
        upside: no call is sold at a strike less than this share above the spot. By default that is 0.1, or
            less where a desk's collar needs a nearer call to pay for its puts.
        sellable: the shares covered by each quote that the book holds, and that may be sold at the bid; or,
            where negative, that it has sold and may buy back at the ask. With this or a structure, the
            protection that the book holds counts against the cap.
        desk: a trader's rules for the order. A `MarketModel` with chains brings the usual ones, as `hedge`
            has them. With no desk, the order is the exact optimum, however it looks.
        other_markets: with these, the order minimises the worst risk over all the markets, and reports that.
        fresh: a market on which to measure the order, in place of the outcomes that chose it.
        seed: of any Sobol points or simulation.
        method: with quotes, "exact" or "linearised", as in `listed_puts`; without, as in `optimal_put`.
        snapshot: with the next, what names the assets and the quotes in a ticket. Both are set for you.
        chains: the quotes' own rows, end to end.

    Example:
        >>> stock, quotes = jr.Stock(100, 0.08, 0.2, 0.03), jr.Quotes([80, 90], [0.8, 2.7], [0.9, 2.8])
        >>> problem = jr.Problem(stock, jr.ES(0.95), jr.Book(500), quotes, horizon=1, budget=300, lot=100)
        >>> problem.solve().quantity.tolist(), problem.replace(budget=900).solve().quantity.tolist()
        ([300.0, 0.0], [300.0, 200.0])
    """

    market: AnyMarket
    measure: Measure
    book: Book
    quotes: Listed | None
    horizon: Scalar = number(POSITIVE)
    budget: Scalar = number(FINITE)
    max_risk: Scalar = number(FINITE)
    lot: Vector = number(POSITIVE.each())
    fee: Vector = number(NONNEGATIVE.each())
    limit: Vector = number(_LIMIT)
    cap: Vector = number(NONNEGATIVE.each())
    structure: str = fixed()
    upside: Scalar = number(FINITE)
    sellable: Vector = number(FINITE.each())
    desk: Desk | None = eqx.field(static=True, kw_only=True)
    other_markets: tuple[AnyMarket, ...] = eqx.field(converter=tuple, kw_only=True)
    fresh: AnyMarket | None = dataclasses.field(kw_only=True)
    seed: int = fixed()
    method: str = fixed()
    snapshot: Observations | None = eqx.field(static=True, repr=False, kw_only=True)
    chains: tuple[Chain, ...] = eqx.field(static=True, repr=False, kw_only=True)

    def __init__(
        self,
        market: AnyMarket | MarketModel,
        measure: Measure,
        book: Book | Account,
        quotes: Listed | Chain | Sequence[Chain] | None = None,
        *,
        horizon: Scalar,
        budget: Scalar | None = None,
        max_risk: Scalar | None = None,
        lot: Vector | None = None,
        fee: Vector = 0.0,
        limit: Vector | None = None,
        cap: Vector | None = None,
        structure: str = "protect",
        upside: Scalar | None = None,
        sellable: Vector | None = None,
        desk: Desk | None = None,
        other_markets: Sequence[AnyMarket] = (),
        fresh: AnyMarket | None = None,
        seed: int = 0,
        method: str = "exact",
        snapshot: Observations | None = None,
        chains: tuple[Chain, ...] = (),
    ) -> None:
        fields = {name: value for name, value in locals().items() if name != "self"}
        if isinstance(market, MarketModel):
            fields |= {"market": market.market, "fresh": fresh or market.fresh, "snapshot": market.snapshot}
            if book is market.snapshot.account and not quotes:
                fields["book"] = market.holding.book
            elif isinstance(quotes, Chain | Sequence):
                fields["desk"] = desk or Desk()
        if isinstance(quotes, Chain | Sequence) or isinstance(fields["book"], Account):
            fields |= posed(**{name: fields[name] for name in inspect.signature(posed).parameters})
        for name, value in fields.items():
            setattr(self, name, value)

    def check(self) -> None:
        one_of("structure", self.structure, STRUCTURES)
        if not isinstance(self.measure, Measure):
            raise ValueError(f"measure is {type(self.measure).__name__}, but must be a Measure")
        if not isinstance(self.desk, Desk | None):
            raise ValueError(f"desk is {type(self.desk).__name__}, but must be a Desk")
        for market in (self.market, *self.other_markets, *([] if self.fresh is None else [self.fresh])):
            check_book(market, self.book, self.horizon)
            check_quotes(market, self.quotes, self.horizon, early=self.sellable is not None)
        same_length(self.market.asset_count(), "assets", or_one=True, cap=self.cap)
        if self.quotes is None or not sells(self):
            NONNEGATIVE.check("budget", self.budget)
        if self.quotes is not None:
            settled = settle_with(self.quotes, self.book.options, self.horizon)
            if not is_traced(settled) and not settled:
                raise ValueError(
                    "a quote may expire before the horizon only with an option that the book holds"
                )
            same_length(len(self.quotes), "quotes", or_one=True, lot=self.lot, fee=self.fee, limit=self.limit)
            same_length(len(self.quotes), "quotes", sellable=self.sellable)

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some parts changed.

        A new `market` drops `fresh`, which came from the old one. Under a new `horizon`, options keep the
        expiry that they had. If the quotes came from chains, a new `structure` takes what it needs of those.
        """
        kept: dict[str, Any] = {"fresh": None} if "market" in changes else {}
        if self.chains and self.snapshot and changes.get("structure", self.structure) != self.structure:
            changes = {"quotes": self.snapshot.chains} | changes
        if self.chains and changes.get("quotes", self.quotes) is not self.quotes:
            kept |= {"chains": ()} | self._for_other_quotes(changes)
        if "horizon" in changes:
            kept["quotes"] = dated(self.quotes, self.horizon)
            kept["book"] = dataclasses.replace(self.book, options=dated(self.book.options, self.horizon))
        return dataclasses.replace(self, **kept | changes)

    def _for_other_quotes(self, changes: dict[str, Any]) -> dict[str, Any]:
        """What has an entry for each row of the chains goes with them. A limit that all rows share stays."""
        if not isinstance(changes["quotes"], Chain | Sequence):
            return {}
        limits = np.unique(np.inf if self.limit is None else self.limit[self.limit > 0])
        limit = self.limit if limits.size > 1 else None if np.isinf(limits[0]) else limits[0]
        kept: dict[str, Any] = {"lot": None, "limit": limit, "sellable": None}
        # The options that are held must keep their rows.
        if self.snapshot is not None and self.sellable is not None:
            kept["book"] = self.snapshot.account
        return kept

    def unlabelled(self) -> "Problem":
        """The problem without its snapshot, chains and desk, so that another day's shares its code."""
        is_bare = self.snapshot is None and self.desk is None
        return self if is_bare else dataclasses.replace(self, snapshot=None, chains=(), desk=None)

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
        in_numpy = isinstance(market, Scenarios) and isinstance(market.outcomes, np.ndarray)
        if in_numpy and is_plain((market, self.measure, book, self.horizon)):
            found = plain_risk(market, self.measure, book, self.horizon)
        else:
            found = book_risk(market, self.measure, book, horizon=self.horizon, seed=2 * self.seed + 1)
        paid = spread_paid(self.quotes, quantity) + (abs(quantity) * self.fees()).sum(-1)
        risk = library_for(found, paid).add(found.risk, paid)
        return dataclasses.replace(found, risk=risk.astype(jax.typeof(found.risk).dtype))

    def solve(self) -> Order | PutHedge:
        """The best hedge: with quotes an `Order`, from HiGHS; without, a `PutHedge`, which can be traced.

        Either has its `ticket`. That `PutHedge` has its cost and its risks for the whole position, and the
        rest per unit. For an `Order` that can be traced, pass the problem to `best_order`.
        """
        from jaxrisk.orders.listed import solve_listed

        if self.quotes is None:
            return with_ticket(self._best_put(), self)
        return with_ticket(solve_listed(with_upside(self)), self)

    def _best_put(self) -> PutHedge:
        unused = [
            name for name in ("lot", "limit", "cap", "fresh", "desk") if getattr(self, name) is not None
        ]
        needs_quotes = unused or self.structure != "protect" or self.other_markets or self.book.options
        plain = not needs_quotes and (self.fee == 0).all(axis=-1)
        complaint = (
            "lots, fees, limits, caps, structures, desks, other markets and options held all need quotes"
        )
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
