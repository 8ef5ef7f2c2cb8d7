"""Spreads, day counts, backward caplets, vols that vary in time, and swaptions in place of a put."""

import datetime

import jax.numpy as jnp
import numpy as np
import pandas
import pytest
import QuantLib as ql

import jaxrisk as jr
from tests.support import ROOT, approx, sample_floor, shared

CURVE, ES = jr.Curve([1, 30], np.exp([-0.03, -1.2])), jr.ES(0.95)
MODEL, TODAY = jr.HullWhite(CURVE, 0.05, 0.01), ql.Date(30, 6, 2025)
BOND = "--curve examples/curve.csv --vol 95bp --json"


def quantlib_curve():
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY, TODAY + 365, TODAY + 30 * 365]
    return ql.YieldTermStructureHandle(
        ql.DiscountCurve(dates, [1, *CURVE.discounts.tolist()], ql.Actual365Fixed())
    )


@pytest.mark.parametrize(
    ("name", "kind"),
    [("30/360", ql.Thirty360.BondBasis), ("30/360 US", ql.Thirty360.USA), ("30E/360", ql.Thirty360.European)],
)
def test_each_kind_of_30_360_is_quantlibs(name, kind):
    for maturity in (datetime.date(2030, 8, 31), datetime.date(2030, 2, 28), datetime.date(2030, 5, 15)):
        terms, last = jr.BondTerms(0.05, maturity, day_count=name), ql.Date.from_date(maturity)
        schedule = ql.MakeSchedule(
            last - ql.Period("8Y"), last, ql.Period("6M"), backwards=True, endOfMonth=maturity.day > 20
        )
        bond = ql.FixedRateBond(0, 100, schedule, [0.05], ql.Thirty360(kind), ql.Unadjusted)
        for day in (ql.Date(1, 1, 2027) + x for x in range(731)):
            assert terms.accrued(day.to_date()) == approx(bond.accruedAmount(day), abs=1e-10), (maturity, day)


def test_a_spread_and_a_price_from_a_yield_are_quantlibs():
    terms, last, curve = jr.BondTerms(0.0425, "2035-11-15"), ql.Date(15, 11, 2035), quantlib_curve()
    schedule = ql.MakeSchedule(ql.Date(15, 11, 2024), last, ql.Period("6M"), backwards=True)
    count = ql.ActualActual(ql.ActualActual.ISMA)
    theirs = ql.FixedRateBond(0, 100, schedule, [0.0425], count, ql.Unadjusted)
    dirty = terms.dirty_price(0.045, TODAY.to_date())
    assert dirty == approx(theirs.dirtyPrice(0.045, count, ql.Compounded, ql.Semiannual))
    bond = terms.bond(MODEL, TODAY.to_date()).at_price(dirty)
    spread = ql.CashFlows.zSpread(
        theirs.cashflows(), dirty, curve.currentLink(), ql.Actual365Fixed(), ql.Continuous, ql.Annual, False
    )
    assert (bond.spread[0], bond.price()) == approx((spread, dirty))
    assert MODEL.discount(0.25) * bond.forward(0.25) == approx(dirty)


def test_backward_caplets_are_quantlibs_and_the_models_those_of_simulation():
    curve, caps = quantlib_curve(), jr.Caps([2], [0.01], [0.035], period=0.2, backward=True)
    index = ql.OvernightIndex("overnight", 0, ql.USDCurrency(), ql.NullCalendar(), ql.Actual365Fixed(), curve)
    periods = [(TODAY + 73 * x, TODAY + 73 * (x + 1)) for x in range(10)]
    rates = [ql.OvernightIndexedCoupon(end, 1, start, end, index).rate() for start, end in periods]
    theirs = sum(
        ql.bachelierBlackFormula(
            ql.Option.Call, 0.035, rate, 0.01 * ((end - TODAY) / 365) ** 0.5, 0.2 * curve.discount(end)
        )
        for rate, (_, end) in zip(rates, periods)
    )
    assert caps.quoted_prices(CURVE)[0] == approx(theirs)
    shocks, factor, logs = np.random.default_rng(0).normal(size=(400, 10_000)), 0.0, [np.zeros(20_000)]
    for shock in np.hstack([shocks, -shocks]):
        later = factor * np.exp(-0.05 / 200) + 0.01 * shock / 200**0.5
        logs, factor = [*logs, logs[-1] + (factor + later) / 400], later
    deflators = np.exp(-np.array(logs[::40]))
    deflators *= np.asarray(CURVE.discount(np.arange(11) / 5))[:, None] / deflators.mean(
        axis=1, keepdims=True
    )
    assert caps.prices(MODEL)[0] == approx(
        np.maximum(deflators[:-1] - 1.007 * deflators[1:], 0).mean(axis=1).sum(), rel=0.015
    )


