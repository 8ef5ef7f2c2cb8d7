"""What the right to exercise early adds to an option's price, so that quotes can be made European."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.numerics.black import time_value
from jaxrisk.numerics.fixed_point import fixed_point
from jaxrisk.numerics.normal import plain_cdf
from jaxrisk.pricing.american import listed_premium

_SCORES = np.linspace(-4.5, 4.5, 46)  # of the price on the day of a cash dividend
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
    spot, vol = forward * np.exp((dividend - rate) * years), np.clip(deviation / np.sqrt(years), *_VOLS)
    columns = np.broadcast_arrays(call, spot, strike, years, rate, dividend, vol, cash, paid)
    rows, premiums = np.array(columns, float).reshape(len(columns), -1), _with_cash if paid else _with_a_yield
    found = in_fixed_blocks(lambda at: premiums(rows[:, at]), columns[0].size, 80)
    return np.maximum(found, 0).reshape(columns[0].shape)


@compiled
def _with_a_yield(rows: Matrix) -> Vector:
    return jax.vmap(listed_premium)(rows[0] > 0, *rows[1:-2])


@compiled
def _with_cash(rows: Matrix) -> Vector:
    """The spot is net of one dividend. It is so large that no option is exercised until just before it."""

    def one(row: Vector) -> Scalar:
        call, spot, strike, years, rate, dividend, vol, cash, paid = row
        width, left, sign = vol * jnp.sqrt(paid), years - paid, 2 * call - 1
        prices = spot * jnp.exp((rate - dividend) * paid + width * (_SCORES - width / 2))
        forwards = prices * jnp.exp((rate - dividend) * left)
        european = jnp.maximum(sign * (forwards - strike), 0) + time_value(
            forwards, strike, vol * jnp.sqrt(left)
        )
        now = sign * (prices + cash * jnp.exp(rate * paid) - strike) - jnp.exp(-rate * left) * european
        later = jax.vmap(lambda price: listed_premium(call > 0, price, strike, left, rate, dividend, vol))(
            prices
        )
        return jnp.exp(-rate * paid) * jnp.maximum(now, later) @ jax.nn.softmax(-(_SCORES**2) / 2)

    return jax.vmap(one, 1)(rows)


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
