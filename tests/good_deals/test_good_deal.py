import jax
import numpy as np
import pytest
from benchmarks.peers import linprog_step

from jaxrisk import (
    ES,
    BernoulliLattice,
    Call,
    Claim,
    GaussianLattice,
    Put,
    Status,
    Stock,
    black_scholes,
    good_deal,
    good_deal_at,
    good_deal_bsde,
    good_deal_driver,
    good_deal_greeks,
    good_deal_limit,
    good_deal_step,
    static_good_deal,
)
from jaxrisk.good_deals.lattices import COINS
from tests.support import approx, differences, sample_floor

CALL = Call(100, 1)


def gaussian(steps, spot=100.0, vol=0.25, corr=0.7):
    return GaussianLattice(Stock(spot, 0.08, vol, 0), Stock(100, 0.06, 0.2, 0), corr, steps)


def bernoulli(steps, spot=1.0):
    return BernoulliLattice(spot, 0.1, (0.3, 0.2), 0.06, (0.1, 0.3), 0.03, steps, 2.0)


@pytest.mark.parametrize(
    ("loadings", "share", "target", "ask", "bid", "hedge"),
    [
        (0.3, 0.01, np.inf, 0.30625, None, 0.4375),
        (0.3, 0.01, 0.5, 0.20625, 0.13333, 0.4375),
        (0.3, 0.4, 0.5, 0.1975, 0.1375, 0.7),
        (0.4, 0.01, 0.5, 0.21111, None, 0.38889),
    ],
)
def test_the_one_step_table(loadings, share, target, ask, bid, hedge):
    found = good_deal(
        BernoulliLattice(1, 0.1, (0.3, 0.5), 0.1, (loadings, 0.5), 0, 1),
        Call(1.2, 1),
        ES(1 - share),
        target=target,
    )
    assert (found.ask, found.bid, found.ask_hedge) == approx((ask, bid or found.bid, hedge), abs=1e-5)


def test_random_steps_match_linprog_with_ties_and_empty_boxes():
    random, empty = np.random.default_rng(0), 0
    for trial in range(150):
        values, excess = np.round(random.normal(size=(2, 9)), trial % 4)
        chances, share, target = (
            random.dirichlet(np.full(9, 3)),
            random.uniform(0.02, 0.6),
            random.uniform(0, 1),
        )
        found = good_deal_step(values, chances, ES(1 - share), target=target, excess=excess)
        expected = [
            -linprog_step(-values, chances, excess, share, target),
            linprog_step(values, chances, excess, share, target),
        ]
        np.testing.assert_allclose([found.bid, found.ask], expected, atol=1e-10)
        if np.isnan(found.ask):
            empty += 1
            assert found.status == Status.MARKET_IS_GOOD_DEAL and found.least_target > target
        else:
            assert np.array([np.ones(9), excess, values]) @ found.ask_measure == approx(
                [1, 0, found.ask], abs=1e-10
            )
    assert 5 < empty < 100


def test_a_whole_tree_matches_linprog_and_the_bsde():
    interval = 1 / 3
    growth = 1 + 0.1 * interval + interval**0.5 * COINS @ (0.3, 0.2)
    excess = 0.06 * interval + interval**0.5 * COINS @ (0.1, 0.3) - np.expm1(0.03 * interval)

    def ask(spot, left):
        if not left:
            return max(1.1 - spot, 0)
        return np.exp(-0.01) * linprog_step(
            [ask(spot * move, left - 1) for move in growth],
            np.full(4, 0.25),
            excess,
            0.3,
            0.5 * interval**0.5,
        )

    terms = (bernoulli(3), Put(1.1, 1), ES(0.7))
    assert good_deal(*terms, target=0.5).ask == approx(ask(1, 3), abs=1e-10)
    assert good_deal_at(*terms, target=0.5, step=1, spot=growth[2]).ask == approx(
        ask(growth[2], 2), abs=1e-10
    )
    solution = good_deal_bsde(*terms, target=0.5)
    assert solution.y[0, 0] == approx(ask(1, 3), abs=1e-10)
    shocks = np.column_stack([COINS, COINS.prod(axis=1)]) * interval**0.5
    later = (
        solution.y[0, 0] * np.exp(0.01)
        - good_deal_driver(*terms, solution.z[0, 0], target=0.5) * interval
        + shocks @ solution.z[0, 0]
    )
    np.testing.assert_allclose(later, [ask(move, 2) for move in growth], atol=1e-10)