class TwoFactorHjm(jr.GaussianRates):
    risk_price: float = jr.number(default=0.2)

    def bond_vols(self, time, maturities):
        left = maturities - time
        return jnp.stack([0.006 * left, 0.01 * -jnp.expm1(-0.5 * left) / 0.5], axis=-1)


@pytest.mark.thorough
def test_a_users_own_model_is_the_g2_that_it_equals():
    ours, theirs = (
        [
            jr.optimal_put(jr.Bond([2, 5, 9], [4, 4, 104], model), ES, horizon=1).strike,
            jr.Swaptions([2], [5], [0.01]).prices(model)[0],
            jr.Caps([3], [0.01], backward=True).prices(model)[0],
        ]
        for model in (TwoFactorHjm(CURVE), jr.G2(CURVE, 0, 0.5, 0.006, 0.01, 0, 0.2))
    )
    assert ours == approx(theirs, rel=1e-6)


@pytest.mark.thorough
def test_a_vol_that_varies_in_time_is_quantlibs_and_fits_a_strip_exactly(tmp_path):
    model, curve = jr.PiecewiseHullWhite(CURVE, 0.05, [1, 3, 9], [0.006, 0.014, 0.009]), quantlib_curve()
    theirs = ql.Gsr(
        curve,
        [TODAY + 365, TODAY + 3 * 365],
        [ql.makeQuoteHandle(x) for x in model.vol],
        [ql.makeQuoteHandle(0.05)],
        30,
    )
    slope = np.log(theirs.zerobond(9.0, 4.0, 0.0) / theirs.zerobond(9.0, 4.0, 1.0))
    assert model.loadings(4.0, np.array([9.0]))[0, 0] == approx(slope)
    caps = jr.Caps([1, 2, 3, 5, 10], [0.007, 0.0085, 0.009, 0.0092, 0.009], backward=True)
    fit = jr.calibrate(jr.PiecewiseHullWhite, CURVE, caps, reversion=0.03)
    jr.save_model(tmp_path / "m.json", fit.model)
    assert caps.prices(jr.load_model(tmp_path / "m.json")) == approx(caps.quoted_prices(CURVE), rel=1e-9)


def test_a_bonds_put_is_the_puts_on_its_zeros():
    bond = jr.Bond([0.5, 2, 5], [4, 4, 104], MODEL)
    split, theirs = jr.split_strike(bond, 92, horizon=1), ql.HullWhite(quantlib_curve(), 0.05, 0.01)
    puts = [
        theirs.discountBondOption(ql.Option.Put, float(x), 1, time)
        for x, time in zip(split.strikes[1:], (2, 5))
    ]
    assert split.units @ split.strikes == approx(92) and split.prices[1:] == approx(puts)
    assert split.units @ split.prices == approx(jr.put_price(bond, 92, horizon=1).price)


@pytest.mark.thorough
def test_an_exact_floor_goes_with_a_bounds_prices():
    basket = jr.Basket(jr.Equities([100, 100], 0.05, [0.1, 0.3], 0.5, 0.03), [0.5, 0.5])
    found = jr.optimal_put(basket, ES, horizon=1, method="ub", floor_method="exact")
    assert found.unhedged_floor == approx(ES.floor(basket.law(1.0)))
    assert basket.pricing_law(1.0).approximate("ub").tail_mean(found.strike) == approx(found.unhedged_floor)


@pytest.mark.thorough
def test_var_with_more_than_one_put_a_share_is_that_of_simulation():
    stocks, puts = jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03), jr.Puts([90, 95], [2.8, 7], [0, 1])
    prices = np.asarray(stocks.outcomes(1.0, np.random.default_rng(0).normal(size=(2_000_000, 2))))
    floor = sample_floor(prices.sum(axis=1) + np.maximum(puts.strike - prices, 0) @ [0.5, 2.5], jr.VaR, 0.95)
    found = jr.exact_var(stocks, jr.VaR(0.95), puts, [0.5, 2.5], shares=[1, 1], horizon=1)
    assert found.risk == approx(18.9 + 200 - np.exp(-0.03) * floor, abs=min(0.06, found.error))
    capped, free = (
        jr.listed_puts(stocks, jr.VaR(0.95), puts, shares=[1, 0.2], horizon=1, budget=6, cap=x)
        for x in (None, [3, 3])
    )
    assert free.risk <= capped.risk + 0.05


