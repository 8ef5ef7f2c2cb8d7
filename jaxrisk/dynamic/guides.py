"""What is known of a claim before any training: its payoff on a path, and its lognormal value and Greeks.

Arrays are [date, path], and money is today's. The Greeks are those of the date's own price, in shares.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, tiny
from jaxrisk.instruments.claims import Single
from jaxrisk.instruments.path_claims import Asian, Barrier, Lookback, PathClaim
from jaxrisk.markets.paths import Terms
from jaxrisk.numerics import normal

_REACH = 8.0  # of a table each way, in standard deviations at the last date
_BRIDGES = 64


class Calendar(NamedTuple):
    """The trading dates, and the lognormal market on them."""

    dates: Vector
    terms: Terms
    discounts: Vector

    @property
    def steps(self) -> int:
        return self.dates.size - 1

    def place(self, expiry: Scalar) -> Any:
        """The index of the date nearest to each expiry."""
        return jnp.argmin(jnp.abs(self.dates - jnp.expand_dims(expiry, -1)), axis=-1)

    def medians(self) -> Vector:
        """The median price on each date, under the pricing law."""
        terms = self.terms
        return terms.spot * jnp.exp((terms.rate - terms.dividend - terms.vol**2 / 2) * self.dates)

    def cells(self) -> int:
        """How many cells a table has on each side of the median."""
        return max(384, 24 * math.isqrt(self.steps))

    def spacing(self) -> Scalar:
        return self.terms.vol * jnp.sqrt(self.dates[-1]) * _REACH / self.cells()

    def nodes(self) -> Matrix:
        """The prices in a table, [date, node]."""
        return self.medians()[:, None] * jnp.exp(self.spacing() * np.arange(-self.cells(), self.cells() + 1))

    def positions(self, prices: Matrix) -> Matrix:
        """Where each price before the last lies in its date's row of a table."""
        away = jnp.log(prices[:-1] / self.medians()[:-1, None]) / self.spacing()
        return jnp.clip(away + self.cells(), 0, 2 * self.cells() - 1e-3)


def look_up(table: Any, positions: Matrix, row: Any = 0) -> Any:
    """Interpolate a table [field, date, row, node] linearly between nodes, giving [field, date, path]."""
    cell = positions.astype(jnp.int32)
    fields, steps, rows, size = table.shape
    places = ((np.arange(steps, dtype=np.int32)[:, None] * rows + row) * size + cell).astype(jnp.int32)
    left, right = (
        jnp.stack([x.at[places + shift].get(mode="promise_in_bounds") for x in table.reshape(fields, -1)])
        for shift in (0, 1)
    )
    return left + (right - left) * (positions - cell)


def tabulate(calendar: Calendar, payoffs: Matrix, place: Any, touched: Any = None) -> Any:
    """Value, delta and price × gamma, [field, date, row, node], of rows of payoffs that are due on one date.

    Where `touched` is true, by date and node, the first row turns into the second.
    """
    nodes, spacing, discounts = calendar.nodes(), calendar.spacing(), calendar.discounts
    half = math.ceil(8 * calendar.cells() / _REACH / math.sqrt(calendar.steps))
    offsets = spacing * np.arange(-half, half + 1)
    up = jnp.expm1(offsets[half + 1 :]) / -jnp.expm1(-spacing)
    down = jnp.expm1(offsets[:half]) / -jnp.expm1(spacing)

    def back(values: Matrix, date: Any) -> tuple[Matrix, Matrix]:
        values = jnp.where(date + 1 == place, discounts[place] * payoffs, values)
        if touched is not None:
            values = jnp.where(touched[date + 1], values[1], values)
        below = values[:, :1] + (values[:, :1] - values[:, 1:2]) * down
        above = values[:, -1:] + (values[:, -1:] - values[:, -2:-1]) * up
        variance = calendar.terms.vol**2 * (calendar.dates[date + 1] - calendar.dates[date])
        kernel = jax.nn.softmax(-(offsets**2) / (2 * variance))
        padded = jnp.concatenate([below, values, above], axis=-1)
        values = padded[:, np.arange(values.shape[1])[:, None] + np.arange(kernel.size)] @ kernel
        return values, values

    values = jax.lax.scan(back, jnp.zeros_like(payoffs), jnp.arange(calendar.steps), reverse=True)[1]
    slopes = jnp.diff(values) / jnp.diff(nodes[:-1] * discounts[:-1, None])[:, None]
    slopes = jnp.pad(slopes, [(0, 0), (0, 0), (1, 1)], "edge")
    return jnp.stack([values, (slopes[..., 1:] + slopes[..., :-1]) / 2, jnp.diff(slopes) / spacing])


def running(combine: Any, values: Matrix) -> Matrix:
    """Each date's value, combined with those of all before it."""
    later = jax.lax.scan(lambda last, row: (combine(last, row),) * 2, values[0], values[1:])[1]
    return jnp.concatenate([values[:1], later])


