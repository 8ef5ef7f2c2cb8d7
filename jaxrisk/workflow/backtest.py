"""A backtest, from a history and any chains or implied volatilities, under each model that `hedge` has."""

import collections
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrisk.analysis import periods as cut
from jaxrisk.analysis.backtest import Backtest, roll, summarise
from jaxrisk.analysis.periods import Periods
from jaxrisk.analysis.scoring import Outcome, Score, compare_strategies
from jaxrisk.files.chain import Chain, chains_from
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import Dropped
from jaxrisk.files.series import Series
from jaxrisk.markets.stock import Stock
from jaxrisk.portfolio.envelope import Envelope
from jaxrisk.report.page import percent, term
from jaxrisk.workflow import forecasts, histories
from jaxrisk.workflow.chains import chooser
from jaxrisk.workflow.forecasts import Indices
from jaxrisk.workflow.forwards import rate_curve
from jaxrisk.workflow.outlook import model_of
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.stock import modelled_asset, quoted_stock
from jaxrisk.workflow.underlying import Underlying

_EACH_DAY = "lookback drift rate dividend vol_premium"  # options that every period's request inherits
_DEPTHS = 0.95, 0.9  # of the habitual puts


class Tested(NamedTuple):
    """The chosen model's result, the other strategies beside it, and the models' forecasts."""

    result: Backtest
    name: str
    prices: str  # a sentence on where the option prices came from
    comparison: list[Outcome]
    scores: list[Score]
    forecasts: int


class _Plan(NamedTuple):
    """What every period shares."""

    series: Series
    model: str
    horizon: float
    lookback: float
    moneyness: float
    rate: Any  # a function of a day and a term; None leaves it to each day's request


def backtest_files(request: Request) -> Tested:
    """Read the files, and roll the hedge through them."""
    if not request.has("history"):
        raise ValueError("give the --history to roll the hedge through")
    whole = histories.load_one(request)
    if (series := whole.window(request.day("as_of"))).dates.size < 2:
        raise ValueError(f"{whole.source} starts on {whole.dates[0]}, which leaves nothing to test")
    for concern in series.concerns():
        request.warn(concern)
    (measure, name), tail = request.measure(), 1 - request.level()
    request.use("measure", name, shown=str)
    spans = {"horizon": 0.25, "lookback": 5.0}
    horizon, lookback = (request.use(key, request.term(key, span), shown=term) for key, span in spans.items())
    budget = request.use_rate("budget", request.rate("budget", 0.01, least=0))
    for key in ("rate", "dividend"):
        request.use_rate(key, request.rate(key, 0.0, least=-1))
    request.use_rate("drift", request.rate("drift", request.inputs["rate"].value, most=1), "the rate")
    moneyness = request.use_rate("moneyness", request.rate("moneyness", 0.95, most=2, positive=True))
    request.refuse("" if request.has("chain implied") else "vol_premium", "without --chain or --implied")
    rate = rate_curve(request) if request.has("curve") else None
    plan = _Plan(series, model_of(request, simulated=False), horizon, lookback, moneyness, rate)
    indices = None if request.has("chain") else forecasts.indices_of(request)
    periods, markets, prices = (
        _quoted(request, plan) if indices is None else _modelled(request, plan, indices)
    )
    _say_what_varies(request, markets[plan.model], periods)
    # Prices that are a markup on one model's own vol would be a gift to the other.
    rivals = markets if request.has("chain implied") else [plan.model]
    rolled = {model: roll(markets[model], measure, periods, budget) for model in rivals}
    result = summarise(
        markets[plan.model], measure, periods, rolled[plan.model], moneyness, modelled=indices is not None
    )
    overlap = periods.start.size / cut.apart(periods.start, periods.end).size
    comparison = _strategies(periods, rolled, plan.model, markets[plan.model], budget, tail, overlap)
    if indices is None:
        scores, count = forecasts.score_periods(series, lookback, periods, markets, tail, overlap)
    else:
        scores, count = forecasts.score_days(
            request, series, lookback, horizon, periods, markets[plan.model], indices, tail
        )
    return Tested(result, series.name, prices, comparison, scores, count)


