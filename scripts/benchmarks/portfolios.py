"""Listed puts on portfolios, for ES 95% and a budget of 2%.

Differences are in the least risk, per 100 of value.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import jaxrisk
from benchmarks.harness import Peer, Problem, row
from benchmarks.peers import loss_matrix, portfolio, rockafellar_uryasev
from jaxrisk import ES, Puts, Scenarios, listed_puts


def cutting_plane(market: Scenarios, puts: Puts, shares: np.ndarray, budget: float) -> float:
    """Kelley's method on a warm HiGHS model, touching only the puts held and the tail's scenarios."""
    discount, size, count = np.exp(-market.rate), len(puts), len(market.outcomes) // 20
    bare, columns = (
        market.spot @ shares - discount * market.outcomes @ shares,
        np.ascontiguousarray(market.outcomes.T),
    )
    highs, everything = highspy.Highs(), np.arange(size + 1)
    highs.setOptionValue("output_flag", False)
    highs.addVars(size + 1, np.append(np.zeros(size), -np.inf), np.full(size + 1, np.inf))
    highs.changeColsCost(size + 1, everything, np.append(puts.ask, 1))
    for coefficients, bound in zip(
        [puts.ask, *(1.0 * (puts.asset == asset) for asset in range(shares.size))], [budget, *shares]
    ):
        highs.addRow(-np.inf, bound, size, everything[:-1], coefficients)
    held, lower, least = np.zeros(size), -np.inf, np.inf
    while least - lower > 1e-6 * least or least == np.inf:
        losses = bare - discount * sum(
            held[i] * np.maximum(puts.strike[i] - columns[puts.asset[i]], 0) for i in np.flatnonzero(held)
        )
        tail = np.argpartition(losses, -count)[-count:]
        least = min(least, puts.ask @ held + losses[tail].mean())
        gains = discount * np.maximum(puts.strike[:, None] - columns[:, tail][puts.asset], 0).mean(axis=1)
        highs.addRow(bare[tail].mean(), np.inf, size + 1, everything, np.append(gains, 1))
        highs.run()
        held, lower = np.array(highs.getSolution().col_value[:-1]), highs.getObjectiveValue()
    return least


def with_cvxpy(
    market: Scenarios, puts: Puts, shares: np.ndarray, budget: float, solver: str = "CLARABEL"
) -> float:
    import cvxpy

    (losses, payoffs), held = loss_matrix(market, puts, shares), cvxpy.Variable(len(puts), nonneg=True)
    groups = 1.0 * (puts.asset == np.arange(shares.size)[:, None])
    edge = cvxpy.Variable()
    risk = puts.ask @ held + edge + 20 * cvxpy.mean(cvxpy.pos(losses - payoffs @ held - edge))
    return cvxpy.Problem(cvxpy.Minimize(risk), [puts.ask @ held <= budget, groups @ held <= shares]).solve(
        solver
    )


def fortitudo(market: Scenarios, puts: Puts, shares: np.ndarray, budget: float) -> float:
    import fortitudo.tech

    losses, payoffs = loss_matrix(market, puts, shares)
    profits, size = np.column_stack([-losses, payoffs - puts.ask]), len(puts)
    rows = np.pad(
        np.vstack([puts.ask, 1.0 * (puts.asset == np.arange(shares.size)[:, None]), -np.eye(size)]),
        [(0, 0), (1, 0)],
    )
    solver = fortitudo.tech.MeanCVaR(
        profits,
        rows,
        np.concatenate([[budget], shares, np.zeros(size)]),
        v=np.eye(size + 1)[0],
        alpha=0.95,
        options={"demean": False, "R_scalar": 1},
    )
    return -np.sort(profits @ solver.efficient_portfolio()[:, 0])[: losses.size // 20].mean()


def _order(assets: int, strikes: int, count: int, peers: dict[str, tuple[Any, float]]) -> Problem:
    (market, puts, shares), measure = portfolio(assets, strikes, count), ES(0.95)
    return Problem(
        lambda: listed_puts(market, measure, puts, shares=shares, horizon=1, budget=2 * assets).risk / assets,
        lambda: [
            Peer(name, lambda solve=solve: solve(market, puts, shares, 2.0 * assets) / assets, target)
            for name, (solve, target) in peers.items()
        ],
    )


@row("`listed_puts`: 4 assets, 40 puts, 50,000 scenarios")
def small_portfolio(scale: int) -> Problem:
    peers = {
        "full LP on HiGHS": (rockafellar_uryasev, 200),
        "cvxpy with Clarabel": (with_cvxpy, 200),
        "NumPy cutting plane": (cutting_plane, 1),
    }
    return _order(4, 10, 50_000 * scale, peers)


@row("20 assets, 200 puts, 50,000 scenarios")
def medium_portfolio(scale: int) -> Problem:
    return _order(
        20,
        10,
        50_000 * scale,
        {"`fortitudo.tech`": (fortitudo, 10), "NumPy cutting plane": (cutting_plane, 1)},
    )


@row("`listed_puts`: 50 assets, 2,000 puts, 50,000 scenarios")
def large_portfolio(scale: int) -> Problem:
    return _order(50, 40, 50_000 * scale, {"NumPy cutting plane": (cutting_plane, 2)})


def _in_jax(assets: int, strikes: int, measure: Any, count: int = 50_000) -> Problem:
    (market, puts, shares), terms = portfolio(assets, strikes, count), {"horizon": 1, "budget": 2 * assets}
    return Problem(
        lambda: jaxrisk.best_order(market, measure, jaxrisk.Book(shares), puts, **terms).risk / assets,
        lambda: [
            Peer(
                "the HiGHS route",
                lambda: listed_puts(market, measure, puts, shares=shares, **terms).risk / assets,
                0.5 if count < 50_000 else 0.2,
            )
        ],
    )


@row("`best_order`: 50 assets, 2,000 puts, 50,000 scenarios", grows=False)
def large_order(_: int) -> Problem:
    return _in_jax(50, 40, ES(0.95))


@row("The same under `Wang(1)`", grows=False)
def wang_order(_: int) -> Problem:
    return _in_jax(50, 40, jaxrisk.Wang(1.0))


@row("`best_order`: 15 assets, 180 puts, 20,000 scenarios", grows=False)
def medium_order(_: int) -> Problem:
    return _in_jax(15, 12, ES(0.95), 20_000)


@row("`best_order`: 4 assets, 40 puts, 50,000 scenarios", grows=False)
def small_order(_: int) -> Problem:
    return _in_jax(4, 10, ES(0.95))


@row("50 assets, 2,000 puts, a million scenarios", grows=False)
def million_scenarios(_: int) -> Problem:
    return _order(50, 40, 10**6, {})


@row("`Problem`: a collar on 50 assets and an index, 80 quotes, 50,000 scenarios", grows=False)
def collars(_: int) -> Problem:
    """In fractions, at no cost. The peer has no rule on cover but the cap, which binds first here."""
    random, count = np.random.default_rng(0), 50_000
    logs = 0.1 * random.standard_t(5, (count, 1)).clip(-8, 4) * np.append(np.full(50, 1.1), 1)
    logs[:, :50] += 0.12 * random.standard_normal((count, 50))
    prices, shares = 100 * np.exp(logs) / np.exp(logs).mean(axis=0), np.append(np.full(50, 0.02), 0)
    strike, call = np.append(np.linspace(60, 100, 40), np.linspace(110, 140, 40)), np.arange(80) >= 40
    payoffs = (np.where(call, 1, -1) * (prices[:, 50:] - strike)).clip(0)
    mid, sign = payoffs.mean(axis=0), np.where(call, -1, 1)
    quotes = jaxrisk.Quotes(strike, 0.98 * mid, 1.02 * mid, call=call, asset=50)
    market = Scenarios(np.full(51, 100), prices, 0, horizon=1)
    terms = {"horizon": 1, "budget": 0, "structure": "collar"}
    problem = jaxrisk.Problem(market, ES(0.95), jaxrisk.Book(shares), quotes, **terms)

    def full_program() -> float:
        paid = np.where(call, -quotes.bid, quotes.ask)
        tail = sparse.hstack(
            [sparse.csr_array(-sign * payoffs), -np.ones((count, 1)), -sparse.eye_array(count)]
        )
        limits = sparse.hstack(
            [sparse.csr_array(np.array([paid, call, ~call])), sparse.csr_array((3, count + 1))]
        )
        return linprog(
            np.concatenate([paid, [1], np.full(count, 20 / count)]),
            sparse.vstack([tail, limits]),
            np.append((prices - 100) @ shares, [0, 1, 1]),
            bounds=[(0, None)] * 80 + [(None, None)] + [(0, None)] * count,
        ).fun

    return Problem(lambda: problem.solve().risk, lambda: [Peer("the full LP on HiGHS", full_program, 50)])
