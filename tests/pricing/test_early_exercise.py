"""American and Bermudan options, against QuantLib and the published tables."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from benchmarks.option_peers import by_differences, by_fixed_point, heston_model, instrument
from scipy.interpolate import BarycentricInterpolator
from scipy.special import ndtr

import jaxrisk as jr
from tests.support import approx

STOCK, PUT = jr.Stock(100, 0.08, 0.2, 0.03), jr.Put(100, 1)


def random_terms(count, seed=0):
    """Spots, vols, rates, dividends and expiries in whole days."""
    random = np.random.default_rng(seed)
    ranges = (70, 140), (0.08, 0.8), (0, 0.1), (0, 0.08)
    return *(random.uniform(*ends, count) for ends in ranges), random.integers(3, 1800, count) / 365


@pytest.mark.parametrize("kind", [jr.Put, jr.Call])
def test_prices_are_quantlibs_within_the_reported_error(kind):
    spot, vol, rate, dividend, years = terms = random_terms(60)
    found = jr.price(jr.Stock(spot, 0, vol, rate, dividend), jr.American(kind(100, years)))
    truth = [
        by_fixed_point(jr.Stock(s, 0, v, r, q), jr.American(kind(100, t))).NPV()
        for s, v, r, q, t in zip(*terms)
    ]
    misses = np.abs(found.price - np.array(truth))
    # QuantLib itself is up to 1e-6 from the payoff of an option that is exercised today.
    assert np.all(misses <= found.error + 1e-6) and misses.max() < 1e-4 and np.median(found.error) < 2e-4


def test_the_premiums_of_andersen_lake_and_offengenden():
    """Their example of high precision, at the two rates and with the figures that QuantLib's tests quote."""
    stock = jr.Stock(100, 0, 0.25, np.array([0.05, 0.075]), 0.05)
    premium = jr.price(stock, jr.American(PUT)).price - jr.black_scholes(stock, PUT)
    assert np.asarray(premium) == approx([0.1069527028, 0.3671112309], abs=2e-6)


# Longstaff and Schwartz (2001), table 1: a put struck at 40 that can be exercised 50 times a year.
TABLE = {
    1: [[4.478, 7.101], [3.250, 6.148], [2.314, 5.312], [1.617, 4.582], [1.110, 3.948]],
    2: [[4.840, 8.508], [3.745, 7.670], [2.885, 6.920], [2.212, 6.248], [1.690, 5.647]],
}


@pytest.mark.parametrize("years", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_table_of_longstaff_and_schwartz(years):
    stock = jr.Stock(np.arange(36, 45, 2)[:, None], 0, [0.2, 0.4], 0.06)
    dates = np.arange(1, 50 * years + 1) / 50
    misses = np.abs(jr.price(stock, jr.Bermudan(jr.Put(40, years), dates)).price - np.array(TABLE[years]))
    assert misses[:, 0].max() < 1e-3 and misses.max() < (1e-3 if years == 1 else 7e-3)
    if years == 2:  # at a vol of 40% the table is up to 0.006 high, as QuantLib confirms
        claim, stock = (
            jr.Bermudan(jr.Put(40, 2), np.round(365 * dates[:-1]) / 365),
            jr.Stock(44, 0, 0.4, 0.06),
        )
        assert jr.price(stock, claim).price == approx(
            by_differences(stock, claim, 2000, 1500).NPV(), abs=2e-4
        )


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"),
    [
        (jr.Put, -0.01, 0.0),
        (jr.Put, 0.0, -0.02),
        (jr.Put, 0.01, -0.02),
        (jr.Put, -0.005, -0.03),
        (jr.Call, -0.01, 0.0),
        (jr.Call, -0.03, -0.005),
    ],
)
@pytest.mark.slow
def test_negative_rates(kind, rate, dividend):
    stock, claim = jr.Stock(100, 0, 0.1, rate, dividend), jr.American(kind(100, 3))
    found = jr.price(stock, claim)
    coarse, fine = (by_differences(stock, claim, steps, 1500).NPV() for steps in (1000, 2000))
    assert found.price == approx(2 * fine - coarse, abs=2e-4) and found.error < 2e-3
    assert jax.jit(jr.price)(stock, claim).price == approx(found.price, abs=1e-9)


