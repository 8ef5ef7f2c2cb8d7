"""Black's formula for an option's time value, and its inverse. NumPy's arrays stay in NumPy."""

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, library_of
from jaxrisk.core.internals import custom_jvp
from jaxrisk.core.tuning import computed_once, log
from jaxrisk.numerics import normal
from jaxrisk.numerics.roots import bisect, find_root


def time_value(forward: Scalar, strike: Scalar, log_std: Scalar) -> Scalar:
    """Black's undiscounted price of whichever of the call and the put is out of the money."""
    if library_of(forward, strike, log_std) is np:
        low, high = np.minimum(forward, strike), np.maximum(forward, strike)
        return _black(low, high, np.log(high / low), log_std)
    low, high = jnp.where(forward < strike, forward, strike), jnp.where(forward < strike, strike, forward)
    return _out_of_money(low, high, log(high / low), log_std)


def _black(low: Scalar, high: Scalar, distance: Scalar, log_std: Scalar) -> Scalar:
    score = log_std / 2 - distance / log_std
    return low * normal.cdf(score) - high * normal.cdf(score - log_std)


_out_of_money = custom_jvp(_black)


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
    if library_of(forward, strike, value) is np:
        found = bisect(lambda x: time_value(forward, strike, x) > value, 0.0, 32.0)
        return np.where((value > 0) & (value < np.minimum(forward, strike)), found, np.nan)
    low, high = jnp.where(forward < strike, forward, strike), jnp.where(forward < strike, strike, forward)
    distance, share = computed_once(log(high / low)), value / low
    guess = 2.5 * share + distance / jnp.sqrt(1 - 2 * log(share))

    def excess(t: Scalar) -> Scalar:
        return log(_out_of_money(low, high, distance, jnp.exp(t)) / value)

    return jnp.exp(find_root(excess, log(guess), halley=True))
