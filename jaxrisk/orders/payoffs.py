"""What the options on offer are worth in a list of scenarios that grows, with no scenario × option matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from jaxrisk.instruments.quotes import Listed, futures_among
from jaxrisk.markets.base import AnyMarket
from jaxrisk.markets.scenarios import Fixings
from jaxrisk.orders.knots import Knots
from jaxrisk.portfolio.paths import columns_of, in_own_currency
from jaxrisk.portfolio.revalue import SAME_DAY, terms_at

_CACHED = 2**15  # numbers worked on at a time
_GRID = 400  # knots on an asset whose options outlive the horizon


class Payoffs:
    """Each asset's options as one piecewise-linear function.

    A scenario then touches two knots an asset, however many options there are.
    """

    def __init__(
        self, market: AnyMarket, quotes: Listed, horizon: float, prices: np.ndarray, fixings: Fixings | None
    ) -> None:
        """Tabulate the knots of all assets in a row, and each option's value at those of its own."""
        count, strike = len(quotes), np.asarray(quotes.strike)
        later = np.broadcast_to(quotes.expiry is not None and quotes.expiry > horizon + SAME_DAY, count)
        asset = np.asarray(columns_of(market, quotes, horizon, fixings))  # each fixing counts as one more
        call, future = np.broadcast_to(quotes.call, count), futures_among(quotes)
        terms = terms_at(market, quotes, horizon)
        self.assets, knots, entries, offset = np.unique(asset), [], [], 0
        self.market, self.fixings, self.scales = market, fixings, np.ones((2, self.assets.size))
        for place, index in enumerate(self.assets):
            spots, growth = in_own_currency(market, prices, index, fixings)
            if growth is not None:
                self.scales[:, place] = growth.min(), growth.max()
            own = np.flatnonzero(asset == index)
            points = [[0.0], strike[own], [spots.max()] if (call | future)[own].any() else []]
            if later[own].any():
                ranks = np.linspace(0, spots.size - 1, _GRID)  # one sort is quicker than `np.quantile`
                points.append(np.interp(ranks, np.arange(spots.size), np.sort(spots)))
                points.append(np.linspace(0, spots.max(), _GRID))
            points = np.unique(np.concatenate(points))
            values = terms.take(own).value(points[:, None]).T
            rows, columns = np.nonzero(values)
            entries.append((values[rows, columns], own[rows], offset + columns))
            knots.append(points)
            offset += points.size
        values, rows, columns = map(np.concatenate, zip(*entries))
        self.table = scipy.sparse.csr_array((values, (rows, columns)), shape=(count, offset))
        self.by_knot, self.knots = self.table.T, Knots(knots)
        self.hats: Any = scipy.sparse.csr_array((0, offset))

    def add(self, prices: np.ndarray, rows: np.ndarray) -> None:
        """Append these rows of the prices."""
        start, width = self.hats.shape[0], 2 * self.assets.size
        count, shape = start + rows.size, (start + rows.size, self.assets.size, 2)
        columns, weights = np.empty(shape, np.int32), np.empty(shape)
        columns.ravel()[: start * width], weights.ravel()[: start * width] = self.hats.indices, self.hats.data
        for first in range(0, rows.size, step := max(_CACHED // width, 1)):
            some = rows[first : first + step]
            fixings = self.fixings and self.fixings.at(self.fixings.prices.take(some, axis=0))
            own, growth = in_own_currency(self.market, prices.take(some, axis=0), self.assets, fixings)
            cell, along = self.knots.locate(own)
            new = slice(start + first, start + first + step)
            columns[new, :, 0], columns[new, :, 1] = cell, cell + 1
            weights[new, :, 0], weights[new, :, 1] = 1 - along, along
            if growth is not None:
                weights[new] *= growth[..., None]
        starts = np.arange(0, width * count + 1, width, dtype=np.int32 if width * count < 2**31 else int)
        entries = weights.ravel(), columns.ravel(), starts
        self.hats = scipy.sparse.csr_array(entries, shape=(count, self.knots.values.size))
        self.hats_by_knot = self.hats.T

    def total(self, quantity: np.ndarray) -> tuple[np.ndarray, float]:
        """A trade's value in each scenario so far, and the least that it is worth in any, added or not."""
        at_knots = self.by_knot @ quantity
        least = np.minimum.reduceat(at_knots, self.knots.offsets)
        return self.hats @ at_knots, float(np.minimum(*(least * scale for scale in self.scales)).sum())

    def means(self, scenarios: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each option's weighted value over some scenarios."""
        return self.table @ (self.hats_by_knot @ np.bincount(scenarios, weights, self.hats.shape[0]))

    def matrix(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The values [scenario, option] of a few options in the first `count` scenarios."""
        return self.hats[:count] @ self.table[chosen].T.toarray()
