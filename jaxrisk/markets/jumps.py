"""Stocks that jump: Merton's (1976), and Bates's (1996), which also has Heston's variance."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, VOL, number, unchecked
from jaxrisk.core.internals import product_or_zero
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
from jaxrisk.markets.heston import Heston
from jaxrisk.markets.paths import Moves, lognormal_moves
from jaxrisk.numerics import normal
from jaxrisk.numerics.compound_poisson import compound_poisson
from jaxrisk.numerics.contours import Complex


class Merton(Affine):
    """A `Stock` whose log price also jumps, by normal amounts at Poisson times.

    Args:
        spot: today's price.
        drift: the expected yearly total return, jumps included.
        vol: between jumps.
        rate: the interest rate, continuously compounded, or a `Curve`.
        intensity: jumps a year, under the pricing law.
        jump_mean: of a jump in the log price, likewise.
        jump_vol: its standard deviation.
        dividend: the yield, or a `Curve` of it.
        real_intensity: `intensity` in the real world, if jumps earn a premium.
        real_jump_mean: `jump_mean` there.
        cash_dividends: times and amounts. Each comes out of the forward, and pro rata out of each outcome.

    Example:
        >>> market = jr.Merton(100, 0.08, 0.15, 0.03, intensity=0.5, jump_mean=-0.2, jump_vol=0.1)
        >>> market.simulate(1, steps=12, paths=1000, key=jax.random.key(0)).shape
        (1000, 13)
    """

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number(DRIFT)
    vol: Scalar = number(VOL)
    rate: Rate = number(RATE)
    intensity: Scalar = number(NONNEGATIVE, kw_only=True)
    jump_mean: Scalar = number(kw_only=True)
    jump_vol: Scalar = number(NONNEGATIVE, kw_only=True)
    dividend: Rate = number(YIELD, default=0.0, kw_only=True)
    real_intensity: Scalar = number(NONNEGATIVE, default=None, kw_only=True)
    real_jump_mean: Scalar = number(default=None, kw_only=True)
    cash_dividends: Schedule = schedule()
    nodes = 768

    def bumped(self, by: Bump) -> "Merton":
        return unchecked(self.carried(by), vol=self.vol + by.vol)

    def exponent(self, u: Complex, horizon: Scalar) -> tuple[Complex, Any]:
        return _with_jumps(self, u, horizon, -(self.vol**2) * horizon * u * (u + 1j) / 2)

    def typical_vol(self, horizon: Scalar) -> Scalar:
        return jnp.sqrt(self.vol**2 + _jump_variance(self))

    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        first, second = jax.random.split(key)
        moves = lognormal_moves(self.vol, intervals, normal.draw(first, (intervals.size, count)))
        return moves._replace(logs=moves.logs + _jumps(self.real_world(), intervals, second, count))


class Bates(Heston):
    """`Heston` with `Merton`'s jumps. It takes the arguments of both, but for `vol`.

    Args:
        intensity: jumps a year, under the pricing law.
        jump_mean: of a jump in the log price, likewise.
        jump_vol: its standard deviation.
        real_intensity: `intensity` in the real world, if jumps earn a premium.
        real_jump_mean: `jump_mean` there.

    Example:
        >>> variance = {"v0": 0.02, "kappa": 1.5, "theta": 0.03, "xi": 0.4, "rho": -0.7}
        >>> market = jr.Bates(100, 0.08, 0.03, **variance, intensity=0.3, jump_mean=-0.2, jump_vol=0.1)
        >>> print(f"{jr.ES(0.99).floor(market.law(1.0)):.1f}")
        46.8
    """

    intensity: Scalar = number(NONNEGATIVE, kw_only=True)
    jump_mean: Scalar = number(kw_only=True)
    jump_vol: Scalar = number(NONNEGATIVE, kw_only=True)
    real_intensity: Scalar = number(NONNEGATIVE, default=None, kw_only=True)
    real_jump_mean: Scalar = number(default=None, kw_only=True)
    nodes = 768

    def exponent(self, u: Complex, horizon: Scalar) -> tuple[Complex, Any]:
        return _with_jumps(self, u, horizon, Heston.exponent(self, u, horizon)[0])

    def typical_vol(self, horizon: Scalar) -> Scalar:
        return jnp.sqrt(Heston.typical_vol(self, horizon) ** 2 + _jump_variance(self))

    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        first, second = jax.random.split(key)
        moves = Heston.moves(self, intervals, first, count)
        return moves._replace(logs=moves.logs + _jumps(self.real_world(), intervals, second, count))


def _mean_jump(model: Merton | Bates) -> Scalar:
    return jnp.expm1(model.jump_mean + model.jump_vol**2 / 2)


def _jump_variance(model: Merton | Bates) -> Scalar:
    return model.intensity * (model.jump_mean**2 + model.jump_vol**2)


def _with_jumps(
    model: Merton | Bates, u: Complex, horizon: Scalar, diffusion: Complex
) -> tuple[Complex, Any]:
    expected, one = model.intensity * horizon, 1j * u * model.jump_mean - (model.jump_vol * u) ** 2 / 2
    rest = diffusion - expected * (1 + 1j * u * _mean_jump(model))
    return rest + expected * jnp.exp(one), rest.real + expected * jnp.exp(one.real)


def _jumps(model: Merton | Bates, intervals: Vector, key: Key, count: int) -> Matrix:
    """The sum of each step's jumps, less their mean effect."""
    expected = product_or_zero(model.intensity, intervals[:, None])
    return compound_poisson(key, expected, model.jump_mean, model.jump_vol, count) - expected * _mean_jump(
        model
    )
