"""A surface of implied vols that is free of arbitrage by construction, and the local vol that it implies.

The price over its forward is a product of two independent martingales. One is a Markov chain on a grid, moved
from expiry to expiry by implicit steps, as in Andreasen and Huge (2011). The other is a narrow lognormal that
makes the law smooth. So each law is a mixture of lognormals, and a later one is always wider.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Key, Matrix, Scalar, Vector
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, number, unchecked
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import solve_tridiagonal
from jaxrisk.instruments.quotes import Listed
from jaxrisk.laws.mixture import Mixture
from jaxrisk.markets.base import Bump
from jaxrisk.markets.carry import DRIFT, RATE, YIELD, Rate, Schedule, schedule
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.paths import Diffusion, Moves
from jaxrisk.numerics import normal

STEPS = 3  # of the chain between two expiries
_LEAST_STEPS = 192  # of a simulated path
_TABLE = np.linspace(-3.5, 3, 160)  # where its local vol is tabled, in the arcsinh of standard deviations


def implicit_step(log_nodes: Vector, variances: Vector) -> Any:
    """A function that moves the chain's probabilities by one step, with these variances of the log price."""
    gaps = jnp.diff(nodes := jnp.exp(log_nodes))
    spread = (variances * nodes**2)[1:-1] / (gaps[1:] + gaps[:-1])
    down, up = jnp.pad(spread / gaps[:-1], 1), jnp.pad(spread / gaps[1:], 1)
    diagonals = -jnp.roll(up, 1), 1 + down + up, -jnp.roll(down, -1)
    return lambda weights: solve_tridiagonal(*diagonals, weights)


def advanced(weights: Vector, log_nodes: Vector, variances: Vector) -> Vector:
    """The chain's probabilities after a time in which it has these variances."""
    step = implicit_step(log_nodes, variances / STEPS)
    for _ in range(STEPS):
        weights = step(weights)
    return weights


