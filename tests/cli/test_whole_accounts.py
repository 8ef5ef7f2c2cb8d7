"""Whole accounts: futures, bonds, the VIX and early expiries, against accounts that must agree with them."""

import numpy as np
import pandas
import pytest
from scipy.optimize import brentq

import jaxrisk as jr
from tests.support import ROOT, approx, black_put, sample_floor

PRICES, INDX, VIX = (
    str(ROOT / x) for x in ("examples/prices.csv", "examples/indx_options.csv", "tests/inputs/chains/vix.csv")
)
FILES = "--history examples/prices.csv --chain examples/indx_options.csv --scenarios 5000"
BOND = "T 4.5 05/15/45,900000,100"
pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.DataWarning")


@pytest.fixture
def held(tmp_path):
    def write(*rows, header="symbol,quantity,price"):
        (path := tmp_path / "held.csv").write_text("\n".join([header, *rows]))
        return path

    return write


def fitted(holdings, chain=None, history=PRICES, *, model=None, **terms):
    snapshot = jr.Snapshot.read(holdings, chain, history, as_account=True, **terms)
    return jr.MarketModel.fit(snapshot, model=model, scenarios=50_000)


def shortfall(model):
    market, horizon = model.market, model.snapshot.horizon
    return float(jr.book_risk(market, jr.ES(0.95), model.holding.book, horizon=horizon).risk)


def with_the_vix():
    """The examples' prices, and a VIX that falls by 4% for each 1% that the index rises, and reverts."""
    prices = pandas.read_csv(PRICES, index_col=0)
    moves = -4 * np.log(prices.INDX).diff().fillna(0) + np.random.default_rng(0).normal(0, 0.03, len(prices))
    logs = moves.ewm(alpha=0.05, adjust=False).mean() / 0.05
    return prices.assign(VIX=16.7 * np.exp(logs - logs.iloc[-1])).reset_index()


def test_a_loss_taken_at_expiry_stays_taken(held):
    account = held("Cash,1000000,", "INDX250815P00380000,-100,")
    at_expiry, later = (shortfall(fitted(account, INDX, expiry=day)) for day in ("2025-08-15", "2025-12-19"))
    stock, years = jr.hedge(chain=INDX, shares=100, expiry="2025-08-15").model.market, 46 / 365
    owed = (380 - stock.law(years).quantile(np.arange(0.5, 1000) / 20_000)).clip(0).mean()
    expected = 10_000 * stock.discount(years) * (owed - stock.pricing_law(years).put(380.0))
    assert at_expiry == approx(expected, rel=0.02) and later == approx(at_expiry, rel=0.02)


def test_a_synthetic_long_has_the_risk_of_the_stock(held):
    options = fitted(held("INDX251219C00400000,10,", "INDX251219P00400000,-10,"), INDX, horizon="6m")
    shares = fitted(held("INDX,1000,400"), INDX, horizon="6m")
    assert shortfall(options) == approx(shortfall(shares), rel=0.003)


@pytest.mark.parametrize(
    ("row", "symbol"), [("/ESU25,-16,4000,", "/ESU25"), ("ESU5,-16,4000,Futures", "ESU5")]
)
def test_a_future_is_hedged_as_its_shares_are(cli, held, row, symbol):
    line = f"hedge --holdings {held()} {FILES} --horizon 6m --budget 40000 --json"
    held("INDX,10000,400,Equity", row, header="symbol,quantity,price,class")
    assert f"{symbol} needs the history of its underlying, SPX" in cli(line, 2).err
    futures, left_out = (
        cli(f"{line} {more}").data for more in (f"--proxy {symbol}=INDX:1", f"--exclude {symbol}")
    )
    held("INDX,2000,400", "Cash,1,")
    shares = cli(line).data
    assert (
        futures["unhedged_risk"]
        == approx(shares["unhedged_risk"])
        == approx(left_out["unhedged_risk"] / 5, rel=1e-6)
    )
    assert futures["orders"] == shares["orders"] and sum(one["contracts"] for one in shares["orders"]) == 20


