"""A strategy, day by day, on a history of surfaces."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, library_for, with_exact_products
from jaxrisk.core.checks import Rule, unchecked
from jaxrisk.core.programs import compiled
from jaxrisk.core.results import Result, outcome
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import fixed_blocks, in_fixed_blocks
from jaxrisk.strategies.ledger import Close, Ledger
from jaxrisk.strategies.legs import Legs, legs_on, quote_legs
from jaxrisk.strategies.strategy import Strategy
from jaxrisk.strategies.surfaces import Day, SurfaceHistory

_DAYS, _RUNS = 512, 64  # that one call of `Calendars` takes


class StrategyRun(Result):
    """What `run_strategy` returns.

    Attributes:
        growth: a year, compounded.
        drawdown: the largest fall from a peak, at any close.
        premium: paid a year for options at mid, less that of any sold with them, as a share of the account.
        recovered: what they gave back a year, on expiry or when rolled.
        costs: the spreads and fees a year.
        value: the account at each close, from 1, with its options at mid.

    Example:
        >>> flat = jr.SurfaceHistory.flat(np.full(253, 100.0), vol=0.2)
        >>> print(f"{jr.run_strategy(flat, jr.Strategy(1, 0.9)).growth:.2%}")
        -3.46%
    """

    growth: Scalar
    drawdown: Scalar
    premium: Scalar
    recovered: Scalar
    costs: Scalar
    value: Vector


def summarised(history: SurfaceHistory, strategy: Strategy, end: Ledger, value: Vector) -> StrategyRun:
    """The figures of a run that left this ledger; or of several, on a first axis."""
    years = history.years()
    growth = library_for(end, years).maximum(end.value, 0) ** (1 / years) - 1
    status = outcome(strategy.tenor <= history.longest, growth)
    premium, recovered, costs = end.flows.T / years
    return StrategyRun(status, growth, end.drawdown, premium, recovered, costs, value)


def every_days_legs(history: SurfaceHistory, strategy: Strategy) -> Legs:
    """What the strategy would want on each day [day, leg]."""
    return jax.vmap(lambda today: legs_on(today, strategy))(history.on(slice(None)))


class _Hedges(NamedTuple):
    """What is held in each part of a ladder, which is the last axis."""

    legs: Legs
    paid: Vector  # at mid
    bought: Vector  # on which day
    due: Vector  # to be rolled on which day


class _Days(NamedTuple):
    """Some days of a history, in order. A day that is repeated changes nothing."""

    place: Vector
    total: Vector
    interest: Vector
    surface: Day

    @classmethod
    def of(cls, history: SurfaceHistory, places: Any) -> "_Days":
        """Those at some indices, or in a slice."""
        place = np.arange(history.day.size, dtype=float)[places]
        return cls(place, history.total[places], history.interest()[places], history.on(places))


def check_tenor(history: SurfaceHistory, strategy: Strategy) -> None:
    """Raise if the history's quotes cannot price the strategy's options."""
    if isinstance(history, SurfaceHistory) and isinstance(strategy, Strategy):
        allowed = f"at most {history.longest:.2g} years, since the history has no later options"
        Rule(lambda x: x <= history.longest, allowed).check("tenor", strategy.tenor)


@solver(check_tenor)
def run_strategy(history: SurfaceHistory, strategy: Strategy) -> StrategyRun:
    """Run a strategy through a history, marked at each close. It is pure JAX.

    It broadcasts over strategies, their calendars and histories. Rolls fall on whole days, so `roll` and
    `phase` have no slope, and nor has the `tenor` of a put that is held to expiry.

    Args:
        history: from `surface_history` or `simulate_surfaces`.
        strategy: the rules. Its `phase` picks one calendar; `compare_strategies` averages over them all.

    Returns:
        The growth, the drawdown, the yearly costs, and the value on each day.

    Example:
        >>> history = jr.surface_history()
        >>> slope = jax.grad(lambda strike: jr.run_strategy(history, jr.Strategy(0.25, strike)).drawdown)(0.9)
        >>> bool(slope < 0)
        True
    """
    (end, _), value = _through(_opened(history, strategy), _Days.of(history, slice(None)), strategy)
    return summarised(history, strategy, end, value)


def _opened(history: SurfaceHistory, strategy: Strategy) -> tuple[Ledger, _Hedges]:
    none, nothing = np.zeros(strategy.ladder), np.zeros((len(strategy.calls), strategy.ladder))
    held = _Hedges(
        Legs(nothing + history.spot[0], nothing), none, none, strategy.first_rolls(history.per_year)
    )
    return Ledger.opened(history.total[0], strategy.invested, strategy.ladder), held


def _through(start: tuple[Ledger, _Hedges], days: _Days, strategy: Strategy) -> tuple[Any, Vector]:
    """The account after some days, and its value on each."""
    per_year, parts = days.surface.per_year, strategy.ladder
    every, life = strategy.roll_days(per_year), strategy.life(per_year)
    sizing = strategy.cover / parts, strategy.spend(per_year), strategy.invested

    def step(state: tuple[Ledger, _Hedges], inputs: tuple[Any, ...]) -> tuple[Any, Scalar]:
        (ledger, held), (place, total, interest, today, legs) = state, inputs
        legs = legs_on(today, strategy) if legs is None else legs
        own = held.legs if strategy.measure is not None else held.legs._replace(amounts=legs.amounts)
        marks, exits = quote_legs(today, strategy, own, life - (place - held.bought) / per_year)
        rolls = place >= held.due
        if strategy.take_profit is not None:
            rolls |= (ledger.held * held.paid > 0) & (marks >= strategy.take_profit * held.paid)
        price, entry = quote_legs(today, strategy, legs, life)
        ledger = ledger.after(Close(today.spot, total, marks, exits, price, entry, interest), rolls, *sizing)
        new = _Hedges(Legs(*(x[:, None] for x in legs)), price, place, place + every)
        return (ledger, jax.tree.map(lambda new, old: jnp.where(rolls, new, old), new, held)), ledger.value

    # An optimal order is costly, so it is solved once for all the calendars.
    wanted = jax.vmap(lambda today: legs_on(today, strategy))
    return jax.lax.scan(step, start, (*days, None if strategy.measure is None else wanted(days.surface)))


@compiled
@with_exact_products
def _each_through(starts: tuple[Ledger, _Hedges], days: _Days, strategy: Strategy) -> tuple[Any, Vector]:
    return jax.vmap(lambda start: _through(start, days, strategy))(starts)


class Calendars:
    """`run_strategy` on one concrete history, in stretches, so that one program serves every length."""

    def __init__(self, history: SurfaceHistory) -> None:
        self.history = history = jax.device_get(history)
        self.stretches = [_Days.of(history, places) for places in fixed_blocks(history.day.size, _DAYS)]

    def run(self, strategy: Strategy, phases: np.ndarray) -> StrategyRun:
        """One strategy's runs at some phases."""
        history = self.history
        check_tenor(history, strategy)
        start = jax.tree.map(lambda x: np.broadcast_to(x, (_RUNS, *np.shape(x))), _opened(history, strategy))

        def block(places: np.ndarray) -> tuple[Ledger, np.ndarray]:
            due = unchecked(strategy, phase=phases[places, None]).first_rolls(history.per_year)
            state, values = (start[0], start[1]._replace(due=due)), []
            for days in self.stretches:
                state, value = _each_through(state, days, strategy)
                values.append(value)
            return state[0], np.hstack(values)[:, : history.day.size]

        return summarised(history, strategy, *in_fixed_blocks(block, phases.size, _RUNS))
