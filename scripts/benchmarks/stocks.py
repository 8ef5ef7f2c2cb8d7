"""One stock, and one sample."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr, ndtr, ndtri

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, compiled, floor, loop, row
from benchmarks.searches import PEAK, cdf, newton, pdf

RATE, SCORE = 0.03, float(ndtri(0.05))


def stocks(count: int) -> tuple[np.ndarray, ...]:
    """Drifts, vols and horizons."""
    return tuple(np.random.default_rng(0).uniform([0.04, 0.15, 0.1], [0.09, 0.5, 2], (count, 3)).T.copy())


def terms(drift: Any, vol: Any, years: Any, maths: Any = np) -> tuple[Any, Any, Any]:
    """The floor of VaR 95%, the forward, and the standard deviation of the log price."""
    std = vol * maths.sqrt(years)
    return 100 * maths.exp(drift * years + std * (SCORE - std / 2)), 100 * maths.exp(RATE * years), std


def black_put(strike: Any, forward: Any, std: Any) -> tuple[Any, Any]:
    """The undiscounted put, and its slope in the log strike."""
    z = np.log(strike / forward) / std + std / 2
    paid = strike * ndtr(z)
    return paid - forward * ndtr(z - std), paid


def scalar_put(strike: float, forward: float, std: float) -> float:
    """The undiscounted put, for loops."""
    z = math.log(strike / forward) / std + std / 2
    return strike * cdf(z) - forward * cdf(z - std)


def newton_strikes(floor: np.ndarray, forward: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The papers' rule by Newton's method in logs."""
    gap = np.log(floor / forward)

    def step(z: np.ndarray) -> np.ndarray:
        low, high = log_ndtr(z - std), log_ndtr(z)
        return (low - high - gap) / (PEAK * (np.exp(-((z - std) ** 2) / 2 - low) - np.exp(-z * z / 2 - high)))

    return forward * np.exp(std * (newton(step, gap / std + std / 2 + 0.45, 1e-6) - std / 2))


def newton_stds(strike: np.ndarray, forward: Any, value: np.ndarray) -> np.ndarray:
    """The implied deviations of puts that are out of the money."""
    distance, share = np.log(forward / strike), value / strike

    def step(log_std: np.ndarray) -> np.ndarray:
        std = np.exp(log_std)
        z = std / 2 - distance / std
        put = strike * ndtr(z) - forward * ndtr(z - std)
        return np.log(put / value) * put / (std * strike * pdf(z))

    return np.exp(newton(step, np.log(2.5 * share + distance / np.sqrt(1 - 2 * np.log(share)))))


def _hedge(solver: Any, drift: Any, vol: Any, years: Any, **options: Any) -> Any:
    return solver(jr.Stock(100.0, drift, vol, RATE), jr.VaR(0.95), horizon=years, **options)


@row("`optimal_put`: a million strikes")
def strikes(scale: int) -> Problem:
    inputs = stocks(10**6 * scale)

    def one(*stock: float) -> float:
        floor, forward, std = terms(*stock, math)
        return forward * math.exp(
            std * (brentq(lambda z: forward * cdf(z - std) / cdf(z) - floor, -8, 8) - std / 2)
        )

    return Problem(
        compiled(lambda *stock: _hedge(jr.optimal_put, *stock).strike, *inputs),
        lambda: [
            loop("SciPy `brentq` loop", one, *inputs, sample=5000, target=400),
            Peer("NumPy Newton", lambda: newton_strikes(*terms(*inputs)), 4),
            floor(inputs[0].size, erfc=4, exp=4, log=2),  # the floor, the strike and two Newton steps
        ],
    )


@row("`optimal_put`: a million strikes, under `jit(vmap)`", grows=False)
def mapped_strikes(_: int) -> Problem:
    def strike(*stock: Any) -> Any:
        return _hedge(jr.optimal_put, *stock).strike

    broadcast = compiled(strike, *stocks(10**6))
    broadcast()  # compiles
    return Problem(
        compiled(jax.vmap(strike), *stocks(10**6)), lambda: [Peer("broadcast", broadcast, 1 / 1.2)]
    )


