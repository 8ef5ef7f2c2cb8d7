"""Continuous hedges of a call at 100. Each peer is for its row's regime only."""

import math
from typing import Any

import jax
import numpy as np
import QuantLib as ql
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, compiled, floor, loop, row
from benchmarks.quotes import CALL, DISCOUNT, FORWARD, MEAN, stock
from benchmarks.searches import cdf, least, newton, pdf, secant

VOL = 0.2


def offers(scale: int) -> np.ndarray:
    """Capitals and surpluses."""
    return np.random.default_rng(0).uniform([4, 0.01], [8, 0.05], (10**4 * scale, 2)).T.copy()


def above(end: Any, mean: float, normal: Any = ndtr) -> tuple[Any, Any]:
    """E[S] and E[S - 100] above an end, which is the log of a price over the strike."""
    score = (end + math.log(100 / mean)) / VOL + VOL / 2
    asset = mean * normal(VOL - score)
    return asset, asset - 100 * normal(-score)


def cost(end: Any, surplus: Any, normal: Any = ndtr) -> Any:
    """Of the claim on the prices below an end."""
    asset, call = above(end, FORWARD, normal)
    return DISCOUNT * (above(0, FORWARD, cdf)[1] - call + surplus * (FORWARD - asset))


def raroc(end: Any, surplus: Any, normal: Any = ndtr) -> Any:
    asset, lost = above(end, MEAN, normal)
    return surplus * (MEAN - asset) / lost - 1


def end_with(claim: Any, weight: Any, mean: float) -> np.ndarray:
    """The end above which call + weight × S has a given mean, by Newton's method in logs."""

    def step(end: np.ndarray) -> np.ndarray:
        asset, call = above(end, mean)
        left, density = call + weight * asset, pdf((end + math.log(100 / mean)) / VOL + VOL / 2) / VOL
        return -np.log(left / claim) * left / (100 * density * ((1 + weight) * np.exp(end) - 1))

    return newton(step, np.float64(0.35))


def bought(capital: Any, surplus: Any) -> np.ndarray:
    return end_with((cost(9, surplus, cdf) - capital) / DISCOUNT, surplus, FORWARD)


def _capitals(stock: jr.Stock, inputs: np.ndarray, one: Any, vectorised: Any) -> Problem:
    return Problem(
        compiled(lambda s, c, x: jr.continuous_raroc(s, CALL, capital=c, surplus=x).raroc, stock, *inputs),
        lambda: [loop("SciPy `brentq` loop", one, *inputs), Peer("NumPy", lambda: vectorised(*inputs))],
    )


@row("`continuous_raroc`: 10,000, with one interval")
def continuous(scale: int) -> Problem:
    return _capitals(
        stock(VOL),
        offers(scale),
        lambda capital, surplus: raroc(
            brentq(lambda end: cost(end, surplus, cdf) - capital, 0, 2), surplus, cdf
        ),
        lambda capital, surplus: raroc(bought(capital, surplus), surplus),
    )


@row("The same, with two intervals")
def steep(scale: int) -> Problem:
    power, mean = 2.5, 100 * math.exp(0.12)

    def parts(gap: Any, surplus: Any, mean: float, maths: Any, normal: Any) -> tuple[Any, Any]:
        """E[S] on the set and E[call] off it, from the gap between the intervals."""
        level = maths.expm1(gap) / (maths.exp(power * gap) - maths.exp(gap))
        high = maths.log((1 + level) / (1 + surplus))
        low = (power * high + maths.log(surplus / level)) / (power - 1)
        first, second, third = (above(end, mean, normal) for end in (low, high, high + gap))
        return first[0] - second[0] + third[0], second[1] - third[1]

    def solve(capital: Any, surplus: Any, search: Any, *tools: Any) -> Any:
        def saving(gap: Any) -> Any:
            asset, lost = parts(gap, surplus, FORWARD, *tools)
            return capital / DISCOUNT - above(0, FORWARD, cdf)[1] + lost - surplus * asset

        asset, lost = parts(search(saving, 1e-3, 1.3), surplus, mean, *tools)
        return surplus * asset / lost - 1

    return _capitals(
        jr.Stock(100.0, 0.12, VOL, 0.02),
        offers(scale),
        lambda *offer: solve(*offer, brentq, math, cdf),
        lambda *offer: solve(*offer, secant, np, ndtr),
    )