@pytest.mark.thorough
def test_the_grid_is_within_its_error_of_the_tree():
    claim = Claim(lambda spot: jax.numpy.abs(spot - 1.1), 1)
    exact, grid = (
        good_deal(bernoulli(60), claim, ES(0.95), target=0.3, method=method) for method in ("tree", "grid")
    )
    assert max(abs(grid.ask - exact.ask), abs(grid.bid - exact.bid)) < grid.error < 0.02 * exact.ask


def test_bounds_widen_with_the_target_inside_the_no_arbitrage_ones():
    found = good_deal(bernoulli(6), Call(1.1, 1), ES(0.9), target=np.array([0.01, 0.2, 0.5, 2, 20, np.inf]))
    assert (
        np.all(np.diff(found.ask[1:]) > 0)
        and np.all(np.diff(found.bid[1:]) < 0)
        and np.all(found.bid[1:] < found.ask[1:])
    )
    assert f"The least target that works is {found.least_target[0]:.4g}" in found.message
    near = good_deal(
        bernoulli(6), Call(1.1, 1), ES(0.9), target=found.least_target[0] * np.array([0.999, *[1.001] * 5])
    )
    assert near.status.tolist()[:2] == [Status.MARKET_IS_GOOD_DEAL, Status.OK]


def test_the_static_bound_is_the_unhedged_raroc_price():
    payoff = np.maximum(
        np.prod(
            [1 + 0.05 + 0.5**0.5 * COINS[np.array(moves)] @ (0.3, 0.2) for moves in np.ndindex(4, 4)], axis=1
        )
        - 1,
        0,
    )
    price = (payoff.mean() - 0.5 * sample_floor(-payoff, ES, 0.75)) / 1.5
    assert static_good_deal(bernoulli(2), Call(1, 1), ES(0.75), target=0.5).ask == approx(
        np.exp(-0.03) * price
    )


@pytest.mark.thorough
def test_the_gaussian_lattice_converges_to_its_limit():
    limit = good_deal_limit(gaussian(1), CALL, ES(0.95), target=0.25)
    assert (limit.bid, limit.ask) == approx((7.5766, 16.7359), abs=1e-4)
    found = [good_deal(gaussian(steps), CALL, ES(0.95), target=0.25) for steps in (250, 1000)]
    errors = np.array([(one.bid / limit.bid - 1, one.ask / limit.ask - 1) for one in found])
    np.testing.assert_allclose(errors[1] / errors[0], 0.5, atol=0.08)
    assert abs(errors[0, 1]) < 0.03 and np.all(np.abs(errors[1]) < 0.03)
    extrapolated = good_deal(gaussian(250), CALL, ES(0.95), target=0.25, extrapolate=True)
    assert (extrapolated.bid, extrapolated.ask) == approx((limit.bid, limit.ask), rel=0.005)


def test_the_bids_distance_from_the_limit_is_the_steps_own():
    """To first order in √Δt, the extremal measure weakens the Sharpe bound and adds its tail's variance."""
    free, tail_mean, tail_square = 1 - 1 / (1 + 0.25 / 250**0.5), 2.062713, 4.392861
    bound = free * 250**0.5 * tail_mean
    tilt = -0.7 * 0.3 - (0.51 * (bound**2 - 0.09)) ** 0.5
    vol = 0.25 * (1 + free * (tail_square - 1) * (tilt / bound) ** 2) ** 0.5
    predicted = black_scholes(Stock(100, 0, vol, 0, -(0.08 + 0.25 * tilt + (vol**2 - 0.25**2) / 2)), CALL)
    assert predicted > 1.04 * 7.5766
    assert good_deal(gaussian(250), CALL, ES(0.95), target=0.25).bid == approx(predicted, rel=0.004)


