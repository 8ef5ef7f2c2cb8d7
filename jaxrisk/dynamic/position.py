"""A claim that has been sold, and what its hedger sees and earns on each path."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, library_for, tiny
from jaxrisk.dynamic.guides import Calendar, Guide, running, tabulate
from jaxrisk.instruments.claims import parts_of
from jaxrisk.instruments.options import Option
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.paths import Moving, Paths

FEATURES = 9  # that are known before the policy runs
_MEMORY = 0.9  # of the realised variance, from one date to the next


class Deal(NamedTuple):
    """Everything that a price depends on, but for its measure. A buyer is a seller of minus the claim."""

    market: Moving
    claim: Any
    options: Listed | None
    cost: Scalar
    sign: Scalar


class Batch(NamedTuple):
    """Paths, which are the last axis. It is in single precision, which is far finer than a sample's noise."""

    features: Any  # [date, feature, path]
    delta: Matrix  # in shares of the asset
    band: Matrix  # Whalley and Wilmott's half-width, in the same
    marked: Matrix  # the claim's value, less today's
    exposure: Matrix  # units of what is traded, that stand for one share
    gain: Matrix  # of one such unit until the next date, after its financing
    toll: Matrix  # the cost of trading one
    positions: Matrix  # in the tables
    owed: Vector
    payouts: Matrix  # [listed option, path]


def trading_dates(expiries: Vector, last: Scalar, steps: int) -> Vector:
    """Even dates, of which the nearest to each expiry is moved onto it. NaN if two need the same one."""
    library = library_for(expiries, last)
    places = library.where(
        expiries < last, library.clip((expiries / last * steps).round(), 1, steps - 1), steps
    )
    taken = places[:, None] == np.arange(steps + 1)
    moved = library.max(library.where(taken, expiries[:, None], 0.0), axis=0)
    dates = library.where(taken.any(axis=0), moved, last * np.linspace(0, 1, steps + 1))
    good = (dates[places.astype(int)] == expiries).all() & (expiries <= last).all() & (dates[0] == 0)
    return library.where(good, dates, np.nan)


