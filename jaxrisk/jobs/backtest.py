"""A backtest, from a history and any chains or implied volatilities, under each model that `hedge` has."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.analysis import periods as cut
from jaxrisk.analysis.backtest import Backtest, roll, summarise
from jaxrisk.analysis.backtest_plan import Plan, modelled_markets, quoted_markets
from jaxrisk.analysis.past_forecasts import read_indices, score_days, score_periods
from jaxrisk.analysis.periods import Periods
from jaxrisk.analysis.scoring import Outcome, Score, compare_periods
from jaxrisk.estimation.chains import Chains, chooser
from jaxrisk.estimation.estimate import choose_model
from jaxrisk.estimation.forecast import read_premium
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.histories import LOOKBACK, Histories, load_history
from jaxrisk.files.arguments import as_date, as_decimal, as_sources, as_years, refuse
from jaxrisk.files.chain import Chain, chains_from
from jaxrisk.files.errors import Dropped, note_reading
from jaxrisk.files.table import read_one
from jaxrisk.files.types import Day, Number, Term
from jaxrisk.jobs.posing import read_measure
from jaxrisk.measures import Measure, usual_level
from jaxrisk.messages import Argument, arg, as_rate, given_or, in_years, note, percent, record, warn
from jaxrisk.portfolio.envelope import Envelope

_DEPTHS = 0.95, 0.9  # of the habitual puts


class Tested(NamedTuple):
    """The chosen model's result, the other strategies beside it, and the models' forecasts."""

    result: Backtest
    name: str
    prices: str  # a sentence on where the option prices came from
    comparison: list[Outcome]
    scores: list[Score]
    forecasts: int
    model: str
    level: float
    moneyness: float


def backtest_files(
    *,
    history: Histories | None = None,
    chain: Chains | None = None,
    implied: Histories | None = None,
    skew: Number | None = None,
    markup: Number | None = None,
    third_fridays: bool = False,
    measure: Measure | str | None = None,
    level: Number | None = None,
    budget: Number | None = None,
    moneyness: Number | None = None,
    horizon: Term | None = None,
    lookback: Term | None = None,
    start: Day | None = None,
    as_of: Day | None = None,
    model: str | None = None,
    vol_premium: Number | None = None,
    drift: Number | None = None,
    rate: Number | None = None,
    dividend: Number | None = None,
    curve: Any = None,
    rates: str | None = None,
) -> Tested:
    """Read the files, and roll the hedge through them. The keywords are the flags of `jaxrisk backtest`."""
    if history is None:
        raise ValueError(f"give the {arg('history')} to roll the hedge through")
    whole = load_history("history", history)
    if (series := whole.window(as_date("as_of", as_of))).dates.size < 2:
        raise ValueError(f"{whole.source} starts on {whole.dates[0]}, which leaves nothing to test")
    for concern in series.concerns():
        warn(concern)
    if not (has_prices := chain is not None or implied is not None):
        refuse(f"without {arg('chain')} or {arg('implied')}", vol_premium=vol_premium)
    measure = read_measure(measure, level)
    spend = given_or("budget", as_decimal("budget", budget, least=0), 0.01, shown=as_rate)
    plan = Plan(
        series,
        choose_model(model, "market", "lognormal", vol_premium=vol_premium),
        given_or("horizon", as_years("horizon", horizon), 0.25, shown=in_years),
        given_or("lookback", as_years("lookback", lookback), LOOKBACK, shown=in_years),
        given_or("moneyness", as_decimal("moneyness", moneyness, most=2, positive=True), 0.95, shown=as_rate),
        as_date("start", start),
        Known.read(rate, curve, rates, dividend),
        as_decimal("drift", drift, most=1),
        read_premium(vol_premium),
    )
    if chain is None:
        refuse(f"with {arg('implied')}", markup=None if implied is None else markup)
        indices = read_indices(implied, skew)
        periods, markets, prices = modelled_markets(plan, indices, skew, markup, third_fridays)
    else:
        reason = f"with {arg('chain')}, which has the prices and the dates"
        refuse(reason, implied=implied, markup=markup, skew=skew, third_fridays=third_fridays)
        indices, (periods, markets, prices) = None, quoted_markets(plan, *_dated_chains(chain))
    market, tail = markets[plan.model], 1 - float(usual_level(measure))
    _record_carry(plan, market, periods, quoted=indices is None)
    # Prices that are a markup on one model's own vol would be a gift to the other.
    rolled = {
        name: roll(markets[name], measure, periods, spend)
        for name in (markets if has_prices else [plan.model])
    }
    result = summarise(
        series, market, measure, periods, rolled[plan.model], plan.moneyness, modelled=indices is not None
    )
    overlap = periods.start.size / cut.apart(periods.start, periods.end).size
    comparison = _strategies(periods, rolled, plan.model, market, spend, tail, overlap)
    if indices is None:
        scores = score_periods(series, plan.lookback, periods, markets, tail, overlap)
    else:
        scores = score_days(
            series, plan.lookback, plan.horizon, periods, market, indices, tail, plan.premium, plan.drift
        )
    terms = plan.model, float(usual_level(measure)), plan.moneyness
    return Tested(result, series.name, prices, comparison, *scores, *terms)


def _record_carry(plan: Plan, market: Any, periods: Periods, *, quoted: bool) -> None:
    """The rate, the dividend and the drift. One that is found anew each period is shown by its mean."""
    given = {"rate": plan.known.rate, "dividend": plan.known.dividend, "drift": plan.drift}
    sources = {
        "rate": "each chain" if plan.known.zero_rate is None else Argument("curve"),
        "dividend": "each chain, or the history" if quoted else "the history",
        "drift": "the rate, plus any premium on falls",
    }
    for name, constant in plan.constants().items():
        if np.all((values := getattr(market, name)) == constant):
            given_or(name, given[name], constant, "the rate" if name == "drift" else "default", as_rate)
        else:
            mean = float(np.average(values, weights=periods.years))
            record(name, mean, sources[name], f"{percent(mean, 2)} on average")


def _dated_chains(chain: Chains) -> tuple[list[Chain], bool]:
    """Every day's chain, and whether any file has several."""
    found, many = [], False
    for symbol, source in as_sources(chain):
        own = read_one(source, chains_from, None, None, chooser(symbol, source), True)
        notes = (text for one in own for text in one.notes)
        note_reading(own[0].source, notes, Dropped.total(one.dropped for one in own))
        found, many = found + own, many or len(own) > 1
    if any(one.american for one in found):
        note("American options are treated as held to expiry")
    return found, many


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
    gains["sell"] = kept * gains["no hedge"] + (1 - kept) * np.expm1(market.rate * periods.years)
    costs["sell"] = 0 * kept
    return compare_periods(gains, costs, f"optimal, {model}", tail, overlap)
