"""One call of every pure solver, as a function of a scale on its volatility."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrisk as jr

STRIKES, TIMES = np.array([70.0, 80, 90, 100, 110, 120]), np.array([2.0, 3, 5])
ASKS, HELD = np.array([0.2, 0.9, 2.8, 6.5, 12.0, 19.3]), np.array([0, 0.3, 0.2, 0, 0, 0])
SHOCKS = np.random.default_rng(0).standard_t(6, (1000, 2))


def stock(x: Any) -> jr.Stock:
    return jr.Stock(100, 0.04, 0.2 * x, 0.03)


def equities(x: Any) -> jr.Equities:
    return jr.Equities([100, 90, 110, 100], 0.06, x * np.array([0.2, 0.3, 0.25, 0.15]), 0.4, 0.03)


def basket(x: Any) -> jr.Basket:
    return jr.Basket(equities(x), [0.25] * 4)


def scenarios(x: Any) -> jr.Scenarios:
    return jr.Scenarios([100, 100], 100 * jnp.exp(0.2 * x * SHOCKS), 0.03, horizon=1)


def curve() -> jr.Curve:
    return jr.Curve([1, 10], [0.97, 0.7])


def gaussian(x: Any) -> jr.GaussianLattice:
    return jr.GaussianLattice(stock(x), jr.Stock(100, 0.06, 0.2, 0.03), 0.7, 50)


def bernoulli(x: Any) -> jr.BernoulliLattice:
    return jr.BernoulliLattice(100, 0.1, x * np.array([0.3, 0.2]), 0.06, (0.1, 0.3), 0.03, 5)


def claim(x: Any) -> Any:
    return jr.continuous_raroc(stock(x), CALL, capital=7, surplus=0.02)


def half_a_share(time: Any, spot: Any, proxy: Any) -> Any:
    return 0.5 * spot / proxy


ES, VAR, CALL, PUTS = jr.ES(0.95), jr.VaR(0.95), jr.Call(100, 1), jr.Puts(STRIKES, ASKS)
COLLAR = jr.Quotes([90, 110], [2.6, 5.0], [2.8, 5.4], call=[False, True])
CASES: dict[str, Callable[[Any], Any]] = {
    "optimal_put": lambda x: jr.optimal_put(stock(x), ES, horizon=1).strike,
    "optimal_put, budget": lambda x: jr.optimal_put(stock(x), ES, horizon=1, budget=2).strike,
    "optimal_put, basket": lambda x: jr.optimal_put(basket(x), ES, horizon=1).strike,
    "optimal_put, G2++": lambda x: (
        jr.optimal_put(
            jr.Bond(TIMES, [4, 4, 104], jr.G2(curve(), 0.7, 0.08, 0.02 * x, 0.01, -0.7)), ES, horizon=1
        ).strike
    ),
    "put_price, Monte Carlo": lambda x: (
        jr.put_price(basket(x), 90, horizon=1, method="monte_carlo", key=jax.random.key(0)).price
    ),
    "least_budget": lambda x: jr.least_budget(stock(x), ES, horizon=1, max_risk=25).cost,
    "frontier": lambda x: jr.frontier(stock(x), jr.Wang(0.5), horizon=1, budgets=3).risk[1],
    "price, American": lambda x: jr.price(stock(x), jr.American(jr.Put(100, 1))).price,
    "price, on a grid": lambda x: jr.price(stock(x), jr.Bermudan(jr.Put(100, 1), [0.5])).price,
    "greeks": lambda x: jr.greeks(stock(x), jr.Put(100, 1)).delta,
    "exercise_boundary": lambda x: jr.exercise_boundary(stock(x), jr.American(jr.Put(100, 1))).level,
    "price": lambda x: jr.price(stock(x), jr.Digital(100, 1)).price,
    "black_scholes": lambda x: jr.black_scholes(stock(x), CALL),
    "implied_vol": lambda x: jr.implied_vol(CALL, 9 * x, spot=100, rate=0.03).vol,
    "envelope_puts": lambda x: jr.envelope_puts(stock(x), ES, PUTS, shares=1, horizon=1, budget=2).risk,
    "quoted_strike": lambda x: jr.quoted_strike(PUTS, 72 * x**0.2).strike,
    "hedged_risk": lambda x: jr.hedged_risk(stock(x), ES, PUTS, HELD, horizon=1).risk,
    "hedged_risk, scenarios": lambda x: jr.hedged_risk(scenarios(x), ES, PUTS, HELD, horizon=1).risk,
    "book_risk": lambda x: jr.book_risk(stock(x), ES, jr.Book(1, COLLAR, [1, -0.5]), horizon=1).risk,
    "best_order": lambda x: (
        jr.best_order(
            scenarios(x), ES, jr.Book([1, 0.5]), jr.Puts(STRIKES, ASKS, [0, 1] * 3), horizon=1, budget=2
        ).risk
    ),
    "simulate_scenarios": lambda x: jr.simulate_scenarios(
        0.01 * SHOCKS,
        "t",
        spot=[1, 1],
        drift=0,
        rate=0,
        horizon=0.1,
        count=1000,
        vol=0.2 * x,
        key=jax.random.key(0),
    ).outcomes.std(),
    "hedge_greeks": lambda x: jr.hedge_greeks(stock(1), jr.Puts(90, 3 * x), [1], horizon=1).delta[0],
    "exact_var": lambda x: jr.exact_var(equities(x), VAR, PUTS, HELD, shares=np.ones(4), horizon=1).risk,
    "linearised_var": lambda x: (
        jr.linearised_var(equities(x), VAR, PUTS, HELD, shares=np.ones(4), horizon=1).risk
    ),
    "risk_contributions": lambda x: jr.risk_contributions(basket(x), ES, horizon=1)[0],
    "calibrate": lambda x: (
        jr.calibrate(jr.HullWhite, curve(), jr.Caps(TIMES, x * np.array([0.01, 0.0097, 0.009]))).model.vol
    ),
    "fit_smile": lambda x: jr.fit_smile(
        STRIKES, ASKS * x - 0.05, ASKS * x + 0.05, forward=103, discount=0.97
    ).smile.put(90.0),
    "fit_smile, mixture": lambda x: jr.fit_smile(
        STRIKES, ASKS * x - 0.05, ASKS * x + 0.05, forward=103, discount=0.97, model="mixture"
    ).smile.put(90.0),
    "fit_garch": lambda x: (
        jr.fit_garch(x * SHOCKS[:, 0] * np.repeat([0.01, 0.02, 0.01, 0.015], 250)).next_variance
    ),
    "split_strike": lambda x: jr.split_strike(basket(x), 90, horizon=1).strikes[0],
    "put_price, Heston": lambda x: (
        jr.put_price(
            jr.Heston(100, 0.04, 0.03, v0=0.04 * x, kappa=1.5, theta=0.04, xi=0.6, rho=-0.7), 90, horizon=1
        ).price
    ),
    "good_deal_risk": lambda x: jr.good_deal_risk(bernoulli(x), CALL, ES, half_a_share, target=0.5),
    "raroc_index": lambda x: jr.raroc_index(0.3 + x * SHOCKS[:, 0], ES),
    "hedged_raroc": lambda x: jr.hedged_raroc(stock(x), CALL, ES, price=11, ratio=0.6).raroc,
    # At this price the RAROC stays clear of zero, where a relative error would mean nothing.
    "max_raroc": lambda x: jr.max_raroc(stock(x), CALL, ES, price=14).raroc,
    "raroc_quote": lambda x: jr.raroc_quote(stock(x), CALL, ES, target=0.2).ask,
    "raroc_regimes": lambda x: jr.raroc_regimes(stock(x), CALL, ES).infinite,
    "approximate_risk": lambda x: jr.approximate_risk(stock(x), CALL, ES).approximate[50],
    "continuous_raroc": lambda x: claim(x).raroc,
    "capital_for_raroc": lambda x: jr.capital_for_raroc(stock(x), CALL, surplus=0.02, target=0.2).capital,
    "best_surplus": lambda x: jr.best_surplus(stock(x), CALL, capital=7, success=0.6).raroc,
    "replicate": lambda x: jr.replicate(stock(x), CALL, claim(x), time=0.5, spot=95).delta,
    "simulate_replication": lambda x: (
        jr.simulate_replication(stock(x), CALL, claim(x), steps=20, key=jax.random.key(0)).raroc
    ),
    "good_deal_step": lambda x: (
        jr.good_deal_step(
            x * ASKS, np.full(6, 1 / 6), ES, target=0.5, excess=SHOCKS[:6, 0] - SHOCKS[:6, 0].mean()
        ).ask
    ),
    "good_deal": lambda x: jr.good_deal(gaussian(x), CALL, ES, target=0.25).ask,
    "good_deal_at": lambda x: jr.good_deal_at(bernoulli(x), CALL, ES, target=0.5, step=2, spot=110).ask,
    "good_deal_greeks": lambda x: jr.good_deal_greeks(gaussian(x), CALL, ES, target=0.25).delta,
    "good_deal_limit": lambda x: jr.good_deal_limit(gaussian(x), CALL, ES, target=0.25).ask,
    "static_good_deal": lambda x: jr.static_good_deal(bernoulli(x), CALL, ES, target=0.5).ask,
    "good_deal_bsde": lambda x: jr.good_deal_bsde(bernoulli(x), CALL, ES, target=0.5).y[0, 0],
    "good_deal_driver": lambda x: jr.good_deal_driver(bernoulli(1), CALL, ES, x * TIMES, target=0.5),
}
