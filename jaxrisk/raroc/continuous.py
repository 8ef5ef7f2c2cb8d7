"""RAROC of an option hedged continuously with too little capital (Chan, chapter 3).

The capital buys the claim (call + surplus × S) on a success set, and nothing off it. RAROC is
E[claim - call] / E[(call - claim)+] in the real world.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, epsilon
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, PROBABILITY, Rule
from jaxrisk.core.derivatives import without_derivatives
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Result, Status, outcome
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.instruments.options import Call, Option
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import find_root, held_constant, implicit, with_slope
from jaxrisk.pricing.black_scholes import black_scholes
from jaxrisk.raroc.any_success_set import Family, never_negative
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
    steep_slopes,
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
        tail: infinite if there is no second interval. All three are NaN where the set has another shape.
        multiplier: the thesis's λ: the set is where S^((drift - rate) / vol²) > λ × (payoff + surplus × S).
        intervals: the set, as [interval, 2] prices in order. Rows that are not needed are infinite.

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
    multiplier: Scalar = None
    intervals: Matrix = None


class _Market(NamedTuple):
    """The stock at expiry, in units of the strike."""

    power: Scalar
    pricing: Lognormal
    real: Lognormal
    strike: Scalar
    unit: Scalar  # today's value of one strike at expiry

    @classmethod
    def of(cls, stock: Stock, option: Call) -> "_Market":
        laws = (stock.lognormal(growth, option.expiry) for growth in (stock.rate, stock.drift))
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
        edge = jax.lax.select(
            joined | (logs[1] <= 0), jnp.asarray(logs[0], float), jnp.asarray(logs[1], float)
        )
        edge = jnp.where(edge <= -FAR, logs[1], edge).clip(bottom, top)
        claim = jnp.maximum(jnp.expm1(edge), 0) + surplus * jnp.exp(edge)
        multiplier = divide(jnp.exp(self.power * edge) * self.strike ** (self.power - 1), claim, jnp.inf)
        low, high, tail = (
            jnp.where(everywhere, 0.0, low),
            *(jnp.where(joined, jnp.inf, x) for x in (high, tail)),
        )
        return ContinuousRaroc(
            jnp.where(jnp.isnan(raroc), Status.NOT_CONVERGED, Status.OK),
            raroc,
            jnp.where(everywhere, 1.0, real.chance),
            capital,
            surplus,
            low,
            high,
            tail,
            jnp.where(everywhere, 0.0, multiplier),
            jnp.array([[low, high], [tail, jnp.inf]]),
        )

    def solve(self, surplus: Scalar, budget: Budget, result: Callable[[Ends], Any]) -> Any:
        return by_regime(
            self.power,
            lambda: result(gentle_ends(budget)),
            lambda power: result(steep_ends(power, surplus, budget)),
        )


def check_call(stock: Stock, option: Option, **_: Any) -> None:
    """Raise unless these are calls and puts on a lognormal stock, which never pay less than nothing."""
    if not isinstance(stock, Stock) or not isinstance(option, Option):
        given = f"{type(option).__name__} on a {type(stock).__name__}"
        raise ValueError(
            f"continuous hedges are for a Call, a Put or a Spread on a Stock, but this is a {given}"
        )
    stock.check_flat("a continuous hedge")
    single = not isinstance(option, Call) and not is_traced(option) and option.legs().strikes.ndim == 1
    if single and not never_negative(option):
        raise ValueError("a continuous hedge needs a payoff that is never negative, but this spread's can be")


def _general(
    family: Family, option: Option, level: Scalar, capital: Scalar, everywhere: Any = False
) -> ContinuousRaroc:
    chance, gain, loss = family.outcome(sets := family.at(level))
    raroc, found = jnp.where(everywhere, jnp.inf, divide(gain, loss, jnp.inf) - 1), family.intervals(sets)
    found = jnp.where(everywhere, jnp.full_like(found, jnp.inf).at[0, 0].set(0), found)
    named = jnp.where(jnp.isinf(found[1, 1]), found.ravel()[:3], jnp.nan)
    status = outcome(never_negative(option), raroc)
    multiplier = jnp.where(everywhere, 0.0, jnp.exp(level))
    return ContinuousRaroc(
        status,
        raroc,
        jnp.where(everywhere, 1.0, chance),
        capital,
        family.surplus,
        *named,
        multiplier=multiplier,
        intervals=found,
    )


def _bought(stock: Stock, option: Option, capital: Scalar, surplus: Scalar) -> ContinuousRaroc:
    family, money = Family.of(stock, option, surplus), capital / stock.discount(option.expiry)
    whole = family.cost((family.stretches[:-1], family.stretches[1:]))
    enough = money >= whole * (1 - 64 * epsilon())
    level = family.level_where(lambda sets: 1 - family.cost(sets) / jnp.where(enough, whole / 2, money))
    return _general(family, option, level, capital, enough)


def _best_general(
    stock: Stock, option: Option, capital: Scalar, success: Scalar, limit: Scalar | None
) -> ContinuousRaroc:
    """Success falls as the surplus rises, so a root bounds the scan."""
    least, top = jnp.log(epsilon()) / 3, jnp.log(1e3 if limit is None else limit)

    def at(log_surplus: Scalar) -> ContinuousRaroc:
        return _bought(stock, option, capital, jnp.exp(log_surplus))

    def merit(log_surplus: Scalar) -> Scalar:
        return 1 / (2 + at(log_surplus).raroc)

    spare = (capital - black_scholes(stock, option)) / (
        stock.discount(option.expiry) * stock.forward(option.expiry)
    )
    misses = jax.lax.stop_gradient(success - jax.lax.map(at, jnp.stack([least, top])).success)
    bound = (misses[0] < 0) & (misses[1] > 0)
    most = find_root(lambda x: jnp.where(bound, success - at(x).success, x - top), top - 1, least, top + 1e-3)
    span = jnp.array([0, 1]) * jnp.log1p(most - least)
    best = most - jnp.expm1(minimise(lambda x: with_slope(lambda x: merit(most - jnp.expm1(x)), x), span, 35))
    # A peak is a kink where an interval of the set opens or closes. How that moves is not known.
    around = jax.lax.stop_gradient(jax.lax.map(merit, best + np.array([0, -1e-4, 1e-4, -1e-3, 1e-3])))
    near, far = (around[1:] - around[0]).reshape(2, 2).sum(axis=1)
    best = jnp.where((best < most) & (near > 0.03 * jnp.abs(far)), without_derivatives(best, best), best)
    found = at(
        jnp.where(
            spare > 0, jnp.minimum(jnp.log(jnp.where(spare > 0, spare, 1)) - epsilon() ** 0.5, top), best
        )
    )
    return dataclasses.replace(found, status=jnp.where(misses[0] < 0, found.status, Status.UNREACHABLE))


@solver(check_call, capital=POSITIVE, surplus=NONNEGATIVE)
def continuous_raroc(stock: Stock, option: Option, *, capital: Scalar, surplus: Scalar) -> ContinuousRaroc:
    """The RAROC of an option hedged continuously with too little capital (Chan, sections 3.4 and 3.5).

        claim = call + surplus × S on the success set, and nothing off it
        RAROC = E[claim - call] / E[(call - claim)+]

    A surplus of zero is Föllmer and Leukert's quantile hedge, whose RAROC is -1. RAROC is infinite once the
    capital covers the call and the surplus.

    Args:
        stock: the underlying `Stock`.
        option: the call, put or spread that is sold. Its payoff must never be negative.
        capital: what the hedge may cost today.
        surplus: what the hedge pays beyond the call when it succeeds, as a fraction of a share.

    Returns:
        The success set that the capital buys, its probability and its RAROC.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.continuous_raroc(stock, jr.Call(100, 1), capital=7, surplus=0.02).success:.1%}")
        95.1%
    """
    if not isinstance(option, Call):
        return _bought(stock, option, capital, surplus)
    market = _Market.of(stock, option)
    budget, enough = market.budget(capital, surplus)
    return market.solve(surplus, budget, lambda ends: market.result(ends, capital, surplus, enough))


@solver(check_call, surplus=POSITIVE, target=Rule(lambda x: (x > -1) & (x < jnp.inf), "finite and above -1"))
def capital_for_raroc(stock: Stock, option: Option, *, surplus: Scalar, target: Scalar) -> ContinuousRaroc:
    """The least capital whose continuous hedge reaches a target RAROC: the inverse of `continuous_raroc`.

    See Chan, section 3.5.

    Args:
        stock: the underlying `Stock`.
        option: the call, put or spread that is sold. Its payoff must never be negative.
        surplus: what the hedge pays beyond the call when it succeeds, as a fraction of a share.
        target: the RAROC to earn, above -1.

    Returns:
        The hedge, with its `capital`.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.capital_for_raroc(stock, jr.Call(100, 1), surplus=0.02, target=0.2).capital:.2f}")
        7.28
    """
    if not isinstance(option, Call):
        family = Family.of(stock, option, surplus)

        def excess(sets: Any) -> Scalar:
            _, gain, loss = family.outcome(sets)
            return (1 + target) * loss / (gain + loss) - gain / (gain + loss)

        level = family.level_where(excess)
        return _general(family, option, level, stock.discount(option.expiry) * family.cost(family.at(level)))
    market, weight = _Market.of(stock, option), surplus / (1 + target)
    # The target is met where E[call + weight × S; not A] = weight × E[S], in the real world.
    budget = Budget(market.real, weight, claim_above(market.real, 0.0, 0.0), weight * market.real.mean())
    return market.solve(
        surplus, budget, lambda ends: market.result(ends, market.cost(ends, surplus), surplus)
    )


@solver(check_call, capital=POSITIVE, success=PROBABILITY, max_surplus=POSITIVE)
def best_surplus(
    stock: Stock, option: Option, *, capital: Scalar, success: Scalar, max_surplus: Scalar | None = None
) -> ContinuousRaroc:
    """The surplus with the highest RAROC, among those that succeed often enough (Chan, section 3.5).

    RAROC can grow without bound as success vanishes, hence the constraint.

    Args:
        stock: the underlying `Stock`.
        option: the call, put or spread that is sold. Its payoff must never be negative.
        capital: what the hedge may cost today.
        success: the least real-world probability that the hedge covers the option.
        max_surplus: an upper limit, which the thesis sets at 1.

    Returns:
        The hedge, with its `surplus`. The status is UNREACHABLE if even the quantile hedge succeeds less
        often. For an option other than a call, the derivatives are NaN where RAROC peaks at a kink.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.best_surplus(stock, jr.Call(100, 1), capital=6, success=0.8).surplus:.3f}")
        0.052
    """
    if not isinstance(option, Call):
        return _best_general(stock, option, capital, success, max_surplus)
    market = _Market.of(stock, option)
    # Capital beyond the call's price pays for a surplus in every outcome, at no risk.
    spare = (capital / market.unit - claim_above(market.pricing, 0.0, 0.0)) / market.pricing.mean()
    riskless, within = spare > 0, spare * (1 - epsilon() ** 0.5)
    within = within if max_surplus is None else jnp.minimum(within, max_surplus)

    spent = jnp.where(riskless, market.unit * claim_above(market.pricing, 0.0, 0.0) / 2, capital)
    ends, surplus, reachable = by_regime(
        market.power,
        lambda: _best_gentle(market, spent, success, max_surplus),
        lambda power: _best_steep(market, power, spent, success, max_surplus),
    )
    found = market.result(ends, capital, jnp.where(riskless, within, surplus), riskless)
    return dataclasses.replace(
        found, status=jnp.where(reachable | riskless, found.status, Status.UNREACHABLE)
    )


def _merit(real: Parts, surplus: Scalar) -> Scalar:
    """The loss's share of gain and loss, which falls from 1 to 0 as RAROC rises."""
    return real.lost / (real.lost + surplus * real.asset)


