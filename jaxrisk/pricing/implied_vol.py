"""The volatility that a price implies."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, epsilon, is_float32, precision
from jaxrisk.core.checks import NONNEGATIVE, check_kind, unchecked
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.instruments.early_exercise import American, Early
from jaxrisk.instruments.options import Call, Put
from jaxrisk.markets.carry import Rate, Schedule, accrued
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std
from jaxrisk.numerics.roots import implicit, search, with_slope
from jaxrisk.pricing.european import by_formula
from jaxrisk.pricing.methods import Method, method_for

_VOLS = 1e-3, 10.0  # between which a search looks


class ImpliedVol(Result):
    """What `implied_vol` returns.

    Its status is UNREACHABLE if the price does not fix the vol to six digits, or three in float32.

    Attributes:
        vol: yearly.

    Example:
        >>> jr.Status(int(jr.implied_vol(jr.Put(100, 1), 99, spot=100, rate=0.03).status)).name
        'UNREACHABLE'
    """

    vol: Scalar

    @property
    def message(self) -> str:
        reason = (
            "No volatility can be read from the price: it is outside the no-arbitrage bounds, or so near one "
            "that rounding hides its time value."
        )
        return super().message.replace(Status.UNREACHABLE.message, reason)


def implied_vol(
    option: Call | Put | Early,
    price: Scalar,
    *,
    spot: Scalar,
    rate: Rate,
    dividend: Rate = 0.0,
    cash_dividends: Schedule = None,
) -> ImpliedVol:
    """The vol of the `Stock` on which a call or a put has a price.

    Args:
        option: a `Call` or a `Put`, which may be `American` or `Bermudan`.
        price: today's.
        spot: the underlying's price.
        rate: the interest rate, continuously compounded, or a `Curve`.
        dividend: the yield, or a `Curve` of it.
        cash_dividends: times and amounts.

    Returns:
        The volatility, and a status.

    Example:
        >>> print(f"{jr.implied_vol(jr.American(jr.Put(100, 1)), 6.743, spot=100, rate=0.03).vol:.4f}")
        0.2000
    """
    check_kind("option", option, Call, Put, Early)
    stock = Stock(spot, 0.0, 1.0, rate, dividend, cash_dividends=cash_dividends)
    with jax.ensure_compile_time_eval():
        method = method_for(stock, option)
    if method is not by_formula or isinstance(option, Early):
        return _by_search(option, price, stock, method)
    single = any(map(is_float32, jax.tree.leaves((option, price, spot)))) or precision().bits == 32
    return _by_black(option, price, stock, single)


@solver(price=NONNEGATIVE)
def _by_search(option: Any, price: Scalar, stock: Stock, method: Method) -> ImpliedVol:
    """Newton's method on the log of the vol. A price that exercise today would pay fixes none."""

    def excess(log_vol: Scalar) -> Scalar:
        return method(unchecked(stock, vol=jnp.exp(log_vol)), option).value - price

    plain = getattr(option, "option", option)
    guess = jnp.nan_to_num(_by_black(plain, price, stock, False).vol, nan=0.3)
    root = search(excess, jnp.log(guess), *np.log(_VOLS), scale=0.5)
    miss, slope = jax.lax.stop_gradient(with_slope(excess, root.value))
    fixed = (jnp.abs(miss) <= 1e-6 * slope) & (slope > epsilon() ** 0.6 * plain.strike)
    if isinstance(option, American):
        fixed &= price > option.sign * (stock.spot - plain.strike) + epsilon() ** 0.6 * plain.strike
    status = jnp.select([jnp.isnan(miss), ~fixed], [Status.NOT_CONVERGED, Status.UNREACHABLE], Status.OK)
    return ImpliedVol(status, jnp.exp(implicit(excess, root.value)))


@solver(price=NONNEGATIVE)
def _by_black(option: Call | Put, price: Scalar, stock: Stock, single: bool) -> ImpliedVol:
    """`single` says that the inputs may have been rounded to float32."""
    floats = np.finfo(np.float32 if single else np.float64)
    epsilon = float(floats.eps)
    forward, interest = stock.forward(option.expiry), accrued(stock.rate, option.expiry)
    gap = (forward - option.strike) * (1 if isinstance(option, Call) else -1)
    in_money = gap >= 0 if isinstance(option, Call) else gap > 0
    value = price * jnp.exp(interest) - jnp.where(in_money, gap, 0.0)
    low, high = jnp.minimum(forward, option.strike), jnp.maximum(forward, option.strike)
    possible = (value > high * float(floats.tiny) / epsilon) & (value < low)
    log_std = implied_log_std(forward, option.strike, jnp.where(possible, value, jnp.nan))
    # The time value is a difference of larger numbers. Their rounding must not move the vol by much.
    score = log_std / 2 - log(high / low) / log_std
    bell = low * normal.pdf(score)
    larger = value + 2 * bell * (1 + jnp.abs(score)) + jnp.where(in_money, high, 0.0)
    rounding = (
        2 * epsilon * larger * (1 + jnp.abs(interest) + jnp.abs(accrued(stock.dividend, option.expiry)))
    )
    lost = ~possible | (rounding > epsilon**0.4 * bell * log_std)
    solved = jnp.where(jnp.isfinite(log_std), Status.OK, Status.NOT_CONVERGED)
    return ImpliedVol(jnp.where(lost, Status.UNREACHABLE, solved), log_std / jnp.sqrt(option.expiry))
