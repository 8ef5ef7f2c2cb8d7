"""From a chain to a surface of vols."""

import numpy as np

from jaxrisk.core.arrays import Scalar
from jaxrisk.estimation.chains import Chains, load_chain
from jaxrisk.estimation.forwards import Known, given_spots, warn_of_defaults
from jaxrisk.estimation.step import step
from jaxrisk.estimation.term_structure import Quoted, surface_of
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.arguments import as_date, as_decimal, refuse
from jaxrisk.files.curves import CurveQuotes
from jaxrisk.files.types import Columns, Day, Number, Source
from jaxrisk.fitting.vol_surface import surface_through
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.carry import Rate, Schedule
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.stock import Stock
from jaxrisk.markets.vol_surface import VolSurface
from jaxrisk.messages import arg, warn


def fit_surface(
    chain: Chains | Listed,
    *,
    drift: Number | Scalar | None = None,
    as_of: Day | None = None,
    spot: Number | Scalar | None = None,
    rate: Number | Rate | None = None,
    dividend: Number | Rate | None = None,
    cash_dividends: Schedule = None,
    curve: Source | CurveQuotes | Curve | None = None,
    rates: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> VolSurface:
    """Fit one surface of vols to all the expiries of a chain, free of calendar and butterfly arbitrage.

    It uses the options out of the money, made European, and aims to price each inside its spread. Rates and
    forwards come from put-call parity, unless they are given. The other keywords are as in `hedge`.

    Args:
        chain: a path, a frame or a `Chain`. Or European `Quotes` with their expiries, beside a `spot` and a
            `rate`: the fit is then pure JAX, with derivatives in all of those.
        drift: the expected yearly total return; by default, the rate.
        spot: today's price.
        rate: a number or a `Curve`.
        dividend: the yield; beside `Quotes`, it may be a `Curve`.
        cash_dividends: times and amounts. On a chain they say when the forwards fall, and leave those at the
            expiries as they are.

    Returns:
        A market, with the methods `vol`, `local_vol` and `forward`. A `DataWarning` says if it prices under
        nine in ten of a chain's quotes inside their spreads.

    Example:
        >>> surface = jr.fit_surface("examples/acme_options.csv")
        >>> print(f"{jr.price(surface, jr.American(jr.Put(95, 0.4))).price:.2f}")
        4.30
    """
    if isinstance(chain, Listed):
        given = {"as_of": as_of, "curve": curve, "rates": rates, "column": column, "decimal": decimal}
        refuse("to Quotes", **given, date_order=date_order, sheet=sheet)
        if spot is None or rate is None:
            raise ValueError(f"Quotes do not give the forwards; give {arg('spot')} and {arg('rate')} too")
        carry = Stock(
            spot, 0.0, 1.0, rate, 0.0 if dividend is None else dividend, cash_dividends=cash_dividends
        )
        return surface_through(chain, carry, carry.rate if drift is None else drift)[0]
    with step(decimal, date_order, sheet, column) as log:
        quoted = Underlying(load_chain(chain, as_date("as_of", as_of)))
        if isinstance(dividend, Curve) or (isinstance(rate, Curve) and curve is not None):
            raise ValueError(f"beside a chain, {arg('dividend')} is one yield, and one curve gives the rates")
        if isinstance(rate, Curve):
            rate, curve = None, rate
        if not (days := np.sort(quoted.nearest(quoted.as_of))).size:
            raise ValueError(f"{quoted.chain.source} has no option that expires after {quoted.as_of}")
        found = Quoted.of(quoted, Known.read(rate, curve, rates, dividend), given_spots(spot).get(0), days)
        warn_of_defaults(log)
        by_parity = dividend is None and bool(found.quotes.call.any())
        surface, share = surface_of(found, as_decimal("drift", drift, most=1), cash_dividends, by_parity)
        if quoted.chain.has_spreads and share < 0.9:
            warn(
                f"the surface prices only {share:.0%} of the quotes inside their spreads. Stale ones, or "
                "those of different moments, hold arbitrages that no surface can"
            )
        return surface
