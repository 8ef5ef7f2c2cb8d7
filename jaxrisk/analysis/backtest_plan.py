"""The periods of a backtest, each with the markets that would have been assumed on its first day."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.analysis import periods as cut
from jaxrisk.analysis.past_forecasts import Indices, past_forecast_on
from jaxrisk.analysis.periods import Periods
from jaxrisk.core.programs import compiled
from jaxrisk.estimation.chains import Dates
from jaxrisk.estimation.forecast import Forecast, shaped
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.stock import forecast_of, observe_quoted_stock
from jaxrisk.estimation.views import NO_VIEWS
from jaxrisk.files.arguments import as_number
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR, as_span
from jaxrisk.files.series import Series
from jaxrisk.files.types import Number
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import arg, collect, given_or, warn


class Plan(NamedTuple):
    """What every period shares."""

    series: Series
    model: str
    horizon: float
    lookback: float
    moneyness: float
    start: np.datetime64 | None
    known: Known
    drift: float | None
    premium: float | None
    is_plain: bool = False  # whether only the lognormal is wanted, on constant terms

    def on(self, day: np.datetime64, years: float) -> Known:
        """What is known on one day, with any curve read at that day."""
        if self.known.zero_rate is None:
            return self.known
        return Known(self.known.zero_rate(day, years), None, self.known.dividend)

    def constants(self) -> dict[str, float]:
        """The rate, the dividend and the drift, where no file gives them for each day."""
        rate = self.known.rate or 0.0
        return {
            "rate": rate,
            "dividend": self.known.dividend or 0.0,
            "drift": rate if self.drift is None else self.drift,
        }


def _stock(
    plan: Plan, forecast: Forecast, years: float, spot: float, rate: float, dividend: float
) -> MixtureStock:
    plain = Stock(
        spot, rate + forecast.excess if plan.drift is None else plan.drift, forecast.vol, rate, dividend
    )
    return shaped(plain, forecast, years, NO_VIEWS)


def _stacked(stocks: list[Any], units: Any = 1.0) -> Any:
    """Each period's market as one batch, with prices in these units."""
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *stocks)
    return dataclasses.replace(batch, spot=batch.spot / units)


def _periods(plan: Plan, first: Any, last: Any, years: Any, market: Any, puts: Any) -> Periods:
    """Dividends are the history's own, where it has them and the forecasts count on some."""
    series = plan.series
    growth, total = (prices[last] / prices[first] for prices in (series.close, series.adjusted))
    real = (
        plan.known.dividend is None
        and np.any(market.dividend != 0)
        and np.all(np.abs(total / growth - 1) < 0.2)
    )
    paid = total - growth if real and np.any(total != growth) else growth * np.expm1(market.dividend * years)
    return Periods(series.dates[first], series.dates[last], years, growth, paid, *puts)


def _constants(plan: Plan, first: np.ndarray) -> dict[str, np.ndarray]:
    return {name: np.full(first.size, value) for name, value in (plan.constants() | {"spot": 1.0}).items()}


def _markets(plan: Plan, first: np.ndarray, market: MixtureStock | None) -> dict[str, Any]:
    """The default market, if there is one, and a lognormal on its terms with the vol of each lookback."""
    vols = cut.trailing_vols(plan.series.dates, plan.series.close, first, plan.lookback)
    terms = _constants(plan, first)
    if market is None:
        return {"lognormal": Stock(vol=vols, **terms)}
    terms: dict[str, Any] = {name: getattr(market, name) for name in terms}
    terms |= {"drift": market.rate} if plan.drift is None else {}
    return {"lognormal": Stock(vol=vols, **terms), "market": market}


def _forecasts(plan: Plan, indices: Indices, days: np.ndarray, years: np.ndarray) -> MixtureStock:
    """The market that `hedge` would have had on each day, from the indices or else from the history."""
    series, stocks = plan.series, []
    for day, left in zip(days, years):
        known, paid = plan.on(day, left), series.dividend_yield(day)
        dividend = (paid or 0.0) if known.dividend is None else known.dividend
        forecast = indices.forecast(day, left, plan.premium) or past_forecast_on(
            series, day, plan.lookback, left
        )
        stocks.append(_stock(plan, forecast, left, 1.0, known.rate or 0.0, dividend))
    return _stacked(stocks)


