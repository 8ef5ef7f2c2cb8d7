"""Each flag does what its help says, checked against the library or by hand."""

import datetime
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from tests.cli.test_hedge import BOND, LISTED, PORTFOLIO, RATES
from tests.support import approx

BACKTEST = "backtest --history INDX=examples/prices.csv"


def test_limit_and_cap_bound_the_order(cli):
    def contracts(line, asset):
        return [one["contracts"] for one in cli(f"{line} --json").data["orders"] if one["asset"] == asset]

    one, book = f"{LISTED} --shares 5000", f"{PORTFOLIO} --scenarios 5000"
    assert max(contracts(one, "ACME")) > 3 == max(contracts(f"{one} --limit 3", "ACME"))
    # A contract on the index covers 40,000, and 5% of the portfolio is 42,000.
    assert sum(contracts(book, "INDX")) > 1 == sum(contracts(f"{book} --cap 5%", "INDX"))


def test_the_seed_changes_the_scenarios(cli):
    first, second = (cli(f"{PORTFOLIO} --scenarios 5000 --seed {seed} --json").data for seed in (0, 1))
    assert 0 < abs(first["risk"] - second["risk"]) < 4 * np.hypot(first["error"], second["error"])


@pytest.mark.slow
def test_the_smile_prices_the_chain_and_agrees_with_its_order(cli):
    found = cli(f"{LISTED} --shares 50000 --budget 0.3% --smile --json").data
    smile, strikes = found["smile"], [one["strike"] for one in found["orders"]]
    assert smile["inside"] >= 0.9 * smile["quotes"] > 10
    assert min(strikes) - 2.5 <= smile["strike"] <= max(strikes) + 2.5


def test_a_historical_drift_is_the_mean_return_and_the_dividend(cli):
    found = cli("hedge --history ACME=examples/prices.csv --drift historical --dividend 2% --json").data
    closes = pandas.read_csv("examples/prices.csv", index_col="Date", parse_dates=True).ACME["2020-06-30":]
    assert found["drift"] == approx(closes.pct_change().sum() / 5 + 0.02, abs=1e-3)


@pytest.mark.slow
def test_the_upper_bound_adds_the_assets_own_floors(cli):
    found, vols = (
        cli("hedge --basket examples/basket.toml --method ub --json").data,
        np.array([0.24, 0.31, 0.18]),
    )
    assert found["unhedged_floor"] == approx(np.exp(0.07) * ndtr(ndtri(0.05) - vols) @ [40, 30, 30] / 0.05)


@pytest.mark.slow
def test_a_bonds_terms_and_price_of_risk(cli):
    cli(f"fit {RATES} --vol-kind normal --output model.json")
    line = f"{BOND} --model model.json --frequency 1 --day-count 30/360 --json"
    small, large, rewarded = (cli(f"{line} {more}").data for more in ("", "--face 1e6", "--risk-price 0.3"))
    assert small["dirty_price"] - small["clean_price"] == approx(4 * 45 / 360)
    assert large["risk"] == approx(1e4 * small["risk"])
    terms = jr.BondTerms(0.04, datetime.date(2035, 5, 15), 1, "30/360")
    plain = jr.load_model("model.json")
    bond = terms.bond(jr.HullWhite(plain.curve, plain.reversion, plain.vol, 0.3), datetime.date(2025, 6, 30))
    assert rewarded["unhedged_floor"] == approx(jr.ES(0.95).floor(bond.law(1.0)))
    assert rewarded["risk"] < small["risk"]


def test_flags_settle_what_a_file_leaves_open(cli):
    with pandas.ExcelWriter("two.xlsx") as book:
        for name, rows in (("short", 70), ("long", 90)):
            pandas.read_csv("examples/prices.csv")[:rows].to_excel(book, sheet_name=name, index=False)
    assert cli("inspect two.xlsx --sheet long --kind prices --json").data["rows"] == 4 * 90
    Path("odd.csv").write_text("Date;Open;Mid\n01/02/2024;1.234;2.345\n02/02/2024;1.235;2.346\n")
    table = cli("inspect odd.csv --date-order dmy --decimal , --column Mid --csv").out.splitlines()
    assert table[1].startswith("2024-02-01,") and ",2345.0" in table[1]


