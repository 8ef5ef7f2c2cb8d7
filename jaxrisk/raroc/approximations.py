"""The thesis's approximations to the risk of a hedged option, beside the exact one (2.2.2 and 2.2.6)."""

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FINITE
from jaxrisk.core.results import Result
from jaxrisk.core.solver import solver
from jaxrisk.markets.base import Market
from jaxrisk.measures import Measure
from jaxrisk.numerics.elementary import log
from jaxrisk.numerics.least_squares import fit_in_box
from jaxrisk.options import Option
from jaxrisk.raroc.static import SIGNS, check_trade, open_desk, premium, trade_status


class Approximation(Result):
    """Risk across the hedge ratios, exact and approximate, and their largest distance."""

    ratio: Vector
    exact: Vector
    approximate: Vector
    error: Scalar


@solver(check_trade, price=FINITE)
def approximate_risk(
    stock: Market, option: Option, measure: Measure, *, price: Scalar = 0.0, side: str = "seller"
) -> Approximation:
    """A log-cosh curve for the seller, and a straight line for the buyer, fixed at the ends of the range.

    The line joins the end values. The curve matches the values and slopes at both ends, as the thesis
    asks; those leave its sharpness all but free, so that is fitted to the exact risk.
    """
    desk, cash = open_desk(stock, option, measure, SIGNS[side]), premium(stock, option, price, side)
    low, high = desk.ends()
    along = jnp.linspace(0.0, 1.0, 101)
    exact = jax.vmap(desk.at)(low + along * (high - low)).risk - cash
    approximate = exact[0] + along * (exact[-1] - exact[0])
    if side == "seller":
        first, last = desk.at_ends()[1] * (high - low)
        # Where the two ends' tangents meet.
        corner = (exact[-1] - exact[0] - last) / (first - last)

        def curve(log_sharpness: Vector) -> Vector:
            sharpness = jnp.exp(log_sharpness[0])
            distance = jnp.where(along < corner, corner - along, along - corner)
            bend = distance + log(1 + jnp.exp(-2 * sharpness * distance)) / sharpness
            bend -= bend[0] + along * (bend[-1] - bend[0])
            return exact[0] + along * (exact[-1] - exact[0]) + (last - first) / 2 * bend

        approximate = curve(
            fit_in_box(lambda p: curve(p) - exact, jnp.array([[2.5]]), jnp.zeros(1), jnp.full(1, 7.0))
        )
    error = jnp.max(jnp.abs(approximate - exact))
    return Approximation(
        trade_status(stock, option, error), low + along * (high - low), exact, approximate, error
    )
