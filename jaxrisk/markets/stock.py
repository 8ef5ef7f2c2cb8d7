"""One stock under geometric Brownian motion, with Black-Scholes prices and implied volatility."""

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, epsilon
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, number
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.base import FlatRate, Market
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import log, once
from jaxrisk.numerics.roots import find_root
from jaxrisk.options import Call, Option, Put


class Stock(FlatRate, Market):
    """`drift` is the expected total return, so the price grows at drift - dividend. All are yearly."""

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number()
    vol: Scalar = number(POSITIVE)
    rate: Scalar = number()
    dividend: Scalar = number(default=0.0)

    def _growing_at(self, total_return: Scalar, horizon: Scalar) -> Lognormal:
        growth = (total_return - self.dividend - 0.5 * self.vol**2) * horizon
        return Lognormal(log(jnp.asarray(self.spot)) + growth, self.vol * jnp.sqrt(horizon))

    def law(self, horizon: Scalar) -> Lognormal:
        return self._growing_at(self.drift, horizon)

    def pricing_law(self, horizon: Scalar) -> Lognormal:
        return self._growing_at(self.rate, horizon)


def time_value(forward: Scalar, strike: Scalar, log_std: Scalar) -> Scalar:
    """Black's undiscounted price of whichever of the call and the put is out of the money."""
    low, high = jnp.where(forward < strike, forward, strike), jnp.where(forward < strike, strike, forward)
    return _out_of_money(low, high, log(high / low), log_std)


@jax.custom_jvp
def _out_of_money(low: Scalar, high: Scalar, distance: Scalar, log_std: Scalar) -> Scalar:
    score = log_std / 2 - distance / log_std
    return low * normal.cdf(score) - high * normal.cdf(score - log_std)


@_out_of_money.defjvp
def _out_of_money_slopes(primals: tuple[Scalar, ...], tangents: tuple[Scalar, ...]) -> tuple[Scalar, Scalar]:
    """The price is flat in the score, so `distance`, which is log(high / low), has no slope of its own."""
    low, high, distance, log_std = primals
    score = log_std / 2 - distance / log_std
    near, far = normal.cdf(score), normal.cdf(score - log_std)
    return low * near - high * far, near * tangents[0] - far * tangents[1] + low * normal.pdf(
        score
    ) * tangents[3]


def implied_log_std(forward: Scalar, strike: Scalar, value: Scalar) -> Scalar:
    """The inverse of `time_value`, for a value between zero and the lesser of forward and strike."""
    low, high = jnp.where(forward < strike, forward, strike), jnp.where(forward < strike, strike, forward)
    distance, share = once(log(high / low)), value / low
    guess = 2.5 * share + distance / jnp.sqrt(1 - 2 * log(share))

    def excess(t: Scalar) -> Scalar:
        return log(_out_of_money(low, high, distance, jnp.exp(t)) / value)

    return jnp.exp(find_root(excess, log(guess), halley=True))


@solver()
def black_scholes(stock: Stock, option: Option) -> Scalar:
    """Today's price of a call, a put or a spread.

    >>> round(float(black_scholes(Stock(100, 0.08, 0.2, 0.03), Put(100, 1))), 3)
    6.458
    """
    legs, law = option.legs(), stock.pricing_law(option.expiry)
    extra = (legs.calls + legs.puts) @ time_value(law.mean(), legs.strikes, law.log_std)
    gap = law.mean() - legs.strikes
    intrinsic = jnp.sum(jnp.where(gap < 0, -legs.puts * gap, legs.calls * gap))
    return stock.discount(option.expiry) * (intrinsic + extra)


class ImpliedVol(Result):
    """The status is UNREACHABLE where no volatility gives the price."""

    vol: Scalar

    @property
    def message(self) -> str:
        reason = "The price is outside the no-arbitrage bounds, so no volatility gives it."
        return super().message.replace(Status.UNREACHABLE.message, reason)


@solver(price=NONNEGATIVE, spot=POSITIVE, rate=FINITE, dividend=FINITE)
def implied_vol(
    option: Call | Put, price: Scalar, *, spot: Scalar, rate: Scalar, dividend: Scalar = 0.0
) -> ImpliedVol:
    """The Black-Scholes volatility at which a call or a put has a price."""
    forward = spot * jnp.exp((rate - dividend) * option.expiry)
    gap = (forward - option.strike) * (1 if isinstance(option, Call) else -1)
    in_money = gap >= 0 if isinstance(option, Call) else gap > 0
    value = price * jnp.exp(rate * option.expiry) - jnp.where(in_money, gap, 0.0)
    possible = (value > jnp.where(in_money, 8 * epsilon() * forward, 0.0)) & (
        value < jnp.minimum(forward, option.strike)
    )
    vol = implied_log_std(forward, option.strike, jnp.where(possible, value, jnp.nan)) / jnp.sqrt(
        option.expiry
    )
    solved = jnp.where(jnp.isfinite(vol), Status.OK, Status.NOT_CONVERGED)
    return ImpliedVol(jnp.where(possible, solved, Status.UNREACHABLE), vol)
