"""Listed puts: the best mix on one stock, and the risk and the Greeks of a given hedge."""

import math
from typing import Any

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.optimize import brentq, linprog
from scipy.special import ndtr

import jaxrisk as jr
from benchmarks.conditioning import sobol
from benchmarks.harness import Peer, Problem, compiled, loop, row
from benchmarks.peers import loss_matrix, portfolio
from benchmarks.searches import newton, pdf
from benchmarks.stocks import RATE, SCORE, black_put, newton_stds, quoted_puts, shortfall, stocks

DISCOUNT, ES = math.exp(-RATE), jr.ES(0.95)
FORWARD = 100 / DISCOUNT


def chain(count: int, vol: Any = 0.25) -> jr.Puts:
    """Puts for a year, with a skew."""
    strike = np.linspace(50, 110, count)
    return jr.Puts(strike, DISCOUNT * black_put(strike, FORWARD, vol - 0.1 * np.log(strike / 100))[0])


def gains(strike: np.ndarray, drift: Any, vol: Any) -> tuple[Any, Any]:
    """The floor of ES 95% in a year, and what each put adds to it."""
    mean = 100 * np.exp(drift)
    floor, edge = 20 * mean * ndtr(SCORE - vol), mean * np.exp(vol * (SCORE - vol / 2))
    return floor, np.where(strike > edge, strike - floor, 20 * black_put(strike, mean, vol)[0])


@row("`envelope_puts`: 200 puts, 2,000 views of the stock")
def envelopes(scale: int) -> Problem:
    (drift, vol, _), puts = stocks(2000 * scale), chain(200)

    def one(drift: float, vol: float) -> float:
        floor, gain = gains(puts.strike, drift, vol)
        found = linprog(puts.ask - DISCOUNT * gain, [puts.ask, np.ones(len(puts))], [2, 1])
        return DISCOUNT * (FORWARD - floor) + found.fun

    def vectorised() -> np.ndarray:
        """Tangents, in turns, from the best affordable put to the dearer ones and back."""
        floor, gain = gains(puts.strike, drift[:, None], vol[:, None])
        price, benefit = np.append(0, puts.ask), np.pad(DISCOUNT * gain - puts.ask, [(0, 0), (1, 0)])
        split, rows = np.searchsorted(price, 2), np.arange(vol.size)

        def slopes(at: np.ndarray, side: slice) -> np.ndarray:
            return (benefit[:, side] - benefit[rows, at, None]) / (price[side] - price[at, None])

        low, last = benefit[:, :split].argmax(axis=1), None
        while not np.array_equal(low, last):
            back = slopes(split + slopes(low, slice(split, None)).argmax(axis=1), slice(split))
            low, last = back.argmin(axis=1), low
        return DISCOUNT * (FORWARD - floor[:, 0]) - benefit[rows, low] - back[rows, low] * (2 - price[low])

    return Problem(
        compiled(
            lambda *given: jr.envelope_puts(*given, shares=1, horizon=1, budget=2).risk,
            *(jr.Stock(100, drift, vol, RATE), ES, puts),
        ),
        lambda: [loop("`linprog` loop", one, drift, vol, sample=30), Peer("NumPy tangents", vectorised)],
    )


@row("`quoted_strike`: 10,000 chains of 40 puts")
def quoted_strikes(scale: int) -> Problem:
    puts, floor = chain(40, np.linspace(0.18, 0.3, 10**4 * scale)[:, None]), 68.0
    strike = puts.strike

    def misses(ask: np.ndarray) -> np.ndarray:
        return (strike - floor) * np.gradient(ask, strike, axis=-1) - ask

    def one(index: int) -> float:
        miss = misses(puts.ask[index])
        return brentq(lambda x: np.interp(x, strike, miss), floor, strike[-1])

    def vectorised() -> np.ndarray:
        miss, best = misses(puts.ask), ((strike - floor) / puts.ask).argmax(axis=1)
        distance = np.abs(np.arange(0.5, strike.size - 1) - best[:, None])
        at = np.where((miss[:, :-1] <= 0) & (miss[:, 1:] > 0), distance, np.inf).argmin(axis=1)
        low, high = (miss[np.arange(at.size), at + side] for side in (0, 1))
        return strike[at] - low * np.diff(strike)[at] / (high - low)

    return Problem(
        compiled(lambda puts: jr.quoted_strike(puts, floor).strike, puts),
        lambda: [loop("SciPy `brentq` loop", one, np.arange(len(puts.ask))), Peer("NumPy", vectorised)],
    )


@row("`hedged_risk`: three puts, 100,000 views of the stock")
def hedged_stocks(scale: int) -> Problem:
    (drift, vol, _), puts, held = stocks(10**5 * scale), chain(3), np.array([0.2, 0.5, 0.1])
    legs = list(zip(held.tolist(), puts.strike.tolist()))

    def one(drift: float, vol: float) -> float:
        def value(z: float) -> float:
            spot = 100 * math.exp(drift + vol * (z - vol / 2))
            return (spot + sum(n * max(strike - spot, 0) for n, strike in legs)) * math.exp(-z * z / 2)

        kinks = (np.log(puts.strike / 100) - drift) / vol + vol / 2
        floor = 20 * pdf(0) * quad(value, -10, SCORE, points=kinks)[0]
        return held @ puts.ask + DISCOUNT * (FORWARD - floor)

    def vectorised() -> np.ndarray:
        """For at most one put a share."""
        floor, gain = gains(puts.strike[:, None], drift, vol)
        return held @ puts.ask + DISCOUNT * (FORWARD - floor - held @ gain)

    return Problem(
        compiled(
            lambda *given: jr.hedged_risk(*given, horizon=1).risk,
            jr.Stock(100, drift, vol, RATE),
            ES,
            puts,
            held,
        ),
        lambda: [loop("SciPy `quad` loop", one, drift, vol), Peer("NumPy closed form", vectorised)],
    )


