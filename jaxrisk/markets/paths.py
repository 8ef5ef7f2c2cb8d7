"""Markets that have paths, and what a trading policy needs to know of them."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Key, Matrix, Scalar, Vector, epsilon, library_for
from jaxrisk.core.checks import CORRELATION, POSITIVE, Model, number, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.core.solver import solver
from jaxrisk.markets.base import Market
from jaxrisk.markets.carry import Carried, Rate, accrued
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import root_or_zero

MOST_PRICES = 250_000_000


class Paths(NamedTuple):
    """Real-world prices [date, path], from today."""

    prices: Matrix
    traded: Matrix | None = None  # the proxy's, where the asset itself is not traded


class Moves(NamedTuple):
    """What is random in some paths."""

    logs: Matrix  # returns [step, path], whose exponentials have a mean of 1
    shocks: Matrix  # the normals that drive them
    variances: Matrix  # yearly, between jumps: [date, path], or what broadcasts to it


class Terms(NamedTuple):
    """A lognormal market that is much like the real one, from which a delta is taken."""

    spot: Scalar
    vol: Scalar
    rate: Scalar
    dividend: Scalar  # the rate, less the asset's growth under the pricing law
    beta: Scalar  # of the asset's return on the traded one's


class Moving(Model):
    """An asset whose paths can be drawn, with whatever is traded to hedge it."""

    @abc.abstractmethod
    def paths(self, dates: Vector, key: Key, count: int) -> Paths:
        """Simulate paths on rising dates, the first of which is zero."""

    @abc.abstractmethod
    def terms(self, horizon: Scalar) -> Terms:
        """The lognormal stand-in up to a horizon."""

    def held_out(self) -> "Moving":
        """What a trained policy is measured on. A model's paths are always new."""
        return self

    def distinct_paths(self) -> float:
        """How many different paths it can give."""
        return np.inf

    def discounts(self, dates: Vector) -> Vector:
        """Today's price of money on each date."""
        return jnp.exp(-self.terms(dates[-1]).rate * dates)

    def gains(self, dates: Vector, traded: Matrix) -> Matrix:
        """What one unit of the traded asset earns over each step, with its dividends, in today's money."""
        return jnp.diff(traded * self.discounts(dates)[:, None], axis=0)


class _Drifting:
    """Not a pytree, so that it fixes no order of fields."""

    drift: Any


