"""What a market answers."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, library_for
from jaxrisk.core.checks import FLAT_RATE, POSITIVE, Model, Rule, number
from jaxrisk.core.internals import is_traced
from jaxrisk.laws.base import Law


class Bump(NamedTuple):
    """Moves of a market, while a claim is held."""

    expiry: Scalar  # the claim's
    spot: Scalar = 0.0
    vol: Scalar = 0.0
    rate: Scalar = 0.0
    time: Scalar = 0.0  # that passes


class Dated(Model):
    """Anything that is valued at a horizon."""

    @abc.abstractmethod
    def discount(self, horizon: Scalar) -> Scalar:
        """Today's price of one unit of money at the horizon."""

    def covers(self, horizon: Scalar) -> Flags:
        """Whether it has an answer for the horizon."""
        return True

    def horizons(self) -> str:
        """The horizons that it covers, in words."""
        return "positive"

    def check_horizon(self, horizon: Scalar, name: str = "horizon") -> None:
        """Raise if a concrete horizon is not covered."""
        if type(self).covers is Dated.covers:
            return
        if not is_traced(self, horizon) and not is_traced(good := self.covers(horizon)) and not np.all(good):
            Rule(self.covers, self.horizons()).check(name, horizon)


class AnyMarket(Dated):
    """What a book is valued in: a `Market` of one thing, or a `JointMarket` of several."""

    @abc.abstractmethod
    def forward(self, horizon: Scalar) -> Any:
        """Each asset's price today, for delivery at the horizon."""

    def spot_prices(self) -> Vector | None:
        """Each asset's price now: the field `spot`. A market without one has no options past its horizon."""
        spot = getattr(self, "spot", None)
        return None if spot is None else library_for(spot).atleast_1d(spot)

    def asset_count(self) -> int:
        """How many assets a book in this market has."""
        return 1


class Market(AnyMarket):
    """The base of a market in one thing. Give two laws and a discount factor, and every solver takes it.

    Example:
        >>> class Quiet(jr.Market):
        ...     vol: float = jr.number()
        ...     def law(self, horizon):
        ...         return jr.Lognormal.with_mean(100.0, self.vol * horizon**0.5)
        ...     pricing_law = law
        ...     def discount(self, horizon):
        ...         return 1.0
        >>> print(f"{jr.put_price(Quiet(0.2), 100, horizon=1).price:.3f}")
        7.966
    """

    @abc.abstractmethod
    def law(self, horizon: Scalar) -> Law:
        """The real-world law of its value at the horizon."""

    @abc.abstractmethod
    def pricing_law(self, horizon: Scalar) -> Law:
        """The law under which options that expire at the horizon are priced."""

    def forward(self, horizon: Scalar) -> Scalar:
        """The mean of the pricing law."""
        return self.pricing_law(horizon).mean()

    def bumped(self, by: Bump) -> "Market":
        """The market after small moves, of which `greeks` takes the derivatives."""
        raise ValueError(
            f"a {type(self).__name__} has no one spot and vol for Greeks; "
            "take jax.grad of price in its own fields"
        )


class _Spotted:
    """Not a pytree, so that it fixes no order of fields."""

    spot: Vector


class JointMarket(_Spotted, AnyMarket):
    """The base of a market in several assets. Every portfolio solver takes one.

    Give a field `spot`, with an entry an asset, and `forward`, `discount` and `prices_at`. The solvers supply
    the shocks, as scrambled Sobol points. For outcomes that you already have, use `Scenarios`.

    Example:
        >>> class Independent(jr.JointMarket):
        ...     spot: np.ndarray = jr.number(rank=1)
        ...     def forward(self, horizon):
        ...         return self.spot
        ...     def discount(self, horizon):
        ...         return 1.0
        ...     def prices_at(self, horizon, shocks):
        ...         return self.spot + 10 * horizon**0.5 * shocks
        >>> found = jr.book_risk(Independent([100, 100]), jr.ES(0.95), jr.Book([3, -4]), horizon=1)
        >>> print(f"{found.risk:.0f}")
        103
    """

    @abc.abstractmethod
    def prices_at(self, horizon: Scalar, shocks: Matrix) -> Matrix:
        """Real-world prices [scenario, asset], from independent standard normals [scenario, shock]."""

    def shock_count(self) -> int:
        """How many normals a scenario takes: by default one an asset, and none if the outcomes are given."""
        return self.asset_count()

    def chances(self) -> Vector | None:
        """The probabilities of given outcomes, or None where they are equally likely."""
        return None

    def asset_count(self) -> int:
        return np.shape(self.spot)[-1]


class _AtOneHorizon:
    """Not a pytree, so that it fixes no order of fields."""

    horizon: Scalar


class OneHorizon(_AtOneHorizon, Dated):
    """A market that describes its own `horizon` and no other."""

    def covers(self, horizon: Scalar) -> Flags:
        return abs(horizon - self.horizon) <= 1e-6 * horizon

    def horizons(self) -> str:
        return f"{self.horizon}, the horizon of this {type(self).__name__}"


class MarketLaws(OneHorizon, Market):
    """A market that is given by its two laws at one horizon, such as a sample of outcomes and a fitted smile.

    Args:
        real: the real-world law of the value.
        pricing: the law under which options are priced.
        rate: the interest rate, continuously compounded.
        horizon: in years.

    Example:
        >>> real, pricing = jr.Empirical([70, 95, 130]), jr.Lognormal.with_mean(103, 0.2)
        >>> market = jr.MarketLaws(real, pricing, 0.03, horizon=1)
        >>> print(f"{market.forward(1.0):.0f}")
        103
    """

    real: Law
    pricing: Law
    rate: Scalar = number(FLAT_RATE)
    horizon: Scalar = number(POSITIVE, kw_only=True)

    def discount(self, horizon: Scalar) -> Scalar:
        return jnp.exp(-self.rate * horizon)

    def law(self, horizon: Scalar) -> Law:
        return self.real

    def pricing_law(self, horizon: Scalar) -> Law:
        return self.pricing


def check_market(market: Any, horizon: Scalar, **_: Any) -> None:
    """Raise unless this is one market that covers the horizon."""
    if not isinstance(market, Market):
        raise ValueError(
            f"market is {type(market).__name__}, which has no single law; "
            "hold it as a Basket, or use listed_puts"
        )
    market.check_horizon(horizon)