@pytest.mark.thorough
def test_hedging_with_the_stock_itself_closes_on_black_scholes():
    stock = Stock(100, 0.08, 0.25, 0.03)
    found = [
        good_deal(GaussianLattice(stock, stock, 1, steps), CALL, ES(0.95), target=0.25)
        for steps in (250, 1000)
    ]
    assert found[0].bid < found[1].bid < black_scholes(stock, CALL) < found[1].ask < found[0].ask
    assert found[1].ask - found[1].bid < 0.55 * (found[0].ask - found[0].bid)


@pytest.mark.thorough
def test_the_seller_earns_the_target_at_each_step():
    steps, terms = 4, (gaussian(4), CALL, ES(0.95))
    first, second = np.random.default_rng(0).standard_normal((2, 1_000_000))
    growth, proxy = (
        np.exp(0.02 - 0.125**2 / 2 + 0.125 * first),
        np.exp(0.015 - 0.005 + 0.1 * (0.7 * first + 0.51**0.5 * second)),
    )
    spots = np.geomspace(45, 220, 150)
    table = good_deal_at(*terms, target=0.5, step=np.arange(steps)[:, None], spot=spots)
    for step, place in enumerate((75, 70, 85, 78)):
        owed = (
            np.maximum(spots[place] * growth - 100, 0)
            if step == steps - 1
            else np.interp(spots[place] * growth, spots, table.ask[step + 1])
        )
        profit = (
            float(table.ask[step, place]) + float(table.ask_hedge[step, place]) * 100 * (proxy - 1) - owed
        )
        assert profit.mean() / -sample_floor(profit, ES, 0.95) == approx(0.5 / steps**0.5, abs=0.006)


@pytest.mark.thorough
def test_the_bernoulli_gamma_has_one_peak():
    lattice = BernoulliLattice(np.linspace(0.6, 2, 120), 0.1, (0.3, 0.3), 0.1, (0.2, 0.4), 0, 20)
    gamma = good_deal_greeks(lattice, Call(1.2, 1), ES(0.99), target=0.5).gamma
    assert np.count_nonzero(np.diff(np.sign(np.diff(gamma)))) == 1


@pytest.mark.thorough
def test_greeks_are_smooth_and_near_their_limits():
    def limit(x):
        return good_deal_limit(gaussian(1, *x[:3]), CALL, ES(x[3]), target=x[4]).ask

    found = good_deal_greeks(gaussian(250, np.linspace(90, 110, 9)), CALL, ES(0.95), target=0.25)
    point = np.array([100, 0.25, 0.7, 0.95, 0.25])
    np.testing.assert_allclose(
        [getattr(found, name)[4] for name in ("delta", "vega", "corr", "level", "target")],
        differences(limit, point),
        rtol=0.08,
    )
    assert found.gamma[4] == approx(
        differences(lambda x: differences(limit, x, 1e-3)[0], point, 1e-3)[0], rel=0.03
    )
    np.testing.assert_allclose(
        np.diff(found.delta) / 2.5, (found.gamma[1:] + found.gamma[:-1]) / 2, rtol=5e-3
    )


@pytest.mark.parametrize("option", [Call(1.1, 1), Put(0.9, 1)])
def test_the_static_bounds_shortcut_agrees_with_any_payoffs(option):
    quick, general = (
        static_good_deal(bernoulli(6), each, ES(0.75), target=0.5)
        for each in (option, Claim(lambda spot: option.payoff(spot), 1))
    )
    np.testing.assert_allclose([quick.bid, quick.ask], [general.bid, general.ask], rtol=1e-12)
