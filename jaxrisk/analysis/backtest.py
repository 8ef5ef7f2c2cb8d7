"""The optimal hedge rolled through a history, beside no hedge and a put of fixed moneyness."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.analysis import periods as cut
from jaxrisk.analysis.backtest_plan import Plan, modelled_markets, quoted_markets
from jaxrisk.analysis.coverage import Coverage, coverage
from jaxrisk.analysis.past_forecasts import Indices
from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, same_length
from jaxrisk.core.programs import compiled
from jaxrisk.core.results import failed
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.vol_indices import IMPLIED
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR, rising_days
from jaxrisk.files.series import Series
from jaxrisk.files.types import Days
from jaxrisk.instruments.quotes import Puts
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.messages import collect
from jaxrisk.portfolio.concrete import plain_floor
from jaxrisk.portfolio.envelope import Envelope, envelope_puts

STRATEGIES = ("no hedge", "optimal", "fixed")


class Performance(NamedTuple):
    """Returns and premiums are yearly; VaR and ES are of one period's return; all are fractions of wealth."""

    strategy: str
    annual_return: float
    max_drawdown: float  # of daily marks
    premium: float
    var: float
    es: float
    worst: float


@dataclasses.dataclass(frozen=True)
class Backtest:
    """What `backtest` returns. The arrays have one entry a period.

    Attributes:
        start: its first day.
        end: its last.
        vol: its forecast volatility.
        strike: the optimal hedge's mean strike, over the first price; NaN if it buys nothing.
        ratio: that hedge's puts a share.
        cost: their premium, over the first price.
        returns: of each strategy, by name.
        performance: for each strategy: `annual_return`, `max_drawdown`, yearly `premium`, and one period's
            `var`, `es` and `worst`.
        coverage: VaR's `breaches` and those `expected`, with the p-values `kupiec`, `christoffersen` and
            `du_escanciano`.
        modelled: whether the option prices come from a model, and not from chains.

    Example:
        >>> index = jr.read_history("examples/prices.csv")["INDX"]
        >>> jr.backtest(index.dates, index.close, jr.ES(0.95)).start.size
        35
    """

    start: np.ndarray
    end: np.ndarray
    vol: np.ndarray
    strike: np.ndarray
    ratio: np.ndarray
    cost: np.ndarray
    returns: dict[str, np.ndarray]
    performance: list[Performance]
    coverage: Coverage
    modelled: bool

    def columns(self) -> dict[str, Any]:
        """The periods, as a table."""
        fields = {name: getattr(self, name) for name in ("start", "end", "vol", "strike", "ratio", "cost")}
        return fields | {name.replace(" ", "_") + "_return": values for name, values in self.returns.items()}