class Position(eqx.Module):
    """The deal on its trading dates, with a guide for each part of the claim."""

    deal: Deal
    calendar: Calendar
    quantities: Vector
    guides: tuple[Guide, ...]
    option_table: Any  # value and delta, [field, date, listed option, node]

    @classmethod
    def of(cls, deal: Deal, steps: int) -> "Position":
        """Lay out the dates, and tabulate."""
        parts, listed = parts_of(deal.claim), None if deal.options is None else deal.options.expiry
        expiries = jnp.hstack([part.expiry for _, part in parts] + ([] if listed is None else [listed]))
        dates = jnp.asarray(trading_dates(expiries, deal.claim.expiry, steps))
        calendar = Calendar(dates, deal.market.terms(dates[-1]), deal.market.discounts(dates))
        guides = tuple(Guide.of(part, calendar) for _, part in parts)
        found = cls(deal, calendar, deal.sign * jnp.stack([size for size, _ in parts]), guides, None)
        if deal.options is None:
            return found
        payoffs = found._payouts(calendar.nodes())
        tables = jax.vmap(lambda payoff, place: tabulate(calendar, payoff[None], place))(
            payoffs, found._places()
        )
        return cls(deal, calendar, found.quantities, guides, jnp.moveaxis(tables[:, :2, :, 0], 0, 2))

    def held_out(self) -> "Position":
        """The same, on paths that no policy has been trained on."""
        return dataclasses.replace(self, deal=self.deal._replace(market=self.deal.market.held_out()))

    def _places(self) -> Any:
        options: Any = self.deal.options
        expiry = self.calendar.dates[-1] if options.expiry is None else options.expiry
        return self.calendar.place(expiry * jnp.ones(len(options)))

    def _payouts(self, prices: Matrix) -> Matrix:
        """Each listed option's payoff at its expiry."""
        options: Any = self.deal.options
        gap = prices[self._places()] - options.strike[:, None]
        return jnp.maximum(jnp.where(options.call[:, None], gap, -gap), 0.0)

    def owed(self, prices: Matrix) -> Matrix:
        """What each part of the claim pays on each path, in today's money."""
        discounts = self.calendar.discounts
        return self.quantities[:, None] * jnp.stack(
            [discounts[x.place] * x.payoff(prices) for x in self.guides]
        )

    def slopes(self, prices: Matrix, deltas: Matrix) -> Vector:
        """The payoff's lowest and highest slope. Unless it is an `Option`'s, a sample shows them."""
        if isinstance(self.deal.claim, Option):
            slopes = self.deal.sign * self.deal.claim.legs().in_order()[1]
            return jnp.stack([jnp.min(slopes), jnp.max(slopes)])
        by_date = (
            jax.grad(lambda prices: jnp.sum(self.owed(prices)))(prices) / self.calendar.discounts[:, None]
        )
        slopes = jnp.cumsum(by_date[:0:-1], axis=0)
        low, high = jnp.min(slopes), jnp.max(slopes)
        # A jump has no slope, so where the deltas go beyond, the bounds go twice as far.
        return jnp.stack(
            [jnp.minimum(low, 2 * jnp.min(deltas) - low), jnp.maximum(high, 2 * jnp.max(deltas) - high)]
        )

    def batch(self, paths: Paths) -> Batch:
        """No entry depends on a later price but the gain, which the policy sees a date late."""
        calendar, terms, prices = self.calendar, self.calendar.terms, paths.prices
        traded = prices if paths.traded is None else paths.traded
        discounts, intervals = calendar.discounts[:, None], jnp.diff(calendar.dates)[:, None]
        positions, owed = calendar.positions(prices), self.owed(prices)
        value = delta = gamma = jnp.zeros(())
        for size, guide, paid in zip(self.quantities, self.guides, owed):
            live = np.arange(calendar.steps)[:, None] < guide.place
            own = size * guide.greeks(calendar, prices, positions)
            value += jnp.where(live, own[0], paid)
            delta, gamma = delta + jnp.where(live, own[1], 0.0), gamma + jnp.where(live, own[2], 0.0)
        gain = self.deal.market.gains(calendar.dates, traded)
        payouts = jnp.zeros((0, prices.shape[1]))
        if self.deal.options is not None:
            payouts = discounts[self._places()] * self._payouts(prices)
        exposure = jnp.ones_like(gain) if paths.traded is None else terms.beta * prices[:-1] / traded[:-1]
        step = terms.vol * jnp.sqrt(intervals)
        shift, prices, step = _single((gamma * step, prices / terms.spot, step))
        delta = _single(delta)
        width = _single(terms.vol * jnp.sqrt(calendar.dates[-1]))
        surprise = jnp.minimum(((prices[1:-1] / prices[:-2] - 1) / step[:-1]) ** 2, 25)
        realised = running(
            lambda last, new: _MEMORY * last + (1 - _MEMORY) * new,
            jnp.concatenate([jnp.ones_like(prices[:1]), surprise]),
        )
        now, counts = prices[:-1], np.arange(1, calendar.steps + 1, dtype=np.float32)[:, None]
        past = running(jnp.add, now) / counts, running(jnp.maximum, now), running(jnp.minimum, now)
        left = _single(jnp.sqrt(1 - calendar.dates[:-1, None] / calendar.dates[-1]))
        features = [
            3 * left - 2 + 0 * now,
            _single(positions / calendar.cells() - 1) * 8,
            delta,
            shift,
            realised - 1,
            *((x / now - 1) / width for x in past),
            (counts == 1) + 0 * now,
        ]
        band = jnp.exp(jnp.log(shift**2 + np.float32(tiny() ** 0.2)) / 3) * jnp.cbrt(
            jax.lax.stop_gradient(self.deal.cost) / step
        )
        toll = self.deal.cost * traded[:-1] * discounts[:-1]
        rest = value - value[0], exposure, gain, toll, positions, jnp.sum(owed, axis=0), payouts
        return _single(Batch(jnp.stack(features, axis=1), delta, band, *rest))


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), tree)
