"""The thesis's approximations to the risk of a hedged option, beside the exact one (2.2.2 and 2.2.6)."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FINITE
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.results import Result
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import computed_once, log
from jaxrisk.instruments.options import Option
from jaxrisk.markets.base import Market
from jaxrisk.measures import Measure
from jaxrisk.numerics.least_squares import fit_in_box
from jaxrisk.raroc.static import SIGNS, check_trade, premium, trade_at_expiry, trade_status


class RiskApproximation(Result):
    """What `approximate_risk` returns.

    Attributes:
        ratio: the hedge ratios, across the payoff's slopes.
        exact: the risk at each.
        approximate: the thesis's figure for it.
        error: their largest distance.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> jr.approximate_risk(stock, jr.Call(100, 1), jr.ES(0.95), side="buyer").exact.shape
        (101,)
    """

    ratio: Vector
    exact: Vector
    approximate: Vector
    error: Scalar


def _check(option: Any, **rest: Any) -> None:
    if not isinstance(option, Option):
        raise ValueError(f"option is {type(option).__name__}, but must be a Call, a Put or a sum of them")
    check_trade(claim=option, **rest)


@solver(_check, price=FINITE)
def approximate_risk(
    market: Market, option: Option, measure: Measure, *, price: Scalar = 0.0, side: str = "seller"
) -> RiskApproximation:
    """The thesis's approximations to the risk of a hedged option, beside the exact one.

    The buyer's is a straight line between the end values. The seller's is a log-cosh curve that matches the
    values and slopes at both ends, as the thesis asks; those leave its sharpness all but free, so that is
    fitted to the exact risk.

    See Chan, sections 2.2.2 and 2.2.6.

    Args:
        market: the underlying: a `Stock`, or any other `Market`.
        option: a `Call`, a `Put`, or a `Spread` of them.
        measure: any distortion, such as `ES(0.95)`.
        price: the option's, today.
        side: "seller" or "buyer".

    Returns:
        Both risks at 101 hedge ratios, and their largest distance.

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> print(f"{jr.approximate_risk(stock, call, jr.ES(0.95), side='buyer').error:.2f}")
        0.24
    """
    trade, cash = trade_at_expiry(market, option, measure, SIGNS[side]), premium(market, option, price, side)
    low, high = trade.ends()
    along = jnp.linspace(0.0, 1.0, 101)
    exact = jax.vmap(trade.at)(low + along * (high - low)).risk - cash
    approximate = exact[0] + along * (exact[-1] - exact[0])
    if side == "seller":
        first, last = trade.at_ends()[1] * (high - low)
        # Where the two ends' tangents meet.
        corner = (exact[-1] - exact[0] - last) / (first - last)

        def curve(log_sharpness: Vector) -> Vector:
            sharpness = jnp.exp(log_sharpness[0])
            distance = jnp.where(along < corner, corner - along, along - corner)
            bend = distance + log(1 + jnp.exp(-2 * sharpness * distance)) / sharpness
            bend -= bend[0] + along * (bend[-1] - bend[0])
            return exact[0] + along * (exact[-1] - exact[0]) + (last - first) / 2 * bend

        fit = fit_in_box(lambda p: curve(p) - exact, jnp.array([[2.5]]), jnp.zeros(1), jnp.full(1, 7.0))
        approximate = nan_unless(fit.converged, curve(fit.x))
    exact, approximate = computed_once(exact), computed_once(approximate)
    error = jnp.max(jnp.abs(approximate - exact))
    return RiskApproximation(
        trade_status(market, option, error), low + along * (high - low), exact, approximate, error
    )
