"""`book_risk` and its gradient in an order's quantities, as the cutting-plane masters need them.

This is a faster special case, which a test holds equal to `book_risk`. A trade adds at least some amount in
every scenario, so those that are well enough off without it cannot be in the tail, and are never looked at.
The tail's size changes as the search goes, which is why this runs in NumPy and not under `jit`.
"""

import numpy as np

from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.orders.limits import Cut
from jaxrisk.orders.payoffs import Payoffs
from jaxrisk.portfolio.concrete import plain_values, rank_weights
from jaxrisk.portfolio.outcomes import SEARCH_POINTS, outcomes_of
from jaxrisk.portfolio.paths import fixings_of
from jaxrisk.portfolio.revalue import forwards_at
from jaxrisk.portfolio.value import loss_at


class ScenarioCuts:
    """An oracle: call it with quantities for the plane that touches the risk there."""

    def __init__(
        self,
        market: AnyMarket,
        measure: Measure,
        book: Book,
        quotes: Listed,
        horizon: float,
        price: np.ndarray,
        seed: int,
    ) -> None:
        strikes = np.append(quotes.strike, [] if book.options is None else book.options.strike)
        self.outcomes, probabilities = outcomes_of(
            market, horizon, strikes, usual_level(measure), seed=seed, most=SEARCH_POINTS
        )
        fixings = fixings_of(market, book.options, horizon, self.outcomes, probabilities)
        self.measure, self.price, self.discount = measure, price, float(forwards_at(market, horizon)[1])
        self.loss_at_zero = float(loss_at(market, book, horizon, 0.0))
        # All three are in one order: the scenarios in use come first, from the worst unhedged.
        self.base = plain_values(market, book, horizon, self.outcomes, fixings)
        self.order, total = np.arange(self.base.size), self.base.size
        self.probabilities = None if probabilities is None else np.array(probabilities)
        if self.probabilities is None:
            ranks = int(total * (1 - float(measure.level))) + 2 if isinstance(measure, VaR | ES) else total
            weights = rank_weights(measure, np.arange(1, min(ranks, total) + 1) / total)
            self.rank_weights = weights[: np.flatnonzero(weights)[-1] + 1]
        self.payoffs, self.used = Payoffs(market, quotes, horizon, self.outcomes, fixings), 0
        self.use(total // 8 if self.probabilities is not None else 3 * self.rank_weights.size)

    def use(self, count: int) -> None:
        """Rank and value the `count` worst unhedged scenarios, at the least."""
        start, count = self.used, min(max(count, 16), self.base.size)
        if count > start:
            self.rank(count + 1)
            self.payoffs.add(self.outcomes, self.order[start:count])
            self.used = count

    def rank(self, count: int) -> None:
        """Put the `count` worst unhedged scenarios in order."""
        rest = self.base[self.used :]
        count = min(count - self.used, rest.size)
        moves = np.argpartition(rest, count - 1)
        moves[:count] = moves[np.argsort(rest[moves[:count]])]
        for column in (self.base, self.order, self.probabilities):
            if column is not None:
                column[self.used :] = column[self.used :].take(moves)

    def tail(self, quantity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The hedged tail: its scenarios (by unhedged rank), their weights and their values."""
        while True:
            added, least = self.payoffs.total(quantity)
            values = added + self.base[: self.used]
            if self.probabilities is None:
                weights = self.rank_weights
                ranks = np.argpartition(values, weights.size - 1) if quantity.any() else np.arange(self.used)
                worst = ranks[: weights.size]
                if not isinstance(self.measure, VaR | ES):  # these weigh all but the last alike
                    worst = worst[np.argsort(values[worst])]
            else:
                worst = np.argsort(values)
                weights = np.trim_zeros(rank_weights(self.measure, np.cumsum(self.probabilities[worst])), "b")
                worst = worst[: weights.size]
            whole = weights.sum() > 1 - 1e-12
            if self.used == self.base.size or (whole and values[worst[-1]] <= self.base[self.used] + least):
                return worst, weights, values[worst]
            self.use(self.used * 3 // 2)

    def __call__(self, quantity: np.ndarray) -> Cut:
        worst, weights, _ = self.tail(quantity)
        return Cut(
            self.loss_at_zero - self.discount * float(weights @ self.base[worst]),
            self.discount * self.payoffs.means(worst, weights) - self.price,
        )
