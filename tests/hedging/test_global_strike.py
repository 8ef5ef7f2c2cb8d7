"""The best strike is the best of all peaks, by brute force over strikes."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from tests.support import ROOT, approx, black_put


def ssvi_put(strike, variance, rho, phi):
    k = phi * np.log(strike / 100)
    return black_put(
        100, strike, np.sqrt(variance / 2 * (1 + rho * k + np.sqrt((k + rho) ** 2 + 1 - rho**2)))
    )


def test_the_higher_of_two_close_peaks():
    outcomes = np.loadtxt(ROOT / "tests/inputs/thirty_outcomes.csv", skiprows=1)
    market = jr.MarketLaws(jr.Empirical(outcomes), jr.Smile.ssvi(100, 0.05, -0.72284, 2.99169), 0, horizon=1)
    assert jr.optimal_put(market, jr.ES(0.741158), horizon=1, budget=0.462738).strike == approx(
        73.01, abs=0.005
    )


@pytest.mark.thorough
def test_a_limit_that_is_met_only_between_two_scanned_strikes():
    terms = jr.Stock(100, 0.15, 0.2, 0.03), jr.ProportionalHazard(0.7)
    strikes = np.linspace(40, 140, 20_001)
    gains = (
        np.cumsum(ndtr((np.log((fine := np.arange(0.00025, 140, 0.0005)) / 100) - 0.13) / 0.2) ** 0.7) / 2000
    )
    payoffs = black_put(100 * np.exp(0.03), strikes, 0.2)
    benefit = np.exp(-0.03) * np.max(np.interp(strikes, fine + 0.00025, gains) - payoffs)
    least = jr.optimal_put(*terms, horizon=1, budget=1).unhedged_risk - benefit
    found = jr.least_budget(*terms, horizon=1, max_risk=np.array([-5.82839, least + 1e-7, least - 1e-7]))
    assert found.status.tolist() == [jr.Status.OK, jr.Status.OK, jr.Status.UNREACHABLE]
    assert (least, found.risk[0]) == approx((-5.82859, -5.82839), abs=1e-5)


def assert_optimal(solve, cases, curves):
    """`curves(case, strikes)` gives one put's price and gain. The rate is zero."""
    random = np.random.default_rng(0)
    strikes, truths = np.geomspace(8, 400, 12_000), []
    for case in zip(*cases):
        price, gain = curves(case, strikes)
        budget, benefit = 10 ** random.uniform(-2, 1.3), gain - price
        needed = max(benefit.max(), 1e-3) * random.choice([random.uniform(0.02, 1), 0.9999, 1.01])
        cost = np.min(needed * price[benefit >= needed] / benefit[benefit >= needed], initial=np.inf)
        truths.append((budget, needed, np.max(np.minimum(1, budget / price) * benefit).clip(0), cost))
    budget, needed, most, cost = np.transpose(truths)

    def both(budget, needed, *case):
        best = jr.optimal_put(*solve(*case), horizon=1, budget=budget)
        return best, jr.least_budget(*solve(*case), horizon=1, max_risk=best.unhedged_risk - needed)

    best, cheapest = jax.device_get(jax.jit(jax.vmap(both))(budget, needed, *cases))
    assert np.all(best.cost <= budget * (1 + 1e-9)) and np.all(best.ratio <= 1 + 1e-12)
    np.testing.assert_array_less(most * (1 - 1e-7) - 1e-9, best.unhedged_risk - best.risk)
    np.testing.assert_array_equal(cheapest.status, np.where(cost < np.inf, 0, jr.Status.UNREACHABLE))
    for row in np.flatnonzero(cost < np.inf):
        assert cheapest.cost[row] <= cost[row] * (1 + 1e-6) and cheapest.ratio[row] <= 1 + 1e-9
        for hedge, benefit in ((best, (best.unhedged_risk - best.risk)[row]), (cheapest, needed[row])):
            price, gain = curves([x[row] for x in cases], hedge.strike[[row]])
            assert hedge.ratio[row] * (gain - price)[0] == approx(benefit, rel=1e-6, abs=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("size", [30, 600])
def test_samples_under_a_smile(size):
    random, count = np.random.default_rng(size), 200
    outcomes = np.sort(
        100 * np.exp(random.uniform(0.1, 0.25, (count, 1)) * random.standard_t(5, (count, size)))
    )
    shapes = random.uniform([0.02, -0.8, 0.5, 0.3], [0.08, 0.2, 3, 0.97], (count, 4)).T

    def solve(outcomes, variance, rho, phi, level):
        return jr.MarketLaws(
            jr.Empirical(outcomes), jr.Smile.ssvi(100, variance, rho, phi), 0, horizon=1
        ), jr.ES(level)

    def curves(case, strikes):
        outcomes, *smile, level = case
        weights = np.diff(np.minimum(np.arange(size + 1) / size / (1 - level), 1))
        below = np.searchsorted(outcomes, strikes)
        mass, mean = (np.append(0, np.cumsum(x))[below] for x in (weights, weights * outcomes))
        return ssvi_put(strikes, *smile), strikes * mass - mean

    assert_optimal(solve, (outcomes, *shapes), curves)


@pytest.mark.thorough
def test_a_staircase_of_distortions():
    """A mixture of VaRs has a peak for each, and any may be the highest."""
    random, count = np.random.default_rng(1), 200
    shares, weights = random.uniform(0.002, 0.8, (count, 4)), random.dirichlet(np.ones(4), count)
    drift, vol = random.uniform([-0.05, 0.1], [0.15, 0.4], (count, 2)).T

    def solve(shares, weights, drift, vol):
        stairs = jr.Distortion(lambda u: (u[..., None] >= shares) @ weights, shares)
        return jr.Stock(100, drift, vol, 0), stairs

    def curves(case, strikes):
        shares, weights, drift, vol = case
        quantiles = 100 * np.exp(drift + vol * (ndtri(shares) - vol / 2))
        return black_put(100, strikes, vol), np.maximum(strikes[:, None] - quantiles, 0) @ weights

    assert_optimal(solve, (shares, weights, drift, vol), curves)
