"""Scenarios from a key, against those from a seed."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrisk as jr
from jaxrisk.fitting.draws import _chi_square
from tests.support import ROOT, approx, assert_slopes

RETURNS = jr.read_history(ROOT / "examples/prices.csv").returns(["ACME", "INDX"])[-1000:]
TERMS = {"spot": [100, 400], "drift": 0.07, "rate": 0.03, "horizon": 10 / 252}


@pytest.mark.parametrize("model", ["lognormal", "t", "garch"])
def test_a_key_draws_the_law_that_a_seed_does(model):
    by_key = jr.simulate_scenarios(RETURNS, model, **TERMS, count=200_000, key=jax.random.key(1)).outcomes
    by_seed = jr.simulate_scenarios(RETURNS, model, **TERMS, count=200_000).outcomes
    assert isinstance(by_key, jax.Array) and by_key.mean(axis=0) == approx(by_seed.mean(axis=0), rel=1e-12)
    for weights in ([1, 0], [0, 1], [4, -1]):
        assert stats.ks_2samp(np.asarray(by_key) @ weights, by_seed @ weights).statistic < 0.007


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
    draws = np.sort(jax.jit(_chi_square, static_argnums=2)(jax.random.key(0), degrees, (200_000,)))
    assert stats.kstest(draws, stats.chi2(degrees).cdf).pvalue > 0.01
    assert [stats.chi2.cdf(draws[199], degrees), stats.chi2.sf(draws[-200], degrees)] == approx(
        [1e-3] * 2, rel=0.25
    )


@pytest.mark.parametrize("draw", [{"seed": 3}, {"key": jax.random.key(3)}])
def test_scenarios_have_slopes_in_the_spot_the_drift_and_the_vol(draw):
    def moments(x):
        terms = TERMS | {"spot": x[0] * np.array([100, 400]), "drift": x[1], "vol": x[2] * np.array([1, 0.5])}
        outcomes = jr.simulate_scenarios(RETURNS, "bootstrap", **terms, count=500, **draw).outcomes
        return outcomes.std(axis=0)

    assert_slopes(moments, [1, 0.07, 0.3])
    market = jr.simulate_scenarios(RETURNS, "lognormal", **TERMS, vol=0.5, **draw)
    assert np.log(np.asarray(market.outcomes)).std(axis=0) == approx([0.5 * (10 / 252) ** 0.5] * 2, rel=0.01)
