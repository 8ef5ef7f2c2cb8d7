"""What the right to exercise early adds to an option's price, so that quotes can be made European."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.numerics.black import implied_log_std, time_value
from jaxrisk.numerics.fixed_point import fixed_point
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
    forward, rate, dividend, years, _, paid = carry
    spot, vol = forward * np.exp((dividend - rate) * years), np.clip(deviation / np.sqrt(years), *_VOLS)
    if paid:
        return _beside_cash(
            carry, *(x[..., None] for x in np.broadcast_arrays(call, spot, strike, rate, dividend, vol))
        )
    return listed_premium(call, spot, strike, years, rate, dividend, vol).clip(0)


def _beside_cash(
    carry: Carry, call: Any, spot: Any, strike: Any, rate: Any, dividend: Any, vol: Any
) -> np.ndarray:
    """The spot is net of one large dividend. A call is exercised just before it, and a put only after it."""
    width, left, discount = vol * carry.paid**0.5, carry.years - carry.paid, np.exp(-rate * carry.paid)

    def prices(scores: np.ndarray) -> np.ndarray:
        return spot * np.exp((rate - dividend) * carry.paid + width * (scores - width / 2))

    scores, weights = np.polynomial.hermite_e.hermegauss(7)
    later = listed_premium(call, prices(scores), strike, left, rate, dividend, vol).clip(0)
    after = later @ weights / weights.sum()
    forwards, deviation = prices(_SCORES) * np.exp((rate - dividend) * left), vol * left**0.5
    held = np.exp(-rate * left) * (time_value(forwards, strike, deviation) + np.maximum(forwards - strike, 0))
    weights = np.exp(-(_SCORES**2) / 2)
    gain = prices(_SCORES) + np.expand_dims(carry.cash, -1) / discount - strike - held
    return discount[..., 0] * np.maximum(after, (call * np.maximum(gain, 0)) @ weights / weights.sum())


def quoted_deviations(carry: Carry, strike: np.ndarray, call: Any, price: np.ndarray) -> np.ndarray:
    """Black's deviation for each European price. One with no time value gets next to none."""
    ceiling = np.minimum(carry.forward, strike)
    intrinsic = np.maximum(np.where(call, 1, -1) * (carry.forward - strike), 0)
    value = np.clip(price * np.exp(carry.rate * carry.years) - intrinsic, 1e-9 * ceiling, 0.99 * ceiling)
    return implied_log_std(carry.forward, strike, value)


def quoted_premium(carry: Carry, strike: np.ndarray, call: Any, price: np.ndarray) -> np.ndarray:
    """The part of each American price that pays for early exercise, at the option's own implied vol."""

    def at_own_vol(premium: np.ndarray) -> np.ndarray:
        return exercise_premium(carry, strike, call, quoted_deviations(carry, strike, call, price - premium))

    tolerance = 1e-3 * price + 1e-6 * strike
    return fixed_point(at_own_vol, np.zeros(strike.size), tolerance, "the quotes' premium for early exercise")
