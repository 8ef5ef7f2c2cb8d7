"""A dynamic hedge on the user's own paths."""

import jax
import numpy as np
import pytest

import jaxrisk as jr
from tests.support import approx

CALL, MEASURE, KEY = jr.Call(100, 0.25), jr.ES(0.9), jax.random.key(0)


def lognormal_paths(count, seed=0):
    moves = (
        0.02 * 0.05 + 0.2 * 0.05**0.5 * np.random.default_rng(seed).standard_normal((count, 5)) - 0.02 * 0.05
    )
    return 100 * np.exp(np.pad(moves.cumsum(axis=1), [(0, 0), (1, 0)]))


@pytest.mark.slow
def test_the_price_is_the_models_within_an_error_that_counts_the_sample():
    terms = {"key": KEY, "cost": 0.002, "rounds": 40, "paths": 50_000}
    model = jr.dynamic_hedge(jr.Stock(100, 0.03, 0.2, 0.03, 0.01), CALL, MEASURE, steps=5, **terms)
    fits = [
        jr.dynamic_hedge(lognormal_paths(4000, x), CALL, MEASURE, rate=0.03, dividend=0.01, **terms)
        for x in range(6)
    ]
    prices, error = np.array([fit.price for fit in fits]), np.mean([fit.error for fit in fits])
    assert abs(prices.mean() - model.price) < 2 * error and 0.4 < prices.std(ddof=1) / error < 2
    assert error > 3 * model.error and fits[0].holdings(lognormal_paths(3)).shape == (3, 5)


@pytest.mark.slow
def test_the_price_is_measured_on_the_second_half_alone():
    paths = lognormal_paths(4000)
    paths[2000:] = np.linspace(100, 110, 6)
    found = jr.dynamic_hedge(paths, CALL, MEASURE, key=KEY, cost=0.002, rounds=40, paths=50_000, rate=0.03)
    assert found.unhedged_price == approx(10 * np.exp(-0.03 * 0.25))


@pytest.mark.parametrize(
    ("paths", "terms", "message"),
    [
        (lognormal_paths(50), {}, "at least 200"),
        (lognormal_paths(300).T, {}, "a row for each"),
        (lognormal_paths(300)[:, 1:], {}, "must start at today's price"),
        (lognormal_paths(300), {"steps": 9}, "the paths have 5"),
        (-lognormal_paths(300), {}, "must be positive"),
        (jr.Stock(100, 0, 0.2, 0), {"steps": 5, "rate": 0.03}, "a market has its own"),
        (jr.Stock(100, 0, 0.2, 0), {}, "give steps"),
    ],
)
def test_refusals(paths, terms, message):
    with pytest.raises(ValueError, match=message):
        jr.dynamic_hedge(paths, CALL, MEASURE, key=KEY, **terms)
