"""No hedge on a fine grid beats the best one, where there are many peaks."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk as jr
from tests.errors.truths import each

pytestmark = pytest.mark.thorough


def trades(count, size):
    random = np.random.default_rng(size)
    drift, vol, price, target, share = random.uniform(
        [-0.05, 0.1, 0, 0.02, -2.3], [0.15, 0.5, 15, 1.5, -0.35], (count, 5)
    ).T
    prices = 100 * np.exp(drift[:, None] + 0.7 * vol[:, None] * random.standard_t(5, (count, size)))
    strikes, calls = np.sort(random.uniform(70, 140, (count, 3))), random.choice([-2, -1, 1, 2.0], (count, 3))
    return prices, drift, vol, strikes, calls, price, target, 10**share


def best(market, strikes, calls, price, target, share):
    terms = market, jr.Spread(strikes, calls, np.zeros(3), 1), jr.VaR(1 - share)
    return jr.max_raroc(*terms, price=price).raroc, jr.raroc_quote(*terms, target=target).ask


def assert_unbeaten(found, mean, risk, price, target):
    """Mean and risk are before the premium, at each ratio."""
    raroc = np.where(risk > price, (mean + price) / (risk - price), np.sign(mean + price) * np.inf)
    assert np.arctan(found[0]) >= np.arctan(raroc.max()) - 1e-5
    assert found[1] <= np.min(target * risk - mean) / (1 + target) + 1e-4


def ratios(calls):
    slopes = jnp.append(0, jnp.cumsum(calls))
    return jnp.linspace(slopes.min(), slopes.max(), 801)


def test_var_of_a_spread_on_a_sample():
    cases = trades(150, 200)

    def solve(prices, drift, vol, *trade):
        market = jr.MarketLaws(jr.Empirical(prices), jr.Lognormal.with_mean(100.0, 0.2), 0, horizon=1)
        return best(market, *trade), ratios(trade[1])

    answers, grids = each(solve, *cases)
    for found, grid, prices, _, _, strikes, calls, price, target, share in zip(
        np.transpose(answers), grids, *cases
    ):
        profits = grid[:, None] * (prices - 100) - np.maximum(prices[:, None] - strikes, 0) @ calls
        rank = int(share * prices.size)
        assert_unbeaten(found, profits.mean(axis=1), -np.partition(profits, rank)[:, rank], price, target)


def test_var_of_a_spread_on_a_stock():
    cases = trades(150, 1)[1:]

    def solve(drift, vol, strikes, calls, price, target, share):
        stock, option = jr.Stock(100, drift, vol, 0), jr.Spread(strikes, calls, np.zeros(3), 1)
        grid = jr.hedged_raroc(stock, option, jr.VaR(1 - share), price=0, ratio=ratios(calls))
        return best(stock, strikes, calls, price, target, share), grid

    answers, grid = each(solve, *cases)
    for terms in zip(np.transpose(answers), grid.mean, grid.risk, cases[4], cases[5]):
        assert_unbeaten(*terms)


@pytest.mark.parametrize("drifts", [(-0.05, 0.3), (0.2, 0.3)], ids=["any", "steep"])
def test_the_best_surplus(drifts):
    drift, vol, strike, years, part, success = (
        np.random.default_rng(0)
        .uniform(
            [drifts[0], 0.08, 70, 0.1, 0.05, 0.02],
            [drifts[1], 0.6 if drifts[0] < 0 else 0.12, 140, 3, 0.99, 0.97],
            (300, 6),
        )
        .T
    )
    terms = jr.Stock(100, drift, vol, 0.02), jr.Call(strike, years)
    capital = part * np.asarray(jr.black_scholes(*terms))
    found = jr.best_surplus(*terms, capital=capital, success=success)
    grid = jr.continuous_raroc(*terms, capital=capital, surplus=np.geomspace(1e-5, 1e4, 400)[:, None])
    most = np.where(grid.success >= success, grid.raroc, -np.inf).max(axis=0)
    reachable = most > -np.inf
    assert reachable.mean() > 0.5 and np.all(found.success[reachable] >= success[reachable] - 1e-7)
    np.testing.assert_array_less(np.arctan(most[reachable]) - 1e-8, np.arctan(found.raroc[reachable]))


@pytest.mark.parametrize("measure", [jr.VaR, jr.ES])
@pytest.mark.parametrize("legs", [1, 3])
def test_risk_is_continuous_where_a_piece_turns_flat(measure, legs):
    """Moving the ratio moves each outcome by as much times the stock's gain, which is under 1,000."""
    _, drift, vol, strikes, calls, _, _, share = trades(100, 2)
    moves = np.append(0, np.outer([-1, 1], np.geomspace(1e-18, 1e-5, 40)))

    def solve(drift, vol, strikes, calls, share):
        stock, option = jr.Stock(100, drift, vol, 0), jr.Spread(strikes, calls, np.zeros(legs), 1)
        ratio = jnp.append(0, jnp.cumsum(calls))[:, None] + moves
        return jr.hedged_raroc(stock, option, measure(1 - share), price=0, ratio=ratio).risk

    risk = np.asarray(each(solve, drift, vol, strikes[:, :legs], calls[:, :legs], share))
    assert np.all(np.abs(risk - risk[..., :1]) <= 1000 * np.abs(moves) + 1e-9)
