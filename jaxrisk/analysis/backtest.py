"""The optimal hedge rolled through a history, beside no hedge and a put of fixed moneyness."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.analysis.coverage import Coverage, coverage
from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, Rule, same_length
from jaxrisk.core.results import failed
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR, rising_days
from jaxrisk.fitting.returns import FEWEST_RETURNS
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Puts
from jaxrisk.laws.smile import Smile
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.portfolio.envelope import envelope_puts
from jaxrisk.portfolio.risk import sample_floor
from jaxrisk.portfolio.value import book_values

STRATEGIES = ("no hedge", "optimal", "fixed")
_MONEYNESS = np.arange(50, 111) / 100
_SKEW = Rule(lambda x: abs(x) < 1, "strictly between -1 and 1")
_STALE = np.timedelta64(7, "D")


class Performance(NamedTuple):
    """Returns and premiums are yearly; VaR and ES are of one period's return; all are fractions of wealth."""

    strategy: str
    annual_return: float
    max_drawdown: float  # between roll dates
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
    dates: Any,
    prices: Any,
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
    implied: tuple[Any, Any] | None = None,
    chains: Sequence[Chain] = (),
) -> Backtest:
    """Roll the optimal hedge through a history, beside no hedge and a put of fixed moneyness.

    Each period forecasts from the past alone, buys the best puts, and holds them to expiry.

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
    drift = rate if drift is None else drift
    same_length(dates.size, "dates", prices=prices)
    positive = {"prices": prices, "horizon": horizon, "lookback": lookback, "moneyness": moneyness}
    for name, value in (positive | {"markup": markup}).items():
        POSITIVE.check(name, value)
    NONNEGATIVE.check("budget", budget)
    _SKEW.check("skew", skew)
    FINITE.check("rate, drift and dividend", [rate, drift, dividend])
    if implied is not None:
        implied = rising_days(implied[0], "the dates of implied"), np.asarray(implied[1], dtype=float).ravel()
    span = np.timedelta64(max(round(horizon * 365), 1), "D")
    strikes = asks = np.zeros(0)
    if chains:
        first, last, strikes, asks = _quoted_periods(dates, prices, chains, span)
    else:
        first, last = _periods(dates, span, None if implied is None else implied[0])
    if first.size < (1 if chains else 2):
        raise ValueError(
            f"the history from {dates[0]} to {dates[-1]} leaves no periods to test after a first year to "
            "learn from"
            if not chains
            else "no chain has a year of history before it and an expiry within the history"
        )
    vol = _trailing_vols(dates, prices, first, lookback)
    years = ((dates[last] - dates[first]) if chains else np.full(first.size, span)) / YEAR
    if not chains:
        at_money = markup * vol if implied is None else _latest(implied, dates[first])
        strikes = np.tile(np.append(_MONEYNESS, moneyness), (first.size, 1))
        modelled = _modelled_prices(strikes, np.exp((rate - dividend) * years), at_money**2 * years, skew)
        asks = np.asarray(modelled) * np.exp(-rate * years)[:, None]
    stock, puts = Stock(1.0, drift, vol, rate, dividend), Puts(strikes, asks)
    best = envelope_puts(stock, measure, puts, shares=1.0, horizon=years, budget=budget)
    if np.any(failed(np.asarray(best.status))):
        raise ValueError(best.message)
    optimal, growth = np.asarray(best.quantity), prices[last] / prices[first]
    fixed = np.eye(optimal.shape[1])[np.argmin(np.abs(strikes - moneyness), axis=1)]
    level, total = float(usual_level(measure)), np.sum(dates[last] - dates[first]) / YEAR
    returns, performance = {}, []
    for name, held in zip(STRATEGIES, (0 * fixed, optimal, fixed)):
        value, cost = np.asarray(_final_values(strikes, asks, held, growth)), puts.cost(held)
        returns[name] = (value + growth * np.expm1(dividend * years)) / (1 + cost) - 1
        performance.append(_performance(name, returns[name], cost, level, total))
    # Every hedged position rises with the price, so all three breach their forecasts together.
    tests = coverage(np.asarray(jax.jit(lambda stock: stock.law(years).cdf(growth))(stock)), 1 - level)
    ratio = optimal.sum(axis=1)
    strike = np.sum(optimal * strikes, axis=1) / np.where(ratio > 0, ratio, np.nan)
    decisions = dates[first], dates[last], vol, strike, ratio, puts.cost(optimal)
    return Backtest(*decisions, returns, performance, tests, modelled=not chains)


def _first_usable(dates: np.ndarray) -> int:
    return max(int(np.searchsorted(dates, dates[0] + YEAR)), FEWEST_RETURNS)


def _periods(
    dates: np.ndarray, span: np.timedelta64, quoted: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Back-to-back periods, each ending on the first day of trading at or after its horizon."""
    marks = [max(_first_usable(dates), 0 if quoted is None else int(np.searchsorted(dates, quoted[0])))]
    while marks[-1] < dates.size and (quoted is None or dates[marks[-1]] <= quoted[-1] + _STALE):
        marks.append(int(np.searchsorted(dates, dates[marks[-1]] + span)))
    kept = np.array([mark for mark in marks if mark < dates.size], int)
    return kept[:-1], kept[1:]


