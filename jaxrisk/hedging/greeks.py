"""The Greeks of a holding of listed puts, at their quoted volatilities."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FINITE, POSITIVE, same_length
from jaxrisk.core.results import Result, outcome
from jaxrisk.core.solver import solver
from jaxrisk.hedging.revalue import Remaining, check_puts, fits, quoted_vols
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.options import Puts


class HedgeGreeks(Result):
    """One entry a put, for the quantity held. Vega is per unit of volatility, and theta per year."""

    vol: Vector
    delta: Vector  # in shares
    gamma: Vector
    vega: Vector
    theta: Vector


def _assets(market: Any) -> int:
    return market.spot.shape[-1] if hasattr(market, "outcomes") else 1


def _check(market: Any, puts: Puts, quantity: Vector, horizon: Scalar) -> None:
    same_length(len(puts), "puts", quantity=quantity)
    check_puts(market, puts, horizon, _assets(market))


@solver(_check, quantity=FINITE.each(), horizon=POSITIVE)
def hedge_greeks(market: Any, puts: Puts, quantity: Vector, *, horizon: Scalar) -> HedgeGreeks:
    """Black-Scholes Greeks, by autodiff.

    A basket or a bond counts as a stock worth its discounted forward.
    """
    good = fits(market, puts, horizon, _assets(market))
    if not hasattr(market, "spot"):
        discount = market.discount(horizon)
        market = Stock(discount * market.forward(horizon), 0.0, 1.0, -jnp.log(discount) / horizon)
    expiry = (horizon if puts.expiry is None else puts.expiry) + jnp.zeros_like(puts.strike)
    spot, dividend = (
        x[puts.asset] + 0 * expiry
        for x in jnp.broadcast_arrays(*jnp.atleast_1d(market.spot, market.dividend))
    )
    vol = quoted_vols(market, puts, expiry)

    def value(spot: Vector, vol: Vector, left: Vector) -> Scalar:
        terms = Remaining(
            puts.strike,
            jnp.exp((market.rate - dividend) * left),
            jnp.exp(-market.rate * left),
            vol * root_or_zero(left),
        )
        return quantity @ terms.value(spot)

    delta, vega, ageing = jax.grad(value, (0, 1, 2))(spot, vol, expiry)
    gamma = jax.grad(lambda spot: jnp.sum(jax.grad(value)(spot, vol, expiry)))(spot)
    return HedgeGreeks(outcome(good, vol), vol, delta, gamma, vega, -ageing)
