"""RAROC of a call at 100 with a static hedge. The NumPy peers are for this one payoff."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, compiled, loop, row
from benchmarks.searches import cdf, least, least_squares, newton, pdf

DISCOUNT, MEAN, CALL = math.exp(-0.02), 100 * math.exp(0.03), jr.Call(100, 1)
FORWARD = 100 / DISCOUNT
PREMIUM, TARGETS, VOLS = MEAN - FORWARD, np.linspace(0.1, 0.5, 100), np.linspace(0.12, 0.4, 100)


def levels(scale: int) -> np.ndarray:
    return np.linspace(0.9, 0.999, 100 * scale)[:, None]


def stock(vol: Any) -> jr.Stock:
    return jr.Stock(100.0, 0.03, vol, 0.02)


def call_above(score: Any, vol: Any, normal: Any = ndtr) -> Any:
    """E[S - 100] over the prices above a normal score."""
    return MEAN * normal(vol - score) - 100 * normal(-score)


def mean_call(vol: Any, normal: Any = ndtr) -> Any:
    return call_above(vol / 2 - 0.03 / vol, vol, normal)


def scipy_hedge(ratio: float, level: float, vol: float, sign: int = 1, kind: type = jr.ES) -> Any:
    """One side's mean and risk before the premium, with the quantile by `brentq`."""
    share, ratio = 1 - level, min(max(ratio, 1e-9), 1 - 1e-9)

    def beyond(depth: float) -> tuple[float, float]:
        """The chance that the seller's position is `depth` below its peak, and its mean excess."""
        low, high = max(100 - depth / ratio, 1e-9), 100 + depth / (1 - ratio)
        a, b = (math.log(x / MEAN) / vol + vol / 2 for x in (low, high))
        put, call = low * cdf(a) - MEAN * cdf(a - vol), MEAN * cdf(vol - b) - high * cdf(-b)
        return cdf(a) + cdf(-b), ratio * put + (1 - ratio) * call

    depth = brentq(lambda depth: beyond(depth)[0] - (share if sign > 0 else level), 0, 2000, xtol=1e-10)
    mean, peak = ratio * PREMIUM - mean_call(vol, cdf), ratio * (100 - FORWARD)
    excess = 0 if kind is jr.VaR else beyond(depth)[1] + (sign < 0) * (depth - peak + mean)
    return sign * mean, sign * (depth - peak) + excess / share


def scipy_least(function: Callable[[float], float]) -> float:
    """Over the hedge ratios."""
    return min(
        minimize_scalar(function, bounds=(0, 1), options={"xatol": 1e-5}).fun, function(0), function(1)
    )


def scipy_spread(level: float, vol: float, target: float, kind: type) -> float:
    """The ask less the bid."""

    def charge(ratio: float, sign: int) -> float:
        mean, risk = scipy_hedge(ratio, level, vol, sign, kind)
        return (target * risk - mean) / (1 + target)

    return DISCOUNT * (
        scipy_least(lambda ratio: charge(ratio, 1)) + scipy_least(lambda ratio: charge(ratio, -1))
    )


def edges(start: Any, width: Any, vol: Any) -> tuple[np.ndarray, ...]:
    """The scores and the prices at the ends of an interval of probability."""
    a, b = ndtri(start), ndtri(start + width)
    return a, b, MEAN * np.exp(vol * (a - vol / 2)), MEAN * np.exp(vol * (b - vol / 2))


def place(width: Any, vol: Any, miss: Callable[..., tuple[Any, Any]]) -> tuple[np.ndarray, ...]:
    """The interval of a given probability for which `miss`, a value and its slope, is zero."""
    room = 1 - width

    def step(part: np.ndarray) -> np.ndarray:
        value, slope = miss(*edges(part * room, width, vol))
        return np.clip(value / (slope * room), -0.9 * (1 - part), 0.9 * part)

    return edges(newton(step, np.float64(0.5), 1e-8) * room, width, vol)


def call_inside(width: Any, vol: Any, wanted: Any) -> np.ndarray:
    """E[call] over the interval in which E[S] is as wanted."""
    a, b, _, _ = place(
        width, vol, lambda a, b, low, high: (MEAN * (ndtr(b - vol) - ndtr(a - vol)) - wanted, high - low)
    )
    money = vol / 2 - 0.03 / vol
    return call_above(np.maximum(a, money), vol) - call_above(np.maximum(b, money), vol)


