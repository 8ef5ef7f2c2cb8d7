"""Baskets. Each peer runs at the cheapest setting that meets the row's tolerance, and so does jaxrisk."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from paper_examples import g7
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxrisk as jr
from benchmarks.conditioning import Conditioned, sobol
from benchmarks.harness import Peer, Problem, compiled, row
from benchmarks.peers import choi_put
from jaxrisk import (
    ES,
    Basket,
    Equities,
    Exact,
    MonteCarlo,
    Puts,
    VaR,
    linearised_var,
    optimal_put,
    put_price,
    risk_contributions,
)

# By dense Gauss-Hermite quadrature, confirmed by QuantLib at a lambda of 10.
G7_STRIKES = {1: 94.43434, 10: 110.3722}


def cheapest(solve: Callable[[Any], Any], settings: Iterable[Any], truth: Any, tolerance: float) -> Any:
    """The first setting within the tolerance, or else the last."""
    for setting in settings:
        if np.max(np.abs(solve(setting) - truth)) <= tolerance:
            break
    return setting


def conditioned(basket: Basket, years: float, count: int) -> Conditioned:
    equities = basket.equities
    loadings = (equities.vol * years**0.5)[:, None] * np.linalg.cholesky(equities.corr)
    means = basket.weights * equities.spot * np.exp((equities.rate - equities.dividend) * years)
    return Conditioned(means[None], loadings[None], *points(means.size - 1, count))


points = functools.cache(sobol)


def _g7(years: int, accuracy: int) -> Problem:
    basket, truth, tolerance = g7(), G7_STRIKES[years], {1: 3e-4, 10: 3e-3}[years]

    def choi(size: float) -> float:
        put, growth = choi_put(basket, years, size), np.exp(0.063 * years)

        def moments(strike: float) -> tuple[float, float]:
            low, high = growth * put(strike - 0.01), growth * put(strike + 0.01)
            return (high - low) / 0.02, (high + low) / 2

        floor = brentq(lambda x: moments(x)[0] - 0.05, 85, 105, xtol=tolerance / 10)
        return brentq(
            lambda x: x - floor - np.divide(*moments(x)[::-1]), floor, 1.2 * floor, xtol=tolerance / 10
        )

    def vectorised(count: int) -> float:
        law = conditioned(basket, years, count)
        return law.strike(law.quantile(0.05))[0]

    def peers() -> list[Peer]:
        size, count = (
            cheapest(choi, range(2, 9), truth, tolerance),
            cheapest(vectorised, 2 ** np.arange(8, 17), truth, tolerance),
        )
        return [
            Peer(f"`brentq` over QuantLib's Choi, λ = {size}", lambda: choi(size), 20),
            Peer(f"NumPy Sobol, {count:,} points", lambda: vectorised(count)),
        ]

    return Problem(
        compiled(
            lambda basket: optimal_put(basket, VaR(0.95), horizon=years, method=Exact(accuracy)).strike,
            basket,
        ),
        peers,
        lambda: truth,
    )


@row("G-7 strike, 1 year, to 3e-4", grows=False)
def g7_one_year(_: int) -> Problem:
    return _g7(1, 3)


@row("G-7 strike, 10 years, to 3e-3", grows=False)
def g7_ten_years(_: int) -> Problem:
    return _g7(10, 4)


@row("`put_price`: 100 assets, to 1e-4", grows=False)
def hundred_assets(_: int) -> Problem:
    sector = np.arange(100) // 20
    corr = 0.3 + 0.3 * (sector == sector[:, None]) + 0.4 * np.eye(100)
    basket = Basket(
        Equities(np.full(100, 100.0), 0.03, np.random.default_rng(0).uniform(0.15, 0.4, 100), corr, 0.03),
        np.full(100, 0.01),
    )

    def vectorised(count: int) -> float:
        law = conditioned(basket, 1, count)
        return np.exp(-0.03) * (90 * law.at(np.array([90.0]))[0] - law.partial_mean())[0]

    truth = functools.cache(lambda: vectorised(2**18))

    def peers() -> list[Peer]:
        count = cheapest(vectorised, 2 ** np.arange(8, 17), truth(), 1e-4)
        return [Peer(f"NumPy Sobol, {count:,} points", lambda: vectorised(count), 5)]

    return Problem(
        compiled(lambda basket: put_price(basket, 90.0, horizon=1, method=Exact(3)).price, basket),
        peers,
        truth,
    )


@row("G-7 strike from ten million paths", grows=False)
def monte_carlo(_: int) -> Problem:
    basket = g7()
    equities = basket.equities

    def vectorised() -> float:
        random, loadings = np.random.default_rng(0), equities.vol[:, None] * np.linalg.cholesky(equities.corr)
        growth = np.array([equities.drift, 0 * equities.drift + equities.rate]) - equities.dividend
        means = 100 * basket.weights * np.exp(growth - equities.vol**2 / 2)
        chunks = [means @ np.exp(loadings @ random.standard_normal((7, 10**5))) for _ in range(100)]
        real, values = np.concatenate(chunks, axis=1)
        values.sort()
        floor = np.partition(real, real.size // 20)[real.size // 20]
        return values[np.searchsorted(np.cumsum(values) / np.arange(1, values.size + 1), floor)]

    method = MonteCarlo(jax.random.key(0), 10**7)
    return Problem(
        lambda: optimal_put(basket, VaR(0.95), horizon=1, method=method).strike,
        lambda: [Peer("NumPy simulation", vectorised)],
        lambda: G7_STRIKES[1],
    )


def _g7_risk(ours: Callable[[Basket], Any], exact: Any, sampled: Any, tolerance: float) -> Problem:
    """A part of the G-7 basket's risk in a year: its forward less a floor."""
    basket = g7()
    equities = basket.equities
    means = 100 * basket.weights * np.exp(0.063 - equities.dividend)

    def vectorised(count: int) -> Any:
        return np.exp(-0.063) * exact(means, conditioned(basket, 1, count))

    def simulation() -> Any:
        shocks = np.random.default_rng(0).multivariate_normal(np.zeros(7), equities.corr, 10**6)
        return np.exp(-0.063) * sampled(means, means * np.exp(equities.vol * (shocks - equities.vol / 2)))

    truth = functools.cache(lambda: vectorised(2**19))

    def peers() -> list[Peer]:
        count = cheapest(vectorised, 2 ** np.arange(8, 18), truth(), tolerance)
        return [
            Peer("a million paths", simulation),
            Peer(f"NumPy Sobol, {count:,} points", lambda: vectorised(count)),
        ]

    return Problem(compiled(ours, basket), peers, truth)