@row("`capital_for_raroc`: 10,000 targets")
def capitals(scale: int) -> Problem:
    surplus, target = offers(scale)[1], np.linspace(0.1, 1, 10**4 * scale)

    def one(surplus: float, target: float) -> float:
        return cost(brentq(lambda end: raroc(end, surplus, cdf) - target, 0, 1), surplus, cdf)

    def vectorised() -> np.ndarray:
        weight = surplus / (1 + target)
        return cost(end_with(weight * MEAN, weight, MEAN), surplus)

    return Problem(
        compiled(
            lambda s, x, t: jr.capital_for_raroc(s, CALL, surplus=x, target=t).capital,
            stock(VOL),
            surplus,
            target,
        ),
        lambda: [loop("SciPy `brentq` loop", one, surplus, target), Peer("NumPy Newton", vectorised)],
    )


@row("`best_surplus`: 10,000 capitals")
def surpluses(scale: int) -> Problem:
    capital, lowest = offers(scale)[0], 0.03 + VOL * (ndtri(0.6) - VOL / 2)

    def merit(end: Any, capital: Any, normal: Any = ndtr) -> Any:
        """The set's end fixes the surplus that the capital pays for."""
        asset, call = above(end, FORWARD, normal)
        return raroc(end, (capital / DISCOUNT - above(0, FORWARD, cdf)[1] + call) / (FORWARD - asset), normal)

    def one(capital: float) -> float:
        inside = minimize_scalar(lambda end: -merit(end, capital, cdf), bounds=(lowest, 1)).fun
        return max(-inside, merit(lowest, capital, cdf))

    def vectorised() -> np.ndarray:
        """The same scan as jaxrisk's, up to the quantile hedge's end."""

        def loss(end: np.ndarray) -> list[np.ndarray]:
            value = -merit(end, capital)
            return [value, -merit(end + 1e-7, capital) - value]

        return -least(loss, lowest, bought(capital, 0), 5)

    return Problem(
        compiled(lambda s, c: jr.best_surplus(s, CALL, capital=c, success=0.6).raroc, stock(VOL), capital),
        lambda: [loop("SciPy `minimize_scalar` loop", one, capital), Peer("NumPy secants", vectorised)],
    )


def _claim() -> Any:
    return jr.continuous_raroc(stock(VOL), CALL, capital=7, surplus=0.02)


def deltas(spot: np.ndarray, left: Any, high: float) -> np.ndarray:
    """Of (call + 2% of S) below `high`."""
    std = VOL * np.sqrt(left)
    money = (np.log(spot / 100) + 0.02 * left) / std + std / 2
    end = money - math.log(high / 100) / std
    return ndtr(money) + 0.02 - 1.02 * ndtr(end) - pdf(end) * (1.02 - 100 / high) / std


@row("`replicate`: a million deltas")
def replicas(scale: int) -> Problem:
    claim, (time, spot) = (
        _claim(),
        np.random.default_rng(0).uniform([0, 70], [0.9, 150], (10**6 * scale, 2)).T.copy(),
    )
    high, call = float(claim.high), ql.Option.Call
    legs = [
        (1, ql.PlainVanillaPayoff(call, 100)),
        (-1.02, ql.AssetOrNothingPayoff(call, high)),
        (1, ql.CashOrNothingPayoff(call, high, 100)),
    ]

    def one(time: float, spot: float) -> float:
        discount, std = DISCOUNT ** (1 - time), VOL * math.sqrt(1 - time)
        return 0.02 + sum(
            n * ql.BlackCalculator(leg, spot / discount, std, discount).delta(spot) for n, leg in legs
        )

    return Problem(
        compiled(lambda c, t, x: jr.replicate(stock(VOL), CALL, c, time=t, spot=x).delta, claim, time, spot),
        lambda: [
            loop("QuantLib loop", one, time, spot),
            Peer("NumPy", lambda: deltas(spot, 1 - time, high)),
            floor(spot.size, erfc=4, exp=4, log=1),  # a set has up to four ends
        ],
    )


@row("`simulate_replication`: 10,000 paths, 250 steps")
def rebalancing(scale: int) -> Problem:
    claim, paths, key = _claim(), 10**4 * scale, jax.random.key(0)

    def vectorised() -> float:
        random, spot, wealth, high = np.random.default_rng(0), np.full(paths, 100.0), 7.0, float(claim.high)
        for step in range(250):
            delta = deltas(spot, 1 - step / 250, high)
            cash = (wealth - delta * spot) / DISCOUNT ** (1 / 250)
            spot = spot * np.exp(random.normal((0.03 - VOL**2 / 2) / 250, VOL / 250**0.5, paths))
            wealth = cash + delta * spot
        return np.abs(wealth - (spot < high) * (np.maximum(spot - 100, 0) + 0.02 * spot)).mean()

    return Problem(
        lambda: (
            jr.simulate_replication(stock(VOL), CALL, claim, steps=250, key=key, paths=paths).hedging_error
        ),
        lambda: [Peer("NumPy, on other draws", vectorised)],
    )