def test_an_option_that_is_exercised_now_or_never():
    assert jr.price(STOCK, jr.American(jr.Put(200, 1))).price == 100
    assert jr.price(STOCK, jr.American(jr.Call(100, 1))).price == approx(
        jr.black_scholes(STOCK, jr.Call(100, 1))
    )
    found = jr.greeks(STOCK, jr.American(jr.Put(200, 1)))
    assert [found.delta, found.gamma, found.vega, found.theta, found.rho] == [-1, 0, 0, 0, 0]


def test_greeks_are_differences_of_quantlibs_prices():
    for terms in zip(*random_terms(4, seed=1)):

        def at(moves=(0, 0, 0, 0, 0), terms=terms):
            spot, vol, rate, dividend, years = np.add(terms, moves)
            return jr.Stock(spot, 0, vol, rate, dividend), jr.American(jr.Put(100, years))

        steps = np.array([0.05, 1e-4, 1e-5, 1e-5, 1 / 365])
        up, down = (
            np.array([by_fixed_point(*at(side * x)).NPV() for x in np.diag(steps)]) for side in (1, -1)
        )
        delta, vega, rho, _, longer = (up - down) / (2 * steps)
        gamma = (up[0] + down[0] - 2 * by_fixed_point(*at()).NPV()) / steps[0] ** 2
        found = jr.greeks(*at())
        ours = [found.delta, found.gamma, found.vega, found.rho, found.theta]
        assert np.array(ours) == approx([delta, gamma, vega, rho, -longer], rel=5e-4, abs=1e-6)


@pytest.mark.slow
def test_the_grid_has_the_integral_equations_greeks():
    """A flat curve sends the same option to the grid."""
    spot, vol, rate, dividend, years = random_terms(12, seed=2)
    claim, curve = jr.American(jr.Put(90, years)), jr.Curve([6.0], np.exp(-6 * rate[:, None]))
    exact, found = (jr.greeks(jr.Stock(spot + 20, 0, vol, x, dividend), claim) for x in (rate, curve))
    assert np.all(np.abs(found.price - exact.price) <= found.error + exact.error)
    for name in ("delta", "gamma", "vega", "theta", "rho"):
        assert np.asarray(getattr(found, name)) == approx(getattr(exact, name), rel=3e-3, abs=1e-6), name


@pytest.mark.parametrize("kind", [jr.Put, jr.Call])
def test_the_boundary_is_where_quantlibs_price_leaves_the_payoff(kind):
    stock, sign = jr.Stock(100, 0, 0.25, 0.05, 0.04), 1 if kind is jr.Call else -1
    levels = jr.exercise_boundary(stock, jr.American(kind(100, 2)), time=[0, 1, 2]).level
    assert levels[2] == approx(125 if kind is jr.Call else 100)
    for level, years in zip(np.asarray(levels), (2, 1)):
        spots = level * (1 - sign * np.array([0.004, 0.008]))
        prices = [
            by_fixed_point(jr.Stock(x, 0, 0.25, 0.05, 0.04), jr.American(kind(100, years))).NPV()
            for x in spots
        ]
        roots = np.sqrt(prices - sign * (spots - 100))  # the excess is a square
        assert spots[0] - roots[0] * np.diff(spots)[0] / np.diff(roots)[0] == approx(level, rel=2e-4)


