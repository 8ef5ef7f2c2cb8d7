"""RAROC of a call hedged continuously with too little capital (Chan, chapter 3).

The capital buys the claim (call + surplus × S) on a success set, and nothing off it. RAROC is
E[claim - call] / E[(call - claim)+] in the real world.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, epsilon
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, PROBABILITY, Rule
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.instruments.options import Call
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import with_slope
from jaxrisk.raroc.success_sets import (
    FAR,
    Budget,
    Ends,
    Parts,
    by_regime,
    claim_above,
    gentle_ends,
    parts,
    steep_ends,
)


class ContinuousRaroc(Result):
    """A continuous hedge. It succeeds if the price at expiry is between `low` and `high`, or above `tail`.

    Attributes:
        raroc: mean gain over mean shortfall.
        success: the real-world probability of that set.
        capital: what the hedge costs today.
        surplus: what it pays beyond the call, as a fraction of a share.
        low: zero or more.
        high: infinite if there is no gap above it.
        tail: infinite if there is no second interval.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.continuous_raroc(stock, jr.Call(100, 1), capital=7, surplus=0.02).high:.2f}")
        129.23
    """

    raroc: Scalar
    success: Scalar
    capital: Scalar
    surplus: Scalar
    low: Scalar
    high: Scalar
    tail: Scalar


class _Market(NamedTuple):
    """The stock at expiry, in units of the strike."""

    power: Scalar
    pricing: Lognormal
    real: Lognormal
    strike: Scalar
    unit: Scalar  # today's value of one strike at expiry

    @classmethod
    def of(cls, stock: Stock, option: Call) -> "_Market":
        laws = stock.pricing_law(option.expiry), stock.law(option.expiry)
        pricing, real = (Lognormal(law.log_mean - log(option.strike), law.log_std) for law in laws)
        power = (stock.drift - stock.rate) / stock.vol**2
        return cls(power, pricing, real, option.strike, option.strike * stock.discount(option.expiry))

    def budget(self, capital: Scalar, surplus: Scalar) -> tuple[Budget, Any]:
        """What the capital buys, and whether that is every price. If so, the budget is a stand-in."""
        whole = claim_above(self.pricing, 0.0, 0.0) + surplus * self.pricing.mean()
        enough = capital / self.unit >= whole * (1 - 4 * epsilon())
        kept = jnp.where(enough, whole / 2, capital / self.unit)
        return Budget(self.pricing, surplus, kept, whole - kept), enough

    def cost(self, ends: Ends, surplus: Scalar) -> Scalar:
        priced = parts(self.pricing, ends)
        return self.unit * (priced.won + surplus * priced.asset)

    def result(
        self, ends: Ends, capital: Scalar, surplus: Scalar, everywhere: Any = False
    ) -> ContinuousRaroc:
        real = parts(self.real, ends)
        raroc = jnp.where(everywhere, jnp.inf, divide(surplus * real.asset, real.lost, jnp.inf) - 1)
        logs = -FAR if ends.low is None else ends.low, ends.high, FAR if ends.tail is None else ends.tail
        reach = self.real.log_std * (30 + self.real.log_std)
        middles = self.pricing.log_mean, self.real.log_mean
        bottom, top = jnp.minimum(*middles).clip(max=0) - reach, jnp.maximum(*middles).clip(0) + reach

        def price(end: Scalar) -> Scalar:
            inside = self.strike * jnp.exp(jnp.clip(end, bottom, top))
            return jnp.where(end <= bottom, 0.0, jnp.where(end >= top, jnp.inf, inside))

        low, high, tail = map(price, logs)
        joined = everywhere | (logs[1] >= logs[2])
        return ContinuousRaroc(
            jnp.where(jnp.isnan(raroc), Status.NOT_CONVERGED, Status.OK),
            raroc,
            jnp.where(everywhere, 1.0, real.chance),
            capital,
            surplus,
            jnp.where(everywhere, 0.0, low),
            jnp.where(joined, jnp.inf, high),
            jnp.where(joined, jnp.inf, tail),
        )

    def solve(self, surplus: Scalar, budget: Budget, result: Callable[[Ends], Any]) -> Any:
        return by_regime(
            self.power,
            lambda: result(gentle_ends(budget)),
            lambda power: result(steep_ends(power, surplus, budget)),
        )


def check_call(stock: Stock, option: Call, **_: Any) -> None:
    """Raise unless this is the thesis's setting."""
    if not isinstance(stock, Stock) or not isinstance(option, Call):
        given = f"{type(option).__name__} on a {type(stock).__name__}"
        raise ValueError(f"continuous hedges are for a Call on a Stock, but this is a {given}")


@solver(check_call, capital=POSITIVE, surplus=NONNEGATIVE)
def continuous_raroc(stock: Stock, option: Call, *, capital: Scalar, surplus: Scalar) -> ContinuousRaroc:
    """The RAROC of a call that is hedged continuously with too little capital (Chan, sections 3.4 and 3.5).

        claim = call + surplus × S on the success set, and nothing off it
        RAROC = E[claim - call] / E[(call - claim)+]

    A surplus of zero is Föllmer and Leukert's quantile hedge, whose RAROC is -1. RAROC is infinite once the
    capital covers the call and the surplus.

    Args:
        stock: the underlying `Stock`.
        option: the `Call` that is sold.
        capital: what the hedge may cost today.
        surplus: what the hedge pays beyond the call when it succeeds, as a fraction of a share.

    Returns:
        The success set that the capital buys, its probability and its RAROC.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.continuous_raroc(stock, jr.Call(100, 1), capital=7, surplus=0.02).success:.1%}")
        95.1%
    """
    market = _Market.of(stock, option)
    budget, enough = market.budget(capital, surplus)
    return market.solve(surplus, budget, lambda ends: market.result(ends, capital, surplus, enough))


