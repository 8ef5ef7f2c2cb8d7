"""What a market answers."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.checks import POSITIVE, Model, Rule, number
from jaxrisk.core.internals import is_traced
from jaxrisk.laws.base import Law


class Dated(Model):
    """Anything that is valued at a horizon."""

    @abc.abstractmethod
    def discount(self, horizon: Scalar) -> Scalar:
        """Today's price of one unit of money at the horizon."""

    def covers(self, horizon: Scalar) -> Any:
        """Whether it has an answer for the horizon."""
        return True

    def horizons(self) -> str:
        """In words, the horizons that it covers."""
        return "positive"

    def check_horizon(self, horizon: Scalar, name: str = "horizon") -> None:
        """Raise if a concrete horizon is not covered."""
        if not is_traced(self, horizon) and not is_traced(good := self.covers(horizon)) and not np.all(good):
            Rule(self.covers, self.horizons()).check(name, horizon)


class Market(Dated):
    """One thing held. A new market gives two laws and a discount factor, and gets every solver."""

    @abc.abstractmethod
    def law(self, horizon: Scalar) -> Law:
        """The real-world law of its value at the horizon."""

    @abc.abstractmethod
    def pricing_law(self, horizon: Scalar) -> Law:
        """The law under which options that expire at the horizon are priced."""

    def forward(self, horizon: Scalar) -> Scalar:
        """The mean of the pricing law."""
        return self.pricing_law(horizon).mean()


class _Rated:
    """Not a pytree, so that it fixes no order of fields."""

    rate: Scalar
    horizon: Scalar


class FlatRate(_Rated, Dated):
    """Discounting at one continuously compounded `rate`."""

    def discount(self, horizon: Scalar) -> Scalar:
        return jnp.exp(-self.rate * horizon)


class OneHorizon(FlatRate):
    """A market that describes its own `horizon` and no other."""

    def covers(self, horizon: Scalar) -> Any:
        return abs(horizon - self.horizon) <= 1e-6 * horizon

    def horizons(self) -> str:
        return f"{self.horizon}, the horizon of this {type(self).__name__}"


class MarketLaws(OneHorizon, Market):
    """A market given by its two laws at one horizon, such as a sample of outcomes and a fitted smile."""

    real: Law
    pricing: Law
    rate: Scalar = number()
    horizon: Scalar = number(POSITIVE, kw_only=True)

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
