"""Outside solvers, set up on the same problems as jaxrisk. The tests use them as well as the benchmark."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql
import scipy.optimize
import scipy.sparse
from scipy.special import ndtr

from jaxrisk import Basket, Curve, Puts, Scenarios

TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual365Fixed()


def quantlib_day(years: float) -> ql.Date:
    """Years here are 365 days, so that both libraries see the same times."""
    ql.Settings.instance().evaluationDate = TODAY
    return TODAY + round(365 * years)


def quantlib_curve(curve: Curve) -> ql.YieldTermStructureHandle:
    """The same log-linear curve."""
    dates = [quantlib_day(time) for time in (0, *np.asarray(curve.times))]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *map(float, curve.discounts)], DAYS))


def quantlib_index(handle: ql.YieldTermStructureHandle, period: ql.Period) -> ql.IborIndex:
    """A floating rate with no fixing lag and no holidays."""
    return ql.IborIndex(
        "year", period, 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, DAYS, handle
    )


def quantlib_swaption(
    handle: ql.YieldTermStructureHandle, expiry: int, tenor: int, strike: float
) -> ql.Swaption:
    """A payer with yearly payments on both legs."""
    index = quantlib_index(handle, ql.Period(365, ql.Days))
    dates = [quantlib_day(year) for year in range(expiry, expiry + tenor + 1)]
    schedule = ql.Schedule(
        dates,
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.Period("1Y"),
        ql.DateGeneration.Forward,
        False,
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, strike, DAYS, schedule, index, 0.0, DAYS)
    return ql.Swaption(swap, ql.EuropeanExercise(dates[0]))


def choi_put(basket: Basket, horizon: float, size: float) -> Callable[[float], float]:
    """A basket put's price at any strike, by QuantLib's Choi engine. `size` is its lambda."""
    equities, expiry = basket.equities, ql.EuropeanExercise(quantlib_day(horizon))

    def flat(rate: float) -> ql.YieldTermStructureHandle:
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAYS))

    processes = [
        ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            flat(dividend),
            flat(equities.rate),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)),
        )
        for spot, vol, dividend in np.broadcast(equities.spot, equities.vol, equities.dividend)
    ]
    engine = ql.ChoiBasketEngine(processes, ql.Matrix(equities.corr.tolist()), size)

    def price(strike: float) -> float:
        option = ql.BasketOption(
            ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, strike), basket.weights.tolist()),
            expiry,
        )
        option.setPricingEngine(engine)
        return option.NPV()

    return price


def portfolio(assets: int, strikes: int, count: int) -> tuple[Scenarios, Puts, np.ndarray]:
    """One share each of some correlated stocks at 100, a year ahead, with puts at Black-Scholes prices."""
    random = np.random.default_rng(0)
    vol = random.uniform(0.15, 0.4, assets)
    outcomes = random.standard_normal((count, assets))
    outcomes += random.standard_normal((count, 1))
    outcomes *= vol * 0.5**0.5
    outcomes += np.log(100) + 0.07 - vol**2 / 2
    strike, asset = np.tile(np.linspace(70, 105, strikes), assets), np.repeat(np.arange(assets), strikes)
    score = (np.log(strike / 100) - 0.03) / vol[asset] + vol[asset] / 2
    ask = strike * np.exp(-0.03) * ndtr(score) - 100 * ndtr(score - vol[asset])
    return (
        Scenarios(np.full(assets, 100.0), np.exp(outcomes, out=outcomes), 0.03, horizon=1),
        Puts(strike, ask, asset),
        np.ones(assets),
    )


def loss_matrix(market: Scenarios, puts: Puts, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unhedged losses, and what each put pays in each scenario, in today's money."""
    discount = np.exp(-market.rate * market.horizon)
    return market.spot @ shares - discount * market.outcomes @ shares, discount * np.maximum(
        puts.strike - market.outcomes[:, puts.asset], 0
    )


def rockafellar_uryasev(market: Scenarios, puts: Puts, shares: np.ndarray, budget: float) -> float:
    """The least ES 95%, from the full linear program on HiGHS."""
    losses, payoffs = loss_matrix(market, puts, shares)
    count, groups = losses.size, 1.0 * (puts.asset == np.arange(shares.size)[:, None])
    rows = scipy.sparse.block_array(
        [
            [scipy.sparse.csr_array(-payoffs), -np.ones((count, 1)), -scipy.sparse.eye_array(count)],
            [np.vstack([puts.ask, groups]), None, None],
        ]
    )
    cost = np.concatenate([puts.ask, [1], np.full(count, 20 / count)])
    bounds = [(0, None)] * len(puts) + [(None, None)] + [(0, None)] * count
    return scipy.optimize.linprog(cost, rows, np.concatenate([-losses, [budget], shares]), bounds=bounds).fun


def linprog_step(values: Any, chances: np.ndarray, excess: np.ndarray, share: float, target: float) -> float:
    """One good-deal node's undiscounted ask, as the thesis solves it; NaN if its box is empty."""
    bounds = np.outer(chances, [1 / (1 + target), (share + target) / (share * (1 + target))])
    found = scipy.optimize.linprog(
        -np.asarray(values), A_eq=[np.ones(chances.size), excess], b_eq=[1, 0], bounds=bounds
    )
    return -found.fun if found.success else np.nan
