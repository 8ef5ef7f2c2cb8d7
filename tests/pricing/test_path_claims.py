"""Barriers, lookbacks and Asian options, against QuantLib and plain simulation."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from benchmarks.option_peers import black_process, heston_model, instrument, payoff
from benchmarks.peers import quantlib_day

import jaxrisk as jr
from tests.support import approx

KINDS = "down-and-out", "down-and-in", "up-and-out", "up-and-in"
STOCK = jr.Stock(100, 0.08, 0.25, 0.04, 0.01)
CALM = jr.Merton(
    100, 0.08, 0.25, 0.04, intensity=0, jump_mean=0, jump_vol=0.1, dividend=0.01
)  # the same, simulated
ON_A_CURVE = jr.Stock(100, 0.08, 0.25, jr.Curve.from_zero_rates([5], [0.04]), 0.01)  # and on the grid
GREEKS = "delta", "gamma", "vega", "theta", "rho"


def analytic(stock, claim):
    return instrument(claim, ql.AnalyticBarrierEngine(black_process(stock))).NPV()


@pytest.mark.parametrize("kind", KINDS)
def test_barriers_on_a_random_grid(kind):
    random, side = np.random.default_rng(0), -1 if kind.startswith("down") else 1
    vol, rate, strike, away = (
        random.uniform(*ends, 40) for ends in [(0.05, 0.7), (-0.01, 0.1), (70, 130), (0, 0.6)]
    )
    years, level = random.integers(5, 1500, 40) / 365, 100 * np.exp(side * away**2)
    found = jr.price(jr.Stock(100, 0, vol, rate, 0.02), jr.Barrier(jr.Put(strike, years), level, kind))
    rows = zip(vol, rate, strike, years, level)
    truth = [
        analytic(jr.Stock(100, 0, v, r, 0.02), jr.Barrier(jr.Put(k, t), b, kind)) for v, r, k, t, b in rows
    ]
    assert np.all(np.abs(found.price - np.array(truth)) <= found.error + 1e-11) and found.error.max() < 1e-6


@pytest.mark.parametrize(
    "market", [STOCK, *(pytest.param(x, marks=pytest.mark.slow) for x in (ON_A_CURVE, CALM))]
)
def test_greeks_a_tenth_of_a_percent_from_the_barrier(market):
    def at(spot=0.0, vol=0.0, rate=0.0, days=0):
        claim = jr.Barrier(jr.Call(90, 1 + days / 365), 100.1, "up-and-out")
        return analytic(jr.Stock(100 + spot, 0, 0.25 + vol, 0.04 + rate, 0.01), claim)

    truth = [
        (at(spot=0.01) - at(spot=-0.01)) / 0.02,
        (at(spot=0.01) + at(spot=-0.01) - 2 * at()) / 1e-4,
        (at(vol=1e-5) - at(vol=-1e-5)) / 2e-5,
        (at(days=-1) - at(days=1)) * 365 / 2,
        (at(rate=1e-5) - at(rate=-1e-5)) / 2e-5,
    ]
    found = jr.greeks(market, jr.Barrier(jr.Call(90, 1), 100.1, "up-and-out"))
    for name, expected in zip(GREEKS, truth):
        slack = getattr(found, f"{name}_error") if market is CALM else 1e-3 * abs(expected)
        assert abs(getattr(found, name) - expected) <= slack, name
    assert found.delta == approx(truth[0], rel=0.15)


@pytest.mark.parametrize(
    "market", [STOCK, *(pytest.param(x, marks=pytest.mark.slow) for x in (ON_A_CURVE, CALM))]
)
def test_a_barrier_that_is_already_touched(market):
    call = jr.Call(100, 1)
    dead, alive = (jr.price(market, jr.Barrier(call, 105, kind)).price for kind in KINDS[:2])
    assert dead == approx(0, abs=1e-9) and alive == approx(jr.black_scholes(STOCK, call), rel=1e-4)


@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize(("strike", "seen"), [(None, 0), (None, 8), (95, 0), (105, 8)])
def test_lookbacks(call, strike, seen):
    claim = jr.Lookback(strike, 2, call=call)
    extreme, kind = 100 + seen * claim.side, ql.Option.Call if call else ql.Option.Put
    exercise = ql.EuropeanExercise(quantlib_day(2))
    if strike is None:
        peer = ql.ContinuousFloatingLookbackOption(extreme, ql.FloatingTypePayoff(kind), exercise)
        peer.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(black_process(STOCK)))
    else:
        peer = ql.ContinuousFixedLookbackOption(extreme, ql.PlainVanillaPayoff(kind, strike), exercise)
        peer.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(black_process(STOCK)))
    assert jr.price(STOCK, jr.Lookback(strike, 2, call=call, extreme=extreme)).price == approx(
        peer.NPV(), abs=1e-9
    )


@pytest.mark.parametrize(
    "claim",
    [jr.Lookback(None, 1, call=False), pytest.param(jr.Asian(jr.Call(100, 1)), marks=pytest.mark.slow)],
)
def test_greeks_keep_black_and_scholess_equation(claim):
    """That holds only if the past stays as it was while the spot moves, and grows as time passes."""
    found = jr.greeks(STOCK, claim)
    assert found.theta == approx(0.04 * found.price - 3 * found.delta - 312.5 * found.gamma, rel=1e-3)


@pytest.mark.slow
def test_asian_options():
    stock, call = jr.Stock(2, 0, np.array([0.1, 0.3, 0.5]), np.array([0.02, 0.18, 0.05])), jr.Call(2, 1)
    found = jr.price(stock, jr.Asian(call))  # Linetsky (2004), table 3
    assert np.all(np.abs(found.price - np.array([0.0559860415, 0.2183875466, 0.2464156905])) <= found.error)
    assert found.error.max() < 1e-4
    dates, put = np.arange(1, 6) * 73 / 365, jr.Put(100, 1)
    peer = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        0.0,
        0,
        list(map(quantlib_day, dates)),
        payoff(put),
        ql.EuropeanExercise(quantlib_day(1)),
    )
    peer.setPricingEngine(ql.ChoiAsianEngine(black_process(STOCK)))
    assert jr.price(STOCK, jr.Asian(put, dates=dates)).price == approx(peer.NPV(), abs=1e-4)


@pytest.mark.slow
def test_claims_on_dates_against_plain_simulation():
    dates, random = np.arange(1, 13) / 12, np.random.default_rng(0)
    moves = (0.03 - 0.25**2 / 2) / 12 + 0.25 / 12**0.5 * random.standard_normal((12, 1_000_000))
    prices = 100 * np.exp(np.cumsum(moves, axis=0))
    paid = [
        (
            jr.Barrier(jr.Put(100, 1), 85, "down-and-in", dates=dates),
            np.maximum(100 - prices[-1], 0) * (prices.min(0) <= 85),
        ),
        (jr.Lookback(100, 1, dates=dates), np.maximum(prices.max(0) - 100, 0)),
        (
            jr.PathClaim(lambda path: 1.0 * (path[6] > path[-1]), 1, dates=dates),
            1.0 * (prices[5] > prices[-1]),
        ),
    ]
    for claim, payoffs in paid:
        found = jr.price(STOCK, claim)
        assert abs(found.price - np.exp(-0.04) * payoffs.mean()) < found.error + 3e-3 * payoffs.std()
        assert found.error < 0.02 * found.price


@pytest.mark.slow
def test_a_barrier_under_heston_covers_quantlibs_grid():
    market = jr.Heston(100, 0, 0.03, v0=0.04, kappa=1.5, theta=0.05, xi=0.5, rho=-0.7)
    claim = jr.Barrier(jr.Call(100, 1), 92, "down-and-out")
    found, truth = (
        jr.price(market, claim),
        instrument(claim, ql.FdHestonBarrierEngine(heston_model(market), 100, 300, 80)).NPV(),
    )
    assert abs(found.price - truth) < found.error < 0.2


@pytest.mark.thorough
def test_a_simulated_jump_has_first_and_second_derivatives():
    """Along the paths they would be zero."""

    def price(spot, simulated):
        stock, digital = (
            jr.Stock(spot, 0, 0.2, 0.03),
            jr.PathClaim(lambda path: 1.0 * (path[-1] > 115), 1, dates=[1]),
        )
        return jr.price(stock, digital if simulated else jr.Digital(115, 1)).price

    for derivative, slack in ((jax.grad(price), 0.05), (jax.hessian(price), 0.3)):
        assert derivative(100.0, True) == approx(derivative(100.0, False), rel=slack)


def test_a_path_claim_has_a_date_for_each_trading_day():
    assert jr.PathClaim(np.max, 0.25).daily().dates == approx(np.arange(1, 64) / 252)
    with pytest.raises(ValueError, match="needs its dates"):
        jax.grad(lambda years: jr.price(STOCK, jr.PathClaim(lambda path: path.max(), years)).price)(1.0)
