"""The strategy that replicates a continuous RAROC hedge, and a simulation of trading it."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Key, Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, UNCHECKED, whole
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import unvmap_any
from jaxrisk.core.results import Result, Status, estimate
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.instruments.options import Call, Option
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.roots import with_slope
from jaxrisk.raroc.any_success_set import Pieces
from jaxrisk.raroc.continuous import ContinuousRaroc, check_call
from jaxrisk.raroc.success_sets import Ends, parts


class Replica(Result):
    """A continuous hedge at one time and price, as `replicate` returns it.

    Attributes:
        value: of the hedge.
        delta: the shares that it holds; the rest is cash.

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> hedge = jr.continuous_raroc(stock, call, capital=7, surplus=0.02)
        >>> print(f"{jr.replicate(stock, call, hedge, time=0.5, spot=95).delta:.2f}")
        0.36
    """

    value: Scalar
    delta: Scalar


class Rebalancing(Result):
    """What `simulate_replication` returns.

    Attributes:
        hedging_error: the mean absolute distance between wealth and claim at expiry.
        raroc: realised: E[wealth - call] / E[(call - wealth)+].

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> hedge = jr.continuous_raroc(stock, call, capital=7, surplus=0.02)
        >>> bool(jr.simulate_replication(stock, call, hedge, steps=50, key=jax.random.key(0)).raroc > -1)
        True
    """

    hedging_error: Scalar = estimate()
    raroc: Scalar  # pyright: ignore[reportGeneralTypeIssues]


def _is_calls_set(option: Option, terms: Vector) -> TypeGuard[Call]:
    """Whether the set is (low, high) and (tail, ∞), whose digitals are ten times as quick to sum."""
    return isinstance(option, Call) and terms.size == 5


def _pricing_law(stock: Stock, left: Scalar, spot: Scalar) -> Lognormal:
    return dataclasses.replace(stock, spot=spot).lognormal(stock.rate, left)


def _call_value(
    stock: Stock, call: Call, terms: Vector, time: Scalar, spot: Scalar, one_end: bool = False
) -> Scalar:
    """`_value` on a call's set, in units of the strike. `one_end` says that the set is (0, high)."""
    left = call.expiry - time
    ends = Ends(*(log(jnp.clip(end, 1e-30, 1e30) / call.strike) for end in terms[1:4]))
    law = _pricing_law(stock, left, spot / call.strike)
    means = parts(law, Ends(None, ends.high, None) if one_end else ends)
    return call.strike * stock.discount(left) * (means.won + terms[0] * means.asset)


def _value(stock: Stock, option: Option, terms: Vector, time: Scalar, spot: Scalar) -> Scalar:
    """The claim is a sum of asset and cash digitals.

    `terms` has the surplus, and then the intervals' ends.
    """
    if _is_calls_set(option, terms):
        return _call_value(stock, option, terms, time, spot)
    left, ends = option.expiry - time, log(jnp.clip(terms[1:], 1e-30, 1e30)).reshape(-1, 2, 1)
    pieces = Pieces.of(option, jnp.log(1e-30), jnp.log(1e30))
    low, high = (jnp.clip(ends[:, side], pieces.start, pieces.stop) for side in (0, 1))

    def priced(spot: Scalar) -> Scalar:
        _, asset, won = pieces.means(_pricing_law(stock, left, spot), low, high)
        return won + terms[0] * asset

    return stock.discount(left) * jnp.vectorize(priced)(spot)


def _delta(stock: Stock, option: Option, terms: Vector, time: Scalar, spot: Vector) -> Vector:
    """The slope of `_value`, without the ends that a call's set does not use."""

    def slope(value: Callable[..., Vector], **more: bool) -> Vector:
        return with_slope(lambda spot: value(stock, option, terms, time, spot, **more), spot)[1]

    if not _is_calls_set(option, terms):
        return slope(_value)
    three_ends = unvmap_any((terms[1] > 0) | (terms[3] < jnp.inf))
    return jax.lax.cond(three_ends, lambda: slope(_call_value), lambda: slope(_call_value, one_end=True))


