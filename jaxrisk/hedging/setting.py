"""A market and a measure at one horizon, reduced to what choosing a put depends on."""

from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Key, Scalar
from jaxrisk.laws.base import Law, Tail
from jaxrisk.laws.empirical import Empirical
from jaxrisk.laws.methods import Method, MonteCarlo, resolve
from jaxrisk.laws.sum_of_lognormals import SumOfLognormals
from jaxrisk.markets.base import Market
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.equities import Basket
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import ES, Measure, VaR


def _laws(market: Market, horizon: Scalar, method: Any) -> tuple[Law, Law]:
    """The real-world law and the pricing law, under a method."""
    real, pricing = market.law(horizon), market.pricing_law(horizon)
    if not (isinstance(method, MonteCarlo) and type(market) in (Basket, Bond)):
        return real.approximate(method), pricing.approximate(method)
    # These two differ only in their means, so one set of paths serves both.
    means = jnp.stack([cast(SumOfLognormals, law).means for law in (real, pricing)])
    both = jax.vmap(lambda means: eqx.tree_at(lambda law: law.means, real, means).approximate(method))(means)
    return jax.tree.map(lambda x: x[0], both), jax.tree.map(lambda x: x[1], both)


class Setting(NamedTuple):
    """The real world as the measure weighs it, and the prices of puts."""

    tail: Tail
    pricing: Law
    discount: Scalar
    forward: Scalar
    one_peak: bool  # known: for VaR under any laws, and for ES on a stock
    atoms: bool  # whether either law may have any

    @classmethod
    def of(
        cls,
        market: Market,
        measure: Measure,
        horizon: Scalar,
        method: Method,
        key: Key | None,
        floor_method: Method | None = None,
    ) -> "Setting":
        """Evaluate both laws by the chosen method."""
        chosen = resolve(method, key, getattr(measure, "level", None))
        real, pricing = _laws(market, horizon, chosen)
        if floor_method is not None:
            real = market.law(horizon).approximate(
                resolve(floor_method, key, getattr(measure, "level", None))
            )
        if pricing.discrete and not isinstance(pricing, Empirical):
            raise ValueError(
                f"a {type(pricing).__name__} pricing law has atoms, so give it as an Empirical law"
            )
        tail = measure.tail(real)
        lognormal = type(market) is Stock and market.cash_dividends is None
        one_peak = isinstance(measure, VaR) or (isinstance(measure, ES) and lognormal)
        atoms = real.discrete or pricing.discrete
        return cls(tail, pricing, market.discount(horizon), pricing.mean(), one_peak, atoms)

    def price(self, strike: Scalar) -> Scalar:
        """Today's price of a put."""
        return self.discount * self.pricing.put(strike)

    def benefit(self, strike: Scalar) -> Scalar:
        """How much one put lowers the risk, after its price."""
        return self.discount * self.tail.gain(strike) - self.price(strike)

    def unhedged_risk(self) -> Scalar:
        """The risk with no put."""
        return self.discount * (self.forward - self.tail.floor)

    def papers_strike(self) -> Scalar:
        """The root of E[X | X <= K] = floor under the pricing law; a stand-in where there is none."""
        solvable = self.tail.floor < self.forward
        return self.pricing.strike_for(
            jnp.where(solvable, self.tail.floor, self.pricing.landmarks(jnp.asarray(-1.0)))
        )
