"""Barriers, lookbacks and Asian options on a lognormal stock, from the laws of its extremes and its mean."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.instruments.path_claims import Asian, Barrier, Lookback
from jaxrisk.laws.sum_of_lognormals import SumOfLognormals
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.panels import Panels
from jaxrisk.pricing.european import by_puts, by_quadrature
from jaxrisk.pricing.valuation import Valuation

_LAYER = np.array([0.0, 1, 4, 16])  # panels beside a barrier, in the distance over which survival rises


def by_reflection(stock: Stock, claim: Barrier) -> Valuation:
    """The payoff's mean, weighted by the probability that a Brownian bridge stays clear of the barrier."""
    law, touched = stock.lognormal(stock.rate, claim.expiry), claim.touches(stock.spot)
    steepness = jnp.where(touched, 0.0, 2 * jnp.log(stock.spot / claim.level) / law.log_std**2)

    def paying(prices: Vector) -> Vector:
        exponent = jnp.where(claim.touches(prices), 0.0, -steepness * jnp.log(prices / claim.level))
        return jnp.exp(exponent) if claim.knocks_in else -jnp.expm1(exponent)

    layer = jax.lax.stop_gradient(1 / (jnp.abs(steepness) + 8 / law.log_std))
    kinks = claim.level * jnp.exp(claim.side * layer * _LAYER)
    return by_quadrature(law, claim.option, paying, kinks).times(stock.discount(claim.expiry))


def by_extremes(stock: Stock, claim: Lookback) -> Valuation:
    """The integral, over the levels beyond the best so far, of the probability of reaching each."""
    side, width = claim.side, stock.vol * jnp.sqrt(claim.expiry)
    drift = side * (stock.log_growth(stock.rate, claim.expiry) - width**2 / 2)
    best = claim.so_far(stock.spot)
    if claim.strike is not None:
        best = jnp.where(side * (best - claim.strike) >= 0, best, claim.strike)
    # In logs from the spot, towards the extreme. Against a strong drift, the probability dies out early.
    reach = jax.lax.stop_gradient(jnp.maximum(drift, 0) + width * (9 + width))
    panels = Panels(1 + reach * np.append(0, np.append(2.0 ** np.arange(-12, -4), np.arange(1, 17) / 16)))
    away = side * jnp.log(best / stock.spot) + panels.nodes()[0] - 1
    reflected = jnp.exp(2 * drift * away / width**2 + normal.log_cdf(-(away + drift) / width))
    integrand = stock.spot * jnp.exp(side * away) * (normal.cdf((drift - away) / width) + reflected)
    struck = stock.forward(claim.expiry) if claim.strike is None else claim.strike
    error = jax.lax.stop_gradient(panels.error(integrand))
    return Valuation.of(side * (best - struck) + panels.total(integrand), error).times(
        stock.discount(claim.expiry)
    )


def as_basket(stock: Stock, claim: Asian) -> Valuation:
    """The mean is a sum of lognormals. One over all of time is taken at Gauss's points."""

    def on_dates(dates: Vector, weights: Vector, scale: Scalar = 1.0) -> Valuation:
        loadings = scale * stock.vol * np.tri(len(weights)) * jnp.sqrt(jnp.diff(dates, prepend=0.0))
        law = SumOfLognormals(weights, stock.forward(dates), loadings, ordered=True).approximate("exact")
        return by_puts(law, claim.option).times(stock.discount(claim.expiry))

    def throughout(count: int) -> Valuation:
        """The loadings are scaled to give the mean of a Brownian motion its own variance, a third."""
        points, weights = legendre.leggauss(count)
        shares, weights = (points + 1) / 2, weights / 2
        variance = weights @ np.minimum.outer(shares, shares) @ weights
        return on_dates(claim.expiry * shares, weights, (3 * variance) ** -0.5)

    if claim.dates is not None:
        return on_dates(claim.dates, np.full(claim.dates.size, 1 / claim.dates.size))
    fine, coarse = throughout(20), throughout(8)
    return Valuation.of(fine.value, fine.deviations, fine.value - coarse.value)