@row("`optimal_put`: a million strikes, with the full gradient")
def gradients(scale: int) -> Problem:
    drift, vol, years = stocks(10**6 * scale)
    same = np.ones(vol.size)
    inputs = jr.Stock(100 * same, drift, vol, RATE * same, 0 * same), jr.VaR(0.95 * same), years

    def strike(stock: jr.Stock, measure: jr.VaR, years: Any) -> Any:
        return jr.optimal_put(stock, measure, horizon=years).strike

    def both(*inputs: Any) -> Any:
        value, back = jax.vjp(strike, *inputs)
        return value, back(jnp.ones_like(value))

    run = compiled(both, *inputs)
    return Problem(lambda: run()[0], lambda: [Peer("the value alone", compiled(strike, *inputs), 0.333)])


def _budget_peers(budget: np.ndarray, *stock: np.ndarray) -> list[Peer]:
    def one(budget: float, *stock: float) -> float:
        floor, forward, std = terms(*stock, math)

        def loss(strike: float) -> float:
            put = scalar_put(strike, forward, std)
            return min(1, budget * forward / 100 / put) * (put - strike + floor)

        return minimize_scalar(loss, bounds=(floor, 1.2 * forward), options={"xatol": 1e-7}).x

    def vectorised() -> np.ndarray:
        """For VaR only: the papers' strike, or the one that the budget buys whole."""
        floor, forward, std = terms(*stock)
        spend = budget * forward / 100

        def step(log_strike: np.ndarray) -> np.ndarray:
            put, slope = black_put(np.exp(log_strike), forward, std)
            return np.log(put / spend) * put / slope

        return np.maximum(newton_strikes(floor, forward, std), np.exp(newton(step, np.log(forward + spend))))

    return [loop("SciPy `minimize_scalar` loop", one, budget, *stock), Peer("NumPy Newton", vectorised)]


@row("100,000 optima under a budget")
def budgets(scale: int) -> Problem:
    inputs = np.random.default_rng(1).uniform(0.1, 3, 10**5 * scale), *stocks(10**5 * scale)
    return Problem(
        compiled(lambda budget, *stock: _hedge(jr.optimal_put, *stock, budget=budget).strike, *inputs),
        lambda: _budget_peers(*inputs),
    )


@row("`frontier`: 2,500 stocks × 41 budgets")
def frontiers(scale: int) -> Problem:
    inputs = np.linspace(0.1, 3, 41)[:, None], *stocks(2500 * scale)
    return Problem(
        compiled(lambda budgets, *stock: _hedge(jr.frontier, *stock, budgets=budgets).strike, *inputs),
        lambda: _budget_peers(*inputs),
    )


@row("`least_budget`: 100,000 stocks")
def least_budgets(scale: int) -> Problem:
    stock = stocks(10**5 * scale)
    lowest, forward, _ = terms(*stock)
    limit = 100 * (1 - lowest / forward) * np.random.default_rng(1).uniform(0.5, 0.95, forward.size)

    def one(limit: float, *stock: float) -> float:
        floor, forward, std = terms(*stock, math)
        needed = forward - floor - limit * forward / 100

        def cost(strike: float) -> float:
            put = scalar_put(strike, forward, std)
            return 100 / forward * put * needed / (strike - floor - put)

        edge = brentq(lambda x: x - floor - scalar_put(x, forward, std) - needed, floor, 3 * forward)
        return min(cost(edge), minimize_scalar(cost, bounds=(edge, 3 * forward)).fun)

    def vectorised() -> np.ndarray:
        floor, forward, std = terms(*stock)
        needed = forward - floor - limit * forward / 100

        def step(strike: np.ndarray) -> np.ndarray:
            put, slope = black_put(strike, forward, std)
            return (strike - floor - put - needed) / (1 - slope / strike)

        strike = np.maximum(newton_strikes(floor, forward, std), newton(step, floor + needed, 1e-5))
        put = black_put(strike, forward, std)[0]
        return 100 / forward * put * needed / (strike - floor - put)

    return Problem(
        compiled(lambda limit, *stock: _hedge(jr.least_budget, *stock, max_risk=limit).cost, limit, *stock),
        lambda: [loop("SciPy loop", one, limit, *stock), Peer("NumPy Newton", vectorised)],
    )


