"""The Greeks of a holding of listed options, at their quoted volatilities."""

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FINITE, POSITIVE, same_length
from jaxrisk.core.results import Result, outcome
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.portfolio.revalue import OptionTerms, carry, check_quotes, fits, quoted_vols


class HedgeGreeks(Result):
    """What `hedge_greeks` returns: one entry an option, for the quantity held.

    Attributes:
        vol: implied by the mid quote.
        delta: in shares.
        gamma: the change in delta for one unit of price.
        vega: per unit of volatility, which is 100 points.
        theta: per year.

    Example:
        >>> greeks = jr.hedge_greeks(jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8), 100, horizon=1)
        >>> print(f"{greeks.vol[0]:.1%}")
        20.1%
    """

    vol: Vector
    delta: Vector
    gamma: Vector
    vega: Vector
    theta: Vector


def _check(market: AnyMarket, quotes: Listed, quantity: Vector, horizon: Scalar) -> None:
    check_quotes(market, quotes, horizon, early=True)
    same_length(len(quotes), type(quotes).__name__.lower(), quantity=quantity)


@solver(_check, quantity=FINITE.each(), horizon=POSITIVE)
def hedge_greeks(market: AnyMarket, quotes: Listed, quantity: Vector, *, horizon: Scalar) -> HedgeGreeks:
    """The Black-Scholes Greeks of listed options, at the implied volatility of their mid quotes.

    Those of an option that is `american` include early exercise.

    Args:
        market: any. A basket or a bond counts as a stock worth its discounted forward.
        quotes: the options, which may include calls.
        quantity: the shares covered by each.
        horizon: the expiry, in years, of options that give none.

    Returns:
        Each option's volatility and Greeks.

    Example:
        >>> greeks = jr.hedge_greeks(jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8), 100, horizon=1)
        >>> print(f"{greeks.delta[0]:.1f}")
        -22.0
    """
    expiry = (horizon if quotes.expiry is None else quotes.expiry) + jnp.zeros_like(quotes.strike)
    (forward, discount), spots = carry(market, quotes, expiry), market.spot_prices()
    spot = discount * forward if spots is None else spots[quotes.asset] + jnp.zeros_like(expiry)
    growth_rate, rate = log(forward / spot) / expiry, -log(discount) / expiry
    vol = quoted_vols(quotes, expiry, spot, forward, discount)

    def value(spot: Vector, vol: Vector, left: Vector) -> Scalar:
        later = jnp.exp(growth_rate * left), jnp.exp(-rate * left), vol * root_or_zero(left)
        return quantity @ OptionTerms(
            quotes.strike, quotes.call, *later, future=quotes.future, american=quotes.american
        ).value(spot)

    delta, vega, ageing = jax.grad(value, (0, 1, 2))(spot, vol, expiry)
    gamma = jax.grad(lambda spot: jnp.sum(jax.grad(value)(spot, vol, expiry)))(spot)
    return HedgeGreeks(
        outcome(fits(market, quotes, horizon, early=True), vol), vol, delta, gamma, vega, -ageing
    )
