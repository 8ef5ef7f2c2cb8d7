"""An order's gap covers its distance from the best."""

import itertools

import numpy as np
from benchmarks.peers import rockafellar_uryasev

import jaxrisk as jr


def books(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        shocks = random.standard_t(4, (200, 3)) @ random.normal(0.05, 0.1, (3, 2))
        market = jr.Scenarios([100, 100], 100 * np.exp(shocks), 0, horizon=1)
        strike, asset = random.uniform(60, 120, 4), np.array([0, 0, 1, 1])
        payoffs = np.maximum(strike - market.outcomes[:, asset], 0)
        puts = jr.Puts(strike, payoffs.mean(axis=0) * random.uniform(0.8, 3, 4) + 0.01, asset)
        yield market, puts, payoffs, random.integers(1, 5, 2).astype(float), 10 ** random.uniform(-2, 2.5)


def test_fractions_against_the_full_linear_program():
    for market, puts, _, shares, budget in books(200):
        order = jr.listed_puts(market, jr.ES(0.95), puts, shares=shares, horizon=1, budget=budget)
        assert -1e-7 <= order.risk - rockafellar_uryasev(market, puts, shares, budget) <= order.gap + 1e-7


def test_whole_contracts_against_every_order():
    every = np.array(list(itertools.product(range(5), repeat=4)))
    for market, puts, payoffs, shares, budget in books(200):
        order = jr.listed_puts(market, jr.ES(0.95), puts, shares=shares, horizon=1, budget=budget, lot=1)
        allowed = every[
            (every @ puts.ask <= budget) & np.all(every.reshape(-1, 2, 2).sum(axis=2) <= shares, axis=1)
        ]
        floors = np.sort(market.outcomes @ shares + allowed @ payoffs.T)[:, :10].mean(axis=1)
        assert (
            -1e-9 <= order.risk - np.min(allowed @ puts.ask + 100 * shares.sum() - floors) <= order.gap + 1e-7
        )
