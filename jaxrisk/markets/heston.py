"""A stock whose variance follows a square-root process (Heston, 1993)."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Key, Scalar, Vector, tiny
from jaxrisk.core.checks import CORRELATION, NONNEGATIVE, POSITIVE, Rule, number, unchecked
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.base import Bump
from jaxrisk.markets.carry import (
    DRIFT,
    RATE,
    YIELD,
    Rate,
    Schedule,
    schedule,
)
from jaxrisk.markets.paths import Moves
from jaxrisk.numerics import normal
from jaxrisk.numerics.contours import Complex
from jaxrisk.numerics.elementary import decay_integral, root_or_zero

_VARIANCE = Rule(
    lambda x: (x >= 0) & (x < 10), "zero or more, and a variance under 10: write 0.04 for a vol of 20 percent"
)
_LEAST_STEPS = 48  # of the scheme over a whole path, however few of its dates are kept


class Heston(Affine):
    """A stock with stochastic volatility. Every solver takes it, and `simulate` draws its paths.

        dS / S = (drift - dividend) dt + √v dW,   dv = kappa (theta - v) dt + xi √v dZ,   corr(W, Z) = rho

    Args:
        spot: today's price.
        drift: the expected yearly total return.
        rate: the interest rate, continuously compounded, or a `Curve`.
        v0: today's variance: 0.04 is a vol of 20%.
        kappa: how fast the variance reverts, under the pricing law.
        theta: the level that it reverts to, likewise.
        xi: the vol of the variance. The Feller condition need not hold.
        rho: the correlation of the price and its variance.
        dividend: the yield, or a `Curve` of it.
        real_kappa: `kappa` in the real world, if variance earns a premium.
        real_theta: `theta` there.
        cash_dividends: times and amounts. Each comes out of the forward, and pro rata out of each outcome.

    Example:
        >>> market = jr.Heston(100, 0.08, 0.03, v0=0.04, kappa=1.5, theta=0.04, xi=0.6, rho=-0.7)
        >>> print(f"{jr.put_price(market, 80, horizon=1).price:.4f}")
        1.6071
    """

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number(DRIFT)
    rate: Rate = number(RATE)
    v0: Scalar = number(_VARIANCE, kw_only=True)
    kappa: Scalar = number(POSITIVE, kw_only=True)
    theta: Scalar = number(POSITIVE, kw_only=True)
    xi: Scalar = number(NONNEGATIVE, kw_only=True)
    rho: Scalar = number(CORRELATION, kw_only=True)
    dividend: Rate = number(YIELD, default=0.0, kw_only=True)
    real_kappa: Scalar = number(POSITIVE, default=None, kw_only=True)
    real_theta: Scalar = number(POSITIVE, default=None, kw_only=True)
    cash_dividends: Schedule = schedule()
    nodes = 288

    def exponent(self, u: Complex, horizon: Scalar) -> tuple[Complex, Any]:
        """Albrecher et al.'s form, which stays on one branch, arranged not to divide by xi."""
        source, damping = u * (u + 1j), self.kappa - 1j * self.rho * self.xi * u
        root = jnp.sqrt(damping**2 + self.xi**2 * source)
        limit, span = -source / (damping + root), -jnp.expm1(-root * horizon) / root
        y = self.xi**2 * limit * span / 2
        small = jnp.abs(y) < 1e-4
        safe = jnp.where(small, 1.0, y)
        ratio = jnp.where(small, 1 - y * (1 / 2 - y * (1 / 3 - y / 4)), jnp.log1p(safe) / safe)
        found = self.kappa * self.theta * limit * (horizon - span * ratio) - self.v0 * source * span / (
            2 + 2 * y
        )
        return found, found.real

    def typical_vol(self, horizon: Scalar) -> Scalar:
        return jnp.sqrt(self.theta + (self.v0 - self.theta) * decay_integral(self.kappa, horizon) / horizon)

    def bumped(self, by: Bump) -> "Heston":
        """Today's vol and the long run's move together."""
        v0, theta = ((root_or_zero(variance) + by.vol) ** 2 for variance in (self.v0, self.theta))
        return unchecked(self.carried(by), v0=v0, theta=theta)

    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        real, parts = self.real_world(), -(-_LEAST_STEPS // intervals.size)

        def step(variance: Vector, inputs: tuple[Scalar, Any]) -> tuple[Vector, Any]:
            own, other = normal.draw(inputs[1], (2, count))
            variance, move = _advance(real, variance, inputs[0], own, other)
            shock = real.rho * own + root_or_zero(1 - real.rho**2) * other
            return variance, (move, shock, variance)

        inputs = jnp.repeat(intervals / parts, parts), jax.random.split(key, parts * intervals.size)
        today = real.v0 * jnp.ones(count)
        logs, shocks, variances = (x.reshape(-1, parts, count) for x in jax.lax.scan(step, today, inputs)[1])
        return Moves(logs.sum(axis=1), shocks.sum(axis=1) / parts**0.5, jnp.vstack([today, variances[:, -1]]))


def _advance(
    model: Heston, variance: Vector, interval: Scalar, own: Vector, other: Vector
) -> tuple[Vector, Vector]:
    """The next variance and the log return, by Andersen's quadratic-exponential scheme (2008).

    Its martingale correction makes the mean price exact.
    """
    kappa, xi, rho = model.kappa, jnp.maximum(model.xi, jnp.finfo(float).eps ** 0.35), model.rho
    span = decay_integral(kappa, interval)
    mean = variance + (model.theta - variance) * kappa * span
    spread = xi**2 * span * (mean - model.theta * kappa * span / 2) / (mean**2 + tiny())
    load = rho / xi + interval * (kappa * rho / xi - 0.5) / 2
    free = interval * (1 - rho**2) / 2
    tilt = load + free / 2

    inverse = 2 / jnp.minimum(spread, 1.5)
    centre = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
    size = mean / (1 + centre)
    squared = size * (jnp.sqrt(centre) + own) ** 2
    squared_mean = tilt * centre * size / (1 - 2 * tilt * size) - jnp.log1p(-2 * tilt * size) / 2

    alive = 2 / (jnp.maximum(spread, 1.5) + 1)
    decay = alive / mean
    jumped = jnp.maximum(jnp.log(alive / normal.cdf(-own)), 0.0) / decay
    jumped_mean = jnp.log(jnp.where(spread > 1.5, 1 - alive + alive * decay / (decay - tilt), 1.0))

    later, log_mean = (jnp.where(spread > 1.5, *x) for x in ((jumped, squared), (jumped_mean, squared_mean)))
    noise = root_or_zero(free * (variance + later)) * other
    return later, load * later - log_mean - free * variance / 2 + noise