def _say_what_varies(request: Request, market: Any, periods: Periods) -> None:
    """An input that is found anew each period is shown by its mean."""
    sources = {"rate": "--curve" if request.has("curve") else "each chain", "drift": "the rate"}
    for name in ("rate", "dividend", "drift"):
        if np.ptp(values := getattr(market, name)) > 0 or values[0] != request.inputs[name].value:
            source = sources.get(
                name, "each chain, or the history" if request.has("chain") else "the history"
            )
            mean = float(np.average(values, weights=periods.years))
            request.inputs[name] = Input(mean, f"{percent(mean, 2)} on average", source)


def _day_request(request: Request, plan: _Plan, day: np.datetime64, years: float) -> Request:
    """What `hedge` would be asked on one day."""
    given = {name: request.given.get(name) for name in [*_EACH_DAY.split(), "decimal"]}
    return Request(given | ({"rate": f"{100 * plan.rate(day, years)}%"} if plan.rate else {}))


def _stacked(stocks: list[Any], units: Any = 1.0) -> Any:
    """Each period's market as one batch, with prices in these units."""
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *stocks)
    return dataclasses.replace(batch, spot=batch.spot / units)


def _periods(
    request: Request, plan: _Plan, first: Any, last: Any, years: Any, market: Any, puts: Any
) -> Periods:
    """Dividends are the history's own, where it has them and the forecasts count on some."""
    series = plan.series
    growth, total = (prices[last] / prices[first] for prices in (series.close, series.adjusted))
    real = (
        not request.has("dividend")
        and np.any(market.dividend != 0)
        and np.all(np.abs(total / growth - 1) < 0.2)
    )
    paid = total - growth if real and np.any(total != growth) else growth * np.expm1(market.dividend * years)
    return Periods(series.dates[first], series.dates[last], years, growth, paid, *puts)


def _lognormal(plan: _Plan, first: np.ndarray, like: Any) -> Stock:
    """On another batch's terms, with the vol of each lookback."""
    vols = cut.trailing_vols(plan.series.dates, plan.series.close, first, plan.lookback)
    return Stock(like.spot, like.drift, vols, like.rate, like.dividend)


def _dated_chains(request: Request) -> tuple[list[Chain], bool]:
    """Every day's chain, and whether any file has several."""
    found, many = [], False
    for symbol, source in request.sources("chain"):
        own = request.read(source, chains_from, None, None, chooser(symbol, source), True)
        dropped = Dropped()
        for chain in own:
            request.note_reading(chain.source, *chain.notes)
            for reason, count in chain.dropped.reasons.items():
                dropped.add(reason, count)
        request.note_reading(own[0].source, dropped=dropped)
        found, many = found + own, many or len(own) > 1
    if any(chain.american for chain in found):
        request.note("American options are treated as held to expiry")
    return found, many


def _quoted(request: Request, plan: _Plan) -> tuple[Periods, dict[str, Any], str]:
    request.refuse("implied markup skew third_fridays", "with --chain, which has the prices and the dates")
    (quoted, many), series = _dated_chains(request), plan.series
    free = cut.first_usable(series.dates, request.day("start"))
    chosen = cut.quoted_periods(
        series.dates, series.close, quoted, cut.as_span(plan.horizon), free, overlap=many
    )
    stocks, warnings = [], collections.defaultdict(list)
    for one in chosen:
        underlying = Underlying(one.chain, one.chain.as_of or series.dates[one.first])
        day = _day_request(request, plan, underlying.as_of, underlying.years(one.expiry))
        stocks.append(
            quoted_stock(
                day,
                "market",
                underlying,
                one.expiry,
                one.expiry,
                [dataclasses.replace(series, name=one.chain.underlying or series.name, named=True)],
            )[0].stock
        )
        for line in (line for line in day.notes if line.startswith("warning: ")):
            warnings[line.split()[1]].append((underlying.as_of, line.removeprefix("warning: ")))
    for (day, line), *more in warnings.values():
        request.warn(f"on {day}{f', and likewise on {len(more)} more days' if more else ''}, {line}")
    first, last, spots = (
        np.array([getattr(one, name) for one in chosen]) for name in ("first", "last", "spot")
    )
    market = _stacked(stocks, spots)
    if (
        plan.model == "lognormal" and not many and not plan.rate
    ):  # a few chains keep the constants that are given
        constants = {
            name: np.full(first.size, request.inputs[name].value) for name in ("rate", "dividend", "drift")
        }
        market = dataclasses.replace(market, spot=np.ones(first.size), **constants)
    years = (series.dates[last] - series.dates[first]) / YEAR
    periods = _periods(request, plan, first, last, years, market, cut.quoted_puts(chosen))
    markets = {"lognormal": _lognormal(plan, first, market), "market": market}
    return periods, markets, "Option prices are the asks in the chains."


