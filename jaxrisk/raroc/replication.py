"""The strategy that replicates a continuous RAROC hedge, and a simulation of trading it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, UNCHECKED, whole
from jaxrisk.core.internals import unvmap_any
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import log
from jaxrisk.numerics.roots import with_slope
from jaxrisk.options import Call
from jaxrisk.raroc.continuous import ContinuousRaroc, check_call
from jaxrisk.raroc.success_sets import Ends, parts


class Replica(Result):
    """What the hedge is worth, and the shares that it holds; the rest is cash."""

    value: Scalar
    delta: Scalar


class Rebalancing(Result):
    """The outcome of trading the strategy on simulated real-world paths."""

    hedging_error: Scalar  # the mean absolute distance between wealth and claim at expiry
    raroc: Scalar  # realised: E[wealth - call] / E[(call - wealth)+]


def _value(stock: Stock, option: Call, surplus: Scalar, ends: Ends, time: Scalar, spot: Scalar) -> Scalar:
    """The claim is a sum of asset and cash digitals."""
    left = option.expiry - time
    growth = (stock.rate - stock.dividend - stock.vol**2 / 2) * left
    priced = parts(Lognormal(log(spot / option.strike) + growth, stock.vol * jnp.sqrt(left)), ends)
    return option.strike * stock.discount(left) * (priced.won + surplus * priced.asset)


def _terms(hedge: ContinuousRaroc) -> Vector:
    return jnp.stack([hedge.surplus, hedge.low, hedge.high, hedge.tail], axis=-1)


def _ends(option: Call, terms: Vector) -> Ends:
    return Ends(*(log(jnp.clip(end / option.strike, 1e-30, 1e30)) for end in terms[1:]))


def replicate(stock: Stock, option: Call, hedge: ContinuousRaroc, *, time: Scalar, spot: Scalar) -> Replica:
    """The value and delta of the hedge at a time before expiry, when the stock stands at `spot`."""
    return _replicate(stock, option, _terms(hedge), time, spot)


@solver(check_call, terms=UNCHECKED.each(), time=NONNEGATIVE, spot=POSITIVE)
def _replicate(stock: Stock, option: Call, terms: Vector, time: Scalar, spot: Scalar) -> Replica:
    ends = _ends(option, terms)
    value, delta = with_slope(lambda spot: _value(stock, option, terms[0], ends, time, spot), spot)
    return Replica(
        jnp.where((time < option.expiry) & ~jnp.isnan(value), Status.OK, Status.INVALID_INPUT), value, delta
    )


def simulate_replication(
    stock: Stock, option: Call, hedge: ContinuousRaroc, *, steps: int, key: Any, paths: int = 10_000
) -> Rebalancing:
    """Trade the strategy at `steps` equal intervals, with dividends reinvested and no costs."""
    whole("steps", steps, 1, 10**6)
    whole("paths", paths, 2, 10**8)
    return _simulate(stock, option, _terms(hedge), steps, key, paths)


@solver(check_call, terms=UNCHECKED.each())
def _simulate(stock: Stock, option: Call, terms: Vector, steps: int, key: Any, paths: int) -> Rebalancing:
    interval = option.expiry / steps
    surplus, low, high, tail = terms
    ends, three_ends = _ends(option, terms), unvmap_any((low > 0) | (tail < jnp.inf))
    value = functools.partial(_value, stock, option, surplus)

    def trade(state: tuple[Vector, Vector], index: Any) -> tuple[tuple[Vector, Vector], None]:
        spot, wealth = state

        def shares(ends: Ends) -> Vector:
            return with_slope(lambda spot: value(ends, index * interval, spot), spot)[1]

        delta = jax.lax.cond(three_ends, lambda: shares(ends), lambda: shares(Ends(None, ends.high, None)))
        growth = (
            stock.law(interval).landmarks(normal.draw(jax.random.fold_in(key, index), (paths,))) / stock.spot
        )
        cash = (wealth - delta * spot) / stock.discount(interval)
        return (spot * growth, cash + delta * spot * growth * jnp.exp(stock.dividend * interval)), None

    start = jnp.full(paths, stock.spot), jnp.full(paths, value(ends, 0.0, stock.spot))
    (spot, wealth), _ = jax.lax.scan(trade, start, jnp.arange(steps))
    call = option.payoff(spot)
    claim = jnp.where(((spot > low) & (spot < high)) | (spot > tail), call + surplus * spot, 0.0)
    realised = jnp.mean(wealth - call) / jnp.mean(jnp.maximum(call - wealth, 0.0))
    return Rebalancing(
        jnp.where(jnp.isnan(terms[0]), Status.INVALID_INPUT, Status.OK),
        jnp.mean(jnp.abs(wealth - claim)),
        realised,
    )