def quoted_markets(plan: Plan, chains: Sequence[Chain], many: bool) -> tuple[Periods, dict[str, Any], str]:
    """The periods that the chains start, which may overlap if one file had `many`."""
    series, free = plan.series, cut.first_usable(plan.series.dates, plan.start)
    chosen = cut.quoted_periods(series.dates, series.close, chains, as_span(plan.horizon), free, overlap=many)
    first, last = np.transpose([(one.first, one.last) for one in chosen])
    market = None if plan.is_plain else _smiles(plan, chosen)
    if market and plan.model == "lognormal" and not many and plan.known.zero_rate is None:
        # With only a few chains, the rate and the dividend stay as they are given.
        market = dataclasses.replace(market, **_constants(plan, first))
    markets, years = _markets(plan, first, market), (series.dates[last] - series.dates[first]) / YEAR
    periods = _periods(plan, first, last, years, markets["lognormal"], cut.quoted_puts(chosen))
    return periods, markets, "Option prices are the asks in the chains."


def _smiles(plan: Plan, chosen: Sequence[cut.Quoted]) -> MixtureStock:
    """The market that `hedge` would have had on each chain's day."""
    series = plan.series
    stocks, warnings = [], collections.defaultdict(list)
    for one in chosen:
        dates = Dates(one.chain.as_of or series.dates[one.first], one.expiry, one.expiry)
        own = dataclasses.replace(series, name=one.chain.underlying or series.name, named=True)
        known = plan.on(dates.as_of, dates.horizon)
        with collect(raise_warnings=False) as log:
            observed = observe_quoted_stock(one.chain, dates, known, [own], plan.lookback)
            forecast = forecast_of(observed, "market", NO_VIEWS, plan.premium)
        stocks.append(
            _stock(plan, forecast, dates.horizon, observed.spot[0], observed.rate, observed.dividend[0])
        )
        for line in (line for line in log.notes if line.is_warning):
            warnings[line.text.split()[0]].append((dates.as_of, line.text))
    for (day, line), *more in warnings.values():
        warn(f"on {day}{f', and likewise on {len(more)} more days' if more else ''}, {line}")
    return _stacked(stocks, np.array([one.spot for one in chosen]))


def _marks(plan: Plan, indices: Indices, third_fridays: bool) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the periods, and the years to each one's expiry."""
    dates, span = plan.series.dates, as_span(plan.horizon)
    begin, end = indices.cover(dates)
    first = cut.first_usable(dates, max(begin, plan.start or begin))
    if not third_fridays:
        marks = cut.even_marks(dates, span, first, end)
        return marks, np.full(marks.size - 1, span / YEAR)
    if abs((months := round(12 * plan.horizon)) - 12 * plan.horizon) > 0.1 or not months:
        raise ValueError(f"{arg('third_fridays')} needs a {arg('horizon')} of whole months, such as 1m or 3m")
    marks = cut.listed_marks(dates, months, first, end)
    return marks, np.diff(dates[marks]) / YEAR


def modelled_markets(
    plan: Plan, indices: Indices, skew: Number | None, markup: Number | None, third_fridays: bool
) -> tuple[Periods, dict[str, Any], str]:
    """Back-to-back periods, with puts that are priced from implied vols or at a markup on the forecast."""
    series, (marks, years) = plan.series, _marks(plan, indices, third_fridays)
    first, last = marks[:-1], marks[1:]
    markets = _markets(
        plan, first, None if plan.is_plain else _forecasts(plan, indices, series.dates[first], years)
    )
    market = markets.get("market", markets["lognormal"])
    strikes = np.tile(np.append(cut.MONEYNESS, plan.moneyness), (first.size, 1))
    forward = market.forward(years)
    if indices.skews is not None:
        puts, source = _put_prices(market, years, strikes), "a law with each day's implied vol and skewness"
    else:
        tilt = cut.SKEW.enforce(arg("skew"), given_or("skew", as_number("skew", skew), -0.7))
        if indices.vols is None:
            factor = given_or("markup", as_number("markup", markup, positive=True), 1.2)
            vols, source = factor * markets[plan.model].vol, f"at {factor:g} times the forecast volatility"
        else:
            vols, source = indices.levels(series.dates[first], years), "through the implied volatilities"
        puts = cut.ssvi_puts(strikes, forward, vols**2 * years, np.asarray(tilt))
        source = f"an SSVI smile {source}"
    asks = np.maximum(np.asarray(puts), 0) * np.exp(-market.rate * years)[:, None]
    periods = _periods(plan, first, last, years, market, (strikes, asks))
    return periods, markets, f"Option prices are modelled, not quoted: {source}, with no spread."


@compiled
@jax.vmap
def _put_prices(market: Any, years: Any, strikes: Any) -> Any:
    return market.pricing_law(years).put(strikes)
