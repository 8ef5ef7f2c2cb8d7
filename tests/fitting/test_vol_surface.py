"""One surface across expiries: its fit, its freedom from arbitrage, its local vol and its gradients."""

import dataclasses
import functools
import json
import pickle
import warnings

import jax
import numpy as np
import pytest
import QuantLib as ql
from benchmarks.option_peers import heston_model, instrument
from scipy.linalg import solve_banded

import jaxrisk as jr
from tests.support import ROOT, approx, shared

HESTON = jr.Heston(100, 0, 0.03, v0=0.04, kappa=1.5, theta=0.05, xi=0.6, rho=-0.7, dividend=0.01)
CARRY = {"spot": 100, "rate": 0.03, "dividend": 0.01}
EXAMPLE = ROOT / "examples/acme_options.csv"


def heston_put(strike, years):
    return instrument(jr.Put(strike, years), ql.AnalyticHestonEngine(heston_model(HESTON))).NPV()


@functools.cache
def heston_quotes():
    expiry = np.repeat([0.2, 0.4, 1.0], 25)
    strike = 100 * np.exp(np.tile(np.linspace(-0.6, 0.25, 25), 3) * expiry**0.5)
    mid = np.array([heston_put(*terms) for terms in zip(strike, expiry)])
    return jr.Quotes(strike, mid - 0.01, mid + 0.01, expiry=expiry)


@functools.cache
def heston_surface():
    return jr.fit_surface(heston_quotes(), **CARRY)


def assert_no_arbitrage(surface):
    times = np.linspace(0.02, 1, 60) ** 2 * surface.expiries[-1]
    shares = np.exp(np.linspace(-1.2, 0.5, 300))
    forwards, discounts = (np.asarray(of(times[:, None])) for of in (surface.forward, surface.discount))
    puts = (
        jax.jit(jax.vmap(lambda time, strikes: surface.pricing_law(time).put(strikes)))(
            times, forwards * shares
        )
        / forwards
    )
    slopes = np.diff(puts) / np.diff(shares)
    assert np.diff(puts, axis=0).min() > -1e-12 and np.diff(slopes).min() > -1e-10 and discounts.min() > 0
    assert slopes.min() > -1e-10 and slopes.max() < 1 + 1e-10


def repriced_vols(surface, years, shares):
    """By Dupire's forward equation in NumPy, from `local_vol` and `forward` alone."""
    width = float(surface.vol(surface.forward(years), years)) * years**0.5
    nodes, times = (
        np.exp(0.1 * width * np.sinh(np.linspace(-5.5, 5, 841))),
        years * np.linspace(0, 1, 401) ** 2,
    )
    middles = (times[1:] + times[:-1])[:, None] / 2
    variances = np.asarray(surface.local_vol(surface.forward(middles) * nodes, middles)) ** 2
    calls, gaps = np.maximum(1 - nodes, 0), np.diff(nodes)
    for variance, interval in zip(variances, np.diff(times)):
        spread = interval / 2 * (variance * nodes**2)[1:-1] / (gaps[1:] + gaps[:-1])
        down, up = np.pad(spread / gaps[:-1], 1), np.pad(spread / gaps[1:], 1)
        calls = 2 * solve_banded((1, 1), [-np.roll(up, 1), 1 + down + up, -np.roll(down, -1)], calls) - calls
    prices = np.interp(shares, nodes, calls)
    return np.asarray(jr.implied_vol(jr.Call(shares, years), prices, spot=1, rate=0).vol)


def assert_local_vol_reprices(surface, years):
    forward = float(surface.forward(years))
    shares = np.exp(np.array([-2.5, -1, 0, 1]) * float(surface.vol(forward, years)) * years**0.5)
    assert repriced_vols(surface, years, shares) == approx(surface.vol(forward * shares, years), rel=5e-3)


def test_it_prices_hestons_quotes_and_the_expiries_between():
    surface, quotes = heston_surface(), heston_quotes()
    prices = jr.price(surface, jr.Put(quotes.strike, quotes.expiry)).price
    assert np.all((quotes.bid <= prices) & (prices <= quotes.ask))
    for years in (0.2, 110 / 365, 0.6):
        between = [heston_put(strike, years) for strike in (85, 100, 108)]
        vols = jr.implied_vol(jr.Put([85, 100, 108], years), between, **CARRY).vol
        assert np.asarray(surface.vol([85, 100, 108], years)) == approx(vols, abs=4e-3)
    assert surface.forward(0.7) == approx(100 * np.exp(0.02 * 0.7))
    assert_no_arbitrage(surface)
    assert_local_vol_reprices(surface, 0.7)


def test_prices_with_no_spread_are_met():
    quotes = heston_quotes()
    surface = jr.fit_surface(dataclasses.replace(quotes, bid=quotes.mid, ask=quotes.mid), **CARRY)
    vols = jr.implied_vol(jr.Put(quotes.strike, quotes.expiry), quotes.mid, **CARRY).vol
    assert np.asarray(surface.vol(quotes.strike, quotes.expiry)) == approx(vols, abs=1e-4)