class Process(_Drifting, Carried, Market, Moving):
    """One traded asset, with a law at every horizon and paths between them.

    A cash dividend takes its amount from the mean price, in proportion from each path. A `Stock` differs.
    """

    @abc.abstractmethod
    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        """The random part of so many real-world paths."""

    @abc.abstractmethod
    def typical_vol(self, horizon: Scalar) -> Scalar:
        """The yearly deviation of the log price up to a horizon, under the pricing law."""

    def priced(self) -> "Process":
        """The process whose real world is this one's pricing law, but for the drift."""
        return self

    def grown(self, dates: Vector, logs: Matrix, total_return: Rate) -> Matrix:
        """Prices [date, path]. XLA's running sum along a short axis is slower than this loop."""
        sums = jax.lax.scan(lambda log, move: (log + move,) * 2, jnp.zeros_like(logs[0]), logs)[1]
        later = self.mean(total_return, dates[1:, None]) * jnp.exp(sums)
        return jnp.concatenate([self.spot * jnp.ones_like(later[:1]), later])

    def paths(self, dates: Vector, key: Key, count: int) -> Paths:
        return Paths(self.grown(dates, self.moves(jnp.diff(dates), key, count).logs, self.drift))

    def terms(self, horizon: Scalar) -> Terms:
        rate, growth = accrued(self.rate, horizon), jnp.log(self.forward(horizon) / self.spot)
        return Terms(
            self.spot, self.typical_vol(horizon), rate / horizon, (rate - growth) / horizon, jnp.ones(())
        )

    def discounts(self, dates: Vector) -> Vector:
        return self.discount(dates)

    def gains(self, dates: Vector, traded: Matrix) -> Matrix:
        forwards = self.forward(dates[:, None])
        return self.discount(dates[:-1, None]) * (traded[1:] * (forwards[:-1] / forwards[1:]) - traded[:-1])

    def simulate(self, horizon: Scalar, *, steps: int, paths: int, key: Key, pricing: bool = False) -> Matrix:
        """Prices [path, steps + 1] at even dates from today: in the real world, or under the pricing law."""
        whole("steps", steps, 1, 10**5)
        whole("paths", paths, 1, MOST_PRICES // steps)
        self.check_horizon(horizon)
        return _simulate(self, horizon, steps, paths, key, pricing)


class Diffusion(Process):
    """A process whose vol is a function of the price and of time, so that a grid can price its claims."""

    tails: ClassVar[float] = 6.0  # how many standard deviations a grid must reach

    @abc.abstractmethod
    def local_variances(self, prices: Vector, time: Scalar) -> Vector:
        """The yearly variance of the log return, at some prices and one time."""

    def vol_dates(self) -> Vector:
        """The times at which that may jump."""
        return np.zeros(0)

    def ex_dividend(self, prices: Vector, time: Scalar, amount: Scalar) -> Vector:
        """The prices just after one of its cash dividends."""
        return prices / (1 + amount / self.forward(time))


@solver(horizon=POSITIVE)
def _simulate(market: Process, horizon: Scalar, steps: int, paths: int, key: Key, pricing: bool) -> Matrix:
    dates = horizon * np.linspace(0, 1, steps + 1)
    moves = (market.priced() if pricing else market).moves(jnp.diff(dates), key, paths)
    return market.grown(dates, moves.logs, market.rate if pricing else market.drift).T


def lognormal_moves(vol: Scalar, intervals: Vector, shocks: Matrix) -> Moves:
    """`Process.moves` at a constant vol."""
    width = vol * jnp.sqrt(intervals)[:, None]
    return Moves(width * (shocks - width / 2), shocks, jnp.full((intervals.size + 1, 1), vol**2))


class Proxied(Moving):
    """An asset that cannot be traded, and a lognormal proxy that can."""

    asset: Process
    proxy: Process
    corr: Scalar = number(CORRELATION)

    def check(self) -> None:
        if not is_traced(self.consistent()) and not np.all(self.consistent()):
            raise ValueError(f"the market's rate is {self.asset.rate}, but the proxy's is {self.proxy.rate}")

    def consistent(self) -> Flags:
        own, other = (jax.tree.leaves(market.rate) for market in (self.asset, self.proxy))
        if len(own) != len(other) or (len(own) > 1 and own[0].shape != other[0].shape):
            return False
        library = library_for(own, other)
        return library.all(library.stack([abs(x - y) for x, y in zip(own, other)]) < epsilon() ** 0.5, axis=0)

    def paths(self, dates: Vector, key: Key, count: int) -> Paths:
        (first, second), intervals = jax.random.split(key), jnp.diff(dates)
        logs, shocks, _ = self.asset.moves(intervals, first, count)
        shocks = self.corr * shocks + root_or_zero(1 - self.corr**2) * normal.draw(second, shocks.shape)
        own = lognormal_moves(self.proxy.typical_vol(dates[-1]), intervals, shocks).logs
        return Paths(
            self.asset.grown(dates, logs, self.asset.drift), self.proxy.grown(dates, own, self.proxy.drift)
        )

    def terms(self, horizon: Scalar) -> Terms:
        own = self.asset.terms(horizon)
        return own._replace(beta=self.corr * own.vol / self.proxy.typical_vol(horizon))

    def discounts(self, dates: Vector) -> Vector:
        return self.asset.discounts(dates)

    def gains(self, dates: Vector, traded: Matrix) -> Matrix:
        return self.proxy.gains(dates, traded)
