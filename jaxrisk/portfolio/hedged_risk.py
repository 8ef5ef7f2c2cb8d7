"""The risk of shares before and after a trade in puts."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_real
from jaxrisk.core.checks import POSITIVE, UNCHECKED, tidy
from jaxrisk.core.results import Result, estimate
from jaxrisk.core.solver import solver
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed, as_quantity
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.measures import Measure
from jaxrisk.portfolio.outcomes import shocks_for
from jaxrisk.portfolio.paths import to_bridge
from jaxrisk.portfolio.risk import check_book, evaluate_book, only_protects


class HedgedRisk(Result):
    """What `hedged_risk` returns, for the whole position.

    Attributes:
        cost: of the trade.
        floor: the hedged position's value at the horizon that the measure counts on.
        unhedged_floor: the same for the shares alone.
        risk: the loss in today's money, cost included.
        unhedged_risk: the same for the shares alone.
        error: of the risk, as in `BookRisk`.

    Example:
        >>> stock, put = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8)
        >>> found = jr.hedged_risk(stock, jr.ES(0.95), put, 1, horizon=1)
        >>> print(f"{found.unhedged_floor:.2f} to {found.floor:.2f}")
        70.48 to 90.00
    """

    cost: Scalar
    floor: Scalar
    unhedged_floor: Scalar
    risk: Scalar
    unhedged_risk: Scalar
    error: Scalar = estimate()


def hedged_risk(
    market: AnyMarket,
    measure: Measure,
    quotes: Listed,
    quantity: Vector,
    *,
    horizon: Scalar,
    shares: Scalar | Vector = 1.0,
    seed: int = 1,
) -> HedgedRisk:
    """`book_risk` of some shares, before and after buying options at the ask or selling them at the bid.

    Args:
        market: one asset's `Market`, or a `JointMarket`.
        measure: any distortion, such as `ES(0.95)`.
        quotes: what is traded.
        quantity: the shares covered by each. Any will do: more than one a share, or negative for a sale.
        horizon: in years.
        shares: held; on a joint market, one entry an asset.
        seed: scrambles the Sobol points of a joint market that is sampled.

    Returns:
        The cost, and the floor and the risk before and after.

    Example:
        >>> stock, put = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8)
        >>> found = jr.hedged_risk(stock, jr.ES(0.95), put, 1, horizon=1)
        >>> print(f"{found.unhedged_risk:.2f} to {found.risk:.2f}")
        31.61 to 15.46
    """
    market, quotes = tidy((market, quotes))
    book = Book(as_shares(market, shares), quotes, as_quantity(quotes, quantity))
    bridged = to_bridge(market, quotes, POSITIVE.convert(horizon))
    rising = only_protects(market, measure, book)
    return _hedged_risk(market, measure, book, horizon, shocks_for(market, seed), bridged, rising)


def as_shares(market: AnyMarket, shares: Any) -> Vector:
    """A book's shares, where one number stands for all of a joint market's, and one asset's are positive."""
    shares = as_real(shares)
    if not isinstance(market, JointMarket):
        return POSITIVE.enforce("shares", shares)[..., None]
    return shares * np.ones(market.asset_count()) if shares.ndim == 0 else shares


@solver(check_book, horizon=POSITIVE, shocks=UNCHECKED.each(2))
def _hedged_risk(
    market: AnyMarket,
    measure: Measure,
    book: Book,
    horizon: Scalar,
    shocks: Matrix | None,
    bridged: Listed | None,
    rising: bool,
) -> HedgedRisk:
    assert book.options is not None
    after = evaluate_book(market, measure, book, horizon, shocks, bridged, rising)
    before = evaluate_book(market, measure, Book(book.shares), horizon, shocks, None, rising=True)
    cost = book.options.cost(book.held)
    risk = after.risk + cost - book.options_value()
    status = jnp.where(after.status, after.status, before.status)
    return HedgedRisk(status, cost, after.floor, before.floor, risk, before.risk, after.error)
