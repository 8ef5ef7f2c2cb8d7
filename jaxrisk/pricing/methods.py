"""Which method prices each claim on each market."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key
from jaxrisk.core.internals import is_traced, unvmap_any
from jaxrisk.core.tuning import only_if
from jaxrisk.instruments.claims import Single
from jaxrisk.instruments.early_exercise import American, Early
from jaxrisk.instruments.options import Claim, European, Option, Put
from jaxrisk.instruments.path_claims import Asian, Barrier, Lookback, is_always_watched
from jaxrisk.markets.base import Market, check_market
from jaxrisk.markets.paths import Diffusion, Process
from jaxrisk.markets.stock import Stock
from jaxrisk.pricing.american import by_integral_equation, exercised_today, put_rates
from jaxrisk.pricing.european import by_formula, by_law
from jaxrisk.pricing.grid import extrapolated
from jaxrisk.pricing.integral_equation import has_two_boundaries
from jaxrisk.pricing.lognormal_paths import as_basket, by_extremes, by_reflection
from jaxrisk.pricing.simulation import by_simulation
from jaxrisk.pricing.valuation import Valuation

Method = Callable[..., Valuation]


def method_for(market: Any, claim: Single) -> Method:
    """The best method for the pair. One that has none is refused."""
    check_market(market, claim.expiry)
    lognormal = isinstance(market, Stock) and market.cash_dividends is None
    if isinstance(claim, European):
        if lognormal and isinstance(claim, Option):
            return by_formula
        if isinstance(market, Stock) and not lognormal:
            return _by_mixture if isinstance(claim, Claim) else by_grid
        return by_law
    if not isinstance(market, Process):
        raise ValueError(
            f"there is no method for {type(claim).__name__} on {type(market).__name__}, which has no paths; "
            "use a Stock, Heston, Merton, Bates or a fitted surface"
        )
    if lognormal and isinstance(claim, Asian):
        return as_basket
    if isinstance(market, Stock) and market.is_flat() and claim.dates is None:
        if isinstance(claim, American):
            rates = put_rates(market, claim)
            may_have_two = is_traced(rates) or np.any(has_two_boundaries(*map(np.asarray, rates)))
            return _by_either if may_have_two else by_integral_equation
        if isinstance(claim, Barrier | Lookback):
            return by_reflection if isinstance(claim, Barrier) else by_extremes
    on_grid = isinstance(claim, Early) or (isinstance(claim, Barrier) and not isinstance(claim.option, Claim))
    return by_grid if on_grid and isinstance(market, Diffusion) else by_simulation


def apply(method: Method, market: Market, claim: Single, key: Key | None) -> Valuation:
    """Price by a method, of which only simulation takes the key."""
    return method(market, claim, key) if method is by_simulation else method(market, claim)


def by_grid(market: Diffusion, claim: Any) -> Valuation:
    """Finite differences. Under a local vol, the grid's miss on the European claim joins the error."""
    found = extrapolated(market, claim)
    if not isinstance(claim, Early | Barrier):
        return found
    if is_always_watched(claim):
        found = found.times(~claim.touches(market.spot))
    plain: Any = claim.option
    if not isinstance(market, Stock):
        miss = extrapolated(market, plain).value - by_law(market, plain).value
        found = Valuation.of(found.value - isinstance(claim, Early) * miss, found.deviations, miss)
    if isinstance(claim, Barrier) and claim.knocks_in:
        european = by_grid if isinstance(market, Stock) and market.cash_dividends is not None else by_law
        return european(market, plain).plus(found.times(-1.0))
    return exercised_today(claim, market.spot, found) if isinstance(claim, American) else found


def _by_mixture(stock: Stock, claim: Claim) -> Valuation:
    """The law after cash dividends is itself approximate, by as much as it misses the grid on some puts."""
    found, forward = by_law(stock, claim), stock.forward(claim.expiry)
    strikes = forward * jnp.exp(stock.vol * jnp.sqrt(claim.expiry) * np.array([-2.0, 0.0, 2.0]))
    misses = jax.vmap(lambda put: by_law(stock, put).value / by_grid(stock, put).value - 1)(
        Put(strikes, jnp.full(3, claim.expiry))
    )
    return Valuation.of(found.value, found.deviations, 2 * found.value * jax.lax.stop_gradient(misses))


def _by_either(stock: Stock, claim: American) -> Valuation:
    """The integral equation; or the grid, where two negative rates give the option two boundaries."""
    two, one = has_two_boundaries(*put_rates(stock, claim)), by_integral_equation(stock, claim)

    def on_grid() -> Valuation:
        found = by_grid(stock, claim)
        return Valuation(
            found.value, jnp.pad(found.deviations, (0, one.deviations.size - found.deviations.size))
        )

    other = only_if(unvmap_any(two), on_grid, lambda: one)
    return jax.tree.map(lambda *both: jnp.where(two, *both), other, one)
