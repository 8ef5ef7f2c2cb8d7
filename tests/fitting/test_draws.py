"""Scenarios under each model, against the same law drawn in NumPy."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrisk as jr
from jaxrisk.fitting.draws import _DEGREES, _best_degrees, _day_variances, _scales
from tests.support import ROOT, approx, assert_slopes

RETURNS = jr.read_history(ROOT / "examples/prices.csv").returns(["ACME", "INDX"])[-1000:]
TERMS = {"spot": [100, 400], "drift": 0.07, "rate": 0.03, "horizon": 10 / 252}


def in_numpy(model, count, days=10):
    """Log returns, a day at a time."""
    random, covariance = np.random.default_rng(0), np.cov(RETURNS.T)
    total = np.zeros((count, 2))
    if model == "garch":
        fit = jax.device_get(jr.fit_garch(RETURNS.T))
        residuals, variance = fit.residuals.T - fit.residuals.mean(axis=1), fit.next_variance
        for _ in range(days):
            total += (shock := np.sqrt(variance) * random.choice(residuals, count))
            variance = fit.omega + (fit.alpha + fit.gamma * (shock < 0)) * shock**2 + fit.beta * variance
        return total
    degrees = _DEGREES[_best_degrees(RETURNS, np.corrcoef(RETURNS.T))] if model == "t" else np.inf
    law = stats.multivariate_t(shape=covariance * (1 - 2 / degrees), df=degrees)
    return sum(law.rvs(count, random) for _ in range(days))


@pytest.mark.parametrize("model", ["lognormal", "t", "garch"])
def test_each_model_draws_its_law(model):
    found = np.asarray(jr.simulate_scenarios(RETURNS, model, **TERMS, count=200_000, seed=1).outcomes)
    means, growth = np.array([100, 400]) * np.exp(0.07 * 10 / 252), np.exp(in_numpy(model, 200_000))
    assert found.mean(axis=0) == approx(means, rel=1e-12)
    for weights in ([1, 0], [0, 1], [4, -1]):
        assert (
            stats.ks_2samp(found @ weights, growth / growth.mean(axis=0) * means @ weights).statistic < 0.007
        )
    by_key = jr.simulate_scenarios(RETURNS, model, **TERMS, count=200_000, key=jax.random.key(1)).outcomes
    assert np.array_equal(by_key, found)


def test_a_key_draws_each_block_of_the_history_equally_often():
    outcomes = jr.simulate_scenarios(RETURNS, "bootstrap", **TERMS, key=jax.random.key(1)).outcomes
    logs, counts = np.unique(np.log(np.asarray(outcomes[:, 0])).round(10), return_counts=True)
    blocks, repeats = np.unique(
        sum(np.roll(RETURNS[:, 0], x) for x in range(10)).round(10), return_counts=True
    )
    assert (
        logs - logs[0] == approx(blocks - blocks[0], abs=1e-9)
        and stats.chisquare(counts, 50 * repeats).pvalue > 0.01
    )


@pytest.mark.parametrize("degrees", [3.0, 100.0])
def test_the_chi_square_draws_have_their_law_in_both_tails(degrees):
    scales = np.asarray(_scales(jax.random.key(0), 200_000, _day_variances(degrees), np.asarray(1)))
    draws = np.sort((degrees - 2) / scales[:, 0] ** 2)
    assert stats.kstest(draws, stats.chi2(degrees).cdf).pvalue > 0.01
    assert [stats.chi2.cdf(draws[199], degrees), stats.chi2.sf(draws[-200], degrees)] == approx(
        [1e-3] * 2, rel=0.25
    )


def test_scenarios_have_slopes_in_the_spot_the_drift_and_the_vol():
    def moments(x):
        terms = TERMS | {"spot": x[0] * np.array([100, 400]), "drift": x[1], "vol": x[2] * np.array([1, 0.5])}
        outcomes = jr.simulate_scenarios(RETURNS, "bootstrap", **terms, count=500).outcomes
        return outcomes.std(axis=0)

    assert_slopes(moments, [1, 0.07, 0.3])
    market = jr.simulate_scenarios(RETURNS, "lognormal", **TERMS, vol=0.5)
    assert np.log(np.asarray(market.outcomes)).std(axis=0) == approx([0.5 * (10 / 252) ** 0.5] * 2, rel=0.01)


@pytest.mark.slow
def test_student_scenarios_of_traced_returns_are_the_same():
    def outcomes(returns):
        return jr.simulate_scenarios(returns, "t", **TERMS, count=500).outcomes

    assert jax.jit(outcomes)(RETURNS) == approx(np.asarray(outcomes(RETURNS)), rel=1e-9)