class VolSurface(Diffusion):
    """The market that `fit_surface` returns: a stock with a local vol, up to the last expiry.

    Args:
        spot: today's price. The smiles move with it.
        drift: the expected yearly total return, or a `Curve` of it. The real world has the same local vol.
        rate: the interest rate, or a `Curve`.
        dividend: the yield, or a `Curve` of it.
        expiries: rising, in years.
        log_nodes: the chain's states, as logs of the price over its forward. One of them is zero.
        variances: the chain's, yearly, up to each expiry from the one before: [expiry, node].
        smoothing: the yearly variance of the lognormal factor, likewise.
        quotes: the European prices that it was fitted to.
        cash_dividends: times and amounts. They come out of the forward, and pro rata out of each outcome.

    Example:
        >>> surface = jr.fit_surface("examples/acme_options.csv")
        >>> print(f"{surface.forward(0.25):.1f} {surface.vol(90, 0.25):.1%}")
        100.5 30.0%
    """

    spot: Scalar = number(POSITIVE)
    drift: Rate = number(dataclasses.replace(DRIFT, models=(Curve,)))
    rate: Rate = number(RATE)
    dividend: Rate = number(YIELD)
    expiries: Vector = number(POSITIVE.each())
    log_nodes: Vector = number(FINITE.each())
    variances: Matrix = number(NONNEGATIVE.each(2))
    smoothing: Vector = number(POSITIVE.each())
    quotes: Listed | None = None
    cash_dividends: Schedule = schedule()
    tails = 30.0

    def covers(self, horizon: Scalar) -> Flags:
        return super().covers(horizon) & (horizon <= self.expiries[..., -1] * (1 + 1e-6))

    def horizons(self) -> str:
        return f"at most {np.min(self.expiries[..., -1]):g} years, the surface's last expiry"

    def _starts(self) -> Matrix:
        """The chain's probabilities today, and at each expiry but the last."""

        def step(weights: Vector, variances: Vector) -> tuple[Vector, Vector]:
            return advanced(weights, self.log_nodes, variances), weights

        today = 1.0 * (np.arange(self.log_nodes.size) == jnp.argmin(jnp.abs(self.log_nodes)))
        return jax.lax.scan(step, today, self.variances * jnp.diff(self.expiries, prepend=0.0)[:, None])[1]

    def _at(self, time: Scalar) -> tuple[Vector, Scalar, Any, Scalar]:
        """The probabilities, the factor's variance, the next expiry's place, and the time since the last."""
        starts = jnp.append(0.0, self.expiries[:-1])
        place = jnp.sum(self.expiries[:-1] < time)
        since = time - starts[place]
        weights = advanced(self._starts()[place], self.log_nodes, jnp.asarray(self.variances)[place] * since)
        before = jnp.where(np.arange(starts.size) < place, self.smoothing * (self.expiries - starts), 0.0)
        return weights, jnp.sum(before) + jnp.asarray(self.smoothing)[place] * since, place, since

    def _law(self, total_return: Rate, horizon: Scalar) -> Mixture:
        self.check_horizon(horizon)
        return _law(self, self.mean(total_return, horizon), jnp.asarray(horizon, dtype=float))

    def law(self, horizon: Scalar) -> Mixture:
        return self._law(self.drift, horizon)

    def pricing_law(self, horizon: Scalar) -> Mixture:
        return self._law(self.rate, horizon)

    def typical_vol(self, horizon: Scalar) -> Scalar:
        """That of a normal with the same mean distance from the forward, which fat tails hardly move."""
        weights, variance, _, _ = self._at(horizon)
        return jnp.sqrt((np.pi / 2 * (weights @ jnp.abs(self.log_nodes)) ** 2 + variance) / horizon)

    def vol(self, strike: Scalar, expiry: Scalar) -> Scalar:
        """The implied vol. Strikes and expiries broadcast."""
        self.check_horizon(expiry, "expiry")
        return _vol(self, strike, expiry)

    def local_vol(self, spot: Scalar, time: Scalar) -> Scalar:
        """Dupire's vol, at which a diffusion has the surface's prices. Spots and times broadcast."""
        self.check_horizon(time, "time")
        return _local_vol(self, spot, time)

    def local_variances(self, prices: Vector, time: Scalar) -> Vector:
        """The factor's, and the chain's mean given the price, which is Dupire's formula for this law."""
        weights, variance, place, since = self._at(time)
        variances = jnp.asarray(self.variances)[place]
        flows = variances * implicit_step(self.log_nodes, variances * since / STEPS)(weights)
        apart = jnp.log(prices / self.forward(time))[:, None] - self.log_nodes + variance / 2
        exponents = -(apart**2) / (2 * variance)
        kernel = jnp.exp(exponents - jax.lax.stop_gradient(exponents.max(axis=1, keepdims=True)))
        # Where no path goes, the ratio gives way to the nearest node's own variance.
        return jnp.asarray(self.smoothing)[place] + (kernel @ (flows + 1e-12 * variances)) / (
            kernel @ (weights + 1e-12)
        )

    def vol_dates(self) -> Vector:
        return self.expiries[:-1]

    def bumped(self, by: Bump) -> "VolSurface":
        """The law is stretched, which moves a straight smile in parallel. Time leaves each delta its vol."""
        law, shorter = self.pricing_law(by.expiry), 1 - by.time / by.expiry
        wider = 1 + by.vol / law.vol(self.forward(by.expiry), by.expiry)
        return unchecked(
            self.carried(by),
            expiries=self.expiries * shorter,
            log_nodes=self.log_nodes * wider * jnp.sqrt(shorter),
            variances=self.variances * wider**2,
            smoothing=self.smoothing * wider**2,
        )

    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        """Euler's steps in the log price, at the local vol of each one's middle."""
        parts = max(2, -(-_LEAST_STEPS // intervals.size))
        steps = jnp.repeat(intervals / parts, parts)

        def table(time: Scalar) -> tuple[Scalar, Vector]:
            width = self.typical_vol(time) * jnp.sqrt(time)
            return width, self.local_variances(self.forward(time) * jnp.exp(width * np.sinh(_TABLE)), time)

        def step(logs: Vector, inputs: tuple[Any, ...]) -> tuple[Vector, tuple[Vector, ...]]:
            interval, (width, variances), key = inputs
            place = (jnp.arcsinh(logs / width) - _TABLE[0]) / (_TABLE[1] - _TABLE[0])
            variance = jax.scipy.ndimage.map_coordinates(variances, [place], order=1, mode="nearest")
            shock, deviation = normal.draw(key, (count,)), jnp.sqrt(variance * interval)
            move = deviation * (shock - deviation / 2)
            return logs + move, (move, shock, variance)

        inputs = steps, jax.lax.map(table, jnp.cumsum(steps) - steps / 2), jax.random.split(key, steps.size)
        logs, shocks, variances = (
            x.reshape(-1, parts, count) for x in jax.lax.scan(step, jnp.zeros(count), inputs)[1]
        )
        return Moves(
            logs.sum(axis=1),
            shocks.sum(axis=1) / parts**0.5,
            jnp.vstack([variances[:, 0], variances[-1, -1]]),
        )


@jax.jit
def _law(surface: VolSurface, mean: Scalar, horizon: Scalar) -> Mixture:
    weights, variance, _, _ = surface._at(horizon)
    log_means = jnp.log(mean) + surface.log_nodes - variance / 2
    return Mixture(weights, log_means, jnp.full_like(log_means, jnp.sqrt(variance)))


@solver(strike=POSITIVE, expiry=POSITIVE)
def _vol(surface: VolSurface, strike: Scalar, expiry: Scalar) -> Scalar:
    return nan_unless(surface.covers(expiry), surface.pricing_law(expiry).vol(strike, expiry))


@solver(spot=POSITIVE, time=NONNEGATIVE)
def _local_vol(surface: VolSurface, spot: Scalar, time: Scalar) -> Scalar:
    time = jnp.where(time > 0, time, 1e-3 * surface.expiries[0])  # today's law is a point, with no local vol
    return nan_unless(surface.covers(time), jnp.sqrt(surface.local_variances(spot[None], time)[0]))
