"""American puts on a lognormal stock, by the method of Andersen, Lake and Offengenden (2016).

The price is the European one, and an integral over the exercise boundary. That boundary meets the
smooth-pasting condition at Chebyshev points. Two things differ from the paper. The boundary's log, over the
square root of the time left, is a polynomial in the fourth root, which keeps it smooth where the rate is near
the dividend. And Newton's method replaces the fixed-point iteration: it takes three or four steps, and does
not oscillate at low vols.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyvander

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, tiny
from jaxrisk.core.internals import custom_jvp, unvmap_any
from jaxrisk.core.tuning import by_small_blocks, log, polynomial, solve_small
from jaxrisk.numerics import normal
from jaxrisk.pricing.valuation import Valuation


class _Rule(NamedTuple):
    """A quadrature over an option's life, in an angle that takes out the square roots at both ends."""

    elapsed: Vector  # the root of the share of the life that has passed
    left: Vector  # and of the share that is left
    weights: Vector

    @classmethod
    def of(cls, count: int, power: int) -> "_Rule":
        """A higher power crowds the points towards today, as a spot near the boundary needs."""
        points, weights = legendre.leggauss(count)
        points = (points + 1) / 2
        angles = np.pi / 2 * points**power
        slopes = np.pi / 4 * power * points ** (power - 1) * np.sin(2 * angles)
        return cls(np.sin(angles), np.cos(angles), weights * slopes)


_NODES, _MOST_STEPS = 8, 40
_LAST_STEP = 1e-3  # of the boundary's depth; the error that it leaves is about its square
_SETTLED = 10.0  # after so many of its time scales, the boundary is the perpetual option's
_INNER, _FINE, _COARSE = _Rule.of(9, 1), _Rule.of(48, 2), _Rule.of(28, 2)


def _powers(roots: np.ndarray, count: int = _NODES) -> np.ndarray:
    return roots[..., None] * polyvander(2 * np.sqrt(roots) - 1, count - 1)


# The root of each node's share of the time. The two Chebyshev points nearest the expiry would add nothing.
_ROOTS = ((1 - np.cos(np.pi * np.arange(3, _NODES + 3) / (_NODES + 2))) / 2) ** 2
_TO_POWERS = np.linalg.inv(_powers(_ROOTS))
# The same through all nodes but one, whose boundary shows the error of the whole.
_WITHOUT = [
    np.insert(np.linalg.inv(_powers(np.delete(_ROOTS, node), _NODES - 1)), node, 0, axis=1) for node in (1, 5)
]

# The points of all nodes' integrals, in one row. Each node's last is its European put.
_OWNERS = np.repeat(np.eye(_NODES), _INNER.left.size + 1, axis=0)
_IS_EUROPEAN = np.tile(np.append(0 * _INNER.left, 1), _NODES)
_ELAPSED = np.outer(_ROOTS, np.append(_INNER.elapsed, 1)).ravel()
_WEIGHTS = np.outer(_ROOTS**2, np.append(_INNER.weights, 0)).ravel()
_LATER = _powers(np.outer(_ROOTS, np.append(_INNER.left, 0)).ravel()) @ _TO_POWERS  # the depth at each
_GAPS = _LATER - _OWNERS
_TO_JACOBIAN = (_OWNERS[:, :, None] * _GAPS[:, None, :]).reshape(len(_GAPS), -1)


def has_two_boundaries(rate: Scalar, dividend: Scalar) -> Flags:
    """Whether a put is exercised only between two prices, which this method does not cover."""
    return (dividend < rate) & (rate < 0)


class _Market(NamedTuple):
    """What the boundary depends on."""

    span: Scalar  # the time before the expiry in which it moves
    rate: Scalar
    dividend: Scalar
    vol: Scalar
    log_last: Scalar  # its log at the expiry

    def first_guess(self) -> Vector:
        """Its log's depth under that: the limit near the expiry, bent towards the perpetual put's."""
        span, rate, dividend, vol, log_last = self
        time, drift = span * _ROOTS**2, rate - dividend - vol**2 / 2
        width = vol * jnp.sqrt(time)
        carry = 4 * (rate - dividend) ** 2 + (rate * width) ** 2
        score = jnp.sqrt(log(1.5 + vol**2 / (2 * np.pi * time * carry)))
        score = jnp.where(dividend > rate, 0.64 + (score - 0.64) * jnp.exp(log_last / (1.5 * width)), score)
        perpetual = log_last + jnp.log1p(vol**2 / (drift + jnp.sqrt(drift**2 + 2 * rate * vol**2) + tiny()))
        return score * width / jnp.hypot(1, score * width / perpetual)

    def pasting(self) -> Callable[[Vector], tuple[Vector, Matrix]]:
        """A function from the depths to how far each node's delta is from -1, and the Jacobian of that.

        The condition is two positive sums that must be equal. The log of their ratio is nearly linear.
        """
        span, rate, dividend, vol, log_last = self
        time, inverse = span * _ELAPSED**2, 1 / (vol * jnp.sqrt(span)) * (1 / _ELAPSED)
        centre = (_IS_EUROPEAN * log_last + (rate - dividend + vol**2 / 2) * time) * inverse
        kept, yielded = jnp.exp(-dividend * time), jnp.where(dividend > 0, dividend, 0.0)
        weights = span * _WEIGHTS * kept
        on_left, on_right = (yielded - dividend) * weights, _IS_EUROPEAN * kept + yielded * weights

        def at(depths: Vector) -> tuple[Vector, Matrix]:
            score = (_GAPS @ depths) * inverse + centre
            interest, bell = rate * jnp.exp(_LATER @ depths - log_last), normal.pdf(score) * inverse
            flow, below = weights * bell * (interest - dividend), normal.cdf(score)
            left, right = (flow + on_left * below) @ _OWNERS, (on_right * below) @ _OWNERS
            per_left, per_right = _OWNERS @ (1 / left), _OWNERS @ (1 / right)
            by_gap = (flow * score * inverse - on_left * bell) * per_left + on_right * bell * per_right
            by_depth = weights * bell * interest * per_left  # at each point, which is its gap and its node's
            jacobian = ((by_depth - by_gap) @ _TO_JACOBIAN).reshape(_NODES, _NODES)
            return log(left / right), jacobian + (by_depth @ _OWNERS) * np.eye(_NODES)

        return at

    def depths(self) -> Vector:
        """The solution, with implicit derivatives. It is NaN if Newton's method does not converge."""
        return _with_derivatives(self, by_small_blocks(_Market._solved)(jax.lax.stop_gradient(self)))

    def _solved(self) -> Vector:
        pasting = self.pasting()

        def step(state: tuple[Vector, Scalar, int]) -> tuple[Vector, Scalar, int]:
            depths, (miss, jacobian) = state[0], pasting(state[0])
            moved = jnp.clip(depths - solve_small(jacobian, miss), depths / 2, 2 * depths)
            return moved, jnp.max(jnp.abs(moved - depths)) / moved[-1], state[2] + 1

        def unsettled(state: tuple[Vector, Scalar, int]) -> Any:
            return unvmap_any(state[1] > _LAST_STEP) & (state[2] < _MOST_STEPS)

        depths, change, _ = jax.lax.while_loop(unsettled, step, (self.first_guess(), jnp.ones(()), 0))
        return jnp.where(change <= _LAST_STEP, depths, jnp.nan)


