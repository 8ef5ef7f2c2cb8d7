"""RAROC of an option with a hedge that is held to expiry (Chan, chapter 2).

The seller holds `ratio` shares, financed at the rate; the buyer is short of as many. Mean and risk are
those of the position at expiry, undiscounted.
"""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, epsilon
from jaxrisk.core.checks import FINITE, NONNEGATIVE, one_of
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Result, Status, outcome
from jaxrisk.core.solver import solver
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.cells import Cells
from jaxrisk.instruments.claims import Claims, as_claim, parts_of, payoff_of
from jaxrisk.instruments.options import European, Option
from jaxrisk.markets.base import Market
from jaxrisk.measures import Measure, as_distortion
from jaxrisk.numerics.elementary import divide
from jaxrisk.pricing.european import check_european
from jaxrisk.raroc.any_payoff import CellTrade
from jaxrisk.raroc.index import return_on_risk
from jaxrisk.raroc.one_strike import OneStrikeTrade
from jaxrisk.raroc.trade import Hedge, Trade, charge

SIGNS = {"seller": 1.0, "buyer": -1.0}


def _needs_cells(claim: European | Claims) -> bool:
    return not all(isinstance(part, Option) for _, part in parts_of(claim))


def trade_at_expiry(market: Market, claim: Any, measure: Measure, sign: Scalar) -> Trade:
    """Evaluate the market at the option's expiry, for one side."""
    law, parts = market.law(claim.expiry).approximate("exact"), parts_of(claim)
    terms = as_distortion(measure, law), market.forward(claim.expiry), sign
    if _needs_cells(claim):
        return CellTrade(law, Cells.of(law, payoff_of(claim)), *terms)
    legs = (
        claim
        if isinstance(claim, Option)
        else functools.reduce(operator.add, (x * size for size, x in parts))
    ).legs()
    return (OneStrikeTrade if OneStrikeTrade.fits(law, legs, terms[0]) else Trade)(law, legs, *terms)


def _at_optimum(claim: European | Claims, *figures: Any) -> tuple[Any, ...]:
    """What moves with the best ratio. Its second derivatives take the risk's third, which cells lack."""
    return tuple(map(first_order, figures)) if _needs_cells(claim) else figures


def trade_status(
    market: Market, claim: European | Claims, *answers: Scalar, otherwise: Any = Status.OK
) -> Any:
    """NOT_CONVERGED if any answer is NaN."""
    shared = jnp.all(jnp.array([part.expiry == claim.expiry for _, part in parts_of(claim)]))
    return outcome(market.covers(claim.expiry) & shared, sum(answers), otherwise)


def premium(market: Market, claim: European | Claims, price: Scalar, side: str) -> Scalar:
    """What the price adds to one side's position at expiry."""
    return SIGNS[side] * price / market.discount(claim.expiry)


def check_trade(market: Market, claim: Any, side: str = "seller", book: Any = None, **_: Any) -> None:
    """Raise unless the claims are European and of one expiry, which the market covers."""
    check_european(market, claim)
    for _, part in parts_of(claim) + ([] if book is None else parts_of(as_claim(book, claim.expiry))):
        check_european(market, part)
        if not is_traced(part.expiry, claim.expiry) and np.any(part.expiry != claim.expiry):
            raise ValueError("the claims have several expiries, so quote them with dynamic_hedge")
    one_of("side", side, tuple(SIGNS))


class Raroc(Result):
    """A hedged trade, as `hedged_raroc` and `max_raroc` return it.

    Attributes:
        ratio: shares held by the seller, or sold by the buyer.
        raroc: mean / risk; infinite where the risk is zero or less and the mean is positive.
        mean: of the profit at expiry.
        risk: the capital: the loss at expiry that the measure counts on.

    Example:
        >>> trade = jr.max_raroc(jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1), jr.ES(0.95), price=9)
        >>> print(f"{trade.mean:.2f} on {trade.risk:.2f} is {trade.raroc:.1%}")
        2.08 on 9.40 is 22.1%
    """

    ratio: Scalar
    raroc: Scalar
    mean: Scalar
    risk: Scalar


def _trade(market: Market, claim: European | Claims, hedge: Hedge, cash: Scalar) -> Raroc:
    mean, risk = hedge.mean + cash, hedge.risk - cash
    return Raroc(trade_status(market, claim, mean, risk), hedge.ratio, return_on_risk(mean, risk), mean, risk)