def test_an_option_on_a_future_has_the_futures_size(held):
    history = pandas.read_csv(PRICES).assign(NQ=lambda x: 55 * x.INDX)
    rows = "INDX,STK,1000,400,400000", "NQ 19SEP25 21000 P,FOP,-1,300,-6000"
    model = fitted(held(*rows, header="symbol,asset class,quantity,price,value"), history=history)
    assert model.holding.value == approx(394_000) and model.holding.book.held.tolist() == [-20]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("WARRANT1,10,5,Warrant", "WARRANT1 .* its risk is not known; .*exclude"),
        ("912828XX1,10000,99,Bond", "is a bond worth 9,900.00, whose risk needs a coupon and a maturity"),
        ("/ZZZU25,1,50,Future", "/ZZZU25 needs the history of its underlying"),
        ("/VXU25,1,20,Future", "there is no history of VIX"),
    ],
)
def test_what_cannot_be_modelled_stops_the_answer(held, row, message):
    account = held("INDX,1000,400,Equity", row, header="symbol,quantity,price,class")
    with pytest.raises(ValueError, match=message):
        fitted(account)
    assert fitted(account, exclude=row.split(",")[0]).holding.value == 400_000


def test_a_bond_moves_as_its_own_yield_would(held):
    """Under a normal law, ES 95% is 2.06 deviations. Twenty-year yields have a vol of some 85 bp."""
    model = fitted(held("INDX,1,400", BOND), model="lognormal", horizon="3m")
    terms = np.arange(40) / 2 + 138 / 365

    def worth(rate):
        return 9000 * (2.25 * (1 + rate / 2) ** (-2 * terms)).sum() + 9e5 * (1 + rate / 2) ** (-2 * terms[-1])

    assert shortfall(model) == approx(worth(0.045) - worth(0.045 + 2.06 * 0.0085 / 2), rel=0.1)
    found = jr.risk(model=model, shock="rate=+100bp")
    assert found.dv01 == approx((worth(0.04495) - worth(0.04505)) * 1.0225, rel=0.005)
    assert found.shocks[0].loss == approx(worth(0.045) - worth(2 * (1.0225 * np.exp(0.005) - 1)), rel=0.005)
    assert found.greeks["delta"] == approx(400)


def test_what_is_on_the_vix_rests_on_its_own_forward_and_gains_in_a_fall(held):
    history = with_the_vix()
    found = jr.risk(held("INDX,1000,400", "VIX250917C00025000,10,1.55"), VIX, history=history, horizon="2m")
    assert found.model.snapshot.inputs["VIX 2025-09-17 forward"].value == approx(20.6, abs=0.05)
    assert found.option_greeks[0].vol == approx(0.801, abs=0.002) and found.positions[1].contribution < 0
    long, bare = (fitted(held("INDX,1000,400", *more), history=history) for more in (["/VXU25,2,20.6"], []))
    assert shortfall(long) < 0.8 * shortfall(bare) and long.holding.value == approx(400_000)
    assert long.snapshot.assets[1] == "VIX 2025-09-17"


def test_foreign_cash_earns_its_own_rate(cli, held, tmp_path):
    prices = pandas.read_csv(PRICES)
    prices[["Date"]].assign(EURUSD=prices.CORE / 125).to_csv(tmp_path / "fx.csv", index=False)
    account = held("INDX,1,400,USD", "Cash,100000,,EUR", header="symbol,quantity,price,currency")
    market = fitted(account, currency="USD", fx=tmp_path / "fx.csv", rate="5%", foreign_rate="EUR=2%").market
    assert market.outcomes[:, 1].mean() == approx(1.2 * np.exp(0.03 * market.horizon), rel=1e-9)
    assert "no cash" in cli(f"risk --holdings {held('INDX,1,400')} {FILES} --foreign-rate EUR=2%", 2).err


def test_a_shock_revalues_by_black_scholes_and_margin_follows_the_rule(cli, held):
    account = held("ACME,1000,100", "INDX251219P00380000,-10,")
    found = cli(
        f"risk --holdings {account} {FILES} --rate 3% --shock spot=-20%,vol=+25,rate=-100bp --json"
    ).data
    years, premium = 172 / 365, -found["positions"][-1]["value"] / 1000
    dividend = found["inputs"]["INDX dividend"]["value"]

    def put(spot, vol, rate):
        return np.exp(-rate * years) * black_put(
            spot * np.exp((rate - dividend) * years), 380, vol * years**0.5
        )

    vol = brentq(lambda x: put(400, x, 0.03) - premium, 0.05, 1)
    losses = {"ACME": 20_000, "INDX": 1000 * (put(320, vol + 0.25, 0.02) - premium)}
    assert found["shocks"][0]["by_underlying"] == approx(losses, rel=1e-6)
    assert found["margin"] == approx(1000 * (premium + 0.2 * 400 - 20))
    assert [one["underlying"] for one in found["exposures"]] == ["ACME", "INDX"]
    for wrong in ("spot=-120%", "vol=0.25", "BOLT=-5%"):
        assert "--shock" in cli(f"risk --holdings {account} {FILES} --shock {wrong}", 2).err


