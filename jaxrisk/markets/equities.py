"""Several lognormal stocks, and a basket of them."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, as_real, with_exact_products
from jaxrisk.core.checks import (
    NONNEGATIVE,
    POSITIVE,
    VOL,
    Rule,
    check_kind,
    number,
    same_length,
    unchecked,
)
from jaxrisk.core.internals import is_traced
from jaxrisk.laws.sum_of_lognormals import SumOfLognormals
from jaxrisk.markets.base import Bump, JointMarket, Market
from jaxrisk.markets.carry import (
    DRIFT,
    RATE,
    YIELD,
    Carried,
    JointCashDividends,
    Rate,
    Schedule,
    schedule,
)
from jaxrisk.markets.correlation import check_correlation, correlation_root, is_correlation
from jaxrisk.markets.curve import Curve

LONG = Rule(NONNEGATIVE.test, "zero or more: short positions are not supported", 1)


class Equities(Carried, JointMarket):
    """Several lognormal stocks, as a joint market.

    See Kim and Kim, section 2. One number may serve all for any input but the spot.

    Args:
        spot: today's prices, one entry an asset.
        drift: each one's expected yearly total return.
        vol: each one's yearly volatility.
        corr: the matrix of their correlations.
        rate: the interest rate, continuously compounded, or a `Curve`.
        dividend: each one's yield, or a `Curve` for each.
        cash_dividends: times, and a row of amounts for each asset. They come out of the forwards.

    Example:
        >>> jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03).corr.tolist()
        [[1.0, 0.5], [0.5, 1.0]]
    """

    spot: Vector = number(POSITIVE.each())
    drift: Vector = number(DRIFT.each())
    vol: Vector = number(Rule(lambda x: (x == 0) | VOL.test(x), f"zero, or {VOL.allowed}", 1))
    corr: Matrix = number(Rule(lambda x: abs(x) <= 1 + 1e-6, "between -1 and 1", 2))
    rate: Rate = number(RATE)
    dividend: Vector | Curve | Sequence[Curve] = number(YIELD.each())
    cash_dividends: Schedule = schedule(JointCashDividends)

    def __init__(
        self,
        spot: Vector,
        drift: Vector,
        vol: Vector,
        corr: Matrix,
        rate: Rate,
        dividend: Vector | Curve | Sequence[Curve] = 0.0,
        *,
        cash_dividends: Schedule = None,
    ) -> None:
        self.spot, self.drift, self.vol, self.rate, self.dividend = spot, drift, vol, rate, dividend
        self.cash_dividends = cash_dividends
        corr, spot = as_real(corr), as_real(spot)
        identity = np.eye(spot.shape[-1] if spot.ndim else 1)
        self.corr = corr * (1 - identity) + identity if corr.ndim == 0 else corr

    def check(self) -> None:
        size = self.spot.shape[-1]
        same_length(size, "spots", or_one=True, drift=self.drift, vol=self.vol)
        self.check_dividends(size)
        if self.corr.shape[-2:] != (size, size):
            raise ValueError(f"corr has shape {self.corr.shape}, but there are {size} spots")
        if not is_traced(self.corr):
            check_correlation(self.corr)

    def consistent(self) -> Flags:
        return is_correlation(self.corr)

    def expected(self, horizon: Scalar) -> Vector:
        """Each asset's real-world mean price."""
        return self.mean(self.drift, horizon)

    def loadings(self, horizon: Scalar) -> Matrix:
        """The log prices' loadings on independent standard normals."""
        return (self.vol * jnp.sqrt(horizon))[:, None] * correlation_root(self.corr)

    @with_exact_products
    def outcomes(self, horizon: Scalar, shocks: Matrix) -> Matrix:
        """Real-world prices [scenario, asset], from independent standard normals of that shape."""
        loadings = self.loadings(horizon)
        return self.expected(horizon) * jnp.exp(shocks @ loadings.T - jnp.sum(loadings**2, axis=-1) / 2)

    prices_at = outcomes


class Basket(Market):
    """So many units of each of some stocks, held as one thing, with puts on the whole.

    See Deelstra et al., section 6.1.

    Args:
        equities: the stocks.
        weights: the units of each, zero or more.

    Example:
        >>> stocks = jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03)
        >>> print(f"{jr.Basket(stocks, [0.6, 0.4]).law(1.0).mean():.2f}")
        108.33
    """

    equities: Equities
    weights: Vector = number(LONG)

    def check(self) -> None:
        check_kind("equities", self.equities, Equities)
        same_length(self.equities.spot.shape[-1], "assets", weights=self.weights)
        if not is_traced(self.weights, self.equities.vol) and not np.all(self.consistent()):
            raise ValueError(
                "the basket is riskless: some asset needs both a positive weight and a positive vol"
            )

    def consistent(self) -> Flags:
        return (self.weights * self.equities.vol).sum(axis=-1) > 0

    def discount(self, horizon: Scalar) -> Scalar:
        return self.equities.discount(horizon)

    def covers(self, horizon: Scalar) -> Flags:
        return self.equities.covers(horizon)

    def horizons(self) -> str:
        return self.equities.horizons()

    def bumped(self, by: Bump) -> "Basket":
        """All spots move in proportion, and all vols in parallel."""
        stocks = self.equities
        moved = stocks.carried(by._replace(spot=by.spot * stocks.spot / (self.weights @ stocks.spot)))
        return unchecked(self, equities=unchecked(moved, vol=stocks.vol + by.vol))

    def law(self, horizon: Scalar) -> SumOfLognormals:
        return SumOfLognormals(self.weights, self.equities.expected(horizon), self.equities.loadings(horizon))

    def pricing_law(self, horizon: Scalar) -> SumOfLognormals:
        return SumOfLognormals(self.weights, self.equities.forward(horizon), self.equities.loadings(horizon))
