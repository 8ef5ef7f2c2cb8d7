"""The user's own paths, as a market to hedge in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector, as_real
from jaxrisk.core.checks import POSITIVE, number
from jaxrisk.core.internals import is_traced
from jaxrisk.markets.carry import Rate
from jaxrisk.markets.paths import Moving, Paths, Terms
from jaxrisk.markets.stock import Stock

_FEWEST = 200


class GivenPaths(Moving):
    """Draws from some of the paths, so that a policy is never measured on those that it was trained on."""

    carry: Stock  # for its spot and its rates alone
    prices: Matrix = number(POSITIVE.each(2))  # [path, date]
    others: Matrix = number(POSITIVE.each(2))

    @classmethod
    def of(cls, paths: Any, steps: int | None, rate: Rate, dividend: Rate) -> "GivenPaths":
        """The first half is drawn from. Paths that overlap in time are then apart, but for the seam."""
        prices = POSITIVE.each(2).enforce("paths", as_real(paths)) if np.ndim(paths) == 2 else None
        if prices is None or len(prices) < _FEWEST or prices.shape[1] < 2:
            raise ValueError(
                f"the paths have shape {np.shape(paths)}, but must have a row for each of at least {_FEWEST} "
                "paths, and a column for today and for each later date"
            )
        if steps not in (None, prices.shape[1] - 1):
            raise ValueError(
                f"steps is {steps}, but the paths have {prices.shape[1] - 1} after today's price"
            )
        if not is_traced(prices) and np.ptp(np.asarray(prices[:, 0])) > 1e-6 * prices[0, 0]:
            raise ValueError(
                "each path is a row, and must start at today's price; scale them by their first prices"
            )
        half = len(prices) // 2
        return cls(Stock(prices[0, 0], 0.0, 1.0, rate, dividend), prices[:half], prices[half:])

    def held_out(self) -> "GivenPaths":
        return GivenPaths(self.carry, self.others, self.prices)

    def distinct_paths(self) -> float:
        return len(self.prices)

    def paths(self, dates: Vector, key: Key, count: int) -> Paths:
        return Paths(jnp.asarray(self.prices)[jax.random.randint(key, (count,), 0, len(self.prices))].T)

    def terms(self, horizon: Scalar) -> Terms:
        variance = jnp.sum(jnp.var(jnp.diff(jnp.log(self.prices)), axis=0))
        return self.carry.terms(horizon)._replace(vol=jnp.sqrt(variance / horizon))

    def discounts(self, dates: Vector) -> Vector:
        return self.carry.discounts(dates)

    def gains(self, dates: Vector, traded: Matrix) -> Matrix:
        return self.carry.gains(dates, traded)
