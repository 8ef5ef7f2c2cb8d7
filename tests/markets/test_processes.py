"""Heston, Merton and Bates: against QuantLib, Merton's series and their own paths."""

import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import poisson

import jaxrisk as jr
from tests.support import approx, black_put, sample_floor

STRIKES = np.array([20, 60, 90, 98, 100, 103, 120, 200, 400.0])
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.8, "rho": -0.7}
JUMPS = {"intensity": 0.6, "jump_mean": -0.15, "jump_vol": 0.1}
HESTON, BATES = jr.Heston(100, 0.08, 0.03, **VARIANCE), jr.Bates(100, 0.08, 0.03, **VARIANCE, **JUMPS)
MERTON = jr.Merton(100, 0.08, 0.15, 0.03, **JUMPS)


def quantlib_puts(parameters, days, jumps=()):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2020)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed())) for x in (0.03, 0.01)
    ]
    terms = *curves, ql.makeQuoteHandle(100), *parameters
    if jumps:
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *jumps)), 1e-13, 10**6)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms)), 1e-13, 10**6)
    for strike in STRIKES:
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + days)
        )
        put.setPricingEngine(engine)
        yield put.NPV()


@pytest.mark.parametrize("days", [1, 30, 365, 5475])
@pytest.mark.parametrize(
    "parameters", [(0.04, 2, 0.04, 0.3, -0.5), (0.01, 0.5, 0.04, 1.5, -0.9), (0.3, 0.3, 0.1, 1, 0.6)]
)
def test_heston_matches_quantlib_whether_or_not_feller_holds(parameters, days):
    market = jr.Heston(100, 0.08, 0.03, **dict(zip(VARIANCE, parameters)), dividend=0.01)
    found = jr.put_price(market, STRIKES, horizon=days / 365)
    assert found.price == approx(list(quantlib_puts(parameters, days)), abs=1e-8) and found.error.max() < 1e-8


@pytest.mark.parametrize("days", [30, 365, 5475])
def test_bates_matches_quantlib(days):
    found = jr.put_price(dataclasses.replace(BATES, dividend=0.01), STRIKES, horizon=days / 365).price
    assert found == approx(list(quantlib_puts(VARIANCE.values(), days, JUMPS.values())), abs=1e-8)