def es_spread(level: np.ndarray, vol: Any, target: Any) -> np.ndarray:
    """Newton's method places each side's tail, so that the stock's mean over it is right."""
    share = 1 - level
    wanted = share * (FORWARD - PREMIUM / target)
    paid = mean_call(vol) - call_inside(level, vol, MEAN - wanted) - call_inside(share, vol, wanted)
    return DISCOUNT * target / (1 + target) * paid / share


def var_spread(level: np.ndarray, vol: np.ndarray, target: float) -> np.ndarray:
    """Each side's least charge, after a scan as fine as jaxrisk's."""
    chance = ndtr(vol / 2 - 0.03 / vol)

    def charge(sign: int, width: np.ndarray) -> np.ndarray:
        first, last = np.maximum(chance - width, 0), np.minimum(chance, 1 - width)

        def hedge(part: Any) -> list[np.ndarray]:
            a, b, low, high = edges(first + part * (last - first), width, vol)
            ratio, rates = (high - 100) / (high - low), (low * pdf(b), high * pdf(a))
            spot = low + (high - low) * ratio * rates[0] / (ratio * rates[0] + (1 - ratio) * rates[1])
            return [
                sign * x
                for x in (ratio * (target * (FORWARD - low) - PREMIUM), target * (FORWARD - spot) - PREMIUM)
            ]

        return least(hedge, 1e-9, 1 - 1e-9, 17)

    return DISCOUNT * (charge(1, level) + charge(-1, 1 - level)) / (1 + target)


def _spreads(level: np.ndarray, vol: Any, target: Any, kind: Any = jr.ES) -> Problem:
    def ours(level: Any, vol: Any, target: Any) -> Any:
        quote = jr.raroc_quote(stock(vol), CALL, kind(level), target=target)
        return quote.ask - quote.bid

    inputs = level, vol, target
    return Problem(
        compiled(ours, *inputs),
        lambda: [
            loop("nested SciPy solvers", lambda *x: scipy_spread(*x, kind), *inputs, sample=100, target=200),
            Peer("NumPy", lambda: (es_spread if kind is jr.ES else var_spread)(*inputs)),
        ],
    )


@row("`raroc_quote`, ES: 100 levels × 100 targets")
def quotes_by_target(scale: int) -> Problem:
    return _spreads(levels(scale), 0.15, TARGETS)


@row("`raroc_quote`, ES: 100 levels × 100 vols")
def quotes_by_vol(scale: int) -> Problem:
    return _spreads(levels(scale), VOLS, 0.2)


@row("VaR: 100 levels × 100 vols")
def var_quotes(scale: int) -> Problem:
    return _spreads(levels(scale), VOLS, 0.2, jr.VaR)


def _sellers(scale: int, ours: Any, one: Any, vectorised: Any) -> Problem:
    """Each takes the level, the vol, and a premium at expiry of 10% over the call's mean."""
    inputs = levels(scale), VOLS, 1.1 * mean_call(VOLS)
    return Problem(
        compiled(
            lambda level, vol, cash: ours(stock(vol), CALL, jr.ES(level), price=DISCOUNT * cash), *inputs
        ),
        lambda: [
            loop("nested SciPy solvers", one, *inputs, sample=100),
            Peer("NumPy Newton", lambda: vectorised(*inputs)),
        ],
    )


def seller_risk(ratio: Any, level: Any, vol: Any, a: Any, b: Any) -> np.ndarray:
    """ES before the premium, from the scores at the tail's edges."""
    return (call_above(b, vol) - ratio * MEAN * (ndtr(a - vol) + ndtr(vol - b))) / (
        1 - level
    ) + ratio * FORWARD


def risk_at(ratio: Any, level: Any, vol: Any) -> np.ndarray:
    """Newton's method finds how far below its peak the seller's position is at the tail's edges."""

    def scores(depth: np.ndarray) -> tuple[np.ndarray, ...]:
        low, high = np.maximum(100 - depth / ratio, 1e-30), 100 + depth / (1 - ratio)
        return np.log(low / MEAN) / vol + vol / 2, np.log(high / MEAN) / vol + vol / 2, low, high

    def step(depth: np.ndarray) -> np.ndarray:
        a, b, low, high = scores(depth)
        mass = ndtr(a) + ndtr(-b)
        return (
            -np.log(mass / (1 - level))
            * mass
            * vol
            / (pdf(a) / (ratio * low) + pdf(b) / ((1 - ratio) * high))
        )

    _, _, low, high = edges(1 - level, 2 * level - 1, vol)
    depth = newton(step, np.maximum(ratio * (100 - low), (1 - ratio) * (high - 100)), 1e-6)
    return seller_risk(ratio, level, vol, *scores(depth)[:2])


