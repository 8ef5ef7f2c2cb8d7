"""RAROC of an option with a hedge that is held to expiry (Chan, chapter 2).

The seller holds `ratio` shares, financed at the rate; the buyer is short of as many. Mean and risk are
those of the position at expiry, undiscounted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.checks import FINITE, NONNEGATIVE, one_of
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.laws.base import Law
from jaxrisk.laws.position import Legs, position_law
from jaxrisk.markets.base import Market, check_market
from jaxrisk.measures import ES, Measure, as_distortion
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import with_slope
from jaxrisk.options import Option
from jaxrisk.raroc.index import return_on_risk
from jaxrisk.raroc.two_tails import best_hedge

SIGNS = {"seller": 1.0, "buyer": -1.0}


class Desk(NamedTuple):
    """An option, its market and a measure, ready to be hedged at any ratio."""

    law: Law
    legs: Legs
    measure: Measure
    forward: Scalar
    discount: Scalar
    covered: Any

    @classmethod
    def of(cls, stock: Market, option: Option, measure: Measure) -> "Desk":
        """Evaluate the market at the option's expiry."""
        expiry = option.expiry
        law = stock.law(expiry).approximate("exact")
        return cls(
            law,
            option.legs(),
            as_distortion(measure, law),
            stock.forward(expiry),
            stock.discount(expiry),
            stock.covers(expiry),
        )

    def moments(self, ratio: Scalar, sign: Scalar, price: Scalar = 0.0) -> tuple[Scalar, Scalar]:
        """The mean and the risk of the seller's (sign 1) or the buyer's (-1) position."""
        cash = sign * (price / self.discount - ratio * self.forward)
        position = position_law(
            self.law,
            Legs(self.legs.strikes, -sign * self.legs.calls, -sign * self.legs.puts, sign * ratio, cash),
        )
        return position.mean(), -self.measure.evaluate(position)

    def slopes(self) -> Vector:
        """The payoff's slopes.

        The hedge ratio ranges across them, and at each the position has a flat piece.
        """
        return self.legs.in_order()[1]

    def best(self, objective: Any) -> Scalar:
        """The ratio at which a function of it is least."""
        count = 127 if self.law.discrete else 3 if self.slopes().size == 2 else 31
        return minimise(objective, self.slopes(), count, kinked=self.law.discrete)

    def quote(self, sign: Scalar, risk_weight: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """The price, ratio and capital that earn R, for a weight on risk of R / (1 + R)."""

        def charge(ratio: Scalar) -> Scalar:
            mean, risk = self.moments(ratio, sign)
            return risk_weight * risk - (1 - risk_weight) * mean

        if isinstance(self.measure, ES) and self.legs.strikes.size == 1 and not self.law.discrete:
            ratio, mean, risk = best_hedge(
                self.law, self.legs, 1 - self.measure.level, self.forward, sign, risk_weight
            )
        else:
            ratio = self.best(charge)
            mean, risk = self.moments(ratio, sign)
        premium = risk_weight * risk - (1 - risk_weight) * mean
        return sign * self.discount * premium, ratio, risk - premium

    def status(self, *answers: Scalar, otherwise: Any = Status.OK) -> Any:
        """NOT_CONVERGED if any answer is NaN."""
        solved = jnp.where(jnp.isnan(sum(answers)), Status.NOT_CONVERGED, otherwise)
        return jnp.where(self.covered, solved, Status.INVALID_INPUT)


def check_trade(stock: Market, option: Option, side: str = "seller", **_: Any) -> None:
    """Raise unless the option is piecewise linear, on a market that covers its expiry."""
    if not isinstance(option, Option):
        raise ValueError(f"option is {type(option).__name__}, but must be a Call, a Put or a sum of them")
    check_market(stock, option.expiry)
    one_of("side", side, tuple(SIGNS))


class Raroc(Result):
    """A hedged trade. `raroc` is infinite where the risk is zero or less and the mean is positive."""

    ratio: Scalar
    raroc: Scalar
    mean: Scalar
    risk: Scalar


def _trade(desk: Desk, ratio: Scalar, side: str, price: Scalar) -> Raroc:
    mean, risk = desk.moments(ratio, SIGNS[side], price)
    return Raroc(desk.status(mean, risk), ratio, return_on_risk(mean, risk), mean, risk)


@solver(check_trade, price=FINITE, ratio=FINITE)
def hedged_raroc(
    stock: Market, option: Option, measure: Measure, *, price: Scalar, ratio: Scalar, side: str = "seller"
) -> Raroc:
    """The exact mean, risk and RAROC of a trade at a given hedge ratio."""
    return _trade(Desk.of(stock, option, measure), ratio, side, price)


@solver(check_trade, price=FINITE)
def max_raroc(
    stock: Market, option: Option, measure: Measure, *, price: Scalar, side: str = "seller"
) -> Raroc:
    """The hedge ratio, within the payoff's slopes, at which a trade at `price` has the highest RAROC."""
    desk = Desk.of(stock, option, measure)
    # The angle of (risk, mean) rises with RAROC and goes smoothly on past infinity.
    ratio = desk.best(lambda ratio: -jnp.arctan2(*desk.moments(ratio, SIGNS[side], price)))
    return _trade(desk, ratio, side, price)


class Quote(Result):
    """Prices today. The capital is the risk at expiry, after the premium; `bid_ratio` is shares sold."""

    bid: Scalar
    ask: Scalar
    bid_ratio: Scalar
    ask_ratio: Scalar
    bid_capital: Scalar
    ask_capital: Scalar


@solver(check_trade, target=NONNEGATIVE)
def raroc_quote(stock: Market, option: Option, measure: Measure, *, target: Scalar) -> Quote:
    """The highest bid and the lowest ask at which the best-hedged trade earns the target RAROC.

    Mean and risk are linear in the premium, so each price is one minimum over the ratio. The status is
    CROSSED where the bid is above the ask.

    >>> from jaxrisk import Call, Stock, VaR
    >>> quote = raroc_quote(Stock(100, 0.02, 0.15, 0.02), Call(100, 1), VaR(0.999), target=0.2)
    >>> round(float(quote.bid), 4), round(float(quote.ask), 4)
    (6.1316, 9.9598)
    """
    desk = Desk.of(stock, option, measure)
    prices, ratios, capitals = jax.lax.map(
        lambda sign: desk.quote(sign, target / (1 + target)), jnp.array([-1.0, 1.0])
    )
    crossed = prices[0] > prices[1] + 64 * epsilon() * desk.forward
    return Quote(
        desk.status(*prices, otherwise=jnp.where(crossed, Status.CROSSED, Status.OK)),
        *prices,
        *ratios,
        *capitals,
    )


class Regimes(Result):
    """The prices that part the regimes of the best RAROC. They rise for a seller, and fall for a buyer."""

    zero: Scalar  # it turns from negative to positive
    interior: Scalar  # the best ratio leaves the end with the highest mean, or jumps from it by `infinite`
    infinite: Scalar


@solver(check_trade)
def raroc_regimes(stock: Market, option: Option, measure: Measure, *, side: str = "seller") -> Regimes:
    """The thesis's thresholds C⁻, C⁰ and C∞ (propositions 2.2.1 to 2.2.3), on the exact risk."""
    desk, sign = Desk.of(stock, option, measure), SIGNS[side]
    ends = jnp.stack([jnp.min(desk.slopes()), jnp.max(desk.slopes())])
    safest = desk.best(lambda ratio: desk.moments(ratio, sign)[1])
    # Just inside an end, a change of ratio trades mean for risk at the rate that RAROC must pass.
    ratios = jnp.concatenate([ends, ends + (ends[::-1] - ends) * epsilon() ** 0.5, safest[None]])
    found = jax.vmap(lambda ratio: with_slope(lambda ratio: desk.moments(ratio, sign), ratio))(ratios)
    means, risks = found[0]
    end = jnp.argmax(means[:2])
    zero, infinite = -means[end], jnp.maximum(risks[-1], -means[end])
    (mean, risk), (mean_slope, risk_slope) = jax.tree.map(lambda x: x[2 + end], found)
    leaves = mean_slope * risk_slope >= 0
    weight = mean_slope / jnp.where(leaves & (risk_slope != 0), mean_slope + risk_slope, 1.0)
    interior = jnp.where(leaves, jnp.clip(weight * risk - (1 - weight) * mean, zero, infinite), infinite)
    return Regimes(
        desk.status(zero, infinite), *(sign * desk.discount * x for x in (zero, interior, infinite))
    )