@pytest.mark.slow
def test_a_book_of_bonds_is_hedged_with_swaptions_that_quantlib_prices_alike(cli):
    found = cli(f"hedge --holdings examples/bonds.csv {BOND} --budget 0.3% --output ticket.csv").data
    assert [x["clean_price"] for x in found["bonds"]] == approx([99.1, 100.4])
    assert found["swaption_cost"] == approx(0.003 * found["value"], rel=1e-4)
    assert (
        0.95 * found["risk"] < found["swaption_risk"] < 1.01 * found["risk"]
        and found["risk"] < 0.9 * found["unhedged_risk"]
    )
    assert 0 < found["dv01"] < found["unhedged_dv01"] and "payer swaption" in open("ticket.csv").read()  # noqa: SIM115
    ours = jr.read_curve("examples/curve.csv").curve()
    ql.Settings.instance().evaluationDate, days = TODAY, np.arange(0, 12 * 365, 365)
    discounts = np.asarray(ours.discount(days / 365)).tolist()
    curve = ql.YieldTermStructureHandle(
        ql.DiscountCurve([TODAY + int(x) for x in days], discounts, ql.Actual365Fixed())
    )

    def swaption(tenor, strike):
        dates = ql.Schedule([TODAY + 365 * (1 + x) for x in range(tenor + 1)])
        count, none = ql.Actual365Fixed(), ql.NullCalendar()
        index = ql.IborIndex(
            "index", ql.Period("365D"), 0, ql.USDCurrency(), none, ql.Unadjusted, False, count, curve
        )
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, count, dates, index, 0, count)
        option = ql.Swaption(swap, ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(
            ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.05, found["parameters"]["vol"]))
        )
        return option

    for line in found["swaptions"]:
        assert line["price"] == approx(swaption(line["tenor"], line["strike"]).NPV(), rel=1e-4)
    par = (discounts[1] - discounts[10]) / sum(discounts[2:11])
    option = swaption(9, par)
    assert option.impliedVolatility(option.NPV(), curve, 0.01, 1e-8, 100, 1e-4, 0.1, ql.Normal) == approx(
        0.0095, rel=0.01
    )


@pytest.mark.thorough
def test_one_bond_is_struck_from_its_price_or_its_yield(cli):
    line = f"hedge --coupon 4% --maturity 2035-05-15 {BOND} --reversion 3% --day-count 30/360-US"
    plain, priced = cli(line), cli(f"{line} --price 95").data
    assert (
        "priced off the curve" in plain.err
        and priced["clean_price"] == approx(95)
        and priced["strike"] < plain.data["strike"] - 2
    )
    assert cli(f"{line} --yield {priced['yield']}").data["strike"] == approx(priced["strike"])
    bumped = jr.BondTerms(0.04, "2035-05-15", day_count="30/360 US").bond(MODEL, priced["as_of"])
    bumped = jr.Bond(
        bumped.times,
        bumped.cash,
        jr.HullWhite(jr.read_curve("examples/curve.csv").curve(), 0, 0.01),
        priced["spread"] + 1e-4,
    )
    assert priced["unhedged_dv01"] == approx(priced["dirty_price"] - bumped.price(), rel=1e-3)


@pytest.mark.thorough
def test_real_files(cli):
    curve, caps = (
        shared("market/curves/eur_estr_discount_2024-04-01.csv"),
        shared("market/vols/eur_estr_cap_floor_normal_2024-04-01.csv"),
    )
    line = f"fit --curve {curve} --vols {caps} --json"
    assert cli(f"{line} --model piecewise").data["rms"] < cli(f"{line} --caplets forward").data["rms"]
    quotes, listed = jr.read_vols(caps), pandas.read_csv(caps).query("capflr_id.str.startswith('cap')")
    prices = quotes.take(quotes.call).options(own := jr.read_curve(curve).curve()).quoted_prices(own)
    assert 1e6 * prices == approx(listed.market_price.tolist(), rel=0.025)
    history = shared("market/curves/us_treasury_par_yields_1990-2022_quandl.csv")
    found = jr.hedge(
        holdings=ROOT / "tests/inputs/bonds.csv", curve=history, vol="100bp", budget="1%"
    ).as_dict()
    assert any(x["start"][:4] in ("1993", "1994") for x in found["curve_stress"])
    assert all(x["loss"] < x["unhedged_loss"] for x in found["curve_stress"])


def test_bonds_are_read_as_bonds():
    columns = jr.read_holdings(ROOT / "tests/inputs/bonds.csv").positions
    assert {(x["kind"], x["coupon"], str(x["maturity"])) for x in columns} == {
        ("bond", 0.0425, "2035-11-15"),
        ("bond", 0.035, "2029-02-15"),
    }
