"""One stock."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr, ndtr, ndtri

from benchmarks.harness import Peer, Problem, row
from jaxrisk import ES, Empirical, Put, Stock, VaR, black_scholes, implied_vol, optimal_put

RATE, SCORE, PEAK = 0.03, float(ndtri(0.05)), (2 * math.pi) ** -0.5


def cdf(x: float) -> float:
    """For scalar loops, where SciPy's own would be slower."""
    return 0.5 * math.erfc(-x / math.sqrt(2))


def stocks(count: int) -> tuple[np.ndarray, ...]:
    """Drifts, vols and horizons."""
    return tuple(np.random.default_rng(0).uniform([0.04, 0.15, 0.1], [0.09, 0.5, 2], (count, 3)).T.copy())


def newton_strikes(floor: np.ndarray, forward: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The papers' rule by Newton's method in logs."""
    gap = np.log(floor / forward)
    z = gap / std + std / 2 + 0.45
    for _ in range(30):
        low, high = log_ndtr(z - std), log_ndtr(z)
        step = (low - high - gap) / (PEAK * (np.exp(-((z - std) ** 2) / 2 - low) - np.exp(-z * z / 2 - high)))
        z -= step
        if np.abs(step).max() < 1e-6:
            break
    return forward * np.exp(std * (z - std / 2))


def _strikes(drift: Any, vol: Any, years: Any) -> Any:
    return optimal_put(Stock(100.0, drift, vol, RATE), VaR(0.95), horizon=years).strike


@row("A million optimal strikes")
def strikes(scale: int) -> Problem:
    drift, vol, years = inputs = stocks(10**6 * scale)
    placed, compiled = jax.device_put(inputs), jax.jit(_strikes)

    def one(drift: float, vol: float, years: float) -> float:
        std, forward = vol * math.sqrt(years), 100 * math.exp(RATE * years)
        floor = 100 * math.exp(drift * years + std * (SCORE - std / 2))
        return forward * math.exp(
            std * (brentq(lambda z: forward * cdf(z - std) / cdf(z) - floor, -8, 8) - std / 2)
        )

    def vectorised() -> np.ndarray:
        std = vol * np.sqrt(years)
        return newton_strikes(
            100 * np.exp(drift * years + std * (SCORE - std / 2)), 100 * np.exp(RATE * years), std
        )

    @jax.jit
    def floor(drift: Any, vol: Any, years: Any) -> Any:
        """The special functions of the floor, the strike and two Newton steps, and nothing else."""
        return sum(jax.lax.erfc(vol + i) + jnp.exp(drift - i) for i in range(4)) + sum(
            jnp.log(years + i) for i in range(2)
        )

    return Problem(
        lambda: compiled(*placed),
        lambda: [
            Peer(
                "SciPy `brentq` loop",
                lambda: [one(*point) for point in zip(*(x[::200].tolist() for x in inputs))],
                400,
                200,
            ),
            Peer("NumPy Newton", vectorised, 4),
            Peer("floor: 4 `erfc`, 4 `exp`, 2 `log`", lambda: floor(*placed), 0, comparable=False),
        ],
    )


@row("The same, with the full gradient")
def gradients(scale: int) -> Problem:
    count = 10**6 * scale
    drift, vol, years = stocks(count)
    placed = jax.device_put(
        (
            Stock(np.full(count, 100.0), drift, vol, np.full(count, RATE), np.zeros(count)),
            VaR(np.full(count, 0.95)),
            years,
        )
    )

    def strike(inputs: Any) -> Any:
        return optimal_put(inputs[0], inputs[1], horizon=inputs[2]).strike

    value, both = (
        jax.jit(strike),
        jax.jit(
            lambda inputs: (lambda found, back: (found, back(jnp.ones(count))))(*jax.vjp(strike, inputs))
        ),
    )
    return Problem(lambda: both(placed)[0], lambda: [Peer("the value alone", lambda: value(placed), 0.333)])


@row("100,000 VaR optima under a budget")
def budgets(scale: int) -> Problem:
    drift, vol, years = stocks(10**5 * scale)
    budget, std, forward = (
        np.random.default_rng(1).uniform(0.1, 3, drift.size),
        vol * np.sqrt(years),
        100 * np.exp(RATE * years),
    )
    spend, floor = budget * forward / 100, 100 * np.exp(drift * years + std * (SCORE - std / 2))

    def one(floor: float, forward: float, std: float, spend: float) -> float:
        def loss(strike: float) -> float:
            z = math.log(strike / forward) / std + std / 2
            put = strike * cdf(z) - forward * cdf(z - std)
            return min(1, spend / put) * (put - strike + floor)

        return minimize_scalar(loss, bounds=(floor, 1.2 * forward), options={"xatol": 1e-7}).x

    def vectorised() -> np.ndarray:
        """The papers' strike, or the one that the budget buys whole.

        For VaR only.
        """
        log_strike = np.log(forward + spend)
        for _ in range(50):
            z = (log_strike - np.log(forward)) / std + std / 2
            paid = np.exp(log_strike) * ndtr(z)
            put = paid - forward * ndtr(z - std)
            log_strike -= (step := np.log(put / spend) * put / paid)
            if np.abs(step).max() < 1e-7:
                break
        return np.maximum(newton_strikes(floor, forward, std), np.exp(log_strike))

    loop = list(zip(*(x[::200].tolist() for x in (floor, forward, std, spend))))
    return Problem(
        lambda: optimal_put(Stock(100.0, drift, vol, RATE), VaR(0.95), horizon=years, budget=budget).strike,
        lambda: [
            Peer("SciPy `minimize_scalar` loop", lambda: [one(*point) for point in loop], 1, 200),
            Peer("NumPy, two Newton solves", vectorised),
        ],
    )


@row("A million implied vols")
def implied_vols(scale: int) -> Problem:
    _, vol, years = stocks(10**6 * scale)
    option = Put(
        100 * np.exp(-vol * np.sqrt(years) * np.random.default_rng(1).uniform(0, 2, vol.size)), years
    )
    price, strike = np.asarray(black_scholes(Stock(100.0, 0, vol, 0), option)), option.strike

    def vectorised() -> np.ndarray:
        distance, share = np.log(100 / strike), price / strike
        std = 2.5 * share + distance / np.sqrt(1 - 2 * np.log(share))
        for _ in range(30):
            z = std / 2 - distance / std
            value = strike * ndtr(z) - 100 * ndtr(z - std)
            step = np.log(value / price) * value / (std * strike * PEAK * np.exp(-z * z / 2))
            std *= np.exp(-step)
            if np.abs(step).max() < 1e-7:
                break
        return std / np.sqrt(years)

    def loop() -> list[float]:
        return [
            ql.blackFormulaImpliedStdDev(ql.Option.Put, k, 100, p, 1.0, 0.0, 0.3, 1e-12) / t**0.5
            for k, p, t in zip(*(x[::100].tolist() for x in (strike, price, years)))
        ]

    return Problem(
        lambda: implied_vol(option, price, spot=100, rate=0).vol,
        lambda: [Peer("QuantLib loop", loop, 1, 100), Peer("NumPy Newton", vectorised)],
    )


@row("ES of a million outcomes")
def sample_risk(scale: int) -> Problem:
    values = np.random.default_rng(0).standard_t(4, 10**6 * scale)
    law, compiled, count = (
        jax.device_put(Empirical(values)),
        jax.jit(lambda law: ES(0.95).floor(law)),
        values.size // 20,
    )
    return Problem(
        lambda: compiled(law),
        lambda: [Peer("NumPy `partition`", lambda: np.partition(values, count)[:count].mean())],
    )