def quoted_puts(count: int) -> tuple[np.ndarray, ...]:
    """Strikes, expiries, vols and prices, on a stock at 100 with no interest."""
    _, vol, years = stocks(count)
    strike = 100 * np.exp(-vol * np.sqrt(years) * np.random.default_rng(1).uniform(0, 2, count))
    return strike, years, vol, black_put(strike, 100, vol * np.sqrt(years))[0]


@row("`black_scholes`: a million prices")
def prices(scale: int) -> Problem:
    strike, years, vol, _ = quoted_puts(10**6 * scale)

    def one(strike: float, years: float, vol: float) -> float:
        return ql.blackFormula(ql.Option.Put, strike, 100, vol * math.sqrt(years))

    return Problem(
        compiled(jr.black_scholes, jr.Stock(100, 0, vol, 0), jr.Put(strike, years)),
        lambda: [
            loop("QuantLib loop", one, strike, years, vol, sample=5000),
            Peer("NumPy", lambda: black_put(strike, 100, vol * np.sqrt(years))[0]),
            floor(vol.size, erfc=2, exp=2, log=1),
        ],
    )


@row("`price`: 200 digitals, by quadrature")
def digitals(scale: int) -> Problem:
    strike, years, vol, _ = quoted_puts(200 * scale)
    std = vol * np.sqrt(years)

    def one(strike: float, std: float) -> float:
        return ql.blackFormulaCashItmProbability(ql.Option.Call, strike, 100, std)

    return Problem(
        compiled(lambda *terms: jr.price(*terms).price, jr.Stock(100, 0, vol, 0), jr.Digital(strike, years)),
        lambda: [loop("QuantLib loop, in closed form", one, strike, std, sample=200)],
    )


@row("`implied_vol`: a million quotes")
def implied_vols(scale: int) -> Problem:
    strike, years, _, price = quoted_puts(10**6 * scale)

    def one(strike: float, years: float, price: float) -> float:
        return ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, 100, price, 1, 0, 0.3, 1e-12) / years**0.5

    return Problem(
        compiled(lambda *quote: jr.implied_vol(*quote, spot=100, rate=0).vol, jr.Put(strike, years), price),
        lambda: [
            loop("QuantLib loop", one, strike, years, price, sample=5000),
            Peer("NumPy Newton", lambda: newton_stds(strike, 100, price) / np.sqrt(years)),
            floor(price.size, erfc=6, exp=6, log=5),  # the guess and three steps
        ],
    )


def shortfall(values: np.ndarray) -> np.ndarray:
    """The mean of the worst 5% along the last axis."""
    count, part = divmod(values.shape[-1] / 20, 1)
    values = np.partition(values, int(count))
    return (values[..., : int(count)].sum(axis=-1) + part * values[..., int(count)]) / (count + part)


@row("`raroc_index`, and so ES, of a million outcomes")
def sample_risk(scale: int) -> Problem:
    values = 0.3 + np.random.default_rng(0).standard_t(4, 10**6 * scale)
    return Problem(
        compiled(lambda values: jr.raroc_index(values, jr.ES(0.95)), values),
        lambda: [
            Peer(
                "`np.quantile`", lambda: -values.mean() / values[values <= np.quantile(values, 0.05)].mean()
            ),
            Peer("NumPy `partition`", lambda: -values.mean() / shortfall(values)),
        ],
    )
