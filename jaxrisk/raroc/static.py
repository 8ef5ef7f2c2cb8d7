"""RAROC of an option with a hedge that is held to expiry (Chan, chapter 2).

The seller holds `ratio` shares, financed at the rate; the buyer is short of as many. Mean and risk are
those of the position at expiry, undiscounted.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, epsilon
from jaxrisk.core.checks import FINITE, NONNEGATIVE, one_of
from jaxrisk.core.results import Result, Status, outcome
from jaxrisk.core.solver import solver
from jaxrisk.markets.base import Market, check_market
from jaxrisk.measures import Measure, as_distortion
from jaxrisk.numerics.elementary import divide
from jaxrisk.options import Option
from jaxrisk.raroc.desk import Desk, Hedge, charge
from jaxrisk.raroc.index import return_on_risk
from jaxrisk.raroc.wedge import Wedge

SIGNS = {"seller": 1.0, "buyer": -1.0}


def open_desk(stock: Market, option: Option, measure: Measure, sign: Scalar) -> Desk:
    """Evaluate the market at the option's expiry, for one side."""
    law, legs = stock.law(option.expiry).approximate("exact"), option.legs()
    measure = as_distortion(measure, law)
    return (Wedge if Wedge.fits(law, legs, measure) else Desk)(
        law, legs, measure, stock.forward(option.expiry), sign
    )


def trade_status(stock: Market, option: Option, *answers: Scalar, otherwise: Any = Status.OK) -> Any:
    """NOT_CONVERGED if any answer is NaN."""
    return outcome(stock.covers(option.expiry), sum(answers), otherwise)


def premium(stock: Market, option: Option, price: Scalar, side: str) -> Scalar:
    """What the price adds to one side's position at expiry."""
    return SIGNS[side] * price / stock.discount(option.expiry)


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


def _trade(stock: Market, option: Option, hedge: Hedge, cash: Scalar) -> Raroc:
    mean, risk = hedge.mean + cash, hedge.risk - cash
    return Raroc(trade_status(stock, option, mean, risk), hedge.ratio, return_on_risk(mean, risk), mean, risk)


@solver(check_trade, price=FINITE, ratio=FINITE)
def hedged_raroc(
    stock: Market, option: Option, measure: Measure, *, price: Scalar, ratio: Scalar, side: str = "seller"
) -> Raroc:
    """The exact mean, risk and RAROC of a trade at a given hedge ratio."""
    hedge = open_desk(stock, option, measure, SIGNS[side]).at(ratio)
    return _trade(stock, option, hedge, premium(stock, option, price, side))


@solver(check_trade, price=FINITE)
def max_raroc(
    stock: Market, option: Option, measure: Measure, *, price: Scalar, side: str = "seller"
) -> Raroc:
    """The hedge ratio, within the payoff's slopes, at which a trade at `price` has the highest RAROC."""
    desk, cash = open_desk(stock, option, measure, SIGNS[side]), premium(stock, option, price, side)

    def turn(mean: Scalar, risk: Scalar) -> Scalar:
        """Like the angle of (risk, mean), this falls as RAROC rises and goes smoothly on past infinity."""
        mean, risk = mean + cash, risk - cash
        rise = divide(mean, jnp.abs(mean) + jnp.abs(risk))
        return -jnp.where(risk >= 0, rise, jnp.where(mean >= 0, 2.0, -2.0) - rise)

    best = desk.best(turn)
    if not desk.coherent:
        # Without coherence a trade can be riskless where it only just breaks even, which a scan steps over.
        shortfall = epsilon() ** 0.5 * desk.forward - (best.mean + cash)
        even = desk.at(jnp.clip(best.ratio + divide(shortfall, desk.mean_slope()), *desk.ends()))
        riskless = [(hedge.mean + cash > 0) & (hedge.risk <= cash) for hedge in (best, even)]
        best = jax.tree.map(lambda a, b: jnp.where(riskless[1] & ~riskless[0], a, b), even, best)
    return _trade(stock, option, best, cash)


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

    def quote(sign: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        weight = target / (1 + target)
        ratio, mean, risk = open_desk(stock, option, measure, sign).cheapest(weight)
        cash = charge(mean, risk, weight)
        return sign * stock.discount(option.expiry) * cash, ratio, risk - cash

    prices, ratios, capitals = jax.lax.map(quote, jnp.array([-1.0, 1.0]))
    crossed = prices[0] > prices[1] + 64 * epsilon() * stock.forward(option.expiry)
    status = trade_status(stock, option, *prices, otherwise=jnp.where(crossed, Status.CROSSED, Status.OK))
    return Quote(status, *prices, *ratios, *capitals)


class Regimes(Result):
    """The prices that part the regimes of the best RAROC. They rise for a seller, and fall for a buyer."""

    zero: Scalar  # it turns from negative to positive
    interior: Scalar  # the best ratio leaves the end with the highest mean, or jumps from it by `infinite`
    infinite: Scalar


@solver(check_trade)
def raroc_regimes(stock: Market, option: Option, measure: Measure, *, side: str = "seller") -> Regimes:
    """The thesis's thresholds C⁻, C⁰ and C∞ (propositions 2.2.1 to 2.2.3), on the exact risk."""
    desk = open_desk(stock, option, measure, SIGNS[side])
    mean_slope = desk.mean_slope()
    (_, mean, risk), risk_slope = jax.tree.map(
        lambda x: jnp.where(mean_slope > 0, x[1], x[0]), desk.at_ends()
    )
    zero, infinite = -mean, jnp.maximum(desk.cheapest(1.0).risk, -mean)
    # Just inside that end, a change of ratio trades mean for risk at the rate that RAROC must pass.
    leaves = mean_slope * risk_slope >= 0
    weight = mean_slope / jnp.where(leaves & (risk_slope != 0), mean_slope + risk_slope, 1.0)
    interior = jnp.where(leaves, jnp.clip(charge(mean, risk, weight), zero, infinite), infinite)
    today = SIGNS[side] * stock.discount(option.expiry)
    return Regimes(
        trade_status(stock, option, zero, infinite), today * zero, today * interior, today * infinite
    )