def test_stress_settles_an_option_on_its_day_and_finds_the_worst_point(held):
    found = jr.risk(
        held("INDX,1000,400", "INDX250815P00380000,-10,"), INDX, history=PRICES, horizon="6m", rate=0
    )
    closes = pandas.read_csv(PRICES, index_col=0, parse_dates=True).INDX
    premium, dividend = -found.positions[-1].value, found.model.snapshot.dividend[0]
    for one in found.stress:
        path = 400 * closes[one.start : one.end] / closes[one.start]
        paid = 1000 * max(380 - path.asof(one.start + np.timedelta64(46, "D")), 0)
        forward = 400 * np.exp(-dividend * 172 / 365)
        assert one.unhedged_loss == approx(1000 * (forward - path.iloc[-1]) + paid - premium, abs=1)
        assert one.worst_unhedged_loss >= one.unhedged_loss and one.start < one.worst_day <= one.end
    assert {one.crisis for one in found.stress} == {"", "March 2020", "2022"}


def test_stress_marks_the_days_that_are_estimated(held):
    history = pandas.read_csv(PRICES)
    history.loc[history.Date < "2024", "ACME"] = np.nan
    found = jr.risk(held("ACME,1000,100", "INDX,1000,400"), history=history, scenarios=5000)
    for one in found.stress:
        assert (one.estimated_days > 0) == (one.start < np.datetime64("2024"))
    assert "estimated *" in str(found)


def test_futures_are_sold_until_the_risk_meets_its_limit(cli, tmp_path):
    line = "hedge --holdings examples/holdings.csv --history examples/prices.csv --scenarios 5000"
    found = cli(f"{line} --future INDX=400:50 --max-risk 100000 --output order.csv --json").data
    model = jr.MarketModel.fit(
        jr.Snapshot.read("examples/holdings.csv", history=PRICES, future="INDX=400:50"), scenarios=5000
    )
    gains = np.asarray(model.market.outcomes) - model.snapshot.spot
    risks = [-sample_floor(gains @ [3000, 4000, 2000, -50 * sold], jr.ES, 0.95) for sold in range(42)]
    assert [one["contracts"] for one in found["orders"]] == [-np.argmax(np.array(risks) <= 100_000)]
    assert (tmp_path / "order.csv").read_text().splitlines()[1].startswith("INDX,INDX,future,,,-")


def test_a_sold_put_that_expires_early_is_bought_back(held):
    found = jr.hedge(held("Cash,1000000,", "INDX250815P00380000,-100,"), INDX, history=PRICES, budget=50_000)
    assert [(one["contracts"], one["held"]) for one in found.ticket] == [(100, True)]
    assert found.risks["risk"] < 1000 and found.margin[0] > 600_000 and found.margin[1] == 0


def test_each_of_many_accounts_can_take_profit(held):
    rows = [f"{name},{row}" for name in "AB" for row in ("INDX,1000,400", "INDX250919P00400000,10,")]
    rows.append("C,INDX,1000,400")
    found = jr.hedge(
        held(*rows, header="account,symbol,quantity,price"),
        INDX,
        history=PRICES,
        by_account=True,
        budget=-5000,
    )
    assert (found.to_pandas().groupby("account").cost.sum() <= -5000).tolist() == [True, True]
    assert "holds no option" in found.accounts[2].notes[0]


def test_many_holdings_keep_their_common_risk():
    """With a correlation of 0.3 and a vol of 20%, a great many stocks have a vol of 11%."""
    random, names = np.random.default_rng(0), [f"S{at}" for at in range(600)]
    returns = (
        0.2 / 252**0.5 * (0.3**0.5 * random.normal(size=(700, 1)) + 0.7**0.5 * random.normal(size=(700, 600)))
    )
    history = pandas.DataFrame(
        100 * np.exp(returns.cumsum(axis=0)), pandas.bdate_range("2022", periods=700), names
    )
    snapshot = jr.Snapshot.read(dict.fromkeys(names, 1), history=history, horizon="1m")
    market = jr.MarketModel.fit(snapshot, scenarios=5000).market
    whole = np.log(market.outcomes @ (1 / market.spot)).std() / market.horizon**0.5
    assert whole == approx(0.2 * 0.3**0.5, rel=0.12)
