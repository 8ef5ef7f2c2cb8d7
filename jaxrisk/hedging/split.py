"""A put on a sum, as puts on its terms (Deelstra et al., sections 5.1 and 5.2; Heyman et al., section 4)."""

from typing import Any

import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import POSITIVE
from jaxrisk.core.results import Result, outcome
from jaxrisk.core.solver import solver
from jaxrisk.laws.methods import Exact, Method, MonteCarlo, resolve
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.equities import Basket
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import find_root


class SplitStrike(Result):
    """What `split_strike` returns, with an entry for each asset or cash flow.

    Attributes:
        units: of each in the whole; zero for a flow that is paid by the horizon.
        strikes: of a put on one unit. Weighted by `units`, they sum to the whole's strike.
        prices: of those puts, today.

    Example:
        >>> basket = jr.Basket(jr.Equities([100, 100], 0.05, [0.1, 0.3], 0.5, 0.03), [0.5, 0.5])
        >>> np.array(jr.split_strike(basket, 90, horizon=1).units).tolist()
        [0.5, 0.5]
    """

    units: Vector
    strikes: Vector
    prices: Vector


def _check(market: Any, horizon: Scalar, method: Method, **_: Any) -> None:
    if not isinstance(market, Basket | Bond):
        raise ValueError(f"market is {type(market).__name__}, but only a Basket or a Bond has components")
    if method == "monte_carlo" or isinstance(resolve(method), Exact | MonteCarlo):
        raise ValueError(
            'a strike splits only where the terms move as one, so method must be a bound, such as "ub"'
        )
    market.check_horizon(horizon)


@solver(_check, strike=POSITIVE, horizon=POSITIVE)
def split_strike(
    market: Basket | Bond, strike: Scalar, *, horizon: Scalar, method: Method = "ub"
) -> SplitStrike:
    """The strikes of puts on a basket's assets, or on a bond's zeros, that stand for one put on the whole.

    Each is at the same quantile of its own term. Under "ub" they are the cheapest puts that always pay at
    least what the whole's does; for a bond with one factor they pay exactly that, as Jamshidian showed.

    See Deelstra et al., equations 33 and 49.

    Args:
        market: a `Basket` or a `Bond`.
        strike: of the put on the whole.
        horizon: its expiry, in years.
        method: "ub"; or a lower bound, whose terms are conditional means, on which no put trades.

    Returns:
        Each component's units, strike and price.

    Example:
        >>> basket = jr.Basket(jr.Equities([100, 100], 0.05, [0.1, 0.3], 0.5, 0.03), [0.5, 0.5])
        >>> np.array(jr.split_strike(basket, 90, horizon=1).strikes).round(1).tolist()
        [96.9, 83.1]
    """
    law: Any = market.pricing_law(horizon)
    slopes = law.approximate(method).slopes

    def strikes(score: Scalar) -> Vector:
        return law.means * jnp.exp(slopes * (score - slopes / 2))

    score = find_root(lambda score: jnp.log(divide(law.weights @ strikes(score), strike)), 0.0)
    prices = market.discount(horizon) * (
        strikes(score) * normal.cdf(score) - law.means * normal.cdf(score - slopes)
    )
    status = outcome(market.covers(horizon) & jnp.all(slopes >= 0), prices)
    return SplitStrike(status, law.weights, strikes(score), prices)
