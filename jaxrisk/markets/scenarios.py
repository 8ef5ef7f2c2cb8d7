"""A joint market given by its outcomes."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxrisk.core.arrays import Flags, Integers, Matrix, Scalar, Vector
from jaxrisk.core.checks import (
    NONNEGATIVE,
    POSITIVE,
    Model,
    Rule,
    check_kind,
    number,
    same_length,
    whole_numbers,
)
from jaxrisk.core.internals import is_traced
from jaxrisk.markets.base import JointMarket, OneHorizon
from jaxrisk.markets.carry import (
    RATE,
    YIELD,
    Carried,
    JointCashDividends,
    Rate,
    Schedule,
    schedule,
)
from jaxrisk.markets.curve import Curve

_PLACE = Rule(lambda x: (x >= -1) & (x % 1 == 0), "an asset's index, or -1", 1)
_PRICES = Rule(NONNEGATIVE.test, "a price: zero or more, and finite", 2)


class Fixings(Model):
    """Some assets' prices on days before the horizon, in each of the scenarios. Options settle at them.

    Args:
        asset: each column's index.
        day: its calendar days from today. An option's is 365 times its expiry, rounded.
        prices: [scenario, column]. Those of an asset that `pays_in` another currency are at today's rate.

    Example:
        >>> early = jr.Fixings(asset=[0], day=[73], prices=[[60], [100]])
        >>> market = jr.Scenarios([100], [[105], [95]], 0, horizon=1, fixings=early)
        >>> sold = jr.Book(0, jr.Puts(90, 4, expiry=0.2), held=-1)
        >>> float(jr.book_risk(market, jr.ES(0.5), sold, horizon=1).risk)
        26.0
    """

    asset: Integers = whole_numbers("asset", "an asset's index: 0, 1, 2 and so on")
    day: Integers = whole_numbers("day", "a whole number of days")
    prices: Matrix = number(_PRICES)

    def check(self) -> None:
        same_length(self.prices.shape[-1], "columns of prices", asset=self.asset, day=self.day)

    def at(self, prices: Any) -> "Fixings":
        """The same assets and days, at other prices."""
        return eqx.tree_at(lambda fixings: fixings.prices, self, prices)


class Scenarios(OneHorizon, Carried, JointMarket):
    """A joint market that is given by its outcomes at one horizon, and perhaps on the way there.

    Args:
        spot: today's prices, one entry an asset.
        outcomes: real-world prices [scenario, asset] at the horizon.
        rate: the interest rate, continuously compounded, or a `Curve`.
        horizon: in years.
        dividend: each asset's yield, or a `Curve` for each.
        probabilities: of the scenarios; by default they are equally likely.
        vol_response: as in `MixtureStock`; one for all assets, or one each.
        pays_in: for each asset whose options pay in another currency, the index of the asset that is that
            currency; -1 for the others. All prices are in one currency, and strikes at today's exchange rate.
            A currency's `dividend` is its own interest rate.
        fixings: prices on earlier days. An option that expires on any other settles on a Brownian bridge to
            each scenario's outcome.
        cash_dividends: times, and a row of amounts for each asset. They come out of the forwards.

    Example:
        >>> market = jr.Scenarios([100], [[70], [95], [110], [130]], 0, horizon=1)
        >>> float(jr.book_risk(market, jr.ES(0.5), jr.Book(1), horizon=1).risk)
        17.5
    """

    spot: Vector = number(POSITIVE.each())
    outcomes: Matrix = number(_PRICES)
    rate: Rate = number(RATE)
    horizon: Scalar = number(POSITIVE, kw_only=True)
    dividend: Vector | Curve | Sequence[Curve] = number(YIELD.each(), default=0.0, kw_only=True)
    probabilities: Vector = number(NONNEGATIVE.each(), default=None, kw_only=True)
    vol_response: Vector = number(NONNEGATIVE.each(), default=None, kw_only=True)
    pays_in: Vector = number(_PLACE, default=None, kw_only=True)
    fixings: Fixings | None = eqx.field(default=None, kw_only=True)
    cash_dividends: Schedule = schedule(JointCashDividends)

    def check(self) -> None:
        count, size = self.outcomes.shape[-2:]
        same_length(size, "columns of outcomes", spot=self.spot, pays_in=self.pays_in)
        same_length(size, "columns of outcomes", or_one=True, vol_response=self.vol_response)
        self.check_dividends(size)
        for curve in self.curves():
            curve.check_horizon(self.horizon)
        if self.fixings is not None:
            check_kind("fixings", self.fixings, Fixings)
            if (rows := self.fixings.prices.shape[-2]) != count:
                raise ValueError(f"the fixings have {rows} rows, but there are {count} rows of outcomes")
            Rule(lambda x: x < size, f"below the {size} assets").check("fixings.asset", self.fixings.asset)
        same_length(count, "rows of outcomes", probabilities=self.probabilities)
        if not is_traced(self.consistent()) and not np.all(self.consistent()):
            raise ValueError(f"probabilities sum to {self.probabilities.sum(axis=-1)}, but must sum to 1")

    def consistent(self) -> Flags:
        return True if self.probabilities is None else abs(self.probabilities.sum(axis=-1) - 1) < 1e-5

    def prices_at(self, horizon: Scalar, shocks: Matrix) -> Matrix:
        return self.outcomes

    def shock_count(self) -> int:
        return 0

    def chances(self) -> Vector | None:
        return self.probabilities
