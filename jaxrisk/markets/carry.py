"""What takes an equity's spot to its forward: a rate, a dividend yield and cash dividends."""

import dataclasses
from typing import Any, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, as_real, library_for, library_of
from jaxrisk.core.batching import broadcast, is_batch, leaf_ranks
from jaxrisk.core.checks import (
    FINITE,
    FLAT_RATE,
    NONNEGATIVE,
    POSITIVE,
    Model,
    Rule,
    number,
    same_length,
    unchecked,
)
from jaxrisk.markets.base import Bump, Dated, JointMarket
from jaxrisk.markets.curve import Curve

Rate: TypeAlias = Scalar | Curve
RATE = dataclasses.replace(FLAT_RATE, models=(Curve,))
# One dividend, days before an expiry, is a yield of hundreds of percent. So a yield has no such limit.
YIELD = dataclasses.replace(FINITE, models=(Curve,))
DRIFT = Rule(lambda x: abs(x) < 5, "a decimal between -5 and 5: write 0.08 for 8 percent")
_AN_INSTANT = 1e-6  # years


def accrued(rate: Any, time: Scalar) -> Scalar:
    """The integral up to a time of a flat rate, of a curve, or of a curve for each asset."""
    if isinstance(rate, tuple):
        return sum(accrued(curve, time) * unit for curve, unit in zip(rate, np.eye(len(rate))))
    return -library_of(rate, time).log(rate.discount(time)) if isinstance(rate, Curve) else rate * time


def flat(rate: Any, time: float) -> Any:
    """A curve's rate up to a time. Anything else is as it is."""
    return float(rate.zero_rate(time)) if isinstance(rate, Curve) else rate


def _moved(rate: Any, shift: Scalar, time: Scalar) -> Any:
    """Rates after a parallel shift, and as they will stand after a short time."""
    if isinstance(rate, tuple):
        return tuple(_moved(curve, shift, time) for curve in rate)
    if not isinstance(rate, Curve):
        return rate + shift
    times, earned = rate.times - time, accrued(rate, _AN_INSTANT) / _AN_INSTANT * time
    return unchecked(rate, times=times, discounts=rate.discounts * jnp.exp(earned - shift * times))


class CashDividends(Model):
    """Amounts, and the years until the price drops by each."""

    times: Vector = number(
        dataclasses.replace(POSITIVE, rank=1, allowed="the years to a later ex-dividend date")
    )
    amounts: Vector = number(NONNEGATIVE.each())

    def check(self) -> None:
        same_length(self.times.shape[-1], "times of cash dividends", amounts=self.amounts)


class JointCashDividends(CashDividends):
    """The same, with a row of amounts for each asset."""

    amounts: Matrix = number(NONNEGATIVE.each(2))


Schedule: TypeAlias = tuple[Vector, Vector] | CashDividends | None


def schedule(kind: type[CashDividends] = CashDividends) -> Any:
    """Declare the field `cash_dividends`, which is given as times and amounts."""

    def convert(given: Any) -> CashDividends | None:
        if given is None or isinstance(given, kind):
            return given
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ValueError("cash_dividends must be two lists: the times in years, and the amounts")
        return kind(*given) if np.size(given[0]) or np.size(given[1]) else None

    return eqx.field(converter=convert, default=None, kw_only=True)


class _Fields:
    """Not a pytree, so that it fixes no order of fields."""

    spot: Any
    rate: Any
    dividend: Any
    cash_dividends: Any


class Carried(_Fields, Dated):
    """A market in equities. Its `rate` and its `dividend` are each a number or a `Curve`."""

    def payments(self) -> CashDividends | None:
        """Its cash dividends, as they are kept."""
        return self.cash_dividends

    def curves(self) -> list[Curve]:
        """Those among its rates."""
        dividends = self.dividend if isinstance(self.dividend, tuple) else (self.dividend,)
        return [rate for rate in (self.rate, *dividends) if isinstance(rate, Curve)]

    def is_flat(self) -> bool:
        """Whether it has one rate, one yield and no cash dividends."""
        return not self.curves() and self.cash_dividends is None

    def check_flat(self, job: str) -> None:
        """Raise unless it is flat, as some job needs."""
        if not self.is_flat():
            given = "a Curve" if self.curves() else "cash dividends"
            raise ValueError(
                f"{job} takes one rate and one dividend yield, but this {type(self).__name__} has {given}"
            )

    def check_dividends(self, assets: int) -> None:
        """Raise unless a joint market has dividends for each of its assets, or one yield for all."""
        if not isinstance(self.dividend, Curve):
            yields = np.empty(len(self.dividend)) if isinstance(self.dividend, tuple) else self.dividend
            same_length(assets, "spots", or_one=True, dividend=yields)
        if self.cash_dividends is not None and (rows := self.cash_dividends.amounts.shape[-2]) != assets:
            raise ValueError(f"cash_dividends has {rows} rows of amounts, but there are {assets} spots")

    def discount(self, horizon: Scalar) -> Scalar:
        earned = accrued(self.rate, horizon)
        return library_for(earned).exp(-earned)

    def log_growth(self, total_return: Rate, horizon: Scalar) -> Scalar:
        """The log of what a total return makes of the price, after the yield but before cash dividends."""
        return accrued(total_return, horizon) - accrued(self.dividend, horizon)

    def mean(self, total_return: Rate, horizon: Scalar) -> Any:
        """The mean price under a total return. A dividend that falls on the horizon has been paid."""
        growth = self.log_growth(total_return, horizon)
        grown = library_for(growth).exp(growth)
        if (cash := self.cash_dividends) is None:
            return self.spot * grown
        rank = max(jnp.ndim(self.spot * grown), cash.times.ndim - 1, cash.amounts.ndim - 1)
        times, amounts = (
            jnp.expand_dims(jnp.moveaxis(x, -1, 0), range(1, rank + 2 - x.ndim))
            for x in (cash.times, cash.amounts)
        )
        paid = times <= horizon
        worth = amounts * jnp.exp(-self.log_growth(total_return, jnp.where(paid, times, 0.0)))
        return (self.spot - jnp.sum(jnp.where(paid, worth, 0.0), axis=0)) * grown

    def forward(self, horizon: Scalar) -> Any:
        """The price today, for delivery at the horizon."""
        if isinstance(self, JointMarket) and is_batch(self.rate, 0):  # a rate a problem, and not an asset
            both = self, as_real(horizon)
            return broadcast(lambda one: one[0].forward(one[1]), both, leaf_ranks(both, 0))
        return self.mean(self.rate, horizon)

    def covers(self, horizon: Scalar) -> Flags:
        good = super().covers(horizon)
        for curve in self.curves():
            good &= curve.covers(horizon)
        if self.cash_dividends is not None and not is_batch((self, horizon), 0):
            good &= jnp.all(self.forward(jnp.where(good, horizon, 0.0)) > 0)
        return good

    def horizons(self) -> str:
        limits = (
            [min(self.curves(), key=lambda curve: np.min(curve.times[..., -1])).horizons()]
            if self.curves()
            else []
        )
        if self.cash_dividends is not None:
            limits.append("before the cash dividends use up the spot")
        return ", and ".join(limits) or super().horizons()

    def carried(self, by: Bump) -> Self:
        """The market after the moves of the spot, of the rate and of time."""
        cash = self.cash_dividends and unchecked(
            self.cash_dividends, times=self.cash_dividends.times - by.time
        )
        rate, dividend = _moved(self.rate, by.rate, by.time), _moved(self.dividend, 0.0, by.time)
        return unchecked(self, spot=self.spot + by.spot, rate=rate, dividend=dividend, cash_dividends=cash)