def boundary_by_iteration(vol, rate, dividend, years, nodes=24):
    """Today's, for a put struck at 1, from Kim's equation: the put is worth its payoff there."""
    roots = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    left, (points, weights) = years * roots[1:, None] ** 4, np.polynomial.legendre.leggauss(100)
    angles = np.pi / 4 * (points + 1)
    times, weights = left * np.sin(angles) ** 2, left * weights * np.pi / 4 * np.sin(2 * angles)
    later = BarycentricInterpolator(roots, np.eye(nodes + 1))(((left - times) / years) ** 0.25)

    def digitals(log_moneyness, time):
        score, half = (log_moneyness + (rate - dividend) * time) / (vol * time**0.5), vol * time**0.5 / 2
        return np.array(
            [np.exp(-rate * time) * ndtr(score - half), np.exp(-dividend * time) * ndtr(score + half)]
        )

    logs = np.full(nodes + 1, np.log(min(1, rate / dividend)))
    for _ in range(300):
        flows = np.sum(weights * digitals(logs[1:, None] - later @ logs, times), axis=-1)
        cash, asset = digitals(logs[1:], left[:, 0]) + np.array([[rate], [dividend]]) * flows
        logs[1:] = np.log(cash / asset)
    return np.exp(logs[-1])


def test_the_boundarys_error_covers_the_truth():
    _, vol, rate, dividend, years = random_terms(12, seed=1)
    found = jr.exercise_boundary(jr.Stock(1, 0, vol, rate, dividend), jr.American(jr.Put(1, years)))
    truth = np.vectorize(boundary_by_iteration)(vol, rate, dividend, years)
    assert np.all(np.abs(found.level - truth) < found.error) and np.all(found.error < 5e-4 * truth)


def test_implied_vols_from_quantlibs_prices():
    spot, vol, rate, dividend, years = terms = random_terms(30, seed=3)
    prices = np.array(
        [
            by_fixed_point(jr.Stock(s, 0, v, r, q), jr.American(jr.Put(100, t))).NPV()
            for s, v, r, q, t in zip(*terms)
        ]
    )
    found = jr.implied_vol(jr.American(jr.Put(100, years)), prices, spot=spot, rate=rate, dividend=dividend)
    free = prices > np.maximum(100 - spot, 0) + 1e-3
    assert np.asarray(found.vol)[free] == approx(vol[free], abs=2e-5) and free.sum() > 20
    for price in (49.0, 50.0, 200.0):
        found = jr.implied_vol(
            jr.American(jr.Put(100, np.ones(30))),
            np.full(30, price),
            spot=np.full(30, 50),
            rate=rate,
            dividend=dividend,
        )
        assert np.all(found.status[rate > dividend] == jr.Status.UNREACHABLE)


@pytest.mark.slow
def test_regression_on_hestons_paths_covers_quantlibs_grid():
    market, claim = (
        jr.Heston(100, 0, 0.05, v0=0.04, kappa=1.5, theta=0.06, xi=0.6, rho=-0.7),
        jr.American(jr.Put(105, 1)),
    )
    coarse, fine = (
        instrument(claim, ql.FdHestonVanillaEngine(heston_model(market), x, 200, 60, 2)).NPV()
        for x in (100, 200)
    )
    found = jr.price(market, claim)
    assert abs(found.price - (2 * fine - coarse)) < found.error < 0.08
    assert jr.price(market, claim, key=jax.random.key(1)).price != found.price


def test_bad_terms_are_refused():
    with pytest.raises(ValueError, match="must be a Call or Put"):
        jr.American(jr.Digital(100, 1))
    for dates in ([0.5, 0.25], [0.5, 2]):
        with pytest.raises(ValueError, match="must rise, and end by the expiry"):
            jr.Bermudan(PUT, dates)
    with pytest.raises(ValueError, match="between two prices"):
        jr.exercise_boundary(jr.Stock(100, 0, 0.1, -0.005, -0.03), jr.American(PUT))
    with pytest.raises(ValueError, match="neither early exercise"):
        jr.dynamic_hedge(STOCK, jr.American(PUT), jr.ES(0.9), steps=2, key=jax.random.key(0))
    assert np.isnan(jax.jit(lambda vol: jr.price(jr.Stock(100, 0, vol, 0.03), jr.American(PUT)).price)(20.0))
