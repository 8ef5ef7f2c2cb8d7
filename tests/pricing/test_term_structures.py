"""Curves of rates and yields, and cash dividends, in every equity market."""

import dataclasses
import functools
import inspect

import jax
import numpy as np
import pytest
import QuantLib as ql
from benchmarks.option_peers import black_process, by_differences, heston_model, instrument

import jaxrisk as jr
from tests.support import ROOT, approx, black_put

RATES, YIELDS = (
    jr.Curve.from_zero_rates([0.4, 1, 3], [0.01, 0.03, 0.05]),
    jr.Curve.from_zero_rates([1, 3], [0.02, 0.01]),
)
CASH = [0.2, 0.6, 1.4], [2.0, 3.0, 2.0]
CARRY = {"rate": RATES, "dividend": YIELDS, "cash_dividends": CASH}
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}
JUMPS = {"intensity": 0.5, "jump_mean": -0.1, "jump_vol": 0.1}
MARKETS = {
    "Stock": functools.partial(jr.Stock, 100, 0.06, 0.25),
    "Heston": functools.partial(jr.Heston, 100, 0.06, **VARIANCE),
    "Merton": functools.partial(jr.Merton, 100, 0.06, 0.2, **JUMPS),
    "Bates": functools.partial(jr.Bates, 100, 0.06, **VARIANCE, **JUMPS),
    "MixtureStock": functools.partial(
        jr.MixtureStock, 100, 0.06, 0.2, shape=jr.Mixture([0.9, 0.1], [0, -0.3], [0.1, 0.2])
    ),
}
STOCK = MARKETS["Stock"](**CARRY)
# The rates to 0.2 and 0.6 of a year have accrued 0.002 and 0.004 + 0.026 / 3, and the yields 0.004 and 0.012.
FORWARD = (100 - 2 * np.exp(0.004 - 0.002) - 3 * np.exp(0.012 - 0.004 - 0.026 / 3)) * np.exp(0.03 - 0.02)


@pytest.mark.parametrize("name", MARKETS)
def test_the_forward_the_law_and_the_paths_agree(name):
    market = MARKETS[name](**CARRY)
    assert market.forward(1.0) == approx(FORWARD) and market.discount(1.0) == approx(np.exp(-0.03))
    assert market.pricing_law(1.0).mean() == approx(FORWARD)
    if name in ("Stock", "Merton"):
        prices = market.simulate(1, steps=3, paths=200_000, key=jax.random.key(0), pricing=True)[:, -1]
        paid = np.maximum(95 - np.asarray(prices), 0)
        assert abs(paid.mean() - market.pricing_law(1.0).put(95.0)) < 3 * paid.std() / paid.size**0.5


def test_joint_markets():
    cash = CASH[0], [CASH[1], [0, 0, 0]]
    stocks = jr.Equities([100, 50], 0.06, 0.2, 0.3, RATES, [YIELDS, RATES], cash_dividends=cash)
    given = jr.Scenarios(
        [100, 50], [[90, 40], [110, 60]], RATES, horizon=1, dividend=[YIELDS, RATES], cash_dividends=cash
    )
    for market in (stocks, given):
        assert np.asarray(market.forward(1.0)) == approx([FORWARD, 50])
    assert jr.book_risk(given, jr.ES(0.5), jr.Book([1, 1]), horizon=1).risk == approx(
        np.exp(-0.03) * (FORWARD + 50 - 130)
    )
    put = jr.price(jr.Basket(stocks, [1, 0]), jr.Put(95, 1)).price
    assert put == approx(np.exp(-0.03) * black_put(FORWARD, 95, 0.2))


@pytest.mark.parametrize(
    "claim",
    [
        jr.Put(100, 1),
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (
                jr.American(jr.Put(100, 2)),
                jr.American(jr.Call(90, 1)),
                jr.Bermudan(jr.Call(90, 1), [0.4, 216 / 365]),
            )
        ),
    ],
)
def test_a_stock_against_quantlibs_grid(claim):
    found, (coarse, fine) = (
        jr.greeks(STOCK, claim),
        (by_differences(STOCK, claim, x, 1200) for x in (1460, 2920)),
    )
    assert found.price == approx(2 * fine.NPV() - coarse.NPV(), abs=3e-4) and found.error < 2e-3
    assert (found.delta, found.gamma) == approx((fine.delta(), fine.gamma()), abs=1e-4)
    assert found.theta == approx(fine.theta(), abs=0.02)


def test_the_law_after_cash_dividends_has_the_grids_prices():
    strikes = np.array([50.0, 80, 100, 140])
    grid = jr.price(STOCK, jr.Put(strikes, 2)).price
    assert np.asarray(STOCK.discount(2.0) * STOCK.pricing_law(2.0).put(strikes)) == approx(grid, abs=2e-4)
    assert jr.optimal_put(STOCK, jr.ES(0.95), horizon=1, budget=1).status == jr.Status.OK