def test_merton_matches_its_series_within_the_error_that_it_reports():
    random, counts = np.random.default_rng(0), np.arange(1200)[:, None]
    for _ in range(60):
        vol, intensity, mean = (
            np.exp(random.uniform(-3.5, -0.5)),
            np.exp(random.uniform(-3, 3)),
            random.uniform(-0.5, 0.2),
        )
        spread, years = random.choice([0, 0.01, 0.1, 0.4]), random.choice([1 / 365, 0.1, 1, 15])
        growth = mean + spread**2 / 2
        forwards = 100 * np.exp(counts * growth - intensity * years * np.expm1(growth))
        puts = black_put(forwards, STRIKES, np.sqrt(vol**2 * years + counts * spread**2))
        market = jr.Merton(100, 0.08, vol, 0, intensity=intensity, jump_mean=mean, jump_vol=spread)
        found = jr.put_price(market, STRIKES, horizon=years)
        miss = np.abs(found.price - np.sum(poisson.pmf(counts, intensity * years) * puts, axis=0))
        assert np.all(miss <= found.error + 1e-9) and (spread < 0.1 or miss.max() < 1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("market", [HESTON, MERTON, BATES], ids=lambda market: type(market).__name__)
def test_paths_have_the_laws(market):
    premia = (
        {"real_intensity": 0.2} if hasattr(market, "intensity") else {"real_theta": 0.02, "real_kappa": 3}
    )
    plain, market = market, dataclasses.replace(market, **premia)
    for pricing, law in ((False, market.law(1.0)), (True, market.pricing_law(1.0))):
        paths = np.asarray(market.simulate(1, steps=4, paths=100_000, key=jax.random.key(1), pricing=pricing))
        assert paths.shape == (100_000, 5) and np.all(paths[:, 0] == 100)
        assert np.mean(paths[:, -1:] <= STRIKES, axis=0) == approx(law.cdf(STRIKES), abs=0.006)
        assert paths[:, -1].mean() == approx(100 * np.exp(0.03 if pricing else 0.08), abs=0.3)
    assert sample_floor(paths[:, -1], jr.ES, 0.95) == approx(jr.ES(0.95).floor(law), rel=0.01)
    assert jr.ES(0.95).floor(market.law(1.0)) > 1 + jr.ES(0.95).floor(plain.law(1.0))


@pytest.mark.thorough
@pytest.mark.parametrize("measure", [jr.ES(0.95), jr.VaR(0.99), jr.Wang(0.5)])
def test_without_vol_of_variance_every_solver_gives_the_stocks_answer(measure):
    markets = (
        jr.Heston(100, 0.08, 0.03, v0=0.04, kappa=1, theta=0.04, xi=0, rho=-0.7),
        jr.Stock(100, 0.08, 0.2, 0.03),
    )
    ours, theirs = (
        [
            jr.optimal_put(market, measure, horizon=1, budget=0.35).risk,
            jr.least_budget(
                market, measure, horizon=1, max_risk=3 if isinstance(measure, jr.Wang) else 20
            ).cost,
            jr.raroc_quote(market, jr.Call(100, 1), measure, target=0.5).ask,
            jr.book_risk(market, measure, jr.Book(1, jr.Puts([90], [2.8]), [1]), horizon=1).risk,
        ]
        for market in markets
    )
    assert ours == approx(theirs, rel=1e-6)


def surface(market):
    strikes, years = (x.ravel() for x in np.meshgrid([80, 90, 100, 110.0], [0.25, 0.5, 1, 2]))
    prices = jr.put_price(market, strikes, horizon=years).price
    return jr.Quotes(strikes, prices, prices, expiry=years)


@pytest.mark.thorough
@pytest.mark.parametrize("market", [HESTON, MERTON, BATES], ids=lambda market: type(market).__name__)
def test_a_fit_finds_the_model_behind_its_quotes(market, tmp_path):
    fit = jr.calibrate(type(market), jr.Stock(100, 0.08, 0.2, 0.03), surface(market))
    assert fit.status == 0 and np.abs(fit.vol_errors).max() < (1e-4 if market is BATES else 1e-7)
    jr.save_model(tmp_path / "m.json", fit.model)
    assert jr.load_model(tmp_path / "m.json") == jax.device_get(fit.model)


@pytest.mark.thorough
def test_a_fit_is_differentiable():
    def fitted(xi):
        quotes = surface(dataclasses.replace(HESTON, xi=xi))
        return jr.calibrate(jr.Heston, jr.Stock(100, 0.08, 0.2, 0.03), quotes).model.xi

    assert jax.jvp(fitted, (0.8,), (1.0,)) == approx((0.8, 1), rel=1e-4)


@pytest.mark.parametrize("measure", [jr.ES(0.9), pytest.param(jr.VaR(0.9), marks=pytest.mark.thorough)])
def test_the_best_put_at_simulated_prices_is_that_of_brute_force(measure):
    for seed, budget in enumerate([0.05, 0.3, 1.0, 4.0]):
        shocks = np.random.default_rng(seed).standard_t(6, (2, 2000))
        real, pricing = 100 * np.exp(0.15 * shocks + [[0.06], [0.0]])
        market = jr.MarketLaws(jr.Empirical(real), jr.Empirical(pricing), 0, horizon=1)
        found = jr.optimal_put(market, measure, horizon=1, budget=budget)

        def risk(strike, real=real, pricing=pricing, budget=budget):
            price = np.maximum(strike - pricing, 0).mean()
            ratio = min(1, budget / max(price, 1e-300))
            hedged = real + ratio * np.maximum(strike - real, 0)
            return ratio * price + pricing.mean() - sample_floor(hedged, type(measure), 0.9)

        assert (
            found.risk == approx(risk(float(found.strike))) and found.risk <= min(map(risk, pricing)) + 1e-9
        )
