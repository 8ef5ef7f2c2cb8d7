"""A whole chain as European quotes, with curves of rates and dividends that give each expiry's forward."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.estimation.forwards import Known, forward_of, rate_of
from jaxrisk.estimation.implied import carry_to, european_quotes
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.dated import DAY
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics.fixed_point import fixed_point

_TYPICAL = 182 * DAY  # the expiry at which the spot and the yield are settled


class Quoted(NamedTuple):
    """The options out of the money, at each of some expiries that has enough of them."""

    stock: Stock  # whose drift and vol mean nothing
    quotes: Quotes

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
                rows.append(
                    [found.strike, found.bid, found.ask, found.call, np.full(len(found), carry.years)]
                )
                carries.append((carry.years, carry.rate, carry.forward))
        if not rows:
            raise ValueError(
                f"no expiry in {quoted.chain.source} has the 6 quotes with a bid that a smile needs"
            )
        (strike, bid, ask, call, expiry), (years, rates, forwards) = np.hstack(rows), np.array(carries).T
        discounts = np.exp(-rates * years)
        curves = Curve(years, discounts), Curve(years, discounts * forwards / typical.spot)
        return cls(Stock(typical.spot, 0.0, 1.0, *curves), Quotes(strike, bid, ask, call=call, expiry=expiry))


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many of them, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))]


def thinned(quotes: Quotes, most: int) -> Quotes:
    """At most so many quotes of each expiry."""
    return quotes.take(
        np.hstack([evenly(np.flatnonzero(quotes.expiry == one), most) for one in np.unique(quotes.expiry)])
    )


def with_cash_dividends(stock: Stock, cash_dividends: Any) -> Stock:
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
