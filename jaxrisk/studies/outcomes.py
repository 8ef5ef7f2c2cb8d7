"""Any position as a weighted list of outcomes, on which any mix of options can be compared."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import same_length, tidy
from jaxrisk.hedging.hedged_risk import sobol_shocks, traded
from jaxrisk.hedging.revalue import check_puts, outlive, remaining
from jaxrisk.markets.base import Market
from jaxrisk.markets.equities import Equities
from jaxrisk.measures import Measure
from jaxrisk.options import Puts
from jaxrisk.orders.scenario_risk import rank_weights

_SCORES = np.linspace(-5.5, 5.5, 441)


@eqx.filter_jit
def _cells(market: Market, horizon: Scalar, strikes: Vector, share: Scalar) -> tuple[Vector, ...]:
    """Cut a law at the strikes and at the quantile, and put each piece at its own mean.

    Puts, VaR and ES are then exact. A sliver just above the quantile stands for the quantile itself.
    """
    law = market.law(horizon).approximate("exact")
    edge = law.quantile(share) * jnp.array([1, 1 + 1e-6])
    knots = jnp.sort(jnp.concatenate([law.landmarks(jnp.asarray(_SCORES)), strikes, edge]))
    return (
        knots,
        jnp.diff(law.cdf(knots), prepend=0.0, append=1.0),
        jnp.diff(law.partial_mean(knots), prepend=0.0, append=law.mean()),
        market.forward(horizon),
    )


@eqx.filter_jit
def _put_values(terms: Any, prices: Vector) -> Vector:
    return terms.value(prices)


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """Prices [outcome, asset] at the horizon, and the puts on offer. The last outcome is a fall to zero."""

    prices: np.ndarray
    chances: np.ndarray
    shares: np.ndarray
    forward: np.ndarray
    discount: float
    puts: Puts
    terms: Any  # what is left of each put at the horizon

    @classmethod
    def of(cls, market: Any, measure: Measure, puts: Puts, shares: Any, horizon: float) -> "Outcomes":
        """Exact for one asset and for `Scenarios`; `Equities` are sampled."""
        market, measure, puts = tidy((market, measure, puts))
        if isinstance(market, Market):
            share = 1 - np.asarray(getattr(measure, "level", 0.95))
            knots, chances, means, forward = map(
                np.asarray, _cells(market, np.asarray(horizon), puts.strike, share)
            )
            kept = chances > 1e-14
            prices = np.clip(
                means[kept] / chances[kept], np.append(0, knots)[kept], np.append(knots, np.inf)[kept]
            )[:, None]
            chances = chances[kept]
        else:
            sampled = isinstance(market, Equities)
            prices = np.asarray(
                market.outcomes(horizon, sobol_shocks(market.spot.size, 1)[: 2**16])
                if sampled
                else market.outcomes
            )
            chances = (
                np.full(len(prices), 1 / len(prices))
                if sampled or market.probabilities is None
                else np.asarray(market.probabilities)
            )
            forward = np.asarray(market.forward(horizon))
        shares = np.atleast_1d(np.asarray(shares, dtype=float))
        same_length(prices.shape[1], "assets", or_one=True, shares=shares)
        check_puts(market, puts, horizon, prices.shape[1])
        terms = (
            eqx.filter_jit(remaining)(market, puts, np.asarray(horizon)) if outlive(puts, horizon) else None
        )
        prices = np.asfortranarray(np.vstack([prices, 0 * prices[:1]]))
        return cls(
            prices,
            np.append(chances, 0.0),
            shares + 0 * prices[0],
            np.atleast_1d(forward),
            float(market.discount(horizon)),
            puts,
            terms,
        )

    @property
    def assets(self) -> np.ndarray:
        """Of each put."""
        return np.broadcast_to(self.puts.asset, len(self.puts))

    def at(self, prices: np.ndarray) -> "Outcomes":
        """The same position at other prices, equally likely."""
        return dataclasses.replace(self, prices=prices, chances=np.full(len(prices), 1 / len(prices)))

    def put(self, index: int) -> np.ndarray:
        """Today's worth of one put's value at the horizon, in each outcome."""
        spots = self.prices[:, self.assets[index]]
        if self.terms is None:
            return self.discount * np.maximum(np.asarray(self.puts.strike)[index] - spots, 0)
        return self.discount * np.asarray(
            _put_values(type(self.terms)(*(np.asarray(x)[index, ...] for x in self.terms)), spots)
        )

    def call(self, index: int) -> np.ndarray:
        """The same for the call on that put's terms, by parity."""
        growth, discount = (
            (1, 1)
            if self.terms is None
            else (float(self.terms.growth[index]), float(self.terms.discount[index]))
        )
        return self.put(index) + self.discount * discount * (
            growth * self.prices[:, self.assets[index]] - np.asarray(self.puts.strike)[index]
        )

    def losses(self, quantity: Any = None) -> np.ndarray:
        """In today's money, with so many of each put bought at the ask or sold at the bid."""
        losses = self.discount * (self.forward - self.prices) @ self.shares
        quantity = np.zeros(0) if quantity is None else np.asarray(traded(self.puts, quantity))
        for index in np.flatnonzero(quantity).tolist():
            prices = self.puts.ask if quantity[index] > 0 else self.puts.bid
            losses += quantity[index] * (np.asarray(prices)[index] - self.put(index))
        return losses

    def risk(self, losses: np.ndarray, measure: Measure) -> float:
        """A measure of some losses."""
        return self.risks(losses, measure)[0]

    def risks(self, losses: np.ndarray, *measures: Measure) -> list[float]:
        """Several measures of them, for one sort."""
        order = np.argsort(-losses)
        order = order[self.chances[order] > 0]
        running, ranked = np.cumsum(self.chances[order]), losses[order]
        return [float(rank_weights(measure, running) @ ranked) for measure in measures]

    def main_put(self, quantity: np.ndarray) -> int:
        """The put that an order spends most on; without any, the one nearest its forward."""
        if np.any(quantity):
            return int(np.argmax(quantity * np.asarray(self.puts.ask)))
        return int(np.argmin(np.abs(np.asarray(self.puts.strike) / self.forward[self.assets] - 1)))

    def siblings(self, index: int) -> np.ndarray:
        """The puts on the same asset with the same expiry, by strike."""
        expiry = np.broadcast_to(0 if self.puts.expiry is None else self.puts.expiry, len(self.puts))
        same = np.flatnonzero((self.assets == self.assets[index]) & (expiry == expiry[index]))
        return same[np.argsort(np.asarray(self.puts.strike)[same], kind="stable")]

    def cover(self, asset: int) -> float:
        """The most shares of an asset that puts may cover: those held, or a proxy's notional."""
        return float(self.shares[asset] or self.shares @ self.forward / self.forward[asset])