def _terms(hedge: ContinuousRaroc) -> Vector:
    if hedge.intervals is None:
        return jnp.stack([hedge.surplus, hedge.low, hedge.high, hedge.tail, jnp.inf + hedge.tail], axis=-1)
    ends = hedge.intervals.reshape(*jnp.shape(hedge.surplus), -1)
    return jnp.concatenate([jnp.expand_dims(hedge.surplus, -1), ends], axis=-1)


def replicate(stock: Stock, option: Option, hedge: ContinuousRaroc, *, time: Scalar, spot: Scalar) -> Replica:
    """The value and delta of a continuous hedge before expiry.

    Its claim (Chan, section 3.4) is a sum of digitals, so both are closed forms.

    Args:
        stock: the underlying `Stock`.
        option: the option that is sold.
        hedge: from `continuous_raroc` or its inverses.
        time: from today, in years.
        spot: the stock's price then.

    Returns:
        What the hedge is worth, and the shares that it holds.

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> hedge = jr.continuous_raroc(stock, call, capital=7, surplus=0.02)
        >>> print(f"{jr.replicate(stock, call, hedge, time=0, spot=100).value:.2f}")
        7.00
    """
    return _replicate(stock, option, _terms(hedge), time, spot)


@solver(check_call, terms=UNCHECKED.each(), time=NONNEGATIVE, spot=POSITIVE)
def _replicate(stock: Stock, option: Option, terms: Vector, time: Scalar, spot: Scalar) -> Replica:
    value, delta = with_slope(lambda spot: _value(stock, option, terms, time, spot), spot)
    return Replica(
        jnp.where((time < option.expiry) & ~jnp.isnan(value), Status.OK, Status.INVALID_INPUT), value, delta
    )


def simulate_replication(
    stock: Stock, option: Option, hedge: ContinuousRaroc, *, steps: int, key: Key, paths: int = 10_000
) -> Rebalancing:
    """Trade a continuous hedge at equal intervals on real-world paths.

    Dividends are reinvested, and nothing is charged.

    Args:
        stock: the underlying `Stock`.
        option: the option that is sold.
        hedge: from `continuous_raroc` or its inverses.
        steps: how many trades.
        key: from `jax.random.key`.
        paths: how many to simulate.

    Returns:
        How far the trades miss the claim, and the RAROC that they realise.

    Example:
        >>> stock, call = jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1)
        >>> hedge = jr.continuous_raroc(stock, call, capital=7, surplus=0.02)
        >>> traded = jr.simulate_replication(stock, call, hedge, steps=50, key=jax.random.key(0))
        >>> bool(traded.hedging_error < 2)
        True
    """
    whole("steps", steps, 1, 10**6)
    whole("paths", paths, 2, 10**8)
    return _simulate(stock, option, _terms(hedge), steps, key, paths)


@solver(check_call, terms=UNCHECKED.each())
def _simulate(stock: Stock, option: Option, terms: Vector, steps: int, key: Key, paths: int) -> Rebalancing:
    interval = option.expiry / steps
    surplus, (low, high) = terms[0], terms[1:].reshape(-1, 2).T[..., None]

    def trade(state: tuple[Vector, Vector], index: Any) -> tuple[tuple[Vector, Vector], None]:
        spot, wealth = state
        delta = _delta(stock, option, terms, index * interval, spot)
        scores = normal.draw(jax.random.fold_in(key, index), (paths,))
        growth = stock.law(interval).landmarks(scores) / stock.spot
        cash = (wealth - delta * spot) / stock.discount(interval)
        return (spot * growth, cash + delta * spot * growth * jnp.exp(stock.dividend * interval)), None

    start = jnp.full(paths, stock.spot), jnp.full(paths, _value(stock, option, terms, 0.0, stock.spot))
    (spot, wealth), _ = jax.lax.scan(trade, start, jnp.arange(steps))
    call = option.payoff(spot)
    claim = jnp.where(jnp.any((spot > low) & (spot < high), axis=0), call + surplus * spot, 0.0)
    realised = jnp.mean(wealth - call) / jnp.mean(jnp.maximum(call - wealth, 0.0))
    status = jnp.where(jnp.isnan(terms[0]), Status.INVALID_INPUT, Status.OK)
    return Rebalancing(status, jnp.mean(jnp.abs(wealth - claim)), first_order(realised))
