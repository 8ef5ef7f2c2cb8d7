"""Strategies side by side: over all their calendars, and beside holding less stock."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.analysis.scoring import Interval, mean_interval
from jaxrisk.analysis.threads import side_by_side
from jaxrisk.core.batching import is_batch, leaf_ranks
from jaxrisk.core.checks import check_kind
from jaxrisk.measures import Measure
from jaxrisk.portfolio.concrete import plain_floor
from jaxrisk.strategies.run import Calendars
from jaxrisk.strategies.strategy import Strategy
from jaxrisk.strategies.surfaces import SurfaceHistory

# Phases: all the calendars of a month or a quarter, and a sample of others.
CALENDARS = (np.arange(63) + 0.5) / 63
_WEIGHTS = np.linspace(0, 1, 101)


class StrategyOutcome(NamedTuple):
    """How a strategy did. Each figure is a mean over all its roll calendars.

    Attributes:
        strategy: its rules; None for no hedge.
        growth: a year, compounded.
        drawdown: the largest fall from a peak.
        growth_range: from the unluckiest calendar to the luckiest.
        drawdown_range: likewise.
        risk: the drawdown, or the loss in a month under the measure that was given.
        less_stock: the share in stock, with the rest in cash and reset daily, that had the same risk.
        less_stock_growth: that mix's.
        advantage_interval: holds the strategy's growth less that one's with 95%, by a block bootstrap.
        premium: paid a year, as a share of the account.
        recovered: what the options gave back a year.
        costs: spreads and fees a year.
        value: on each day, from 1.

    Example:
        >>> bare, puts = jr.compare_strategies(jr.surface_history(), jr.Strategy(0.25, 0.95))
        >>> puts.drawdown < bare.drawdown and puts.growth_range[0] < puts.growth < puts.growth_range[1]
        True
    """

    strategy: Strategy | None
    growth: float
    drawdown: float
    growth_range: Interval
    drawdown_range: Interval
    risk: float
    less_stock: float
    less_stock_growth: float
    advantage_interval: Interval
    premium: float
    recovered: float
    costs: float
    value: np.ndarray


def _each(strategies: Strategy | Sequence[Strategy]) -> Iterator[Strategy]:
    """The single strategies in some batches."""
    for batch in strategies if isinstance(strategies, Sequence) else [strategies]:
        check_kind("strategies", batch, Strategy)
        (leaves, structure), ranks = jax.tree.flatten(batch), leaf_ranks(batch, None)
        if is_batch(batch.measure):
            raise ValueError("a strategy's measure is a batch; give a list of strategies instead")
        for row in zip(
            *(x.ravel() for x in np.broadcast_arrays(*(x for x, rank in zip(leaves, ranks) if not rank)))
        ):
            own = iter(row)
            yield structure.unflatten([x if rank else next(own) for x, rank in zip(leaves, ranks)])


def _phases(history: SurfaceHistory, strategy: Strategy) -> np.ndarray:
    """One for each day on which the strategy could start. A ladder's calendars repeat sooner."""
    every = int(strategy.roll_days(history.per_year))
    if 2 * every > history.dates.size:
        raise ValueError(
            f"a roll of {every} trading days needs twice as many, but the history has {history.dates.size}"
        )
    return np.arange(-(-every // strategy.ladder)) / every


def risk_of(runs: Any, measure: Measure | None, per_year: int) -> Any:
    """For each run, its drawdown, or its loss in a month under a measure."""
    if measure is None:
        return runs.drawdown
    month = max(per_year // 12, 1)
    growths = runs.value[:, month:] / runs.value[:, :-month]
    return 1 - np.array([plain_floor(measure, one, np.ones(one.size)) for one in growths])


class Mixes(NamedTuple):
    """Stock and cash that are reset daily to some weights; a row each."""

    value: np.ndarray
    growth: np.ndarray
    drawdown: np.ndarray

    @classmethod
    def of(cls, history: SurfaceHistory, weights: np.ndarray = _WEIGHTS) -> "Mixes":
        """By default, from no stock to all of it."""
        total = np.asarray(history.total)
        stock, cash = total[1:] / total[:-1], np.asarray(history.interest())[:-1]
        value = np.cumprod(np.insert(cash + np.outer(weights, stock - cash), 0, 1, axis=1), axis=1)
        drawdown = np.max(1 - value / np.maximum.accumulate(value, axis=1), axis=1)
        return cls(value, value[:, -1] ** (1 / float(history.years())) - 1, drawdown)


def compare_strategies(
    history: SurfaceHistory, strategies: Strategy | Sequence[Strategy], measure: Measure | None = None
) -> list[StrategyOutcome]:
    """Run some strategies on every roll calendar, and set each beside holding less stock at the same risk.

    Args:
        history: from `surface_history`.
        strategies: one, a batch, or a list of either. Their `phase` is not used.
        measure: of the loss in a month, which is then the risk. By default, the risk is the drawdown.

    Returns:
        The outcome with no hedge, and then each one's.

    Example:
        >>> found = jr.compare_strategies(jr.surface_history(), jr.Strategy(1, [0.8, 0.9], 0.25))
        >>> [one.less_stock < 1 for one in found]
        [False, True, True]
    """
    check_kind("history", history, SurfaceHistory)
    if is_batch(history):
        raise ValueError("history is a batch of paths, which `run_strategy` takes; a comparison needs one")
    mixes, years, calendars = Mixes.of(history), float(history.years()), Calendars(history)
    risks = np.asarray(risk_of(mixes, measure, history.per_year))
    bare, growth, fall = mixes.value[-1], float(mixes.growth[-1]), float(mixes.drawdown[-1])
    ranges = (growth, growth), (fall, fall)
    unhedged = StrategyOutcome(
        None, growth, fall, *ranges, float(risks[-1]), 1.0, growth, (0, 0), 0, 0, 0, bare
    )

    def outcome(strategy: Strategy) -> StrategyOutcome:
        runs = calendars.run(strategy, _phases(history, strategy))
        risk = float(risk_of(runs, measure, history.per_year).mean())
        (mix,), (plain,), _ = Mixes.of(history, weight := np.interp([risk], risks, _WEIGHTS))
        logs = np.log(runs.value.clip(1e-300)).mean(axis=0)
        daily = mean_interval(np.diff(logs - np.log(mix)), history.per_year / 12)
        low, high = (float((1 + plain) * np.expm1(x * (mix.size - 1) / years)) for x in daily)
        return StrategyOutcome(
            strategy,
            growth=float(runs.growth.mean()),
            drawdown=float(runs.drawdown.mean()),
            growth_range=(float(runs.growth.min()), float(runs.growth.max())),
            drawdown_range=(float(runs.drawdown.min()), float(runs.drawdown.max())),
            risk=risk,
            less_stock=float(weight[0]),
            less_stock_growth=float(plain),
            advantage_interval=(low, high),
            premium=float(runs.premium.mean()),
            recovered=float(runs.recovered.mean()),
            costs=float(runs.costs.mean()),
            value=np.exp(logs),
        )

    return [unhedged, *side_by_side(outcome, _each(strategies))]
