"""American options in a book keep their premium for early exercise."""

import jax
import numpy as np
import pandas
import pytest
from benchmarks.option_peers import by_fixed_point

import jaxrisk as jr
from tests.support import ROOT, approx


def american(kind, spot, years, vol=0.3):
    return by_fixed_point(jr.Stock(spot, 0, vol, 0.06, 0.04), jr.American(kind(100, years))).NPV()


def held(kind):
    price = american(kind, 100, 2)
    return jr.Quotes(100, price, price, call=kind is jr.Call, expiry=2, american=True), price


@pytest.mark.parametrize(("kind", "later"), [(jr.Put, 45), (jr.Put, 75), (jr.Put, 130), (jr.Call, 150)])
def test_the_value_at_the_horizon_is_quantlibs(kind, later):
    (quotes, price), market = held(kind), jr.Scenarios([100], [[later]], 0.06, horizon=0.2, dividend=0.04)
    risk = jr.book_risk(market, jr.ES(0.5), jr.Book(0, quotes, -1), horizon=0.2).risk
    assert (risk + price) * np.exp(0.012) == approx(american(kind, later, 1.8), abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jr.Put, jr.Call])
def test_on_one_stock_and_its_greeks(kind):
    (quotes, price), stock = held(kind), jr.Stock(100, 0.08, 0.3, 0.06, 0.04)
    worst = float(stock.law(0.2).quantile(0.99 if kind is jr.Call else 0.01))
    risk = jr.book_risk(stock, jr.VaR(0.99), jr.Book(0, quotes, -1), horizon=0.2).risk
    assert (risk + price) * np.exp(0.012) == approx(american(kind, worst, 1.8), abs=5e-3)
    found = jr.hedge_greeks(stock, quotes, 1, horizon=0.2)
    assert found.vol[0] == approx(0.3, abs=1e-5)
    assert found.delta[0] == approx(american(kind, 100.5, 2) - american(kind, 99.5, 2), abs=1e-4)


@pytest.mark.slow
def test_an_accounts_put_is_never_worth_less_than_its_payoff():
    put = {"symbol": "ACME260630P00100000", "quantity": -1, "price": 10.0}
    terms = {
        "history": ROOT / "examples/prices.csv",
        "spot": {"ACME": 100},
        "rate": "6%",
        "as_of": "2025-06-30",
    }

    found = jr.risk(pandas.DataFrame([put]), **terms, shock="spot=-60%", scenarios=2000)
    assert found.shocks[0].loss == approx(100 * (60 - 10), abs=0.01)


@pytest.mark.slow
def test_a_quotes_vol_gives_back_its_price_even_beside_the_boundary():
    strikes, stock = np.linspace(110, 175, 16), jr.Stock(100, 0, 0.3, 0.06)
    puts = jr.American(jr.Put(strikes, 1))
    prices = np.asarray(jr.price(stock, puts).price)
    quotes = jr.Quotes(strikes, prices, prices, expiry=1, american=True)
    vols, held = jr.hedge_greeks(stock, quotes, np.ones(16), horizon=0.2).vol, prices > strikes - 100 + 2e-3
    assert 5 < held.sum() < 15 and vols[held] == approx(0.3, abs=1e-6)
    assert jr.price(jr.Stock(100, 0, vols, 0.06), puts).price == approx(prices, abs=2e-3)


@pytest.mark.thorough
def test_the_gradient_in_the_rate_is_that_of_differences():
    """One put is held, one is at its payoff, one is European, and the call has no time value."""
    prices, kinds = [11.0, 60, 11, 0], {"call": [False] * 3 + [True], "american": [True, True, False, True]}
    book = jr.Book(1, jr.Quotes([100, 160, 100, 900], prices, prices, expiry=1, **kinds), [1, -1, 1, 1])

    def risk(rate):
        market = jr.Scenarios([100], [[70], [95], [130]], rate, horizon=0.2)
        return jr.book_risk(market, jr.Wang(0.5), book, horizon=0.2).risk

    assert jax.grad(risk)(0.05) == approx((risk(0.05 + 1e-6) - risk(0.05 - 1e-6)) / 2e-6, rel=1e-4)