def _quoted_periods(
    dates: np.ndarray, prices: np.ndarray, chains: Sequence[Chain], span: np.timedelta64
) -> tuple[np.ndarray, ...]:
    """Each chain's period, and its strikes and asks over its own spot, padded to one width."""
    if undated := [chain.source for chain in chains if chain.as_of is None]:
        raise ValueError(
            f"{undated[0]} has no quote date, so it has no place in a backtest; add a column named quote_date"
        )
    found, free = [], _first_usable(dates)
    for chain in sorted(chains, key=lambda chain: chain.as_of):  # pyright: ignore
        puts, start = chain.buyable_puts()[0], int(np.searchsorted(dates, chain.as_of, "right")) - 1  # pyright: ignore
        expiries = np.unique(puts.expiry[puts.expiry > chain.as_of])
        expiry = (
            expiries[np.argmin(np.abs(expiries - chain.as_of - span))] if expiries.size else dates[-1] + DAY
        )
        end = int(np.searchsorted(dates, expiry, "right")) - 1
        if start >= free and expiry <= dates[-1] and end > start:
            puts, spot, free = puts.take(puts.expiry == expiry), chain.spot or prices[start], end
            found.append((start, end, puts.strike / spot, puts.ask / spot))
    width = max((row[2].size for row in found), default=0)
    padded = [
        (start, end, *(np.pad(x, (0, width - x.size), "edge") for x in quotes))
        for start, end, *quotes in found
    ]
    return tuple(np.array([row[column] for row in padded]) for column in range(4))


def _trailing_vols(dates: np.ndarray, prices: np.ndarray, at: np.ndarray, lookback: float) -> np.ndarray:
    returns, vols = np.diff(np.log(prices)), []
    for begin, end in zip(np.searchsorted(dates, dates[at] - np.timedelta64(round(lookback * 365), "D")), at):
        if end - begin < 20 or np.ptp(returns[begin:end]) == 0:
            raise ValueError(
                f"the lookback has too few moving prices before {dates[end]} for a volatility; lengthen it"
            )
        vols.append(
            np.std(returns[begin:end], ddof=1) * np.sqrt((end - begin) / ((dates[end] - dates[begin]) / YEAR))
        )
    return np.array(vols)


def _latest(implied: tuple[Any, Any], days: np.ndarray) -> np.ndarray:
    dates, vols = implied
    Rule(lambda x: (x > 0) & (x < 4), "a decimal, such as 0.2 for 20%").check("implied", vols)
    rows = np.searchsorted(dates, days, "right") - 1
    if (stale := days[days - dates[rows] > _STALE]).size:
        raise ValueError(f"the implied volatilities have no value in the week up to {stale[0]}")
    return vols[rows]


@jax.jit
def _modelled_prices(strikes: Matrix, forward: Vector, variance: Vector, skew: float) -> Matrix:
    """SSVI with Gatheral and Jacquier's power law at a size of 1, which is free of arbitrage."""

    def prices(strikes: Vector, forward: Any, variance: Any) -> Vector:
        return jnp.maximum(
            Smile.ssvi(forward, variance, skew, (variance * (1 + variance)) ** -0.5).put(strikes), 0
        )

    return jax.vmap(prices)(strikes, forward, variance)


@jax.jit
@jax.vmap
def _final_values(strikes: Vector, asks: Vector, held: Vector, price: Scalar) -> Scalar:
    """What each period's share and puts are worth at its end. They expire then, so the market is idle."""
    return book_values(
        Stock(1.0, 0.0, 1.0, 0.0), Book(1.0, Puts(strikes, asks), held), 1.0, price[None, None]
    )[0]


def _performance(name: str, gains: np.ndarray, cost: np.ndarray, level: float, years: float) -> Performance:
    wealth = np.cumprod(np.append(1, 1 + gains))
    drawdown = np.max(1 - wealth / np.maximum.accumulate(wealth))
    tails = [-float(sample_floor(kind(level), gains, None)) for kind in (VaR, ES)]
    figures = wealth[-1] ** (1 / years) - 1, drawdown, np.sum(cost / (1 + cost)) / years, *tails, -gains.min()
    return Performance(name, *map(float, figures))
