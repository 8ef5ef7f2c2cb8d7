"""QuantLib's engines for options on a stock. The tests use them as well as the benchmark."""

from typing import Any

import numpy as np
import QuantLib as ql

import jaxrisk as jr
from benchmarks.peers import DAYS, TODAY, quantlib_curve, quantlib_day


def rates(rate: Any) -> ql.YieldTermStructureHandle:
    """A number or a `Curve`."""
    if isinstance(rate, jr.Curve):
        return quantlib_curve(rate)
    return ql.YieldTermStructureHandle(ql.FlatForward(quantlib_day(0), float(rate), DAYS))


def black_process(stock: jr.Stock) -> ql.BlackScholesMertonProcess:
    """The stock, but for its cash dividends."""
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(stock.vol), DAYS)
    )
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(float(stock.spot)), rates(stock.dividend), rates(stock.rate), vol
    )


def heston_model(market: jr.Heston) -> ql.HestonModel:
    """The same, for Heston."""
    parameters = (float(getattr(market, name)) for name in ("v0", "kappa", "theta", "xi", "rho"))
    spot = ql.makeQuoteHandle(float(market.spot))
    return ql.HestonModel(ql.HestonProcess(rates(market.rate), rates(market.dividend), spot, *parameters))


def payoff(option: jr.Call | jr.Put) -> ql.PlainVanillaPayoff:
    """A call's or a put's."""
    return ql.PlainVanillaPayoff(
        ql.Option.Call if isinstance(option, jr.Call) else ql.Option.Put, float(option.strike)
    )


def instrument(claim: Any, engine: Any) -> Any:
    """A call or a put, which may be American, Bermudan or a barrier, with an engine."""
    day = quantlib_day(float(claim.expiry))
    exercise, paid = ql.EuropeanExercise(day), payoff(getattr(claim, "option", claim))
    if isinstance(claim, jr.American):
        exercise = ql.AmericanExercise(TODAY, day)
    if isinstance(claim, jr.Bermudan):
        exercise = ql.BermudanExercise([*(quantlib_day(float(date)) for date in claim.dates), day])
    if isinstance(claim, jr.Barrier):
        kind = getattr(ql.Barrier, claim.kind.replace("-and-", " ").title().replace(" ", ""))
        found = ql.BarrierOption(kind, float(claim.level), 0.0, paid, exercise)
    else:
        found = ql.VanillaOption(paid, exercise)
    found.setPricingEngine(engine)
    return found


def by_fixed_point(stock: jr.Stock, claim: jr.American, scheme: str = "highPrecisionScheme") -> Any:
    """The option under `QdFpAmericanEngine`."""
    return instrument(
        claim, ql.QdFpAmericanEngine(black_process(stock), getattr(ql.QdFpAmericanEngine, scheme)())
    )


def by_differences(stock: jr.Stock, claim: Any, steps: int, nodes: int) -> Any:
    """The option under `FdBlackScholesVanillaEngine`, in which the price drops by each cash dividend."""
    cash = stock.cash_dividends
    days, amounts = ([], []) if cash is None else (list(map(quantlib_day, cash.times)), cash.amounts.tolist())
    engine = ql.FdBlackScholesVanillaEngine(
        black_process(stock), ql.DividendVector(days, amounts), steps, nodes, 4
    )
    return instrument(claim, engine)


def andreasen_huge(market: Any, quotes: jr.Quotes, vols: np.ndarray) -> Any:
    """Its surface through the quotes' implied vols. It is fitted when it is first asked for anything."""
    options = (
        ql.VanillaOption(
            payoff((jr.Call if call else jr.Put)(strike, years)), ql.EuropeanExercise(quantlib_day(years))
        )
        for strike, years, call in zip(quotes.strike, quotes.expiry, quotes.call)
    )
    pairs = ql.CalibrationSet([(option, ql.SimpleQuote(float(vol))) for option, vol in zip(options, vols)])
    carry = ql.makeQuoteHandle(float(market.spot)), rates(market.rate), rates(market.dividend)
    kind = ql.AndreasenHugeVolatilityInterpl
    return kind(pairs, *carry, kind.CubicSpline, kind.CallPut)