class Guide(eqx.Module):
    """The guide to a European claim, and the base of the other claims' guides."""

    claim: Any
    place: Any  # of its expiry, among the dates
    table: Any

    @classmethod
    def of(cls, claim: Single, calendar: Calendar) -> "Guide":
        """The guide of the claim's kind."""
        kinds = {Barrier: _BarrierGuide, Asian: _AsianGuide, PathClaim: _PathGuide, Lookback: _PathGuide}
        kind = kinds.get(type(claim), Guide)
        place = calendar.place(claim.expiry)
        return kind(claim, place, kind.table_for(claim, calendar, place))

    @staticmethod
    def table_for(claim: Any, calendar: Calendar, place: Any) -> Any:
        return tabulate(
            calendar, jnp.asarray(claim.payoff(calendar.nodes()[place]), dtype=float)[None], place
        )

    def payoff(self, prices: Matrix) -> Vector:
        """What the claim pays on each path, at its expiry."""
        return self.claim.payoff(prices[self.place])

    def greeks(self, calendar: Calendar, prices: Matrix, positions: Matrix) -> Any:
        """Value, delta and price × gamma on each date before the last, from the prices up to that date."""
        return look_up(self.table, positions)


class _BarrierGuide(Guide):
    @staticmethod
    def table_for(claim: Barrier, calendar: Calendar, place: Any) -> Any:
        payoff = jnp.asarray(claim.option.payoff(calendar.nodes()[place]), dtype=float)
        rows = jnp.outer(np.array([0, 1.0] if claim.knocks_in else [1.0, 0]), payoff)
        return tabulate(calendar, rows, place, claim.touches(calendar.nodes()))

    def _touched(self, prices: Matrix) -> Any:
        return running(jnp.logical_or, self.claim.touches(prices))

    def payoff(self, prices: Matrix) -> Vector:
        alive = self._touched(prices)[self.place] == self.claim.knocks_in
        return jnp.where(alive, self.claim.option.payoff(prices[self.place]), 0.0)

    def greeks(self, calendar: Calendar, prices: Matrix, positions: Matrix) -> Any:
        return look_up(self.table, positions, self._touched(prices)[:-1])


class _PathGuide(Guide):
    """Its Greeks are those of the payoff's mean, given the final price. The network learns the rest."""

    @staticmethod
    def table_for(claim: PathClaim | Lookback, calendar: Calendar, place: Any) -> Any:
        shocks = np.random.default_rng(0).normal(size=(calendar.steps, _BRIDGES // 2))
        moves = (
            calendar.terms.vol * jnp.sqrt(jnp.diff(calendar.dates))[:, None] * np.hstack([shocks, -shocks])
        )
        walks = jnp.pad(jnp.cumsum(moves, axis=0), [(1, 0), (0, 0)])
        share = calendar.dates / calendar.dates[-1]
        ends = jnp.log(calendar.nodes()[-1] / calendar.medians()[-1])
        logs = walks[..., None] + share[:, None, None] * (ends - walks[-1][:, None])
        prices = calendar.medians()[:, None] * jnp.exp(logs.reshape(share.size, -1))
        return tabulate(calendar, claim.on(prices).reshape(_BRIDGES, -1).mean(axis=0)[None], place)

    def payoff(self, prices: Matrix) -> Vector:
        return self.claim.on(prices)


class _AsianGuide(Guide):
    """The mean of the prices still to come is taken as lognormal.

    Its table has that mean's growth and width.
    """

    @staticmethod
    def table_for(claim: Asian, calendar: Calendar, place: Any) -> Any:
        terms, dates = calendar.terms, calendar.dates
        growth = jnp.exp((terms.rate - terms.dividend) * dates)
        left = jnp.cumsum(jnp.where(np.arange(dates.size) <= place, growth, 0.0)[:0:-1])[::-1]
        variance = jnp.cumsum((terms.vol**2 * jnp.diff(dates) * left**2)[::-1])[::-1] / (left**2 + tiny())
        return jnp.stack([left / growth[:-1] / place, jnp.sqrt(variance)])[..., None] + tiny() ** 0.25

    def _so_far(self, prices: Matrix) -> Matrix:
        return (running(jnp.add, prices) - prices[0]) / self.place

    def payoff(self, prices: Matrix) -> Vector:
        return self.claim.option.payoff(self._so_far(prices)[self.place])

    def greeks(self, calendar: Calendar, prices: Matrix, positions: Matrix) -> Any:
        (growth, width), legs, known = self.table, self.claim.option.legs(), self._so_far(prices)[:-1]
        forward, strikes = growth * prices[:-1], legs.strikes[:, None, None] - known
        score = jnp.log(forward / jnp.maximum(strikes, tiny())) / width + width / 2
        rises = normal.cdf(score)
        calls = jnp.stack(
            [forward * rises - strikes * normal.cdf(score - width), rises, normal.pdf(score) / width]
        )
        parity = jnp.stack([forward - strikes, jnp.ones_like(score), jnp.zeros_like(score)])
        found = jnp.tensordot(legs.calls + legs.puts, calls, (0, 1)) - jnp.tensordot(
            legs.puts, parity, (0, 1)
        )
        discounts = calendar.discounts
        shares = growth / discounts[:-1, None]
        return discounts[self.place] * found * jnp.stack([jnp.ones_like(shares), shares, shares])
