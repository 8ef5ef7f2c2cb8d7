"""Vendors' own files, which are not part of the project."""

from pathlib import Path

import pytest

from tests.support import approx, shared

# By the start of their names. These are the layouts that the readers support.
READABLE = {
    "chain": "cboe_aapl cboe_ndx cboe_spx deribit historicaloptiondata nse_ spy_chain yahoo_page "
    "yfinance_spy",
    "curve": "eur_estr_discount us_treasury usd_sofr_zero",
    "prices": "cboe_strategy cboe_vix ecb_eurofxref fred_dgs10 investing nasdaqcom spy_1999 stooq wide_ "
    "yahoo_aapl yahoo_hang yahoo_msft yahoo_nikkei yahoo_spy yfinance_multiindex",
    "vols": "eur_estr_cap usd_sofr_cap usd_sofr_swaption",
}


def path(start):
    found = sorted(shared("market").glob(f"*/{start}*"))
    assert found, f"the folder of outside data has no {start}*"
    return " ".join(map(str, found))


@pytest.mark.parametrize(
    ("kind", "start"), [(kind, start) for kind, starts in READABLE.items() for start in starts.split()]
)
def test_a_vendors_files_are_read_as_their_kind(cli, kind, start):
    for file in path(start).split():
        found = cli(f"inspect {file} --json").data
        assert found["kind"] == kind and found["rows"] >= 5, file


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chain", "more", "spot", "as_of"),
    [
        ("cboe_spx_2022", "--history {stooq_spx} --expiry 2022-06-17", 4500.53, "2022-02-04"),
        ("cboe_spx_2011", "--history {stooq_spx}", 1290.59, "2011-01-24"),
        ("historicaloptiondata", "--history {stooq_spx}", 5070.47, "2024-04-23"),
        ("cboe_ndx", "--history {yfinance_multi}", 14694.35, "2022-02-04"),
        ("cboe_aapl", "--history {yahoo_aapl}", 202.63, "2019-08-23"),
        ("yahoo_page_msft", "--history {yahoo_msft}", 170.17, "2020-02-26"),
        ("deribit", "--vol 80% --budget 10% --horizon 6w", 47800, "2021-02-11"),
        ("nse_nifty", "--vol 15% --as-of 2026-07-31 --lot 65", 24380, "2026-07-31"),
    ],
)
def test_every_kind_of_chain_gives_an_order(cli, chain, more, spot, as_of):
    histories = {name: path(name) for name in ("stooq_spx", "yfinance_multi", "yahoo_aapl", "yahoo_msft")}
    found = cli(f"hedge --chain {path(chain)} --shares 1000 {more.format(**histories)} --json").data
    assert (found["spot"], found["as_of"]) == (approx(spot, rel=0.01), as_of)
    assert found["orders"] and found["cost"] <= found["budget"] and found["risk"] < found["unhedged_risk"]


def test_what_a_chain_lacks_is_named(cli):
    assert "--as-of" in cli(f"hedge --chain {path('nse')} --vol 15%", code=2).err
    assert "--lot" in cli(f"hedge --chain {path('nse')} --vol 15% --as-of 2026-07-31", code=2).err
    assert (
        "another asset"
        in cli(f"hedge --chain {path('cboe_spx_2022')} --history {path('stooq_dax')}", code=2).err
    )


@pytest.mark.slow
def test_portfolios(cli):
    Path("three.csv").write_text("symbol,quantity\nAAPL,1000\nMSFT,2000\nJPM,1500\n")
    three = cli(
        f"hedge --holdings three.csv --history {path('wide_50')} {path('yahoo_spy')} --chain "
        f"{path('yahoo_page')} --json"
    ).data
    assert dict(zip(three["assets"], three["spot"])) == approx(
        {"AAPL": 292.65, "MSFT": 170.17, "JPM": 126.64, "SPY": 311.5}, rel=0.02
    )
    names = Path(path("wide_50")).read_text().splitlines()[0].split(",")[1:]
    Path("fifty.csv").write_text("symbol,quantity\n" + "".join(f"{name},1000\n" for name in names))
    histories = f"{path('wide_50')} {path('stooq_spx')} {path('investing_ndx')}"
    fifty = cli(
        f"hedge --holdings fifty.csv --history {histories} --chain {path('cboe_spx_2022')} "
        f"{path('cboe_ndx')} --json"
    ).data
    assert fifty["orders"] and fifty["risk"] < 0.9 * fifty["unhedged_risk"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "vols", "more"),
    [
        ("eur_estr_disc", "eur_estr_cap", ""),
        ("usd_sofr_zero", "usd_sofr_swaption_atm", "--as-of 2026-03-18"),
        ("us_treasury_par_yields_2024", "usd_sofr_cap_normal", "--as-of 2024-02-20"),
    ],
)
def test_bonds(cli, curve, vols, more):
    found = cli(
        f"hedge --coupon 4% --maturity 8y --curve {path(curve)} --vols {path(vols)} {more} --json"
    ).data
    assert 0.005 < found["parameters"]["vol"] < 0.02 and 0.005 < found["strike_yield"] - found["yield"] < 0.03