@solver(check_trade, price=FINITE, ratio=FINITE)
def hedged_raroc(
    market: Market,
    claim: European | Claims,
    measure: Measure,
    *,
    price: Scalar,
    ratio: Scalar,
    side: str = "seller",
) -> Raroc:
    """The exact mean, risk and RAROC of an option trade with a hedge that is held to expiry.

        seller's profit = price / discount - payoff + ratio × (S - forward)
        RAROC = mean / risk

    See Chan, sections 2.2 and 2.3.

    Args:
        market: the underlying: a `Stock`, or any other `Market`.
        claim: any European claim: an option or a `Spread`, a `Digital`, a `Claim`, or `Claims` of those.
        measure: any distortion, such as `ES(0.95)`.
        price: the option's, today.
        ratio: shares held by the seller, or sold by the buyer.
        side: "seller" or "buyer".

    Returns:
        The ratio, the RAROC, the mean and the risk.

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> print(f"{jr.hedged_raroc(stock, call, jr.ES(0.95), price=9, ratio=0.6).raroc:.1%}")
        22.1%
    """
    hedge = trade_at_expiry(market, claim, measure, SIGNS[side]).at(ratio)
    return _trade(market, claim, hedge, premium(market, claim, price, side))


@solver(check_trade, price=FINITE)
def max_raroc(
    market: Market, claim: European | Claims, measure: Measure, *, price: Scalar, side: str = "seller"
) -> Raroc:
    """The hedge ratio, within the payoff's slopes, at which a trade has the highest RAROC.

    See Chan, sections 2.2 and 2.3.

    Args:
        market: the underlying: a `Stock`, or any other `Market`.
        claim: any European claim: an option or a `Spread`, a `Digital`, a `Claim`, or `Claims` of those.
        measure: any distortion, such as `ES(0.95)`.
        price: the option's, today.
        side: "seller" or "buyer".

    Returns:
        That ratio, with its RAROC, mean and risk.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.max_raroc(stock, jr.Call(100, 1), jr.ES(0.95), price=9).ratio:.3f}")
        0.606
    """
    trade, cash = trade_at_expiry(market, claim, measure, SIGNS[side]), premium(market, claim, price, side)

    def turn(mean: Scalar, risk: Scalar) -> Scalar:
        """Like the angle of (risk, mean), this falls as RAROC rises and goes smoothly on past infinity."""
        mean, risk = mean + cash, risk - cash
        rise = divide(mean, jnp.abs(mean) + jnp.abs(risk))
        return -jnp.where(risk >= 0, rise, jnp.where(mean >= 0, 2.0, -2.0) - rise)

    best = trade.best(turn)
    if not trade.coherent:
        # Without coherence a trade can be riskless where it only just breaks even, which a scan steps over.
        shortfall = epsilon() ** 0.5 * trade.forward - (best.mean + cash)
        even = trade.at(jnp.clip(best.ratio + divide(shortfall, trade.mean_slope()), *trade.ends()))
        riskless = [(hedge.mean + cash > 0) & (hedge.risk <= cash) for hedge in (best, even)]
        best = jax.tree.map(lambda a, b: jnp.where(riskless[1] & ~riskless[0], a, b), even, best)
    found = _trade(market, claim, best, cash)
    ratio, mean, risk = _at_optimum(claim, found.ratio, found.mean, found.risk)
    return Raroc(found.status, ratio, found.raroc, mean, risk)


class RarocQuote(Result):
    """What `raroc_quote` returns.

    Attributes:
        bid: today's price at which the buyer earns the target.
        ask: the same for the seller.
        bid_ratio: shares sold by the buyer.
        ask_ratio: shares held by the seller.
        bid_capital: the buyer's risk at expiry, after the premium.
        ask_capital: the same for the seller.

    Example:
        >>> quote = jr.raroc_quote(jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1), jr.ES(0.95), target=0.2)
        >>> print(f"hold {quote.ask_ratio:.2f} shares, and {quote.ask_capital:.2f} of capital")
        hold 0.61 shares, and 9.56 of capital
    """

    bid: Scalar
    ask: Scalar
    bid_ratio: Scalar
    ask_ratio: Scalar
    bid_capital: Scalar
    ask_capital: Scalar