def backtest(
    dates: Days,
    prices: Vector,
    measure: Measure,
    *,
    horizon: float = 0.25,
    budget: float = 0.01,
    lookback: float = 5.0,
    rate: float = 0.0,
    drift: float | None = None,
    dividend: float = 0.0,
    moneyness: float = 0.95,
    markup: float = 1.2,
    skew: float = -0.7,
    implied: tuple[Days, Vector] | None = None,
    chains: Sequence[Chain] = (),
) -> Backtest:
    """Roll the optimal hedge through a history, beside no hedge and a put of fixed moneyness.

    Each period forecasts a lognormal law from the past alone, buys the best puts, and holds them to expiry.
    The command, `jaxrisk backtest`, also has the default law of `hedge`. For other rules
    on the same ledger, see `run_strategy`.

    Args:
        dates: oldest first.
        prices: one asset's, on which the puts are written.
        measure: what the optimal hedge minimises.
        horizon: years in a period.
        budget: the most to spend in a period, as a fraction of the position.
        lookback: years of returns behind each forecast's volatility.
        rate: constant throughout.
        drift: constant too; by default, the rate.
        dividend: the constant yield.
        moneyness: the fixed strategy's strike, over the price. It covers every share, whatever that costs.
        markup: the modelled at-the-money implied volatility, over the forecast one.
        skew: the correlation of the modelled SSVI smile.
        implied: dates and at-the-money volatilities, as decimals, in place of the markup.
        chains: dated chains, in place of modelled prices. Each starts a period, which ends at the expiry
            nearest the horizon; one dated within an earlier period is passed over.

    Returns:
        Each period's decision, each strategy's performance, and tests of the forecasts.

    Example:
        >>> index = jr.read_history("examples/prices.csv")["INDX"]
        >>> [one.strategy for one in jr.backtest(index.dates, index.close, jr.ES(0.95)).performance]
        ['no hedge', 'optimal', 'fixed']
    """
    dates, prices = rising_days(dates, repeats=False), np.asarray(prices, dtype=float)
    if prices.ndim == 2 and prices.shape[1] != 1:
        raise ValueError(f"prices has {prices.shape[1]} columns, but a backtest takes one asset's")
    prices = prices.ravel()
    same_length(dates.size, "dates", prices=prices)
    positive = {"prices": prices, "horizon": horizon, "lookback": lookback, "moneyness": moneyness}
    for name, value in (positive | {"markup": markup}).items():
        POSITIVE.check(name, value)
    NONNEGATIVE.check("budget", budget)
    cut.SKEW.check("skew", skew)
    FINITE.check("rate, drift and dividend", [rate, drift or 0.0, dividend])
    if implied is not None:
        implied = rising_days(implied[0], "the dates of implied"), np.asarray(implied[1], dtype=float).ravel()
        IMPLIED.check("implied", implied[1])
    series = Series("the asset", "prices", dates, prices, prices, named=False)
    terms = horizon, lookback, moneyness, None, Known(rate, None, dividend), drift, None
    plan = Plan(series, "lognormal", *terms, is_plain=True)
    with collect():
        periods, markets, _ = (
            quoted_markets(plan, chains, many=False)
            if chains
            else modelled_markets(plan, Indices(implied, None), skew, markup, third_fridays=False)
        )
    best = roll(stock := markets["lognormal"], measure, periods, budget)
    return summarise(series, stock, measure, periods, best, moneyness, modelled=not chains)


def roll(market: Any, measure: Measure, periods: cut.Periods, budget: float) -> Envelope:
    """The best puts in each period, as one batch, for a market with an entry each."""
    puts = Puts(periods.strikes, periods.asks)
    best = envelope_puts(market, measure, puts, shares=1.0, horizon=periods.years, budget=budget)
    if np.any(failed(np.asarray(best.status))):
        raise ValueError(best.message)
    return jax.device_get(best)


@compiled
@jax.vmap
def _ranks(market: Any, years: Scalar, growth: Scalar) -> Scalar:
    return market.law(years).cdf(growth)


def summarise(
    series: Series,
    market: Any,
    measure: Measure,
    periods: cut.Periods,
    best: Envelope,
    moneyness: float,
    *,
    modelled: bool,
) -> Backtest:
    """How those puts did, beside none and a fixed one."""
    optimal, fixed, level = np.asarray(best.quantity), periods.nearest(moneyness), float(usual_level(measure))
    held = dict(zip(STRATEGIES, (0 * fixed, optimal, fixed)))
    returns = {name: periods.gains(quantity) for name, quantity in held.items()}
    performance = [
        _performance(name, series, returns[name], periods, held[name], level) for name in STRATEGIES
    ]
    # Every hedged position rises with the price, so all three breach their forecasts together.
    ranks = np.asarray(_ranks(market, periods.years, periods.growth))[cut.apart(periods.start, periods.end)]
    ratio = optimal.sum(axis=1)
    strike = np.sum(optimal * periods.strikes, axis=1) / np.where(ratio > 0, ratio, np.nan)
    decisions = periods.start, periods.end, market.vol, strike, ratio, periods.cost(optimal)
    return Backtest(*decisions, returns, performance, coverage(ranks, 1 - level), modelled)


def _performance(
    name: str, series: Series, gains: np.ndarray, periods: cut.Periods, held: np.ndarray, level: float
) -> Performance:
    wealth = periods.daily_wealth(held, gains, series.dates, series.close)
    drawdown, cost = np.max(1 - wealth / np.maximum.accumulate(wealth)), periods.cost(held)
    years = np.sum(periods.end - periods.start) / YEAR
    tails = [-plain_floor(kind(level), gains, np.ones(gains.size)) for kind in (VaR, ES)]
    yearly = np.expm1(np.sum(np.log1p(gains)) / years)
    return Performance(
        name, *map(float, (yearly, drawdown, np.sum(cost / (1 + cost)) / years, *tails, -gains.min()))
    )
