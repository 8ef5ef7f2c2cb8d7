"""A problem's losses outcome by outcome, valued as `book_risk` values them, to compare many trades."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrisk.core.arrays import Vector
from jaxrisk.core.checks import tidy
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed, as_quantity, dated, futures_among
from jaxrisk.markets.base import AnyMarket
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import CTE, ES, Measure, usual_level
from jaxrisk.orders.order import Order
from jaxrisk.orders.problem import Problem, book_of_shares
from jaxrisk.portfolio.concrete import cells_suffice, option_values, plain_floor, plain_values
from jaxrisk.portfolio.outcomes import outcomes_of
from jaxrisk.portfolio.paths import columns_of, fixings_of, in_own_currency
from jaxrisk.portfolio.revalue import check_quotes, forwards_at, terms_at
from jaxrisk.portfolio.value import loss_at

_KEPT = 16


class Losses:
    """The market is laid out once: exactly for one asset and for `Scenarios`, and otherwise as a sample.

    With `ruin`, a last outcome has no probability. In it, every price that is not steady falls to zero.
    """

    def __init__(self, problem: Problem, *, ruin: bool = True) -> None:
        self.market, self.book, self.horizon = problem.market, problem.book, problem.horizon
        self.quotes: Any = problem.quotes
        self.problem = problem
        self.closes = np.broadcast_to(
            False if problem.sellable is None else problem.sellable != 0, len(self.quotes)
        )
        strikes = np.append(self.quotes.strike, [] if self.book.options is None else self.book.options.strike)
        pays_in, count = getattr(self.market, "pays_in", None), self.market.asset_count()
        # Currencies, bonds and the VIX stay where they are when all else is moved.
        self.steady = np.isin(np.arange(count), [] if pays_in is None else pays_in)
        if problem.snapshot is not None and problem.snapshot.kinds:
            self.steady |= problem.snapshot.are("currency", "zero", "vix")
        prices, probabilities = outcomes_of(
            self.market, float(self.horizon), strikes, usual_level(problem.measure), seed=1, most=2**16
        )
        self.forward, self.discount = forwards_at(self.market, self.horizon)
        self.fixings = found = fixings_of(self.market, self.book.options, self.horizon, prices, probabilities)
        self.prices = prices
        self.probabilities = np.full(len(prices), 1 / len(prices)) if probabilities is None else probabilities
        if ruin:
            self.prices = np.vstack([prices, self.steady * self.forward])
            self.probabilities = np.append(self.probabilities, 0.0)
        if ruin and found is not None:
            self.fixings = found.at(np.vstack([found.prices, (self.steady * self.spots())[found.asset]]))
        self.assets, self.calls = (
            np.broadcast_to(x, len(self.quotes)) for x in (self.quotes.asset, self.quotes.call)
        )
        self._kept: dict[int | None, np.ndarray] = {}

    @classmethod
    def of(cls, market: AnyMarket, measure: Measure, quotes: Listed, shares: Any, horizon: Any) -> "Losses":
        """The losses of a book; or of shares alone, where one number stands for every asset."""
        check_quotes(market, quotes, horizon)
        book = shares if isinstance(shares, Book) else book_of_shares(tidy(market), shares)
        return cls(Problem(market, measure, book, quotes, horizon=horizon))

    @classmethod
    def measured(cls, problem: Problem, *, ruin: bool = True) -> "Losses":
        """The losses on the outcomes that a problem's risk is reported on: its fresh ones, if it has them."""
        return cls(problem if problem.fresh is None else problem.replace(market=problem.fresh), ruin=ruin)

    def traded(self, order: Vector | Order | None) -> np.ndarray:
        """The shares that an order covers with each quote, checked."""
        quantity = order.quantity if isinstance(order, Order) else order
        return (
            np.zeros(len(self.quotes)) if quantity is None else np.asarray(as_quantity(self.quotes, quantity))
        )

    def at(self, prices: np.ndarray, on_day: Callable[[int], np.ndarray] | None = None) -> "Losses":
        """The same book at other prices, equally likely.

        `on_day` gives them so many days from now. By default, they move at an even pace.
        """
        moved, today = self._copy(), self.spots()
        moved.prices, moved.probabilities = prices, np.full(len(prices), 1 / len(prices))
        if (fixings := self.fixings) is not None:
            earlier = np.empty((len(prices), fixings.day.size))
            for day in np.unique(fixings.day):
                then = on_day(day) if on_day else today * (prices / today) ** (day / 365 / self.horizon)
                due = fixings.day == day
                earlier[:, due] = in_own_currency(self.market, then, fixings.asset[due])[0]
            moved.fixings = fixings.at(earlier)
        return moved

    def grown(self, factor: float) -> "Losses":
        """The same book with every price at the horizon scaled, as another drift would scale it."""
        moved, factors = self._copy(), np.where(self.steady, 1, factor)
        moved.prices = factors * self.prices
        if (fixings := self.fixings) is not None:
            moved.fixings = fixings.at(
                fixings.prices * factors[fixings.asset] ** (fixings.day / 365 / self.horizon)
            )
        return moved

    def _copy(self) -> "Losses":
        found = copy.copy(self)
        found._kept = {}
        return found

    def _keep(self, key: int | None, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """The book's own losses, under None, and the last few options' values are asked for many times."""
        self._kept[key] = self._kept.pop(key) if key in self._kept else compute()
        if len(self._kept) > _KEPT:
            del self._kept[next(one for one in self._kept if one is not None)]
        return self._kept[key]

    def of_book(self, book: Book, day: np.ndarray | None = None) -> np.ndarray:
        """Any book's loss in today's money; or with each outcome on its own `day`, in years."""
        values = plain_values(self.market, book, self.horizon, self.prices, self.fixings, day)
        return np.asarray(loss_at(self.market, book, self.horizon if day is None else day, values))

    def after(self, order: Vector | Order | None = None) -> np.ndarray:
        """The loss in today's money, once an order has bought at the ask and sold at the bid."""
        quantity = self.traded(order)
        lost = self._keep(None, lambda: self.of_book(self.book)) + float(self.quotes.cost(quantity))
        for index in np.flatnonzero(quantity):
            lost -= quantity[index] * self.option(index)
        return lost

    def option(self, index: Any, *, call: bool = False) -> np.ndarray:
        """Today's worth of one quote's value at the horizon, or that of the call on the same terms."""
        if call and not self.calls[index]:
            return self.worth(self.quotes, index, call=np.True_, american=None)
        return self._keep(int(index), lambda: self.worth(self.quotes, index))

    def columns(self, quotes: Listed) -> np.ndarray:
        """The price that each of some options is on."""
        return columns_of(self.market, quotes, self.horizon, self.fixings)

    def worth(self, quotes: Listed, index: int, **changes: Any) -> np.ndarray:
        """Today's worth of any option's value at the horizon, perhaps with some of its terms changed."""
        terms = terms_at(self.market, quotes, self.horizon).take(index)._replace(**changes)
        column = self.columns(quotes)[index]
        return self.discount * option_values(self.market, terms, column, self.prices, self.fixings)

    def risk(self, losses: np.ndarray, measure: Measure) -> float:
        """A measure of some losses. The conditional tail means count as ES, as they do in an order."""
        measure = ES(measure.level) if isinstance(measure, CTE) else measure
        return -plain_floor(measure, -losses, self.probabilities)

    def reported(self, quantity: np.ndarray, measure: Measure) -> float:
        """The problem's `risk` under any measure: from these outcomes, where they give the same."""
        book = after_trade(self.book, self.quotes, quantity, self.horizon)
        if isinstance(self.market, Scenarios) or cells_suffice(self.market, measure, book, self.horizon):
            fees = np.sum(abs(quantity) * self.problem.fees())
            return self.risk(self.after(quantity), measure) + float(fees)
        return float(self.problem.replace(measure=measure).risk(quantity).risk)

    def spots(self) -> np.ndarray:
        """Each asset's price today, or its discounted forward where the market has none."""
        spots = self.market.spot_prices()
        return self.discount * self.forward if spots is None else np.asarray(spots)

    def on_any_day(self) -> Any:
        """The same book in a market with only this one's carry, which can value it before the horizon."""
        found, spot, rate = self._copy(), self.spots(), -np.log(self.discount) / self.horizon
        terms = {name: getattr(self.market, name, None) for name in ("vol_response", "pays_in")}
        dividend = rate - np.log(self.forward / spot) / self.horizon
        found.market = Scenarios(spot, spot[None], rate, horizon=self.horizon, dividend=dividend, **terms)
        found.book = dataclasses.replace(self.book, options=dated(self.book.options, self.horizon))
        found.quotes = dated(self.quotes, self.horizon)
        return found

    def main_put(self, quantity: np.ndarray) -> int:
        """The option that an order spends most on, or else a future, or else the one nearest its forward."""
        options = quantity * ~futures_among(self.quotes)
        if np.any(options):
            return int(np.argmax((options if options.max() > 0 else -options) * np.asarray(self.quotes.ask)))
        if np.any(quantity):
            return int(np.argmax(quantity))
        return int(np.argmin(np.abs(np.asarray(self.quotes.strike) / self.forward[self.assets] - 1)))

    def siblings(self, index: int) -> np.ndarray:
        """The options of the same kind and asset, with the same expiry, by strike."""
        expiry = np.broadcast_to(0 if self.quotes.expiry is None else self.quotes.expiry, len(self.quotes))
        same = (self.assets == self.assets[index]) & (expiry == expiry[index])
        futures = futures_among(self.quotes)
        same = np.flatnonzero(same & (self.calls == self.calls[index]) & (futures == futures[index]))
        return same[np.argsort(np.asarray(self.quotes.strike)[same], kind="stable")]

    def cover(self, asset: int) -> float:
        """The most shares of an asset that puts may cover: its cap, those held, or a proxy's notional."""
        shares = np.asarray(self.book.shares)
        if self.problem.cap is not None:
            return float(np.broadcast_to(self.problem.cap, shares.size)[asset])
        return float(abs(shares[asset]) or np.abs(shares * ~self.steady) @ self.forward / self.forward[asset])
