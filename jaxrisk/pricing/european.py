"""European claims, from a market's pricing law at their expiry."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Vector
from jaxrisk.instruments.breaks import Payoff
from jaxrisk.instruments.cells import SCORES
from jaxrisk.instruments.claims import parts_of
from jaxrisk.instruments.early_exercise import Early
from jaxrisk.instruments.options import European, Option
from jaxrisk.laws.base import Law
from jaxrisk.laws.empirical import Empirical
from jaxrisk.markets.base import Market, check_market
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics.black import time_value
from jaxrisk.numerics.panels import Panels
from jaxrisk.pricing.valuation import Valuation


def check_european(market: Any, claim: Any) -> None:
    """Raise unless every part of the claim pays on the price at a date that the market covers."""
    for _, part in parts_of(claim):
        if not isinstance(part, European):
            raise ValueError(
                f"this is for European claims, and no {type(part).__name__} is one; use price"
                + ("" if isinstance(part, Early) else ", or quote it with dynamic_hedge")
            )
        check_market(market, part.expiry)


def by_formula(stock: Stock, option: Option) -> Valuation:
    """Black and Scholes's price, which keeps its digits far out of the money."""
    legs, forward = option.legs(), stock.forward(option.expiry)
    extra = (legs.calls + legs.puts) @ time_value(forward, legs.strikes, stock.vol * jnp.sqrt(option.expiry))
    gap = forward - legs.strikes
    intrinsic = jnp.sum(jnp.where(gap < 0, -legs.puts * gap, legs.calls * gap))
    return Valuation.of(stock.discount(option.expiry) * (intrinsic + extra))


def by_law(market: Market, claim: European) -> Valuation:
    """The discounted mean payoff."""
    law = market.pricing_law(claim.expiry).approximate("exact")
    found = by_puts(law, claim) if isinstance(claim, Option) else by_quadrature(law, claim)
    return found.times(market.discount(claim.expiry))


def by_puts(law: Law, option: Option) -> Valuation:
    """The mean payoff, from puts alone. By parity, a call is a put and a forward."""
    legs = option.legs()
    puts, noise = legs.calls + legs.puts, law.noise(legs.strikes)
    mean = puts @ law.put(legs.strikes) + legs.calls @ (law.mean() - legs.strikes)
    if noise is None:
        return Valuation.of(mean)
    return Valuation.of(mean, jax.lax.stop_gradient(jnp.abs(puts) @ jnp.linalg.norm(noise[1], axis=-1)))


def by_quadrature(
    law: Law, claim: European, weight: Callable[[Vector], Vector] = jnp.ones_like, kinks: Vector = ()
) -> Valuation:
    """The mean of the payoff times a weight, on panels that end at the breaks of both."""
    payoff = Payoff(claim.payoff)
    if isinstance(law, Empirical):
        return Valuation.of(Empirical(payoff(law.values), law.weights).mean())
    if law.discrete:
        raise ValueError(f"a {type(claim).__name__} on a law with atoms needs it as an Empirical law")
    edges = law.breaks()
    grid = jnp.sort(jnp.concatenate([edges, law.landmarks(jnp.asarray(SCORES))]))
    breaks = claim.legs().strikes if isinstance(claim, Option) else payoff.breaks(grid).prices
    panels = Panels(jnp.sort(jnp.concatenate([edges, breaks, jnp.asarray(kinks)])))
    prices = panels.nodes()[0]
    paid, density = payoff(prices), law.density(prices) * weight(prices)
    integrand = jnp.where(density == 0, 0.0, paid) * density
    error = panels.error(integrand)
    if (noise := law.noise(panels.edges[1:-1])) is not None:  # by parts, the cdf's error meets each rise
        error += jnp.abs(jnp.diff(jnp.mean(paid, axis=1))) @ jnp.linalg.norm(noise[0], axis=-1)
    return Valuation.of(panels.total(integrand), jax.lax.stop_gradient(error))
