"""Risk and its subgradient over scenarios, for the cutting-plane masters.

Puts only add value, so scenarios that are well off unhedged cannot be in the hedged tail, and are never
looked at. The tail's size changes as the search goes, which is why this runs in NumPy and not under `jit`.
"""

import numpy as np

from jaxrisk.laws.empirical import probability_slack
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.options import Puts
from jaxrisk.orders.payoffs import payoffs_of
from jaxrisk.orders.problem import Cut


def rank_weights(measure: Measure, running: np.ndarray) -> np.ndarray:
    """Each scenario's weight, worst first, from the running sum of their probabilities."""
    if isinstance(measure, VaR | ES):
        share = 1 - float(measure.level)
        side = probability_slack(share) * (1 if getattr(measure, "quantile", "") == "upper" else -1)
        bent = np.minimum(running / share, 1) if isinstance(measure, ES) else 1.0 * (running >= share + side)
    else:
        bent = np.asarray(measure.weight(np.minimum(running, 1)), dtype=float)
    return np.diff(np.append(bent[:-1], 1.0) if running[-1] > 1 - 1e-9 else bent, prepend=0.0)


class ScenarioRisk:
    """An oracle: call it with quantities for the plane that touches the risk there."""

    def __init__(
        self, market: Scenarios, measure: Measure, puts: Puts, shares: np.ndarray, price: np.ndarray
    ) -> None:
        self.outcomes, self.measure, self.price = np.asarray(market.outcomes), measure, price
        self.discount = float(np.exp(-market.rate * market.horizon))
        self.forward = float(
            np.asarray(market.spot * np.exp((market.rate - market.dividend) * market.horizon)) @ shares
        )
        # All three are in one order: the scenarios in use come first, from the worst unhedged.
        self.base = self.outcomes @ shares
        self.order, total = np.arange(self.base.size), self.base.size
        self.chances = None if market.probabilities is None else np.array(market.probabilities)
        if self.chances is None:
            ranks = int(total * (1 - float(measure.level))) + 2 if isinstance(measure, VaR | ES) else total
            weights = rank_weights(measure, np.arange(1, min(ranks, total) + 1) / total)
            self.rank_weights = weights[: np.flatnonzero(weights)[-1] + 1]
        self.payoffs, self.used = payoffs_of(market, puts), 0
        self.use(total // 8 if self.chances is not None else 3 * self.rank_weights.size)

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
        for column in (self.base, self.order, self.chances):
            if column is not None:
                column[self.used :] = column[self.used :].take(moves)

    def tail(self, quantity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The hedged tail: its scenarios (by unhedged rank), their weights and their values."""
        while True:
            values = self.payoffs.total(quantity) + self.base[: self.used]
            if self.chances is None:
                weights = self.rank_weights
                ranks = np.argpartition(values, weights.size - 1) if quantity.any() else np.arange(self.used)
                worst = ranks[: weights.size]
                if not isinstance(self.measure, VaR | ES):  # these weigh all but the last alike
                    worst = worst[np.argsort(values[worst])]
            else:
                worst = np.argsort(values)
                weights = np.trim_zeros(rank_weights(self.measure, np.cumsum(self.chances[worst])), "b")
                worst = worst[: weights.size]
            whole = weights.sum() > 1 - 1e-12
            if self.used == self.base.size or (whole and values[worst[-1]] <= self.base[self.used]):
                return worst, weights, values[worst]
            self.use(self.used * 3 // 2)

    def __call__(self, quantity: np.ndarray) -> Cut:
        worst, weights, _ = self.tail(quantity)
        return Cut(
            self.discount * (self.forward - float(weights @ self.base[worst])),
            self.discount * self.payoffs.means(worst, weights) - self.price,
        )
