"""RAROC quotes and good-deal bounds."""

import itertools
import math
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

from benchmarks.harness import Peer, Problem, row
from benchmarks.peers import linprog_step
from benchmarks.stocks import PEAK, cdf
from jaxrisk import (
    ES,
    BernoulliLattice,
    Call,
    GaussianLattice,
    Stock,
    VaR,
    continuous_raroc,
    good_deal,
    raroc_quote,
)
from jaxrisk.raroc.lattices import COINS

MEAN, FORWARD = 100 * math.exp(0.03), 100 * math.exp(0.02)


def scipy_spread(level: float, vol: float, target: float, kind: type) -> float:
    """Ask less bid for a call at 100: a quantile by `brentq`, inside a search over the ratio."""
    share, call = 1 - level, MEAN * cdf(0.03 / vol + vol / 2) - 100 * cdf(0.03 / vol - vol / 2)

    def charge(ratio: float, sign: int) -> float:
        def beyond(depth: float) -> tuple[float, float]:
            """The seller's position peaks at the strike.

            The chance that it is `depth` below that, and its mean excess.
            """
            low, high = max(100 - depth / ratio, 1e-9), 100 + depth / (1 - ratio)
            a, b = (math.log(x / MEAN) / vol + vol / 2 for x in (low, high))
            return cdf(a) + cdf(-b), ratio * (low * cdf(a) - MEAN * cdf(a - vol)) + (1 - ratio) * (
                MEAN * cdf(vol - b) - high * cdf(-b)
            )

        depth = brentq(lambda depth: beyond(depth)[0] - (share if sign > 0 else level), 0, 2000, xtol=1e-10)
        mean, peak = ratio * (MEAN - FORWARD) - call, ratio * (100 - FORWARD)
        tail = (
            depth + beyond(depth)[1] / share
            if sign > 0
            else -(depth - (depth - peak + mean + beyond(depth)[1]) / share)
        )
        tail = tail if kind is ES else sign * depth
        return (target * (tail - sign * peak) - sign * mean) / (1 + target)

    def least(sign: int) -> float:
        inside = minimize_scalar(charge, bounds=(1e-9, 1 - 1e-9), args=(sign,), options={"xatol": 1e-5}).fun
        return min(inside, charge(1e-9, sign), charge(1 - 1e-9, sign))

    return math.exp(-0.02) * (least(1) + least(-1))