@row("`book_risk`: 20 assets, 200 puts, 50,000 scenarios")
def hedged_scenarios(scale: int) -> Problem:
    (market, puts, shares), held = portfolio(20, 10, 50_000 * scale), np.full(200, 0.05)
    book = jr.Book(shares, puts, held)

    def matrix() -> float:
        losses, payoffs = loss_matrix(market, puts, shares)
        return held @ puts.ask + np.sort(losses - payoffs @ held)[-losses.size // 20 :].mean()

    def vectorised() -> float:
        """Each asset's puts make one piecewise-linear function."""
        values = market.outcomes @ shares
        for asset, column in enumerate(market.outcomes.T):
            own = puts.asset == asset
            knots = np.append(0, puts.strike[own])
            values += np.interp(column, knots, np.maximum(knots[1:] - knots[:, None], 0) @ held[own])
        return held @ puts.ask + market.spot @ shares - DISCOUNT * shortfall(values)

    return Problem(
        compiled(lambda *given: jr.book_risk(*given, horizon=1).risk, market, ES, book),
        lambda: [Peer("a payoff matrix and `sort`", matrix), Peer("NumPy `interp`, `partition`", vectorised)],
    )


@row("`hedge_greeks`: 100,000 puts")
def greeks(scale: int) -> Problem:
    """The answer is the sum of each put's four Greeks."""
    strike, years, _, price = quoted_puts(10**5 * scale)

    def ours(puts: jr.Puts, held: Any) -> Any:
        found = jr.hedge_greeks(jr.Stock(100, 0, 0.2, 0), puts, held, horizon=0.1)
        return found.delta + found.gamma + found.vega + found.theta

    def one(strike: float, years: float, price: float) -> float:
        std = ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, 100, price, 1, 0, 0.3, 1e-12)
        put = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, strike), 100, std, 1)
        return put.delta(100) + put.gamma(100) + put.vega(years) + put.theta(100, years)

    def vectorised() -> np.ndarray:
        std = newton_stds(strike, 100, price)
        z = np.log(100 / strike) / std + std / 2
        return pdf(z) * (1 / (100 * std) + 100 * np.sqrt(years) - 50 * std / years) - ndtr(-z)

    return Problem(
        compiled(ours, jr.Puts(strike, price, expiry=years), np.ones(price.size)),
        lambda: [loop("QuantLib loop", one, strike, years, price), Peer("NumPy Newton", vectorised)],
    )


@row("`exact_var`: 4 assets, 8 puts", grows=False)
def exact_var(_: int) -> Problem:
    vol, shares, held = np.array([0.2, 0.3, 0.25, 0.15]), np.ones(4), np.full(8, 0.3)
    equities = jr.Equities(np.full(4, 100.0), 0.06, vol, 0.4, RATE)
    puts = jr.Puts(np.tile([80.0, 95.0], 4), np.tile([1.0, 4.0], 4), np.repeat(np.arange(4), 2))
    loadings = vol[:, None] * np.linalg.cholesky(equities.corr)

    def spots(shocks: np.ndarray) -> np.ndarray:
        return 100 * np.exp((0.06 - vol**2 / 2)[:, None] + loadings @ shocks)

    def value(spots: np.ndarray) -> np.ndarray:
        return shares @ spots + held @ np.maximum(puts.strike[:, None] - spots[puts.asset], 0)

    def risk(floor: float) -> float:
        return held @ puts.ask + 400 - DISCOUNT * floor

    def simulation() -> float:
        return risk(np.quantile(value(spots(np.random.default_rng(0).standard_normal((4, 10**6)))), 0.05))

    def vectorised(points: np.ndarray) -> float:
        """Newton's method on the floor and on every point's root at once."""
        along = shares @ loadings / np.linalg.norm(shares @ loadings)
        rest, slopes = spots(points.T - np.outer(along, points @ along)), (loadings @ along)[:, None]
        floors = []

        def step(z: np.ndarray) -> np.ndarray:
            at = rest * np.exp(slopes * z)
            moves, values, density = slopes * at, value(at), pdf(z)
            rise = shares @ moves - held @ ((at[puts.asset] < puts.strike[:, None]) * moves[puts.asset])
            floors.append(np.mean(0.05 - ndtr(z) + density * values / rise) / np.mean(density / rise))
            return (values - floors[-1]) / rise

        newton(step, np.full(len(points), SCORE), 1e-3)
        return risk(floors[-1])

    points = sobol(4, 8192)[0]
    return Problem(
        compiled(
            lambda *given: jr.exact_var(*given, shares=shares, horizon=1).risk,
            equities,
            jr.VaR(0.95),
            puts,
            held,
        ),
        lambda: [
            Peer("a million paths", simulation),
            Peer("NumPy Sobol, 8,192 points", lambda: vectorised(points)),
        ],
        lambda: vectorised(sobol(4, 2**19)[0]),
    )
