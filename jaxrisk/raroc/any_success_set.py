"""The success sets of a continuous hedge of any payoff of calls and puts that is never negative.

With k = (drift - rate) / vol², the best set is where k log S - log(payoff + surplus × S) is above log λ. On
each straight piece of the payoff that turns at most once, so it is cut into stretches that each cross λ at
most once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon, tiny
from jaxrisk.instruments.options import Option
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import find_root


class Pieces(NamedTuple):
    """The payoff is cash + shares × S between two log prices."""

    start: Vector
    stop: Vector
    cash: Vector
    shares: Vector

    @classmethod
    def of(cls, option: Option, low: Scalar, high: Scalar) -> "Pieces":
        """The payoff's pieces between two log prices."""
        legs = option.legs()
        knots, slopes = legs.in_order()
        anchors, edges = jnp.append(knots[0], knots), jnp.clip(jnp.log(knots), low, high)
        return cls(jnp.append(low, edges), jnp.append(edges, high), legs(anchors) - slopes * anchors, slopes)

    def means(self, law: Lognormal, low: Any, high: Any) -> tuple[Scalar, Scalar, Scalar]:
        """P(A), E[S; A] and E[payoff; A], where A is these intervals of the log price in each piece."""

        def mass(shift: Scalar) -> Any:
            first, last = (normal.tails((x - law.log_mean) / law.log_std - shift) for x in (low, high))
            return jnp.where(first[1] < 0.5, first[1] - last[1], last[0] - first[0])

        chance, asset = mass(0.0), law.mean() * mass(law.log_std)
        return jnp.sum(chance), jnp.sum(asset), jnp.sum(self.cash * chance + self.shares * asset)


def never_negative(option: Option) -> Any:
    """Whether the payoff is zero or more at every price."""
    legs = option.legs()
    points = jnp.concatenate([0 * legs.strikes[:1], legs.strikes, 1e6 * legs.strikes[:1]])
    return jnp.all(legs(points) >= -(epsilon() ** 0.7) * jnp.maximum(points, legs.strikes[0]))


class Family(NamedTuple):
    """The best sets at one surplus, which shrink as log λ rises."""

    pieces: Pieces
    stretches: Matrix  # the log prices at each piece's start, turn and stop
    power: Scalar
    surplus: Scalar
    pricing: Lognormal
    real: Lognormal

    @classmethod
    def of(cls, stock: Stock, option: Option, surplus: Scalar) -> "Family":
        """Where a whole stretch ties, a slight tilt gives its lower prices first."""
        pricing, real = (stock.lognormal(growth, option.expiry) for growth in (stock.rate, stock.drift))
        power = (stock.drift - stock.rate) / stock.vol**2 - epsilon() ** 0.45
        reach = real.log_std * (12 + real.log_std) + jnp.abs(real.log_mean - pricing.log_mean)
        pieces = Pieces.of(option, *jax.lax.stop_gradient((real.log_mean - reach, real.log_mean + reach)))
        turn = jax.lax.stop_gradient(divide(power * pieces.cash, (pieces.shares + surplus) * (1 - power)))
        turn = jnp.clip(jnp.log(jnp.maximum(turn, tiny())), pieces.start, pieces.stop)
        return cls(pieces, jnp.stack([pieces.start, turn, pieces.stop]), power, surplus, pricing, real)

    def _merit(self, log_price: Any) -> Any:
        paid = self.pieces.cash + (self.pieces.shares + self.surplus) * jnp.exp(log_price)
        return self.power * log_price - jnp.log(jnp.maximum(paid, epsilon() * jnp.exp(self.real.log_mean)))

    def at(self, level: Scalar) -> tuple[Matrix, Matrix]:
        """The interval of log prices that succeeds in each stretch, which may be empty."""
        start, stop = self.stretches[:-1], self.stretches[1:]
        first, last = self._merit(start) > level, self._merit(stop) > level
        fixed = jax.lax.stop_gradient((start, stop))
        middle = (fixed[0] + fixed[1]) / 2

        def excess(x: Matrix) -> Matrix:
            return jnp.where(first == last, x - middle, jnp.where(last, 1, -1) * (self._merit(x) - level))

        root = find_root(excess, middle, *fixed, scale=1e-3 * self.real.log_std, residual=epsilon() ** 0.6)
        return jnp.where(first | ~last, start, root), jnp.where(last, stop, jnp.where(first, root, start))

    def cost(self, sets: tuple[Matrix, Matrix]) -> Scalar:
        """The claim's price at expiry."""
        _, asset, won = self.pieces.means(self.pricing, *sets)
        return won + self.surplus * asset

    def outcome(self, sets: tuple[Matrix, Matrix]) -> tuple[Scalar, Scalar, Scalar]:
        """The real-world probability of success, the mean gain and the mean shortfall."""
        chance, asset, _ = self.pieces.means(self.real, *sets)
        gaps = jnp.stack([self.stretches[:-1], sets[1]]), jnp.stack([sets[0], self.stretches[1:]])
        return chance, self.surplus * asset, self.pieces.means(self.real, *gaps)[2]

    def level_where(self, excess: Callable[[tuple[Matrix, Matrix]], Scalar]) -> Scalar:
        """The log λ at which a function of the set, which rises as that shrinks, is zero."""
        merits = jax.lax.stop_gradient(self._merit(self.stretches))
        ends = jnp.min(merits) - 1, jnp.max(merits) + 1
        return find_root(
            lambda level: excess(self.at(level)),
            jnp.median(merits),
            *ends,
            scale=1e-3,
            residual=epsilon() ** 0.7,
        )

    def intervals(self, sets: tuple[Matrix, Matrix]) -> Matrix:
        """The set as prices [interval, 2], joined and in order. Rows that are not needed are infinite."""
        low, high = (x.T.ravel() for x in sets)
        used = high > low

        def ends(own: Vector, other: Vector) -> Vector:
            inner = jnp.any(
                used & (jnp.abs(own[:, None] - other) < epsilon() ** 0.7) & ~jnp.eye(own.size, dtype=bool),
                axis=-1,
            )
            return jnp.sort(jnp.where(used & ~inner, own, jnp.inf))[: self.pieces.cash.size + 1]

        logs = jnp.stack([ends(low, high), ends(high, low)], axis=-1)
        bottom, top = self.stretches[0, 0], self.stretches[-1, -1]
        return jnp.where(
            logs <= bottom, 0.0, jnp.where(logs >= top, jnp.inf, jnp.exp(jnp.clip(logs, bottom, top)))
        )