@row("`linearised_var`: the G-7 basket, to 3e-5", grows=False)
def linearised(_: int) -> Problem:
    return _g7_risk(
        lambda basket: (
            linearised_var(
                basket.equities, VaR(0.95), Puts(90, 1), [0], shares=basket.weights, horizon=1
            ).risk
        ),
        lambda means, law: means.sum() - law.quantile(0.05),
        lambda means, parts: means.sum() - np.quantile(parts.sum(axis=1), 0.05),
        3e-5,
    )


@row("`risk_contributions` to its ES, to 1e-3", grows=False)
def contributions(_: int) -> Problem:
    def exact(means: np.ndarray, law: Conditioned) -> np.ndarray:
        law.at(law.quantile(0.05))
        return means - 20 * (law.means * ndtr(law.z - law.slopes))[0] @ law.weights

    def sampled(means: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return means - parts[np.argpartition(parts.sum(axis=1), len(parts) // 20)[: len(parts) // 20]].mean(
            axis=0
        )

    return _g7_risk(
        lambda basket: risk_contributions(basket, ES(0.95), horizon=1, method=Exact(3)), exact, sampled, 1e-3
    )


@row("`split_strike`: 1,000 strikes on ten assets")
def splits(scale: int) -> Problem:
    basket = jr.Basket(
        jr.Equities(np.full(10, 100), 0.05, np.linspace(0.1, 0.4, 10), 0.5, 0.03), np.full(10, 0.1)
    )
    return Problem(lambda: jr.split_strike(basket, np.linspace(70, 110, 1000 * scale), horizon=1).strikes)
