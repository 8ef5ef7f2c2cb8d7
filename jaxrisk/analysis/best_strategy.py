"""The best strategy on the earlier days of a history, and how it did on the later ones."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.analysis.strategies import CALENDARS, StrategyOutcome, compare_strategies, risk_of
from jaxrisk.core.checks import PROBABILITY, unchecked
from jaxrisk.measures import Measure
from jaxrisk.strategies.run import Calendars
from jaxrisk.strategies.strategy import Strategy
from jaxrisk.strategies.surfaces import SurfaceHistory

_SMOOTH = ("moneyness", "delta", "lower", "upper", "cover", "budget", "invested")


class StrategyChoice(NamedTuple):
    """A strategy that was chosen on the earlier days alone, and what followed.

    Attributes:
        split: the last day that the choice saw.
        before: its outcome up to then; None if none met the limit.
        after: its outcome from then on.
        beats_less_stock: whether it then beat holding less stock by more than luck explains.

    Example:
        >>> choice = jr.best_strategy(jr.surface_history(), strategies=jr.Strategy(0.25, [0.85, 0.95]))
        >>> choice.beats_less_stock
        False
    """

    split: np.datetime64
    before: StrategyOutcome | None
    after: StrategyOutcome | None
    beats_less_stock: bool


def best_strategy(
    history: SurfaceHistory,
    measure: Measure | None = None,
    *,
    strategies: Strategy | Sequence[Strategy] | None = None,
    max_risk: float | None = None,
    share: float = 0.5,
    refine: bool = True,
) -> StrategyChoice:
    """Choose among some strategies on the earlier days of a history, and report how it did on the later ones.

    Args:
        history: from `surface_history`.
        measure: of the loss in a month, which is then the risk. By default, the risk is the drawdown.
        strategies: to choose among. By default, puts of one to twelve months, struck at 80% to 95%.
        max_risk: choose the most growth within this risk. By default it is the highest RAROC: the growth
            above cash's, over the risk.
        share: of the days, that the choice sees.
        refine: whether the winner's strikes, cover, budget and share invested then climb their slopes, within
            the ranges that the strategies span. Tenors and rolls count in whole days, and stay.

    Returns:
        The choice, with its outcomes before and after.

    Example:
        >>> puts = jr.Strategy(0.25, [0.85, 0.95])
        >>> jr.best_strategy(jr.surface_history(), strategies=puts, max_risk=0.01).before is None
        True
    """
    PROBABILITY.check("share", np.asarray(share))
    if strategies is None:
        tenors = [[x] for x in (1 / 12, 0.25, 0.5, 1) if x <= max(history.longest, 1 / 12)]
        strategies = Strategy(np.array(tenors), [0.8, 0.85, 0.9, 0.95])
    split = int(share * (history.dates.size - 1))
    past, day = history.days(None, split + 1), history.dates[split]
    tried = compare_strategies(past, strategies, measure)[1:]
    if (best := best_outcome(past, tried, max_risk)) is None:
        return StrategyChoice(day, None, None, False)
    if refine and (refined := _refined(past, measure, max_risk, best, tried)) is not None:
        best = best_outcome(past, [best, compare_strategies(past, refined, measure)[1]], max_risk)
    later = compare_strategies(history.days(split), best.strategy, measure)[1]
    return StrategyChoice(day, best, later, later.advantage_interval[0] > 0)


def _merit(history: SurfaceHistory, growth: Any, risk: Any, max_risk: float | None) -> Any:
    """Below cash's growth, a ratio would reward more risk, so there the shortfall is multiplied by it."""
    excess, risk = growth - np.expm1(history.rate.mean()), max(risk, 1e-9)
    if max_risk is not None:
        return growth
    return excess / risk if excess > 0 else excess * risk


def best_outcome(history: SurfaceHistory, outcomes: Sequence[StrategyOutcome], max_risk: float | None) -> Any:
    """The most growth within a risk, or else the highest RAROC; None if none is within it."""
    allowed = (one for one in outcomes if max_risk is None or one.risk <= max_risk)
    return max(allowed, key=lambda one: _merit(history, one.growth, one.risk, max_risk), default=None)


def _refined(history: Any, measure: Any, max_risk: Any, best: Any, tried: Sequence[Any]) -> Strategy | None:
    """The winner, once its strikes and sizes have climbed their slopes within the ranges that were tried."""
    from scipy.optimize import minimize

    seen = {name: [getattr(one.strategy, name) for one in tried] for name in _SMOOTH}
    seen = {name: [x for x in values if x is not None] for name, values in seen.items()}
    names = tuple(x for x in _SMOOTH if getattr(best.strategy, x) is not None and np.ptp(seen[x]) > 0)
    if not names:
        return None
    low, width = np.transpose([(min(seen[name]), np.ptp(seen[name])) for name in names])
    calendars = Calendars(history)

    @functools.cache
    def at(*shares: float) -> np.ndarray:
        """The merit and the risk, in percent. Both are -1 for a strategy that cannot be."""
        strategy = unchecked(best.strategy, **dict(zip(names, low + width * shares)))
        if not strategy.consistent():
            return -np.ones(2)
        runs = calendars.run(strategy, CALENDARS)
        risk = risk_of(runs, measure, history.per_year).mean()
        return np.nan_to_num([100 * _merit(history, runs.growth.mean(), risk, max_risk), 100 * risk], nan=-1)

    start, limits = ([getattr(best.strategy, name) for name in names] - low) / width, []
    if max_risk is not None:  # with room for the rounding, and for the calendars that are left out
        limit = 99.8 * max_risk - 100 * best.risk + at(*start)[1]
        limits = [{"type": "ineq", "fun": lambda x: limit - at(*x)[1]}]
    # Slopes by differences reuse the comparison's program. Autodiff's would take three seconds to compile.
    options = {"maxiter": 12, "ftol": 1e-3, "eps": 1e-3}
    bounds = [(0, 1)] * len(names)
    found = minimize(
        lambda x: -at(*x)[0], start, method="SLSQP", bounds=bounds, constraints=limits, options=options
    )
    if np.allclose(found.x, start, atol=1e-3) or at(*found.x)[1] < 0:
        return None
    return dataclasses.replace(best.strategy, **dict(zip(names, (low + width * found.x).round(4))))
