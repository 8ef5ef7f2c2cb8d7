import jax
import numpy as np
import pytest

from jaxrisk import (
    Call,
    Spread,
    Status,
    Stock,
    best_surplus,
    capital_for_raroc,
    continuous_raroc,
    replicate,
    simulate_replication,
)
from tests.support import approx, assert_slopes, reference, stratified

CALL = Call(100, 1)


def solve(drift, surplus, capital=7.0):
    return continuous_raroc(Stock(100, drift, 0.2, 0.02), CALL, capital=capital, surplus=surplus)


def test_the_reference():
    table = reference("continuous_raroc")
    for drift, surplus, raroc, success in zip(
        *(table[name] for name in ("drift", "surplus", "raroc", "success"))
    ):
        found = solve(drift, surplus)
        assert (found.raroc, found.success) == approx((raroc, success), abs=1e-8)


@pytest.mark.parametrize("drift", [0.0, 0.04, 0.06, 0.1, 0.15])
@pytest.mark.parametrize("surplus", [0.0, 0.05, 0.6])
def test_the_set_is_that_of_a_greedy_knapsack(drift, surplus):
    prices = stratified(100 * np.exp(drift), 0.2)
    power, call = (drift - 0.02) / 0.04, np.maximum(prices - 100, 0)
    cost = np.exp(-0.02) * (call + surplus * prices) * prices**-power / np.sum(prices**-power)
    order = np.argsort(cost * (1 + 1e-9 * prices))
    won = np.isin(np.arange(prices.size), order[np.cumsum(cost[order]) <= 7])
    found = solve(drift, surplus)
    assert found.success == approx(won.mean(), abs=2e-4)
    assert found.raroc == approx(surplus * prices[won].sum() / call[~won].sum() - 1, abs=3e-3)


def test_enough_capital_is_riskless():
    assert (solve(0.1, 0.02, 12.0).raroc, solve(0.1, 0.02, 12.0).success) == (np.inf, 1)


@pytest.mark.thorough
@pytest.mark.parametrize("drift", [0.04, 0.1])
def test_the_inverse_problems(drift):
    stock = Stock(100, drift, 0.2, 0.02)
    for target in (-0.5, 0.0, 2.0):
        capital = capital_for_raroc(stock, CALL, surplus=0.1, target=target).capital
        assert solve(drift, 0.1, capital).raroc == approx(target, abs=1e-8)
    best, grid = (
        best_surplus(stock, CALL, capital=7, success=0.4),
        [solve(drift, surplus) for surplus in np.geomspace(0.005, 1, 200)],
    )
    assert best.success >= 0.4 - 1e-9
    assert 0 <= best.raroc - max(one.raroc for one in grid if one.success >= 0.4) < 5e-3
    assert best_surplus(stock, CALL, capital=1, success=0.99).status == Status.UNREACHABLE


@pytest.mark.thorough
def test_gradients():
    assert_slopes(
        lambda x: continuous_raroc(Stock(*x[:4]), CALL, capital=x[4], surplus=x[5]).raroc,
        [100, 0.1, 0.2, 0.02, 7, 0.1],
    )


@pytest.mark.thorough
@pytest.mark.parametrize("drift", [0.04, 0.1], ids=["one interval", "two intervals"])
def test_rebalancing_replicates_the_claim(drift):
    stock, hedge = Stock(100, drift, 0.2, 0.02), solve(drift, 0.02)
    assert replicate(stock, CALL, hedge, time=0, spot=100).value == approx(7)
    coarse, fine = (
        simulate_replication(stock, CALL, hedge, steps=steps, key=jax.random.key(0), paths=100_000)
        for steps in (4, 150)
    )
    assert fine.hedging_error < coarse.hedging_error / 3
    assert abs(fine.raroc - hedge.raroc) < min(abs(coarse.raroc - hedge.raroc), 0.015)


def best_at(vol, option, drift, **terms):
    return best_surplus(Stock(100, np.array(drift), vol, 0.02), option, **terms).surplus


@pytest.mark.slow
def test_the_best_surplus_moves_with_whatever_holds_it():
    """A limit, the chance of success, a smooth peak, and a kink where the first interval closes."""
    drift, vol, strike, years, capital, success, limit = np.array(
        [
            [0.27, 0.13, 130, 1.67, 0.22, 0.42, 0.02],
            [0.26, 0.15, 73, 0.15, 22, 0.89, 1.3],
            [0.205, 0.296, 111.52, 2.124, 14.254, 0.796, 0.089],
            [0.29, 0.24, 95.12, 2.3, 18.09, 0.73, 10.79],
        ]
    ).T
    terms = {"capital": capital, "success": success, "max_surplus": limit}
    call = Call(strike, years)
    _, slope = jax.jvp(lambda vol: best_at(vol, call, drift, **terms), (vol,), (np.ones(4),))
    up, down = (best_at(vol + step, call, drift, **terms) for step in (1e-4, -1e-4))
    assert np.array(slope) == approx(np.array(up - down) / 2e-4, rel=2e-3)
    found = best_surplus(Stock(100, drift, vol, 0.02), call, **terms)
    assert (found.surplus[0], found.success[1], found.high[3]) == approx((0.02, 0.89, strike[3]), rel=1e-5)
    assert found.success[2] > success[2] + 0.01 and found.high[2] > 1.001 * strike[2]


@pytest.mark.thorough
def test_a_straddles_best_surplus_has_no_derivative_at_a_kink():
    straddle, terms = Spread([104], [1], [1], 1.33), {"capital": 23.44, "success": 0.1, "max_surplus": 2.6}
    surplus, slope = jax.jvp(lambda vol: best_at(vol, straddle, 0.3, **terms), (0.29,), (1.0,))
    assert 0.2 < surplus < 0.5 and np.isnan(slope)
