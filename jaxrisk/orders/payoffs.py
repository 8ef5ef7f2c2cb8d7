"""What the puts are worth in a list of scenarios that grows, with no scenario × put matrix."""

from typing import Any

import jax
import numpy as np
import scipy.sparse

from jaxrisk.hedging.revalue import Remaining, remaining
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.options import Puts
from jaxrisk.orders.knots import Knots

_CACHED = 2**15  # numbers worked on at a time
_GRID = 400  # knots on an asset whose puts outlive the horizon
_FEW = 64  # puts, for which tables do not repay their making


def payoffs_of(market: Scenarios, puts: Puts) -> "Direct | Interpolated":
    """The quicker of the two ways, with no scenarios yet."""
    few = puts.expiry is None and len(puts) <= _FEW
    return Direct(market, puts) if few else Interpolated(market, puts)


class Direct:
    """A few puts that expire at the horizon, each valued when it is needed."""

    def __init__(self, market: Scenarios, puts: Puts) -> None:
        self.strike, self.asset = np.asarray(puts.strike)[:, None], np.broadcast_to(puts.asset, len(puts))
        self.prices = np.zeros((market.outcomes.shape[1], 0))

    def add(self, outcomes: np.ndarray, rows: np.ndarray) -> None:
        """Append these rows of the outcomes."""
        self.prices = np.ascontiguousarray(np.hstack([self.prices, outcomes.take(rows, axis=0).T]))

    def _pay(self, chosen: Any, prices: np.ndarray) -> np.ndarray:
        gaps = prices[self.asset[chosen]]
        return np.subtract(self.strike[chosen], gaps, out=gaps).clip(0, np.inf, out=gaps)

    def total(self, quantity: np.ndarray) -> np.ndarray:
        """A holding's value in each scenario."""
        return quantity[quantity != 0] @ self._pay(quantity != 0, self.prices)

    def means(self, scenarios: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each put's weighted value over some scenarios."""
        return self._pay(slice(None), self.prices.take(scenarios, axis=1)) @ weights

    def matrix(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The values [scenario, put] of a few puts in the first `count` scenarios."""
        return self._pay(chosen, self.prices[:, :count]).T


class Interpolated:
    """The same methods, for any puts.

    Each asset's puts make one piecewise-linear function, so a scenario touches two knots an asset, however
    many puts there are.
    """

    def __init__(self, market: Scenarios, puts: Puts) -> None:
        """Tabulate the knots of all assets, one after another, and each put's value at those of its own."""
        asset, strike = np.broadcast_to(puts.asset, len(puts)), np.asarray(puts.strike)
        terms = None if puts.expiry is None else _remaining(market, puts, market.horizon)
        self.assets, knots, entries, offset = np.unique(asset), [], [], 0
        for index in self.assets:
            own = np.flatnonzero(asset == index)
            points = np.append(0.0, strike[own])
            if terms is not None:
                spots = np.asarray(market.outcomes)[:, index]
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
        self.hats: Any = scipy.sparse.csr_array((0, offset))

    def add(self, outcomes: np.ndarray, rows: np.ndarray) -> None:
        start, width = self.hats.shape[0], 2 * self.assets.size
        count, shape = start + rows.size, (start + rows.size, self.assets.size, 2)
        columns, weights = np.empty(shape, np.int32), np.empty(shape)
        columns.ravel()[: start * width], weights.ravel()[: start * width] = self.hats.indices, self.hats.data
        for first in range(0, rows.size, step := max(_CACHED // width, 1)):
            cell, along = self.knots.locate(outcomes.take(rows[first : first + step], axis=0)[:, self.assets])
            new = slice(start + first, start + first + step)
            columns[new, :, 0], columns[new, :, 1] = cell, cell + 1
            weights[new, :, 0], weights[new, :, 1] = 1 - along, along
        starts = np.arange(0, width * count + 1, width, dtype=np.int32 if width * count < 2**31 else int)
        self.hats = scipy.sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(count, self.knots.values.size)
        )
        self.hats_by_knot = self.hats.T

    def total(self, quantity: np.ndarray) -> np.ndarray:
        return self.hats @ (self.by_knot @ quantity)

    def means(self, scenarios: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.table @ (self.hats_by_knot @ np.bincount(scenarios, weights, self.hats.shape[0]))

    def matrix(self, chosen: np.ndarray, count: int) -> np.ndarray:
        return self.hats[:count] @ self.table[chosen].T.toarray()


_remaining = jax.jit(remaining)


@jax.jit
def _values(terms: Remaining, knots: np.ndarray) -> np.ndarray:
    return terms.value(knots[:, None])
