"""Risk and its subgradient over scenarios, for the cutting-plane masters.

Two things keep this cheap. Puts only add value, so scenarios that are well off unhedged cannot be in the
hedged tail and are never looked at. And each asset's puts make one piecewise-linear function, so a
scenario touches two knots an asset, however many puts there are. The tail's size changes as the search
goes, which is why this runs in NumPy and not under `jit`.
"""

from typing import Any

import jax
import numpy as np
import scipy.sparse

from jaxrisk.hedging.revalue import Remaining, remaining
from jaxrisk.laws.empirical import probability_slack
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.options import Puts
from jaxrisk.orders.knots import Knots
from jaxrisk.orders.problem import Cut

_CACHED = 2**15  # numbers worked on at a time
_GRID = 400  # knots on an asset whose puts outlive the horizon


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
        base = self.outcomes @ shares
        self.order = np.argsort(base)
        self.base = base[self.order]
        self.chances = None if market.probabilities is None else np.asarray(market.probabilities)[self.order]
        if self.chances is None:
            self.rank_weights = np.trim_zeros(
                rank_weights(measure, np.arange(1, base.size + 1) / base.size), "b"
            )
        self._tabulate(market, puts)
        self.hats: Any = scipy.sparse.csr_array((0, self.knots.values.size))
        self._extend(base.size // 8 if self.chances is not None else 2 * self.rank_weights.size)

    def _tabulate(self, market: Scenarios, puts: Puts) -> None:
        """The knots of all assets, one after another, and each put's value at those of its own."""
        asset, strike = np.broadcast_to(puts.asset, len(puts)), np.asarray(puts.strike)
        terms = None if puts.expiry is None else _remaining(market, puts, market.horizon)
        self.assets, knots, entries, offset = np.unique(asset), [], [], 0
        for index in self.assets:
            own = np.flatnonzero(asset == index)
            points = np.append(0.0, strike[own])
            if terms is not None:
                spots = self.outcomes[:, index]
                points = np.concatenate(
                    [points, np.quantile(spots, np.linspace(0, 1, _GRID)), np.linspace(0, spots.max(), _GRID)]
                )
            points = np.unique(points)
            values = (
                np.maximum(strike[own, None] - points, 0)
                if terms is None
                else np.asarray(_values(terms, points))[:, own].T
            )
            rows, columns = np.nonzero(values)
            entries.append((values[rows, columns], own[rows], offset + columns))
            knots.append(points)
            offset += points.size
        values, rows, columns = map(np.concatenate, zip(*entries))
        self.table = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(puts), offset))
        self.by_knot, self.knots = self.table.T, Knots(knots)

    def _extend(self, count: int) -> None:
        """Interpolation weights on the knots, for the `count` worst unhedged scenarios."""
        start, count = self.hats.shape[0], min(max(count, 16), self.base.size)
        width = 2 * self.assets.size
        columns, weights = (
            np.empty((count, self.assets.size, 2), np.int32),
            np.empty((count, self.assets.size, 2)),
        )
        columns.ravel()[: start * width], weights.ravel()[: start * width] = self.hats.indices, self.hats.data
        for first in range(start, count, step := max(_CACHED // width, 1)):
            rows = slice(first, min(first + step, count))
            cell, along = self.knots.locate(self.outcomes[self.order[rows]][:, self.assets])
            columns[rows, :, 0], columns[rows, :, 1], weights[rows, :, 0], weights[rows, :, 1] = (
                cell,
                cell + 1,
                1 - along,
                along,
            )
        starts = np.arange(0, width * count + 1, width, dtype=np.int32 if width * count < 2**31 else int)
        self.hats = scipy.sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(count, self.knots.values.size)
        )
        self.hats_by_knot = self.hats.T

    def tail(self, quantity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The hedged tail: its scenarios (by unhedged rank), their weights and their values."""
        payoff = self.by_knot @ quantity
        while True:
            values = self.hats @ payoff
            values += self.base[: values.size]
            if self.chances is None:
                weights = self.rank_weights
                worst = np.argpartition(values, weights.size - 1)[: weights.size]
                if not isinstance(self.measure, VaR | ES):  # these weigh all but the last alike
                    worst = worst[np.argsort(values[worst])]
            else:
                worst = np.argsort(values)
                weights = np.trim_zeros(rank_weights(self.measure, np.cumsum(self.chances[worst])), "b")
                worst = worst[: weights.size]
            if values.size == self.base.size or (
                weights.sum() > 1 - 1e-12 and values[worst[-1]] <= self.base[values.size]
            ):
                return worst, weights, values[worst]
            self._extend(values.size * 3 // 2)

    def __call__(self, quantity: np.ndarray) -> Cut:
        worst, weights, _ = self.tail(quantity)
        gains = self.table @ (self.hats_by_knot @ np.bincount(worst, weights, self.hats.shape[0]))
        return Cut(
            self.discount * (self.forward - float(weights @ self.base[worst])),
            self.discount * gains - self.price,
        )

    def payoffs(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The values [scenario, put] of a few puts in the `count` worst unhedged scenarios."""
        if count > self.hats.shape[0]:
            self._extend(count)
        return self.hats[:count] @ self.table[chosen].T.toarray()


_remaining = jax.jit(remaining)


@jax.jit
def _values(terms: Remaining, knots: np.ndarray) -> np.ndarray:
    return terms.value(knots[:, None])
