"""What the right to exercise early adds to an option's price, so that quotes can be made European."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.early_exercise import American
from jaxrisk.instruments.options import Call, Put
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics.fixed_point import fixed_point
from jaxrisk.numerics.normal import plain_cdf
from jaxrisk.pricing.american import listed_premium
from jaxrisk.pricing.grid import grid_values

_VOLS = 0.01, 4.9  # beyond which a quote is taken for noise


class Carry(NamedTuple):
    """What takes a spot to one expiry."""

    forward: Any
    rate: Any
    dividend: Any
    years: float
    cash: Any = 0.0  # the worth today of one large dividend,
    paid: float = 0.0  # and the years until it is paid


def exercise_premium(carry: Carry, strike: Any, call: Any, deviation: Any) -> np.ndarray:
    """The American price less the European one, under Black-Scholes with this deviation of the log price."""
    forward, rate, dividend, years, cash, paid = carry
    spot = forward * np.exp((dividend - rate) * years) + (cash if paid else 0.0)
    # Before a cash dividend the price is higher, so a lower vol gives it the same deviation.
    vol = np.clip(deviation / np.sqrt(years + paid * ((spot / (spot - cash * (paid > 0))) ** 2 - 1)), *_VOLS)
    columns = np.broadcast_arrays(
        spot, strike, years, rate, dividend, vol, cash * np.exp(rate * paid), paid, call
    )
    rows, call = np.array(columns[:-1], float).reshape(8, -1), columns[-1].ravel().astype(bool)
    found = np.zeros(call.size)
    if not paid:
        found = in_fixed_blocks(lambda at: _with_a_yield(call[at], rows[:6, at]), call.size, 80)
    for kind, own in ((Call, call), (Put, ~call)):
        if paid and own.any():
            found[own] = in_fixed_blocks(
                lambda at, x=rows[:, own], kind=kind: _with_cash(kind, x[:, at]), own.sum(), 36
            )
    return np.maximum(found, 0).reshape(columns[0].shape)


@compiled
def _with_a_yield(call: Any, rows: Any) -> Any:
    return jax.vmap(listed_premium)(call, *rows)


@compiled
def _with_cash(kind: type[Call | Put], rows: Any) -> Any:
    """One coarse grid is enough, since most of its error is the same in both prices."""

    def one(
        spot: Scalar,
        strike: Scalar,
        years: Scalar,
        rate: Scalar,
        dividend: Scalar,
        vol: Scalar,
        cash: Scalar,
        paid: Scalar,
    ) -> Scalar:
        stock = Stock(spot, 0.0, vol, jnp.clip(rate, -0.99, 0.99), dividend, cash_dividends=(paid, cash))
        american, european = (
            grid_values(stock, x, 1)[0] for x in (American(kind(strike, years)), kind(strike, years))
        )
        return american - european

    return jax.vmap(one)(*rows)


def quoted_deviations(carry: Carry, strike: np.ndarray, call: Any, price: np.ndarray) -> np.ndarray:
    """Black's deviation for each European price. One with no time value gets next to none."""
    ceiling = np.minimum(carry.forward, strike)
    intrinsic = np.maximum(np.where(call, 1, -1) * (carry.forward - strike), 0)
    value = np.clip(price * np.exp(carry.rate * carry.years) - intrinsic, 1e-9 * ceiling, 0.99 * ceiling)
    distance, low, high = (
        np.abs(np.log(strike / carry.forward)),
        np.zeros(strike.size),
        np.full(strike.size, 8.0),
    )
    for _ in range(30):  # in NumPy, since tracing `implied_log_std` takes longer than all of a job's calls
        score = (middle := (low + high) / 2) / 2 - distance / middle
        over = ceiling * (plain_cdf(score) - np.exp(distance) * plain_cdf(score - middle)) > value
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return (low + high) / 2


def quoted_premium(carry: Carry, strike: np.ndarray, call: Any, price: np.ndarray) -> np.ndarray:
    """The part of each American price that pays for early exercise, at the option's own implied vol."""

    def at_own_vol(premium: np.ndarray) -> np.ndarray:
        return exercise_premium(carry, strike, call, quoted_deviations(carry, strike, call, price - premium))

    tolerance = 1e-3 * price + 1e-6 * strike
    return fixed_point(at_own_vol, np.zeros(strike.size), tolerance, "the quotes' premium for early exercise")