def _best_gentle(
    market: _Market, capital: Scalar, success: Scalar, limit: Scalar | None
) -> tuple[Ends, Scalar, Any]:
    """The set's end runs from the least that succeeds to the quantile hedge's, and fixes the surplus."""

    def surplus(end: Scalar) -> Scalar:
        priced = parts(market.pricing, Ends(None, end, None))
        return (capital / market.unit - priced.won) / priced.asset

    def merit(end: Scalar) -> Scalar:
        return _merit(parts(market.real, Ends(None, end, None)), surplus(end))

    least = market.real.log_mean + market.real.log_std * normal.quantile(success)
    most = gentle_ends(market.budget(capital, jnp.zeros(()))[0]).high
    first = least if limit is None else jnp.maximum(least, gentle_ends(market.budget(capital, limit)[0]).high)
    best = minimise(lambda end: with_slope(merit, end), jnp.stack([jnp.minimum(first, most), most]), 3)
    return Ends(jnp.asarray(-FAR), best, jnp.asarray(FAR)), surplus(best), least < most


def _best_steep(
    market: _Market, power: Scalar, capital: Scalar, success: Scalar, limit: Scalar | None
) -> tuple[Ends, Scalar, Any]:
    """Here the set's shape depends on the surplus, so each trial has a search of its own."""

    def ends(log_surplus: Scalar) -> Ends:
        surplus = jnp.exp(log_surplus)
        return steep_ends(power, surplus, market.budget(capital, surplus)[0])

    def measures(log_surplus: Scalar) -> tuple[Scalar, ...]:
        """How far success falls short; the merit and its slope; and where the tail starts."""
        surplus, found = jnp.exp(log_surplus), ends(log_surplus)
        real = parts(market.real, found)
        asset, lost = steep_slopes(power, surplus, market.pricing, market.real, found)
        change = lost * surplus * real.asset - real.lost * (real.asset + surplus * asset)
        slope = surplus * change / (real.lost + surplus * real.asset) ** 2
        return success - real.chance, _merit(real, surplus), slope, found.tail

    held = held_constant(measures, jnp.zeros(()))

    def stage(top: Scalar, first: Any) -> tuple[Scalar, Scalar]:
        """First the highest surplus that succeeds, then the best below it: one loop, to compile once."""

        def log_surplus(x: Scalar) -> Scalar:
            """Peaks crowd under the highest surplus, so the second scan is finest there."""
            return jnp.where(first, x, top - jnp.expm1(x))

        def sloped(x: Scalar) -> tuple[Scalar, Scalar]:
            miss, merit, slope, _ = held(log_surplus(x))
            highest = jnp.where(miss < 0, -x, x - 3 * least)
            return jnp.where(first, highest, merit), jnp.where(first, miss, -jnp.exp(x) * slope)

        span = jnp.where(first, jnp.stack([least, top]), jnp.array([0, 1]) * jnp.log(2 + top - least))
        return (log_surplus(minimise(sloped, span, 35)),) * 2

    least = jnp.log(epsilon()) / 2
    top = -least if limit is None else jnp.log(limit)
    _, (most, best) = jax.lax.scan(stage, jax.lax.stop_gradient(top), jnp.array([True, False]))

    def condition(log_surplus: Scalar) -> Scalar:
        """What holds the best surplus: a bound, the chance of success, a kink in the merit, or its peak."""
        miss, _, slope, tail = measures(log_surplus)
        # The kink is where the set's first interval closes on the strike, which then ranks with the tail.
        kink = (power - 1) * tail - jnp.log(jnp.exp(log_surplus) - jnp.expm1(-tail)) + log_surplus
        holds = [best == top, best <= least, best == most, jnp.abs(kink) < 1e-5]
        return jnp.select(holds, [log_surplus - top, log_surplus, miss, kink], slope)

    found = implicit(condition, best)
    return ends(found), jnp.exp(found), most > least + 1e-3