@solver(check_trade, target=NONNEGATIVE)
def raroc_quote(
    market: Market,
    claim: European | Claims,
    measure: Measure,
    *,
    target: Scalar,
    book: Book | European | Claims | None = None,
) -> RarocQuote:
    """The highest bid and the lowest ask at which the best-hedged trade earns a target RAROC.

        ask = the least, over the ratio, of discount × (target × risk - mean) / (1 + target)

    Mean and risk are those before the premium.

    See Chan, chapter 2.

    Args:
        market: the underlying: a `Stock`, or any other `Market`.
        claim: any European claim: an option or a `Spread`, a `Digital`, a `Claim`, or `Claims` of those.
        measure: any distortion, such as `ES(0.95)`.
        target: the RAROC to earn.
        book: what is held already, as a claim or a `Book`, of the same expiry. The price, the ratio and the
            capital are then what the trade adds to those of the book under its own best hedge.

    Returns:
        Both prices, each with its hedge and capital. The status is CROSSED where the bid is above the ask.

    Example:
        >>> quote = jr.raroc_quote(jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1), jr.ES(0.95), target=0.2)
        >>> print(f"{quote.bid:.2f} to {quote.ask:.2f}")
        6.13 to 8.84
    """

    weight, signs = target / (1 + target), jnp.array([-1.0, 1.0])

    def quote(traded: Any, sign: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        ratio, mean, risk = trade_at_expiry(market, traded, measure, sign).cheapest(weight)
        cash = charge(mean, risk, weight)
        return cash, ratio, risk - cash

    if book is None:
        cash, ratios, capitals = jax.lax.map(lambda sign: quote(claim, sign), signs)
    else:
        # The desk owes minus its book, and then the option too, or minus that.
        claims = as_claim(book, claim.expiry), claim
        found = jax.lax.map(
            lambda sold: quote(Claims(claims, jnp.stack([-1.0, sold])), 1.0), jnp.append(signs, 0.0)
        )
        cash, ratios, capitals = (values[:2] - values[2] for values in found)
        ratios, claim = ratios * signs, Claims(claims, np.ones(2))
    prices = signs * market.discount(claim.expiry) * cash
    crossed = prices[0] > prices[1] + 64 * epsilon() * market.forward(claim.expiry)
    status = trade_status(market, claim, *prices, otherwise=jnp.where(crossed, Status.CROSSED, Status.OK))
    ratios, capitals = _at_optimum(claim, ratios, capitals)
    return RarocQuote(status, *prices, *ratios, *capitals)


class RarocRegimes(Result):
    """What `raroc_regimes` returns. The prices rise for a seller, and fall for a buyer.

    Attributes:
        zero: where the best RAROC turns from negative to positive.
        interior: where the best ratio leaves the end with the highest mean, or jumps from it by `infinite`.
        infinite: where the trade needs no capital.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.raroc_regimes(stock, jr.Call(100, 1), jr.ES(0.95)).zero:.2f}")
        6.96
    """

    zero: Scalar
    interior: Scalar
    infinite: Scalar


@solver(check_trade)
def raroc_regimes(
    market: Market, claim: European | Claims, measure: Measure, *, side: str = "seller"
) -> RarocRegimes:
    """The prices C⁻, C⁰ and C∞ that part the regimes of the best RAROC, on the exact risk.

    See Chan, propositions 2.2.1 to 2.2.3.

    Args:
        market: the underlying: a `Stock`, or any other `Market`.
        claim: any European claim: an option or a `Spread`, a `Digital`, a `Claim`, or `Claims` of those.
        measure: any distortion, such as `ES(0.95)`.
        side: "seller" or "buyer".

    Returns:
        The three prices, in today's money.

    Example:
        >>> stock = jr.Stock(100, 0.02, 0.15, 0.02)
        >>> print(f"{jr.raroc_regimes(stock, jr.Call(100, 1), jr.ES(0.95)).infinite:.2f}")
        18.21
    """
    trade = trade_at_expiry(market, claim, measure, SIGNS[side])
    mean_slope = trade.mean_slope()
    (_, mean, risk), risk_slope = jax.tree.map(
        lambda x: jnp.where(mean_slope > 0, x[1], x[0]), trade.at_ends()
    )
    zero, infinite = -mean, jnp.maximum(trade.cheapest(1.0).risk, -mean)
    # Just inside that end, a change of ratio trades mean for risk at the rate that RAROC must pass.
    leaves = mean_slope * risk_slope >= 0
    weight = mean_slope / jnp.where(leaves & (risk_slope != 0), mean_slope + risk_slope, 1.0)
    interior = jnp.where(leaves, jnp.clip(charge(mean, risk, weight), zero, infinite), infinite)
    today = SIGNS[side] * market.discount(claim.expiry)
    return RarocRegimes(
        trade_status(market, claim, zero, infinite), today * zero, today * interior, today * infinite
    )