@solver(check_call, surplus=POSITIVE, target=Rule(lambda x: (x > -1) & (x < jnp.inf), "finite and above -1"))
def capital_for_raroc(stock: Stock, option: Call, *, surplus: Scalar, target: Scalar) -> ContinuousRaroc:
    """The least capital whose continuous hedge reaches a target RAROC: the inverse of `continuous_raroc`.

    See Chan, section 3.5.

    Args:
        stock: the underlying `Stock`.
        option: the `Call` that is sold.
        surplus: what the hedge pays beyond the call when it succeeds, as a fraction of a share.
        target: the RAROC to earn, above -1.

    Returns:
        The hedge, with its `capital`.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.capital_for_raroc(stock, jr.Call(100, 1), surplus=0.02, target=0.2).capital:.2f}")
        7.28
    """
    market, weight = _Market.of(stock, option), surplus / (1 + target)
    # The target is met where E[call + weight × S; not A] = weight × E[S], in the real world.
    budget = Budget(market.real, weight, claim_above(market.real, 0.0, 0.0), weight * market.real.mean())
    return market.solve(
        surplus, budget, lambda ends: market.result(ends, market.cost(ends, surplus), surplus)
    )


@solver(check_call, capital=POSITIVE, success=PROBABILITY)
def best_surplus(stock: Stock, option: Call, *, capital: Scalar, success: Scalar) -> ContinuousRaroc:
    """The surplus with the highest RAROC, among those that succeed often enough (Chan, section 3.5).

    RAROC can grow without bound as success vanishes, hence the constraint.

    Args:
        stock: the underlying `Stock`.
        option: the `Call` that is sold.
        capital: what the hedge may cost today.
        success: the least real-world probability that the hedge covers the call.

    Returns:
        The hedge, with its `surplus`. The status is UNREACHABLE if even the quantile hedge succeeds less
        often.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.best_surplus(stock, jr.Call(100, 1), capital=6, success=0.8).surplus:.3f}")
        0.052
    """
    market = _Market.of(stock, option)
    # Capital beyond the call's price pays for a surplus in every outcome, at no risk.
    spare = (capital / market.unit - claim_above(market.pricing, 0.0, 0.0)) / market.pricing.mean()
    riskless, within = spare > 0, spare * (1 - epsilon() ** 0.5)

    spent = jnp.where(riskless, market.unit * claim_above(market.pricing, 0.0, 0.0) / 2, capital)
    ends, surplus, reachable = by_regime(
        market.power,
        lambda: _best_gentle(market, spent, success),
        lambda power: _best_steep(market, power, spent, success),
    )
    found = market.result(ends, capital, jnp.where(riskless, within, surplus), riskless)
    return dataclasses.replace(
        found, status=jnp.where(reachable | riskless, found.status, Status.UNREACHABLE)
    )


def _merit(real: Parts, surplus: Scalar) -> Scalar:
    """The loss's share of gain and loss, which falls from 1 to 0 as RAROC rises."""
    return real.lost / (real.lost + surplus * real.asset)


def _best_gentle(market: _Market, capital: Scalar, success: Scalar) -> tuple[Ends, Scalar, Any]:
    """The set's end runs from the least that succeeds to the quantile hedge's, and fixes the surplus."""

    def surplus(end: Scalar) -> Scalar:
        priced = parts(market.pricing, Ends(None, end, None))
        return (capital / market.unit - priced.won) / priced.asset

    def merit(end: Scalar) -> Scalar:
        return _merit(parts(market.real, Ends(None, end, None)), surplus(end))

    least = market.real.log_mean + market.real.log_std * normal.quantile(success)
    most = gentle_ends(market.budget(capital, jnp.zeros(()))[0]).high
    best = minimise(lambda end: with_slope(merit, end), jnp.stack([jnp.minimum(least, most), most]), 3)
    return Ends(jnp.asarray(-FAR), best, jnp.asarray(FAR)), surplus(best), least < most


def _best_steep(market: _Market, power: Scalar, capital: Scalar, success: Scalar) -> tuple[Ends, Scalar, Any]:
    """Here the set's shape depends on the surplus, so each trial has a search of its own."""

    def ends(log_surplus: Scalar) -> Ends:
        surplus = jnp.exp(log_surplus)
        return steep_ends(power, surplus, market.budget(capital, surplus)[0])

    def measures(log_surplus: Scalar) -> tuple[Scalar, Scalar]:
        real = parts(market.real, ends(log_surplus))
        return success - real.chance, _merit(real, jnp.exp(log_surplus))

    def stage(top: Scalar, first: Any) -> tuple[Scalar, Scalar]:
        """First the highest surplus that succeeds, then the best below it: one loop, to compile once."""

        def log_surplus(x: Scalar) -> Scalar:
            """Peaks crowd under the highest surplus, so the second scan is finest there."""
            return jnp.where(first, x, top - jnp.expm1(x))

        def sloped(x: Scalar) -> tuple[Scalar, Scalar]:
            (miss, merit), (_, slope) = with_slope(lambda x: measures(log_surplus(x)), x)
            highest = jnp.where(miss < 0, -x, x - 3 * least)
            return jnp.where(first, highest, merit), jnp.where(first, miss, slope)

        span = jnp.where(first, jnp.stack([least, top]), jnp.array([0, 1]) * jnp.log(2 + top - least))
        return (log_surplus(minimise(sloped, span, 35)),) * 2

    least = jnp.log(epsilon()) / 2
    _, (most, best) = jax.lax.scan(stage, -least, jnp.array([True, False]))
    return ends(best), jnp.exp(best), most > least + 1e-3
