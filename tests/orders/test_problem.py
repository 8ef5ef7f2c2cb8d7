"""A problem is one pytree, for any book."""

import itertools

import jax
import numpy as np
import pytest

import jaxrisk as jr
from tests.portfolio.test_book_risk import MARKET, PRICES, RATE, STOCK, random_book
from tests.support import approx, sample_floor, stratified

ORDERS = np.array(list(itertools.product(range(3), repeat=5)), float)


@pytest.mark.thorough
@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("market", [MARKET, STOCK], ids=["scenarios", "stock"])
def test_calls_and_puts_for_any_book_match_brute_force(market, later):
    prices = PRICES if market is MARKET else stratified(100 * np.exp(0.07), 0.2, 20_000)[:, None]
    bought = 0
    for seed in range(3):
        (book, _, profit), (offer, values, _) = (random_book(x, prices, later) for x in (seed, 50 + seed))
        quotes, limits = offer.options, {"budget": 25, "lot": 0.5, "fee": 0.05, "limit": 1, "cap": 5}
        order = jr.Problem(market, jr.ES(0.95), book, quotes, horizon=1, **limits).solve()
        costs = ORDERS @ (0.5 * quotes.ask + 0.05)
        risks = [
            cost - sample_floor(profit + np.exp(-RATE) * values @ (0.5 * lots), jr.ES, 0.95)
            for lots, cost in zip(ORDERS[costs <= 25], costs[costs <= 25])
        ]
        exact = market is MARKET and not later
        assert [order.unhedged_risk, order.risk] == approx(
            [risks[0], min(risks)], abs=1e-8 if exact else 5e-3
        )
        bought += order.quantity.any()
    assert bought


def test_a_problem_at_model_prices_is_optimal_put_for_the_whole_position():
    problem = jr.Problem(STOCK, jr.ES(0.95), jr.Book(200), horizon=1, budget=70)
    found, unit = problem.solve(), jr.optimal_put(STOCK, jr.ES(0.95), horizon=1, budget=0.35)
    assert (found.strike, found.cost, found.risk) == approx((unit.strike, 70, 200 * unit.risk))
    assert problem.replace(budget=None, max_risk=found.risk).solve().cost == approx(70)
    slope = jax.grad(lambda problem: problem.solve().risk)(problem).budget
    assert slope == approx((found.risk - found.unhedged_risk) / 70)
    for changes, words in (({"lot": 100}, "need quotes"), ({"max_risk": 1}, "set the other to None")):
        with pytest.raises(ValueError, match=words):
            problem.replace(**changes).solve()


def test_an_order_is_swept_a_point_at_a_time():
    puts = jr.Puts([80, 90, 45], [0.9, 2.8, 1.5], [0, 0, 1])
    problem = jr.Problem(
        MARKET, jr.ES(0.95), jr.Book([300, 200, 0]), puts, horizon=1, budget=0, lot=100, fresh=MARKET
    )

    def solve(budget, level):
        return problem.replace(budget=budget, measure=jr.ES(level)).solve()

    found = jr.sweep(solve, {"budget": [100.0, 500.0], "level": [0.9, 0.99]}, progress=False)
    for budget, level in itertools.product([100.0, 500.0], [0.9, 0.99]):
        cell, order = found.sel(budget=budget, level=level), solve(budget, level)
        assert (cell.risk.item(), cell.quantity.values.tolist()) == (order.risk, order.quantity.tolist())
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(solve)(100.0, 0.9)
    with pytest.raises(ValueError, match="one problem at a time"):
        solve([100, 500], 0.9)


def test_a_new_market_is_not_measured_on_the_old_ones_scenarios():
    problem = jr.Problem(
        MARKET, jr.ES(0.95), jr.Book([1, 1, 1]), jr.Puts(90, 3), horizon=1, budget=1, fresh=MARKET
    )
    assert problem.replace(budget=2).fresh is not None and problem.replace(market=MARKET).fresh is None


def test_options_keep_their_expiry_under_a_new_horizon():
    problem = jr.Problem(STOCK, jr.ES(0.95), jr.Book(1, jr.Puts(80, 1), 1), jr.Puts(90, 3), horizon=1)
    sooner = problem.replace(horizon=0.5)
    assert sooner.quotes.expiry == sooner.book.options.expiry == 1
    with pytest.raises(ValueError, match="must not be before the horizon"):
        problem.replace(horizon=2)
