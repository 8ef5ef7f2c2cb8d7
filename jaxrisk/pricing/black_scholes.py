"""Black-Scholes prices, as bare numbers."""

from typing import Any

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.solver import solver
from jaxrisk.instruments.claims import Claims, parts_of
from jaxrisk.instruments.options import European, Option
from jaxrisk.markets.stock import Stock
from jaxrisk.pricing.european import by_formula, by_law, check_european


def _check(stock: Any, claim: Any) -> None:
    if not isinstance(stock, Stock):
        raise ValueError(
            f"stock is {type(stock).__name__}, but Black-Scholes is for a Stock; price takes any market"
        )
    if stock.cash_dividends is not None:
        raise ValueError("Black-Scholes has no cash dividends; price takes them")
    check_european(stock, claim)


@solver(_check)
def black_scholes(stock: Stock, claim: European | Claims) -> Scalar:
    """Today's Black-Scholes price of a European claim.

    Args:
        stock: a `Stock`, whose drift plays no part. For any other market, use `price`.
        claim: a `Call`, a `Put` or a `Spread`, in closed form; or a `Digital`, a `Claim` or `Claims`, as in
            `price`.

    Returns:
        The price.

    Example:
        >>> print(f"{jr.black_scholes(jr.Stock(100, 0.08, 0.2, 0.03), jr.Put(100, 1)):.3f}")
        6.458
    """
    parts = parts_of(claim)
    return sum(size * (by_formula if isinstance(x, Option) else by_law)(stock, x).value for size, x in parts)