@pytest.mark.slow
def test_a_barrier_and_an_implied_vol_with_cash_dividends():
    claim, stock = (
        jr.Barrier(jr.Call(95, 1), 85, "down-and-out"),
        jr.Stock(100, 0, 0.25, 0.03, cash_dividends=(CASH[0][:2], CASH[1][:2])),
    )
    schedule = ql.DividendVector([ql.Date(1, 1, 2025) + days for days in (73, 219)], CASH[1][:2])
    peer = instrument(claim, ql.FdBlackScholesBarrierEngine(black_process(stock), schedule, 730, 1500, 4))
    assert jr.price(stock, claim).price == approx(peer.NPV(), abs=2e-3)
    american = jr.American(jr.Call(90, 1))
    quoted = by_differences(STOCK, american, 2920, 1200).NPV()
    assert jr.implied_vol(american, quoted, spot=100, **CARRY).vol == approx(0.25, abs=1e-4)


def test_heston_on_curves():
    market, put = MARKETS["Heston"](RATES, dividend=YIELDS), jr.Put(95, 2)
    assert jr.price(market, put).price == approx(
        instrument(put, ql.AnalyticHestonEngine(heston_model(market))).NPV(), abs=1e-7
    )


def test_european_greeks_are_quantlibs():
    stock, call = jr.Stock(100, 0, 0.3, 0.04, 0.01), jr.Call(110, 2)
    found, peer = jr.greeks(stock, call), instrument(call, ql.AnalyticEuropeanEngine(black_process(stock)))
    for name in ("delta", "gamma", "vega", "theta", "rho"):
        assert getattr(found, name) == approx(getattr(peer, name)(), rel=1e-10)
    still = jr.greeks(jr.Heston(100, 0, 0.04, v0=0.09, kappa=1, theta=0.09, xi=0, rho=0, dividend=0.01), call)
    assert (still.delta, still.vega, still.theta) == approx((found.delta, found.vega, found.theta), rel=1e-6)


@pytest.mark.slow
def test_a_dynamic_hedge_earns_the_dividends():
    """With no premium for risk, a hedge gains nothing on average, so a target of zero is the fair price."""
    stock, call = jr.Stock(100, 0.03, 0.25, 0.03, cash_dividends=CASH), jr.Call(90, 1)
    hedge = jr.dynamic_hedge(stock, call, jr.ES(0.9), steps=6, key=jax.random.key(0), target=0, rounds=0)
    assert hedge.delta_price == approx(jr.price(stock, call).price, abs=0.03)


def test_a_saved_model_keeps_its_curves(tmp_path):
    jr.save_model(tmp_path / "m.json", market := MARKETS["Heston"](**CARRY))
    for path in (tmp_path / "m.json", ROOT / "tests/pinned/model-2.json"):
        loaded = jr.load_model(path)
        assert jax.tree.structure(loaded) == jax.tree.structure(market)
        assert np.hstack(jax.tree.leaves(loaded)) == approx(np.hstack(jax.tree.leaves(market)), rel=1e-14)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jr.Stock(100, 0.08, 20, 0.03), "vol is 20, .* write 0.2 for 20 percent"),
        (lambda: jr.Stock(100, 0.08, 0.2, 5), "rate is 5, .* write 0.05 for 5 percent"),
        (lambda: jr.Stock(100, 8, 0.2, 0.03), "drift is 8"),
        (lambda: jr.Equities([100], 0.08, 20, 1, 0.03), "20 percent"),
        (lambda: MARKETS["Heston"](5), "5 percent"),
        (lambda: MARKETS["Heston"](0.03, v0=20), "20 percent"),
        (lambda: jr.implied_vol(jr.Put(100, 1), 6, spot=100, rate=5), "5 percent"),
        (lambda: jr.price(STOCK, jr.Put(100, 4)), "the curve is too short"),
        (
            lambda: jr.price(dataclasses.replace(STOCK, spot=4), jr.Put(4, 1)),
            "cash dividends use up the spot",
        ),
        (lambda: dataclasses.replace(STOCK, cash_dividends=[1, 2, 3]), "two lists"),
        (lambda: jr.black_scholes(STOCK, jr.Put(100, 1)), "no cash dividends"),
        (lambda: jr.GaussianLattice(STOCK, STOCK, 0.5), "a lattice takes one rate"),
        (lambda: jr.continuous_raroc(STOCK, jr.Call(100, 1), capital=5, surplus=0.1), "takes one rate"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_one_vocabulary():
    """An argument is named for what it takes, and they come in one order."""
    order = ["market", "stock", "lattice", "claim", "option", "measure", "book", "quotes", "puts", "quantity"]
    for name in jr.__all__:
        if inspect.isfunction(function := getattr(jr, name)):
            parameters = inspect.signature(function).parameters
            kinds = {
                x: str(one.annotation)
                for x, one in parameters.items()
                if one.kind is one.POSITIONAL_OR_KEYWORD
            }
            assert "Stock" in kinds.get("stock", "Stock") and "Claim" not in kinds.get("option", ""), name
            places = [order.index(x) for x in kinds if x in order]
            assert places == sorted(places), name