@pytest.mark.slow
def test_flat_quotes_give_a_flat_surface_and_black_scholess_exotics():
    stock, quotes = jr.Stock(100, 0.06, 0.2, 0.03, 0.01), heston_quotes()
    mid = np.asarray(jr.black_scholes(stock, jr.Put(quotes.strike, quotes.expiry)))
    surface = jr.fit_surface(
        dataclasses.replace(quotes, bid=0.9995 * mid, ask=1.0005 * mid), **CARRY, drift=0.06
    )
    assert np.asarray(surface.local_vol([[90], [100], [110]], [0.3, 0.7])) == approx(
        np.full((3, 2), 0.2), abs=0.01
    )
    put = jr.Put(100, 1)
    for claim in (jr.American(put), jr.Barrier(put, 80, "down-and-in"), jr.Asian(put)):
        assert jr.price(surface, claim).price == approx(jr.price(stock, claim).price, abs=0.03)
    found, plain = (jr.greeks(market, put) for market in (surface, stock))
    assert (found.delta, found.vega, found.theta) == approx((plain.delta, plain.vega, plain.theta), rel=0.01)
    ours, theirs = (jr.optimal_put(market, jr.ES(0.95), horizon=1).strike for market in (surface, stock))
    assert ours == approx(theirs, rel=2e-3)
    ours, theirs = (jr.raroc_quote(market, put, jr.ES(0.95), target=0.3).ask for market in (surface, stock))
    assert ours == approx(theirs, rel=2e-3)
    terms = {"steps": 4, "key": jax.random.key(0), "rounds": 0, "paths": 50_000}
    ours, theirs = (
        jr.dynamic_hedge(market, put, jr.ES(0.9), **terms).delta_price for market in (surface, stock)
    )
    assert ours == approx(theirs, rel=0.03)


@pytest.mark.slow
def test_bucketed_vega_lies_at_the_claim_and_sums_to_blacks():
    surface, quotes, put = heston_surface(), heston_quotes(), jr.Put(92, 0.4)
    vegas = np.asarray(jr.bucketed_vega(surface, put))
    black = jr.greeks(jr.Stock(100, 0, surface.vol(92, 0.4), 0.03, 0.01), put).vega
    near = (quotes.expiry == 0.4) & (np.abs(quotes.strike - 92) < 10)
    assert vegas.sum() == approx(black, rel=0.01) and vegas[near].sum() == approx(black, rel=0.1)
    assert jr.greeks(surface, put).vega == approx(black, rel=0.1)


def test_a_chain_gives_a_surface_that_pickles():
    surface = pickle.loads(pickle.dumps(jr.fit_surface(EXAMPLE)))
    assert surface.forward(surface.expiries[-1]) == approx(jr.chain_forward(EXAMPLE, horizon="6m").forward)
    paying = jr.fit_surface(EXAMPLE, cash_dividends=([0.3], [0.5]))
    assert np.asarray(paying.forward(paying.expiries)) == approx(surface.forward(surface.expiries))
    assert paying.forward(0.2999) - paying.forward(0.3001) == approx(0.5, abs=0.01)
    with pytest.raises(ValueError, match="the surface's last expiry"):
        surface.vol(100, 2)
    with pytest.raises(ValueError, match="give `spot` and `rate`"):
        jr.fit_surface(heston_quotes())
    with pytest.raises(ValueError, match="too few quotes"):
        jr.fit_surface(heston_quotes().take(slice(27)), **CARRY)


REAL = (
    "spx_2011-01-24_old_layout.csv",
    "spx_2019-05-10_quotedata.dat",
    "spx_2022-02-04_quotedata.csv",
    "spx_2023-02-03_quotedata.csv",
)
REAL = (
    *(f"cboe_{name}" for name in REAL),
    "historicaloptiondata_spx_2024-04-23_long.csv",
    "thinkorswim_spy.csv",
)
REAL += tuple(f"spy_chain_{day}.csv" for day in ("2017-01-03", "2020-03-16", "2022-06-13"))
IN_CI = ("cboe_spx_2022-02-04_quotedata.csv",)


def share_inside(surface, chain, every):
    """Of the file's own quotes out of the money, of every root. American ones are priced on the grid."""
    years = (chain.expiry - (chain.as_of or chain.last_trade)) / np.timedelta64(365, "D")
    usable = (years > 0) & (years <= surface.expiries[-1]) & (chain.bid > 0) & (chain.ask >= chain.bid)
    forwards, inside = np.asarray(surface.forward(np.where(usable, years, 0))), []
    for kind, own in (
        (jr.Put, ~chain.call & (chain.strike <= forwards)),
        (jr.Call, chain.call & (chain.strike > forwards)),
    ):
        at = np.flatnonzero(usable & own)[::every]
        option = kind(chain.strike[at], years[at])
        prices = jr.price(surface, jr.American(option) if chain.american else option).price
        inside += list((chain.bid[at] <= prices) & (prices <= chain.ask[at]))
    return np.mean(inside)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.slow if x in IN_CI else pytest.mark.thorough) for x in REAL]
)
def test_real_chains(name):
    chain = jr.read_chain(shared(f"market/chains/{name}"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jr.DataWarning)
        surface = jr.fit_surface(chain)
    assert (share := share_inside(surface, chain, 41 if chain.american else 1)) >= 0.9, share
    assert_no_arbitrage(surface)
    assert_local_vol_reprices(surface, min(0.5, surface.expiries[-1]))


@pytest.mark.slow
def test_hedge_takes_a_surface_as_its_model(tmp_path):
    files = {"chain": EXAMPLE, "history": ROOT / "examples/prices.csv"}
    surface = jr.fit_surface(EXAMPLE)
    found = jr.hedge(**files, shares=1000, model=surface, report=tmp_path / "report.html")
    floor = jr.ES(0.95).floor(surface.law(years := found.snapshot.horizon))
    assert found.risks["unhedged_risk"] == approx(
        1000 * surface.discount(years) * (surface.forward(years) - floor)
    )
    assert json.loads(json.dumps(found.as_dict()))["status"] == "OK"
