"""One stock under geometric Brownian motion."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector
from jaxrisk.core.checks import POSITIVE, VOL, number, unchecked
from jaxrisk.core.tuning import log
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.laws.mixture import PARTS, Mixture
from jaxrisk.markets.base import Bump
from jaxrisk.markets.carry import DRIFT, RATE, YIELD, Rate, Schedule, schedule
from jaxrisk.markets.paths import Diffusion, Moves, lognormal_moves
from jaxrisk.numerics import normal

_SCORES, _PART_WIDTH = np.linspace(-8, 9, PARTS), 0.2  # of the mixture, in standard deviations
_WORTHLESS = 1e-9  # the share of the spot that a dividend leaves of a price that cannot pay it


class Stock(Diffusion):
    """One asset under geometric Brownian motion.

    Args:
        spot: today's price.
        drift: the expected yearly total return, so that the price grows at drift - dividend.
        vol: yearly.
        rate: the interest rate, continuously compounded, or a `Curve`.
        dividend: the yield, or a `Curve` of it.
        cash_dividends: times and amounts. The price drops by each amount, and has its `vol` in between.

    Example:
        >>> print(f"{jr.Stock(100, 0.08, 0.2, 0.03, cash_dividends=([0.25, 0.75], [1, 1])).forward(1.0):.2f}")
        101.02
    """

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number(DRIFT)
    vol: Scalar = number(VOL)
    rate: Rate = number(RATE)
    dividend: Rate = number(YIELD, default=0.0)
    cash_dividends: Schedule = schedule()

    def lognormal(self, total_return: Rate, horizon: Scalar) -> Lognormal:
        """The law under a total return, if there were no cash dividends."""
        growth = self.log_growth(total_return, horizon) - 0.5 * self.vol**2 * horizon
        return Lognormal(log(jnp.asarray(self.spot)) + growth, self.vol * jnp.sqrt(horizon))

    def _after_dividends(self, total_return: Rate, horizon: Scalar) -> Lognormal | Mixture:
        """The price is a lognormal, less one for each dividend.

        Given most of the first one's shock their sum is narrow, so a lognormal with its mean and variance
        stands for it.
        """
        if (cash := self.payments()) is None:
            return self.lognormal(total_return, horizon)
        paid = cash.times <= horizon
        times = jnp.append(0.0, jnp.where(paid, cash.times, 0.0))
        growth = jnp.exp(self.log_growth(total_return, horizon) - self.log_growth(total_return, times))
        variances = self.vol**2 * (horizon - times)
        loadings = variances * jnp.sqrt((1 - _PART_WIDTH**2) / variances[0])
        terms = jnp.append(self.spot, -cash.amounts * paid) * growth
        terms *= jnp.exp(loadings * (_SCORES[:, None] - loadings / 2))
        covariances = jnp.expm1(jnp.minimum(variances, variances[:, None]) - jnp.outer(loadings, loadings))
        means = jnp.maximum(terms.sum(axis=1), _WORTHLESS * self.spot)
        widths = jnp.minimum(
            jnp.log1p(jnp.sum(terms @ covariances * terms, axis=1) / means**2), 1 + variances[0] / 16
        )
        return Mixture(jax.nn.softmax(-(_SCORES**2) / 2), jnp.log(means) - widths / 2, jnp.sqrt(widths))

    def law(self, horizon: Scalar) -> Lognormal | Mixture:
        return self._after_dividends(self.drift, horizon)

    def pricing_law(self, horizon: Scalar) -> Lognormal | Mixture:
        return self._after_dividends(self.rate, horizon)

    def typical_vol(self, horizon: Scalar) -> Scalar:
        return self.vol

    def local_variances(self, prices: Vector, time: Scalar) -> Vector:
        return jnp.full_like(prices, self.vol**2)

    def ex_dividend(self, prices: Vector, time: Scalar, amount: Scalar) -> Vector:
        return jnp.maximum(prices - amount, 0.0)

    def bumped(self, by: Bump) -> "Stock":
        return unchecked(self.carried(by), vol=self.vol + by.vol)

    def moves(self, intervals: Vector, key: Key, count: int) -> Moves:
        return lognormal_moves(self.vol, intervals, normal.draw(key, (intervals.size, count)))

    def grown(self, dates: Vector, logs: Matrix, total_return: Rate) -> Matrix:
        """A dividend within a step gets the mean return of the rest of it, given that of the whole."""
        if (cash := self.payments()) is None:
            return super().grown(dates, logs, total_return)

        def step(prices: Vector, inputs: tuple[Scalar, Scalar, Vector]) -> tuple[Vector, Vector]:
            start, end, move = inputs
            within = (cash.times > start) & (cash.times <= end)
            times = jnp.where(within, cash.times, end)
            growth = jnp.exp(
                self.log_growth(total_return, end) - self.log_growth(total_return, jnp.append(start, times))
            )
            owed = cash.amounts * within * growth[1:]
            left = owed @ (end - times) / (jnp.sum(owed) + _WORTHLESS)
            share = left / jnp.maximum(end - start, _WORTHLESS)
            paid = jnp.sum(owed) * jnp.exp(share * move + self.vol**2 * left * (1 - share) / 2)
            prices = jnp.maximum(prices * growth[0] * jnp.exp(move) - paid, _WORTHLESS * self.spot)
            return prices, prices

        today = self.spot * jnp.ones_like(logs[0])
        return jnp.concatenate([today[None], jax.lax.scan(step, today, (dates[:-1], dates[1:], logs))[1]])

    def gains(self, dates: Vector, traded: Matrix) -> Matrix:
        dates = dates[:, None]
        growth, forwards = jnp.exp(jnp.diff(self.log_growth(self.rate, dates), axis=0)), self.forward(dates)
        paid = 0.0 if self.cash_dividends is None else forwards[:-1] * growth - forwards[1:]
        return self.discount(dates[:-1]) * ((traded[1:] + paid) * (1 / growth) - traded[:-1])
