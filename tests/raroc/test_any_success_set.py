"""Continuous hedges of puts and spreads, against Neyman and Pearson's rule on a fine grid."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr

import jaxrisk as jr
from tests.support import approx

PUT, CALL = jr.Put(100, 1), jr.Call(100, 1)
OPTIONS = [PUT, CALL - jr.Call(120, 1), CALL + PUT]


def by_ranking(drift, option, capital, surplus):
    """Buy the cells with the most real chance for their price, until the capital is spent."""
    edges = np.linspace(-2, 2, 400_001)
    prices = 100 * np.exp((edges[1:] + edges[:-1]) / 2)
    real, priced = (np.diff(ndtr((edges - growth + 0.02) / 0.2)) for growth in (drift, 0.02))
    payoff = np.asarray(option.payoff(prices))
    merit = prices ** ((drift - 0.02) / 0.04) / (payoff + surplus * prices)
    order = np.argsort(-merit)
    won = np.zeros(prices.size, bool)
    won[order] = np.exp(-0.02) * np.cumsum((priced * (payoff + surplus * prices))[order]) <= capital
    return (
        surplus * real[won] @ prices[won] / (real[~won] @ payoff[~won]) - 1,
        real[won].sum(),
        merit[won].min(),
    )


@pytest.mark.parametrize(
    "option", [PUT, *(pytest.param(x, marks=pytest.mark.thorough) for x in (CALL, *OPTIONS[1:]))]
)
def test_the_set_is_the_best_that_the_capital_buys(option):
    for drift in (-0.03, 0.04, 0.12):
        for capital, surplus in ((4, 0.02), (5, 0.1), (1, 0.05)):
            found = jr.continuous_raroc(
                jr.Stock(100, drift, 0.2, 0.02), option, capital=capital, surplus=surplus
            )
            assert (found.raroc, found.success, found.multiplier) == approx(
                by_ranking(drift, option, capital, surplus), rel=2e-3
            )


@pytest.mark.thorough
@pytest.mark.parametrize("drift", [0.02, 0.06, 0.12])
def test_a_call_written_as_a_spread_has_the_calls_hedge(drift):
    stock = jr.Stock(100, drift, 0.2, 0.02)
    ours, theirs = (
        jr.continuous_raroc(stock, x, capital=np.array([1, 7.0]), surplus=0.05) for x in (1 * CALL, CALL)
    )
    for name in ("raroc", "success", "low", "high", "multiplier"):
        assert np.asarray(getattr(ours, name)) == approx(np.asarray(getattr(theirs, name)), rel=1e-5), name


@pytest.mark.thorough
def test_the_inverses_and_the_replica_of_a_spread():
    stock, spread = jr.Stock(100, 0.04, 0.2, 0.02), OPTIONS[1]
    hedge = jr.capital_for_raroc(stock, spread, surplus=0.02, target=0.2)
    assert by_ranking(0.04, spread, hedge.capital, 0.02)[0] == approx(0.2, abs=2e-3)
    assert jr.replicate(stock, spread, hedge, time=0, spot=100).value == approx(hedge.capital)
    assert jr.simulate_replication(stock, spread, hedge, steps=400, key=jax.random.key(0)).hedging_error < 1.2


@pytest.mark.thorough
@pytest.mark.parametrize(("option", "drift"), [(CALL, 0.04), (CALL, 0.12), (PUT, 0.04)])
def test_the_best_surplus_keeps_to_its_limit(option, drift):
    stock = jr.Stock(100, drift, 0.2, 0.02)
    for limit in (0.01, 1.0):
        best = jr.best_surplus(stock, option, capital=6, success=0.5, max_surplus=limit)
        scan = jr.continuous_raroc(stock, option, capital=6, surplus=np.geomspace(1e-4, limit, 200))
        assert best.surplus <= limit * (1 + 1e-6) and best.success >= 0.5 - 1e-6
        assert best.raroc >= np.max(np.where(scan.success >= 0.5, scan.raroc, -1)) - 1e-6


def test_a_payoff_that_can_be_negative_is_refused():
    with pytest.raises(ValueError, match="never negative"):
        jr.continuous_raroc(jr.Stock(100, 0.04, 0.2, 0.02), CALL - PUT, capital=5, surplus=0.02)