def _marks(request: Request, plan: _Plan, indices: Indices) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the periods, and the years to each one's expiry."""
    dates, span = plan.series.dates, cut.as_span(plan.horizon)
    begin, end = indices.cover(dates)
    first = cut.first_usable(dates, max(begin, request.day("start") or begin))
    if not request.has("third_fridays"):
        marks = cut.even_marks(dates, span, first, end)
        return marks, np.full(marks.size - 1, span / YEAR)
    if abs((months := round(12 * plan.horizon)) - 12 * plan.horizon) > 0.1 or not months:
        raise ValueError("--third-fridays needs a --horizon of whole months, such as 1m or 3m")
    marks = cut.listed_marks(dates, months, first, end)
    return marks, np.diff(dates[marks]) / YEAR


def _modelled(request: Request, plan: _Plan, indices: Indices) -> tuple[Periods, dict[str, Any], str]:
    series, (marks, years) = plan.series, _marks(request, plan, indices)
    first, last, stocks = marks[:-1], marks[1:], []
    for day, left in zip(series.dates[first], years):
        each = _day_request(request, plan, day, left)
        paid = series.dividend_yield(day) if plan.model == "market" else None
        carry = 1.0, each.rate("rate", 0.0), each.rate("dividend", paid or 0.0)
        outlook = indices.outlook(each, day, left) or forecasts.past_outlook_on(
            series, day, plan.lookback, left
        )
        stocks.append(modelled_asset(each, "market", series.name, carry, left, None, outlook).stock)
    markets = {"market": (market := _stacked(stocks))}
    markets = {"lognormal": _lognormal(plan, first, market)} | markets
    strikes, forward = (
        np.tile(np.append(cut.MONEYNESS, plan.moneyness), (first.size, 1)),
        market.forward(years),
    )
    if indices.skews is not None:
        puts, source = _put_prices(market, years, strikes), "a law with each day's implied vol and skewness"
    else:
        skew = request.use("skew", cut.SKEW.enforce("--skew", request.number("skew", -0.7)))
        if indices.vols is None:
            markup = request.use("markup", request.number("markup", 1.2, positive=True))
            vols, source = markup * markets[plan.model].vol, f"at {markup:g} times the forecast volatility"
        else:
            vols, source = cut.latest(indices.vols, series.dates[first]), "through the implied volatilities"
        puts, source = cut.ssvi_puts(strikes, forward, vols**2 * years, skew), f"an SSVI smile {source}"
    asks = np.maximum(np.asarray(puts), 0) * np.exp(-market.rate * years)[:, None]
    periods = _periods(request, plan, first, last, years, market, (strikes, asks))
    return periods, markets, f"Option prices are modelled, not quoted: {source}, with no spread."


@eqx.filter_jit
@jax.vmap
def _put_prices(market: Any, years: Any, strikes: Any) -> Any:
    return market.pricing_law(years).put(strikes)


def _strategies(
    periods: Periods,
    rolled: dict[str, Envelope],
    model: str,
    market: Any,
    budget: float,
    tail: float,
    overlap: float,
) -> list[Outcome]:
    """No hedge, each model's optimum, habitual strikes on its budget, and a sale to its forecast risk."""
    held = {"no hedge": 0 * periods.asks} | {f"optimal, {name}": one.quantity for name, one in rolled.items()}
    for depth in _DEPTHS:
        nearest = periods.nearest(depth)
        held[f"{percent(1 - depth, 0)} out of the money"] = nearest * np.minimum(
            budget / periods.asks.clip(1e-300), 1
        )
    gains = {name: periods.gains(quantity) for name, quantity in held.items()}
    costs = {name: periods.cost(quantity) for name, quantity in held.items()}
    kept = np.clip(rolled[model].risk / rolled[model].unhedged_risk, 0, 1)
    gains["sell"], costs["sell"] = (
        kept * gains["no hedge"] + (1 - kept) * np.expm1(market.rate * periods.years),
        0 * kept,
    )
    return compare_strategies(gains, costs, f"optimal, {model}", tail, overlap)