def numpy_spread(level: np.ndarray, vol: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For this call and ES only: Newton's method places each side's tail, so that the stock's mean
    over it is right.
    """
    share, weight, money = 1 - level, target / (1 + target), vol / 2 - 0.03 / vol
    call, wanted = (
        MEAN * ndtr(vol - money) - 100 * ndtr(-money),
        share * (FORWARD - (MEAN - FORWARD) / target),
    )

    def call_inside(width: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        start = (1 - width) / 2 + 0 * vol * wanted
        for _ in range(60):
            a, b = ndtri(start), ndtri(start + width)
            slope = np.exp(vol * (b - vol / 2)) - np.exp(vol * (a - vol / 2))
            step = np.clip(
                (wanted / MEAN - ndtr(b - vol) + ndtr(a - vol)) / slope,
                -0.9 * start,
                0.9 * (1 - width - start),
            )
            start = start + step
            if np.abs(step / share).max() < 1e-8:
                break
        a, b = (np.maximum(ndtri(edge), money) for edge in (start, start + width))
        return MEAN * (ndtr(b - vol) - ndtr(a - vol)) - 100 * (ndtr(b) - ndtr(a))

    return (
        math.exp(-0.02)
        * weight
        * (call - call_inside(level, MEAN - wanted) - call_inside(share, wanted))
        / share
    )


def _grid(level: np.ndarray, vol: Any, target: Any, kind: Any = ES) -> Problem:
    @jax.jit
    def ours(level: Any, vol: Any, target: Any) -> Any:
        quote = raroc_quote(Stock(100.0, 0.03, vol, 0.02), Call(100, 1), kind(level), target=target)
        return quote.ask - quote.bid

    points = np.stack(np.broadcast_arrays(level, vol, target), axis=-1).reshape(-1, 3)[::101].tolist()
    return Problem(
        lambda: ours(level, vol, target),
        lambda: [
            Peer("nested SciPy solvers", lambda: [scipy_spread(*point, kind) for point in points], 200, 101),
            *[Peer("NumPy Newton", lambda: numpy_spread(level, vol, target))] * (kind is ES),
        ],
    )


@row("ES quotes, 100 levels × 100 targets")
def quotes_by_target(scale: int) -> Problem:
    return _grid(np.linspace(0.9, 0.999, 100 * scale)[:, None], 0.15, np.linspace(0.1, 0.5, 100))


@row("ES quotes, 100 levels × 100 vols")
def quotes_by_vol(scale: int) -> Problem:
    return _grid(np.linspace(0.9, 0.999, 100 * scale)[:, None], np.linspace(0.12, 0.4, 100), 0.2)


@row("VaR quotes, 100 levels × 100 vols")
def var_quotes(scale: int) -> Problem:
    return _grid(np.linspace(0.9, 0.999, 100 * scale)[:, None], np.linspace(0.12, 0.4, 100), 0.2, VaR)


@row("10,000 continuous RAROCs")
def continuous(scale: int) -> Problem:
    capital, surplus = np.random.default_rng(0).uniform([3, 0.01], [8, 0.05], (10**4 * scale, 2)).T

    def parts(z: Any, mean: float, normal: Any) -> tuple[Any, Any]:
        """E[S] and E[call] below the score z."""
        money = math.log(100 / mean) / 0.2 + 0.1
        return mean * normal(z - 0.2), mean * (normal(z - 0.2) - normal(money - 0.2)) - 100 * (
            normal(z) - normal(money)
        )

    def raroc(z: Any, surplus: Any, normal: Any) -> Any:
        asset, won = parts(z - 0.05, MEAN, normal)
        return surplus * asset / (parts(40, MEAN, normal)[1] - won) - 1

    def overspend(z: Any, capital: Any, surplus: Any, normal: Any) -> Any:
        asset, won = parts(z, FORWARD, normal)
        return won + surplus * asset - capital * FORWARD / 100

    def vectorised() -> np.ndarray:
        z = np.ones(capital.size)
        for _ in range(30):
            slope = PEAK * np.exp(-z * z / 2) * ((1 + surplus) * FORWARD * np.exp(0.2 * z - 0.02) - 100)
            z -= (step := overspend(z, capital, surplus, ndtr) / slope)
            if np.abs(step).max() < 1e-7:
                break
        return raroc(z, surplus, ndtr)

    def loop() -> list[float]:
        return [
            raroc(brentq(overspend, 0, 8, (c, s, cdf)), s, cdf)
            for c, s in zip(capital[::20].tolist(), surplus[::20].tolist())
        ]

    return Problem(
        lambda: (
            continuous_raroc(
                Stock(100.0, 0.03, 0.2, 0.02), Call(100, 1), capital=capital, surplus=surplus
            ).raroc
        ),
        lambda: [Peer("SciPy `brentq` loop", loop, 1, 20), Peer("NumPy, for this regime only", vectorised)],
    )


@row("Good-deal tree, 80 steps, 3.7 million nodes", grows=False)
def good_deal_tree(_: int) -> Problem:
    steps, root = 80, 80**-0.5
    growth, excess, target = (
        1 + 0.1 / steps + root * COINS @ (0.3, 0.2),
        0.06 / steps + root * COINS @ (0.1, 0.3),
        0.5 * root,
    )
    nodes = 2 * math.comb(steps + 3, 4)

    def vectorised() -> list[float]:
        box, corners = np.array([1, 1 + target / 0.3]) / (4 + 4 * target), []
        for free, ends in itertools.product(
            itertools.combinations(range(4), 2), itertools.product(box, repeat=2)
        ):
            corner, rows = np.insert(ends, [free[0], free[1] - 1], 0), np.array([np.ones(4), excess])
            corner[list(free)] = np.linalg.solve(rows[:, free], [1, 0] - rows @ corner)
            corners += [corner] * bool(np.all((corner > box[0] - 1e-14) & (corner < box[1] + 1e-14)))
        values = np.maximum(
            np.exp(counts @ np.log(growth[:3] / growth[3]) + steps * np.log(growth[3])) - 1, 0
        ) * [[-1], [1]]
        for date in reversed(range(steps)):
            size = math.comb(date + 3, 3)
            values = (np.array(corners) @ np.take(values, children[:, :size], axis=1)).max(axis=1)
        return [-values[0, 0], values[1, 0]]

    cube = np.indices((steps + 1,) * 3).reshape(3, -1).T
    counts = cube[np.argsort(cube.sum(axis=1), kind="stable")][: math.comb(steps + 3, 3)]
    index = np.zeros((steps + 2,) * 3, int)
    index[tuple(counts.T)] = np.arange(len(counts))
    children = np.stack([index[tuple((counts + move).T)] for move in np.eye(4, 3, dtype=int)])
    lattice = BernoulliLattice(1, 0.1, (0.3, 0.2), 0.06, (0.1, 0.3), 0, steps)

    def ours() -> list[Any]:
        found = good_deal(lattice, Call(1, 1), ES(0.7), target=0.5, method="tree")
        return [found.bid, found.ask]

    node = Peer(
        "`linprog`, timed on one node",
        lambda: linprog_step(growth - 1, np.full(4, 0.25), excess, 0.3, target),
        20_000,
        nodes,
        False,
    )
    return Problem(ours, lambda: [node, Peer("NumPy vertex enumeration", vectorised, 2)])


@row("Gradient of a 1,000-step Gaussian lattice", grows=False)
def good_deal_gradient(_: int) -> Problem:
    lattice = GaussianLattice(Stock(100, 0.08, 0.25, 0), Stock(100, 0.06, 0.2, 0), 0.7, 1000)
    slope = jax.jit(jax.grad(lambda lattice: good_deal(lattice, Call(100, 1), ES(0.95), target=0.25).ask))
    return Problem(lambda: slope(lattice).corr)
