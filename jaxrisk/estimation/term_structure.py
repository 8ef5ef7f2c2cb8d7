"""A whole chain as European quotes, with curves that give each expiry's forward; and its surface."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxrisk.estimation.forwards import Known, forward_of, rate_of
from jaxrisk.estimation.implied import carry_to, european_quotes, evenly, outer_quotes
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.dated import DAY
from jaxrisk.fitting.american_surface import under_local_vol
from jaxrisk.fitting.vol_surface import surface_through
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.markets.carry import Schedule
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.stock import Stock
from jaxrisk.markets.vol_surface import VolSurface
from jaxrisk.numerics.fixed_point import fixed_point

_MOST_QUOTES = 160  # of one expiry, in a surface
_TYPICAL = 182 * DAY  # the expiry at which the spot and the yield are settled


class Quoted(NamedTuple):
    """The options out of the money, at each of some expiries that has enough of them."""

    stock: Stock  # whose drift and vol mean nothing
    quotes: Quotes  # European
    listed: Quotes | None = None  # the same as they were quoted, if they are American

    @classmethod
    def of(cls, quoted: Underlying, known: Known, spot: float | None, days: np.ndarray) -> "Quoted":
        """A dividend that is given stands. Without one, each forward is that of put-call parity."""
        rates = [rate_of([quoted], day, known) for day in days]
        # This comes last, so that its rate is the one on record.
        typical = forward_of(quoted, days[np.argmin(np.abs(days - quoted.as_of - _TYPICAL))], known, spot)
        rows, carries = [], []
        for day, rate in zip(days, rates):
            carry = carry_to(quoted, day, typical.spot, rate, typical.dividend)
            if known.dividend is not None:
                carry = carry._replace(
                    forward=typical.spot * np.exp((carry.rate - known.dividend) * carry.years)
                )
            if (found := european_quotes(quoted, day, carry)) is not None:
                early = outer_quotes(quoted, day, carry.forward).ask - found.ask
                rows.append(
                    [found.strike, found.bid, found.ask, found.call, np.full(len(found), carry.years), early]
                )
                carries.append((carry.years, carry.rate, carry.forward))
        if not rows:
            raise ValueError(
                f"no expiry in {quoted.chain.source} has the 6 quotes with a bid that a smile needs"
            )
        strike, bid, ask, call, expiry, early = np.hstack(rows)
        years, rates, forwards = np.array(carries).T
        discounts = np.exp(-rates * years)
        curves = Curve(years, discounts), Curve(years, discounts * forwards / typical.spot)
        quotes = Quotes(strike, bid, ask, call=call, expiry=expiry)
        listed = dataclasses.replace(quotes, bid=bid + early, ask=ask + early) if quoted.american else None
        return cls(Stock(typical.spot, 0.0, 1.0, *curves), quotes, listed)


def thinned(quotes: Quotes, most: int) -> Quotes:
    """At most so many quotes of each expiry."""
    return quotes.take(
        np.hstack([evenly(np.flatnonzero(quotes.expiry == one), most) for one in np.unique(quotes.expiry)])
    )


def surface_of(
    found: Quoted, drift: float | None, cash_dividends: Schedule, by_parity: bool
) -> tuple[VolSurface, float]:
    """The surface, and the share of the quotes that it prices inside their spreads."""

    def fitted(stock: Stock, quotes: Quotes) -> tuple[VolSurface, float]:
        stock = _with_cash_dividends(stock, cash_dividends)
        return jax.device_get(surface_through(quotes, stock, stock.rate if drift is None else drift))

    stock, first = found.stock, fitted(found.stock, thinned(found.quotes, _MOST_QUOTES))
    if (
        found.listed is None
        or (again := under_local_vol(first[0], thinned(found.listed, _MOST_QUOTES))) is None
    ):
        return first
    if by_parity:
        kept = stock.curves()[1]
        discounts = kept.discounts * (1 + again[1] / np.asarray(stock.forward(kept.times)))
        stock = dataclasses.replace(stock, dividend=Curve(kept.times, discounts))
    return fitted(stock, again[0])


def _with_cash_dividends(stock: Stock, cash_dividends: Schedule) -> Stock:
    """The stock with these, and with the yields that leave its forwards at the curve's times as they were."""
    if (paying := dataclasses.replace(stock, cash_dividends=cash_dividends)).cash_dividends is None:
        return stock
    times = stock.curves()[0].times

    def matching(kept: np.ndarray) -> np.ndarray:
        return (
            kept
            * stock.forward(times)
            / dataclasses.replace(paying, dividend=Curve(times, kept)).forward(times)
        )

    kept = fixed_point(matching, stock.curves()[1].discounts, 1e-12, "the yields beside the cash dividends")
    return dataclasses.replace(paying, dividend=Curve(times, np.asarray(kept)))