@pytest.mark.slow
def test_raroc_takes_a_surplus_and_a_length(cli):
    found = cli("raroc --capital 5 --surplus 10% --json").data["continuous"]
    truth = jr.continuous_raroc(jr.Stock(100, 0.02, 0.15, 0.02), jr.Call(100, 1), capital=5, surplus=0.1)
    assert found["raroc"] == approx(truth.raroc)
    assert cli(f"{LISTED.replace('hedge', 'raroc')} --top 3").out.count("\n  ACME25") == 3


@pytest.mark.slow
def test_good_deal_describes_its_proxy(cli):
    found = cli(
        "good-deal --spot 100 --drift 8% --vol 25% --hedge-spot 50 --hedge-drift 6% --hedge-vol 20% "
        "--corr 0.7 --extrapolate --greeks --json"
    ).data
    assert (found["bid"], found["ask"]) == approx((7.5766, 16.7359), rel=0.005)
    assert found["ask_hedge"] == approx(2 * cli("good-deal --json").data["limit"]["ask_hedge"], rel=0.02)
    # In the limit a bound is a Black-Scholes price at another drift: these are N(d1) times its growth.
    assert [found["greeks"][side]["delta"] for side in ("bid", "ask")] == approx([0.4523, 0.7794], abs=0.015)
    thesis = cli(
        "good-deal --spot 1 --drift 10% --loadings '0.3 0.5' --hedge-loadings '0.4 0.5' --hedge-drift 10% "
        "--strike 1.2 --steps 1 --level 99% --target 50% --per-step --json"
    ).data
    assert (thesis["ask"], thesis["ask_hedge"]) == approx((0.21111, 0.38889), abs=1e-5)


@pytest.mark.parametrize("unit", [1, 100], ids=["decimals", "percent"])
@pytest.mark.slow
def test_a_backtest_prices_its_puts_at_the_implied_vol(cli, unit):
    dates = pandas.read_csv("examples/prices.csv").Date
    pandas.DataFrame({"Date": dates, "Close": 0.3 * unit}).to_csv("no_tenor.csv", index=False)
    fixed = cli(f"{BACKTEST} --implied no_tenor.csv --moneyness 100% --json").data["performance"][2]
    at_the_money = jr.black_scholes(jr.Stock(1, 0, 0.3, 0), jr.Put(1, 0.25))
    assert fixed["premium"] == approx(4 * at_the_money / (1 + at_the_money), rel=0.005)


@pytest.mark.slow
def test_a_backtests_puts_cost_more_with_markup_and_skew(cli):
    premiums = [
        cli(f"{BACKTEST} --markup {markup} --skew {skew} --json").data["performance"][2]["premium"]
        for markup, skew in ((1, 0), (1, -0.8), (1.5, -0.8))
    ]
    assert premiums[0] < premiums[1] < premiums[2]


@pytest.mark.slow
def test_a_sweep_overwrites_and_runs_on_a_scheduler(cli):
    from distributed import LocalCluster

    cli("sweep examples/sweep.toml --store s")
    Path("other.toml").write_text(Path("examples/sweep.toml").read_text().replace("0.08", "0.07"))
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        found = cli(f"sweep other.toml --store s --overwrite --scheduler {cluster.scheduler_address} --json")
    local = cli("sweep other.toml --json").data
    assert found.data | {"best": None} == local | {"best": None}
    pandas.testing.assert_frame_equal(*(pandas.DataFrame(x["best"]) for x in (found.data, local)), rtol=1e-12)


def test_a_bonds_flags_that_do_not_fit_are_refused(cli):
    bond = "hedge --coupon 4% --maturity 5y --curve examples/curve.csv"
    quoted = f"{bond} --vols examples/swaption_normal_vols.csv"
    assert (
        "--yield does not apply with --price" in cli(f"{bond} --vol 90bp --price 99 --yield 4%", code=2).err
    )
    assert "such as 90bp" in cli(f"{bond} --vol 25%", code=2).err
    assert "to swaptions" in cli(f"{quoted} --caplets backward", code=2).err
    assert "fits its own" in cli(f"{quoted} --reversion 3%", code=2).err


@pytest.mark.parametrize("flag", ["--yield 4%", "--price 99", "--face 1000", "--frequency 1"])
def test_one_of_a_bonds_terms_asks_for_the_others(cli, flag):
    assert "a bond needs --maturity and --coupon" in cli(f"hedge {flag}", 2).err


def test_an_interrupt_is_not_taken_for_a_question_with_no_answer(cli, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxrisk.cli.hedge.run", interrupted)
    assert not cli("hedge", 130).out
