"""A chain's rate, dividend and spot, on quotes whose truth is known."""

import numpy as np
import pandas
import pytest
import QuantLib as ql
from benchmarks.option_peers import black_process, instrument
from benchmarks.peers import quantlib_day

import jaxrisk as jr
from jaxrisk.fitting.american import Carry, exercise_premium
from tests.support import ROOT, approx, black_put

INPUTS, TODAY = ROOT / "tests/inputs", np.datetime64("2025-06-30")


@pytest.mark.parametrize(
    ("rate", "dividend", "vol", "days"),
    [(0.05, 0, 0.25, 365), (0.05, 0.02, 0.2, 91), (0.01, 0.06, 0.3, 365), (0.08, 0, 0.15, 730)],
)
def test_early_exercise_is_worth_what_quantlib_says(rate, dividend, vol, days):
    today, count, years = ql.Date(1, 1, 2025), ql.Actual365Fixed(), days / 365
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend, rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vols)
    carry = Carry(100 * np.exp((rate - dividend) * years), rate, dividend, years)
    for strike, call in ((strike, call) for strike in (70, 90, 100, 110, 130) for call in (False, True)):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
        american = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
        european = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        american.setPricingEngine(ql.QdFpAmericanEngine(process))
        european.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        premium = exercise_premium(carry, strike, call, vol * years**0.5)
        assert premium == approx(american.NPV() - european.NPV(), rel=0.02, abs=0.005)


def test_american_quotes_give_their_true_rate_and_dividend():
    found = jr.chain_forward(INPUTS / "american.csv", horizon="1y")
    assert (found.rate, found.dividend) == approx((0.05, 0), abs=1e-3)


def test_a_coins_own_forward_is_used():
    found = jr.chain_forward(INPUTS / "deribit_summary.csv", expiry="2025-07-25")
    assert (found.spot, found.forward, found.rate - found.dividend) == approx((1e5, 100480.6, 0.07), rel=1e-4)


def chain(days=(3, 10, 17, 31, 94, 185), spot=100.0, shift=None, rate=0.04):
    """European quotes for a true spot of 100 and a dividend of 2%. `shift` scales some days' forwards."""
    parts, strike = [], np.arange(80, 121.0)
    for day in days:
        years = day / 365
        forward = 100 * np.exp((rate - 0.02) * years) * (shift or {}).get(day, 1)
        puts = np.exp(-rate * years) * black_put(forward, strike, 0.25 * years**0.5)
        for kind, mid in (("put", puts), ("call", puts + np.exp(-rate * years) * (forward - strike))):
            quotes = {"strike": strike, "bid": (mid - 0.02).clip(0), "ask": mid + 0.02, "type": kind}
            parts.append(
                pandas.DataFrame(
                    quotes
                    | {"expiry": str(TODAY + np.timedelta64(day, "D")), "date": str(TODAY), "spot": spot}
                )
            )
    return pandas.concat(parts, ignore_index=True)


@pytest.mark.parametrize("stated", [99.0, 100.0, 100.6])
def test_a_spot_from_another_minute_is_no_dividend(stated):
    found = jr.chain_forward(chain(spot=stated), horizon="1m")
    assert (found.spot, found.rate, found.dividend) == approx((100, 0.04, 0.02), abs=2e-3)


def test_a_real_dividend_before_the_expiry_is_kept():
    found = jr.chain_forward(chain(shift=dict.fromkeys((10, 17, 31, 94, 185), 0.99)), horizon="1m")
    assert (found.spot, found.dividend) == approx((100, 0.02 - np.log(0.99) * 365 / 31), abs=1e-4)


def test_wide_and_stale_pairs_count_for_little():
    quotes = chain()
    calls = (quotes.type == "call") & quotes.strike.isin([99, 100, 102])
    quotes.loc[calls, "ask"] += 3
    quotes.loc[(quotes.type == "put") & (quotes.strike == 101), ["bid", "ask"]] += 1
    assert jr.chain_forward(quotes, horizon="3m").forward == approx(100 * np.exp(0.02 * 94 / 365), abs=0.01)


def test_what_is_implausible_is_replaced_with_a_warning(tmp_path):
    with pytest.warns(jr.DataWarning, match="implausible, so that of 2025-07-17 is used"):
        assert jr.chain_forward(chain(shift={31: 1.1}), horizon="1m").dividend == approx(0.02, abs=1e-4)
    with pytest.warns(jr.DataWarning) as said:
        assert jr.chain_forward(chain((185,), rate=-0.06), horizon="6m").rate == 0
    assert "a rate of -6.00%, which is implausible, so zero is used" in str(said[0].message)
    history = pandas.read_csv(ROOT / "examples/prices.csv")[["Date", "ACME"]].rename(
        columns={"ACME": "Close"}
    )
    history["Adj Close"] = history.Close * np.exp(0.03 * np.arange(len(history)) / 261)
    with pytest.warns(jr.DataWarning, match="the history's last year"):
        answer = jr.hedge(
            chain=chain((94,), shift={94: 1.1}), history=history, model="lognormal", shares=1000
        )
    assert answer.inputs["dividend"]["value"] == approx(0.03, abs=3e-4)


def test_a_forward_column_and_a_file_of_bills():
    quotes = chain((94,)).query("type == 'put'").assign(forward=100.7)
    assert jr.chain_forward(quotes, rate="4%").forward == approx(100.7)
    quotes = quotes.assign(date="2023-10-02", expiry="2024-01-01")
    found = jr.chain_forward(quotes, curve=INPUTS / "dtb.csv")
    assert found.discount == approx(1 - 0.0532 * 91 / 360, abs=5e-5)
    with pytest.raises(ValueError, match="no rate in the ten days up to 2025-06-30"):
        jr.chain_forward(chain(), curve=INPUTS / "dtb.csv")


def test_yfinances_close_already_holds_the_dividends():
    closes = pandas.read_csv(ROOT / "examples/prices.csv")[["Date", "ACME"]].rename(columns={"ACME": "Close"})
    plain, adjusted = (
        jr.hedge(history=history, vol="20%", dividend="4%", drift="historical").inputs["drift"]["value"]
        for history in (closes, closes.assign(**{"Dividends": 0.0, "Stock Splits": 0.0}))
    )
    assert plain - adjusted == approx(0.04)


@pytest.mark.parametrize(("kind", "strike"), [(jr.Call, 90), (jr.Call, 105), (jr.Put, 110)])
def test_the_premium_beside_one_large_dividend_is_quantlibs(kind, strike):
    stock, escrowed = jr.Stock(100, 0, 0.3, 0.05), ql.FdBlackScholesVanillaEngine.Escrowed
    paid = ql.DividendVector([quantlib_day(0.2)], [4.0])
    engine = ql.FdBlackScholesVanillaEngine(
        black_process(stock), paid, 584, 400, 2, ql.FdmSchemeDesc.Douglas(), False, ql.nullDouble(), escrowed
    )
    american, european = (
        instrument(x, engine).NPV() for x in (jr.American(kind(strike, 0.4)), kind(strike, 0.4))
    )
    cash = 4 * np.exp(-0.01)
    carry = Carry((100 - cash) * np.exp(0.02), 0.05, 0.0, 0.4, cash, 0.2)
    assert exercise_premium(carry, strike, kind is jr.Call, 0.3 * 0.4**0.5) == pytest.approx(
        american - european, abs=0.01
    )
