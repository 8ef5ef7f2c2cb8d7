"""An arbitrage-free SVI smile from one expiry's quotes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, UNCHECKED, same_length
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.laws.smile import Smile, butterfly_margin, free_of_arbitrage
from jaxrisk.markets.stock import implied_log_std, time_value
from jaxrisk.numerics import normal
from jaxrisk.numerics.least_squares import fit_in_box

_POOR_FIT = 0.1  # root mean square of the relative errors in implied volatility
# In units of the at-the-money deviation: least variance, wing slope, skew, vertex and width.
BOX = np.array([0.01, 0.0, -0.999, -4.0, 0.02]), np.array([3.0, 4.0, 0.999, 4.0, 6.0])
STARTS = np.array([[0.6, 0.4, -0.6, 0.5, 0.8], [0.8, 0.2, -0.2, 0.0, 1.5], [0.4, 0.8, -0.3, 1.0, 1.5]])


class SmileFit(Result):
    """A fitted smile, and how well it prices the quotes.

    Attributes:
        smile: the pricing law.
        quotes: how many had a bid and some time value, and so were used.
        inside: how many of those it prices between bid and ask.
        rms: of the relative errors in implied volatility.
        converged: whether the best search came to rest, and did not just run out of steps.

    Example:
        >>> strike, mid = [70, 80, 90, 100, 110], np.array([0.45, 1.25, 3.05, 6.5, 12.0])
        >>> int(jr.fit_smile(strike, mid - 0.05, mid + 0.05, forward=103, discount=0.97).inside)
        5
    """

    smile: Smile
    quotes: Any
    inside: Any
    rms: Scalar
    converged: Any = True


def _check(strike: Vector, bid: Vector, ask: Vector, **_: Any) -> None:
    same_length(strike.shape[-1], "strikes", bid=bid, ask=ask)
    if strike.shape[-1] < 5:
        raise ValueError(f"{strike.shape[-1]} quotes cannot pin down the smile's 5 parameters")


@solver(
    _check,
    strike=POSITIVE.each(),
    bid=NONNEGATIVE.each(),
    ask=POSITIVE.each(),
    forward=POSITIVE,
    discount=POSITIVE,
    call=UNCHECKED.each(),
)
def fit_smile(
    strike: Vector, bid: Vector, ask: Vector, *, forward: Scalar, discount: Scalar, call: Any = (False,)
) -> SmileFit:
    """Fit an arbitrage-free SVI smile to one expiry's European quotes, each weighted by its spread.

    Arbitrage is penalised in the fit. Should any remain, the smile is flattened until none does.

    Args:
        strike: of each quote; at least five.
        bid: a quote whose bid is zero is left out.
        ask: of each quote.
        forward: to the expiry.
        discount: the discount factor to it.
        call: true for each quote that is a call; by default, all are puts.

    Returns:
        The law, and how well it prices the quotes.

    Example:
        >>> strike, mid = [70, 80, 90, 100, 110], np.array([0.45, 1.25, 3.05, 6.5, 12.0])
        >>> fit = jr.fit_smile(strike, mid - 0.05, mid + 0.05, forward=103, discount=0.97)
        >>> print(f"{fit.smile.put(95.0):.1f}")
        4.7
    """
    intrinsic = jnp.maximum(jnp.where(call > 0, forward - strike, strike - forward), 0.0)
    low, high = bid / discount - intrinsic, ask / discount - intrinsic
    used = (bid > 0) & (high >= low) & (low + high > 0) & (high < jnp.minimum(strike, forward))
    deviation = implied_log_std(
        forward, strike, jnp.where(used, (low + high) / 2, 0.01 * jnp.minimum(strike, forward))
    )
    k = jnp.log(strike / forward)
    vega = strike * normal.pdf(k / deviation + deviation / 2)
    unit = jax.lax.stop_gradient(deviation[jnp.argmin(jnp.where(used, jnp.abs(k), jnp.inf))])
    weights = used / ((high - low) / vega + 0.004 * unit)
    weights /= unit * jnp.linalg.norm(weights)

    def raw(p: Vector, flatten: Scalar = 1.0) -> tuple[Scalar, Scalar, Scalar, Scalar, Scalar]:
        slope, rho, sigma = p[1] * unit * flatten, p[2], p[4] * unit
        least = unit**2 * (1 + (p[0] - 1) * flatten)
        return least - slope * sigma * jnp.sqrt(1 - rho**2), slope, rho, p[3] * unit, sigma

    def deviations(a: Scalar, b: Scalar, rho: Scalar, m: Scalar, sigma: Scalar) -> Vector:
        return jnp.sqrt(a + b * (rho * (k - m) + jnp.hypot(k - m, sigma)))

    def residuals(p: Vector) -> Vector:
        margins = butterfly_margin(*raw(p), np.sinh(np.linspace(-6, 6, 97)))
        return jnp.concatenate([weights * (deviations(*raw(p)) - deviation), jnp.minimum(margins - 0.005, 0)])

    best, _, converged = fit_in_box(residuals, STARTS, *BOX)
    factors = jnp.linspace(1.0, 0.0, 201)
    sound = jax.vmap(lambda flatten: free_of_arbitrage(*raw(best, flatten)))(factors)
    parameters = raw(best, factors[jnp.argmax(sound)])
    fitted = deviations(*parameters)
    value = time_value(forward, strike, fitted)
    rms = jnp.sqrt(jnp.sum(used * (fitted / deviation - 1) ** 2) / jnp.sum(used))
    status = jnp.select(
        [jnp.sum(used) < 5, ~jnp.isfinite(rms), rms > _POOR_FIT],
        [Status.INVALID_INPUT, Status.NOT_CONVERGED, Status.POOR_FIT],
        Status.OK,
    )
    inside = jnp.sum(used & (value >= low) & (value <= high))
    return SmileFit(status, Smile(forward, *parameters), jnp.sum(used), inside, rms, converged)