@custom_jvp
def _with_derivatives(market: _Market, depths: Vector) -> Vector:
    return depths


@_with_derivatives.defjvp
def _depths_slope(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Vector, Vector]:
    depths = _with_derivatives(*primals)
    _, change, jacobian = jax.jvp(
        lambda market: market.pasting()(depths), primals[:1], tangents[:1], has_aux=True
    )
    return depths, -solve_small(jacobian, np.eye(_NODES)) @ change


class Boundary(NamedTuple):
    """The prices at or under which a put struck at 1 is exercised."""

    expiry: Scalar
    exercised: Flags  # whether it ever is before its expiry; if not, the other fields are stand-ins
    market: _Market
    depths: Vector

    @classmethod
    def of(cls, expiry: Scalar, rate: Scalar, dividend: Scalar, vol: Scalar) -> "Boundary":
        """Solve for it."""
        exercised = (rate > 0) | ((rate == 0) & (dividend < 0))
        rate, dividend, vol = (
            jnp.where(exercised, *pair) for pair in zip((rate, dividend, vol), (0.05, 0, 0.3))
        )
        scales = expiry * (rate + (rate - dividend - vol**2 / 2) ** 2 / (2 * vol**2))
        log_last = log(jnp.where(dividend > rate, rate / jnp.where(dividend > rate, dividend, 1.0), 1.0))
        market = _Market(expiry / jnp.maximum(scales / _SETTLED, 1.0), rate, dividend, vol, log_last)
        return cls(expiry, exercised, market, market.depths())

    def log_at(self, root_left: Scalar, to_powers: Matrix = _TO_POWERS) -> Scalar:
        """Its log, at the root of the share of the life that is left."""
        fourth_root = root_left**0.5 * (self.expiry / self.market.span) ** 0.25
        fourth_root = jnp.where(fourth_root > 1, 1.0, fourth_root)
        return self.market.log_last - fourth_root**2 * polynomial(
            list(to_powers @ self.depths), 2 * fourth_root - 1
        )

    def is_reached(self, spot: Scalar) -> Flags:
        """Whether the put is exercised today."""
        return self.exercised & (log(spot) <= self.market.log_last - self.depths[-1])

    def _premium(self, spot: Scalar, rule: _Rule, to_powers: Matrix = _TO_POWERS) -> Scalar:
        """The interest on the strike, less the dividends, while the price is under the boundary."""
        _, rate, dividend, vol, _ = self.market
        time, width = self.expiry * rule.elapsed**2, vol * jnp.sqrt(self.expiry) * rule.elapsed
        score = (self.log_at(rule.left, to_powers) - log(spot) - (rate - dividend) * time) / width + width / 2
        interest = rate * jnp.exp(-rate * time) * normal.cdf(score)
        dividends = dividend * spot * jnp.exp(-dividend * time) * normal.cdf(score - width)
        return self.expiry * ((interest - dividends) @ rule.weights)

    def premium(self, spot: Scalar) -> Valuation:
        """What early exercise adds to the European put."""
        value, coarse = self._premium(spot, _FINE), self._premium(spot, _COARSE)
        rougher = (self._premium(spot, _COARSE, to_powers) - coarse for to_powers in _WITHOUT)
        # What the nodes' own integrals leave was measured against 28 nodes, with 48 points each.
        scale = 1e-6 * self.market.vol * jnp.sqrt(self.expiry)
        rest = 1e-4 * value + scale * jnp.tanh(3e-3 * value / scale)
        return Valuation.of(value, 2 * (coarse - value), *(x / 4 for x in rougher), rest).times(
            self.exercised
        )