@row("`hedged_raroc`: 100 levels × 100 vols")
def hedged_rarocs(scale: int) -> Problem:
    def one(level: float, vol: float, cash: float) -> float:
        mean, risk = scipy_hedge(0.6, level, vol)
        return (mean + cash) / (risk - cash)

    return _sellers(
        scale,
        lambda *trade, price: jr.hedged_raroc(*trade, price=price, ratio=0.6).raroc,
        one,
        lambda level, vol, cash: (0.6 * PREMIUM - mean_call(vol) + cash) / (risk_at(0.6, level, vol) - cash),
    )


@row("`max_raroc`: 100 levels × 100 vols")
def best_rarocs(scale: int) -> Problem:
    def one(level: float, vol: float, cash: float) -> float:
        def loss(ratio: float) -> float:
            mean, risk = scipy_hedge(ratio, level, vol)
            return -(mean + cash) / (risk - cash)

        return -scipy_least(loss)

    def vectorised(level: np.ndarray, vol: np.ndarray, cash: np.ndarray) -> np.ndarray:
        share, margin = 1 - level, cash - mean_call(vol)

        def miss(a: Any, b: Any, low: Any, high: Any) -> tuple[Any, Any]:
            tail = MEAN * (ndtr(a - vol) + ndtr(vol - b))
            value = PREMIUM * (call_above(b, vol) - share * cash) + margin * (tail - share * FORWARD)
            return -value, PREMIUM * (high - 100) + margin * (high - low)

        a, b, low, high = place(level, vol, miss)
        ratio = (high - 100) / (high - low)
        return (ratio * PREMIUM + margin) / (seller_risk(ratio, level, vol, a, b) - cash)

    return _sellers(scale, lambda *trade, price: jr.max_raroc(*trade, price=price).raroc, one, vectorised)


@row("`raroc_regimes`: 100 levels × 100 vols")
def regimes(scale: int) -> Problem:
    """The answer is the price at which RAROC turns infinite, the one threshold that needs a search."""
    return _sellers(
        scale,
        lambda *trade, price: jr.raroc_regimes(*trade).infinite,
        lambda level, vol, _: DISCOUNT * scipy_least(lambda ratio: scipy_hedge(ratio, level, vol)[1]),
        lambda level, vol, _: (
            DISCOUNT * (mean_call(vol) - call_inside(level, vol, MEAN - (1 - level) * FORWARD)) / (1 - level)
        ),
    )


@row("`approximate_risk`: 100 vols")
def approximations(scale: int) -> Problem:
    vol, along = np.linspace(0.12, 0.4, 100 * scale), np.linspace(0, 1, 101)

    def misses(exact: np.ndarray, vol: Any, log_sharpness: np.ndarray) -> np.ndarray:
        score, sharpness = ndtri(0.05), np.exp(log_sharpness)
        first, last = (FORWARD - 20 * MEAN * ndtr(score + side * vol) for side in (1, -1))
        rise = exact[..., -1:] - exact[..., :1]
        distance = sharpness * (along - (rise - last) / (first - last))
        bend = np.logaddexp(distance, -distance) / sharpness
        bend -= bend[..., :1] + along * (bend[..., -1:] - bend[..., :1])
        return exact[..., :1] + along * rise + (last - first) / 2 * bend - exact

    def one(vol: float) -> float:
        exact = np.array([scipy_hedge(ratio, 0.95, vol)[1] for ratio in along.tolist()])
        best = minimize_scalar(lambda p: np.sum(misses(exact, vol, p) ** 2), bounds=(0, 7)).x
        return np.abs(misses(exact, vol, best)).max()

    def vectorised() -> np.ndarray:
        exact = risk_at(along.clip(1e-9, 1 - 1e-9), 0.95, vol[:, None])
        best = least_squares(lambda p: misses(exact, vol[:, None], p), np.full((vol.size, 1), 2.5), 0, 7)
        return np.abs(misses(exact, vol[:, None], best)).max(axis=1)

    return Problem(
        compiled(lambda vol: jr.approximate_risk(stock(vol), CALL, jr.ES(0.95)).error, vol),
        lambda: [loop("nested SciPy solvers", one, vol, sample=10), Peer("NumPy Newton", vectorised)],
    )
