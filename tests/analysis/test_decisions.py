import dataclasses

import numpy as np
import pytest
from scipy import stats

from jaxrisk import (
    ES,
    Puts,
    Stock,
    VaR,
    alternatives,
    backtest,
    read_chain,
    read_history,
    stress,
    strike_band,
    to_pandas,
)
from jaxrisk.analysis.coverage import coverage
from tests.support import ROOT, approx, black_put, sample_floor, stratified

STOCK, STRIKES, DISCOUNT = Stock(100, 0.08, 0.2, 0.03), np.arange(60.0, 141), np.exp(-0.03)
MID = DISCOUNT * black_put(100 / DISCOUNT, STRIKES, 0.2)
PUTS, CALL_BIDS = Puts(STRIKES, 1.02 * MID, bid=0.98 * MID), 0.98 * (MID + 100 - DISCOUNT * STRIKES)
ORDER = 0.5 * (STRIKES == 85)
SERIES = read_history(ROOT / "examples/prices.csv")["INDX"]


@pytest.mark.parametrize("kind", [ES, VaR])
def test_each_alternative_agrees_with_simulation(kind):
    prices = stratified(100 * np.exp(0.08), 0.2)
    found = {
        one.name: one for one in alternatives(STOCK, kind(0.95), PUTS, ORDER, horizon=1, call_bids=CALL_BIDS)
    }
    assert len(found) == 7 and all(one.matches for name, one in found.items() if name != "no hedge")
    for name, one in found.items():
        legs = [np.maximum(strike - prices, 0) for strike in one.strikes] + [0 * prices] * 2
        sold = np.maximum(prices - one.strikes[1], 0) if name == "collar" else legs[1]
        extra = one.quantity * (100 / DISCOUNT - prices if name == "sell" else legs[0] - sold)
        profit = DISCOUNT * (prices + extra) - one.premium - 100
        expected = [
            -sample_floor(profit, VaR, 0.95),
            -sample_floor(profit, ES, 0.95),
            one.premium - DISCOUNT * extra.mean(),
        ]
        assert [one.var, one.es, one.expected_cost] == approx(expected, abs=3e-4)
        assert name == "no hedge" or one.risk == approx(found["the order"].risk, abs=1e-5)
    assert (
        found["put spread"].worst
        > found["the order"].worst
        == approx(100 + ORDER @ (PUTS.ask - DISCOUNT * STRIKES))
    )
    assert to_pandas(list(found.values())).name[2] == "sell"


def test_the_band_holds_the_strikes_near_the_best():
    floor = sample_floor(stratified(100 * np.exp(0.08), 0.2), VaR, 0.95)
    benefit = np.minimum(ORDER @ PUTS.ask / PUTS.ask, 1) * (
        DISCOUNT * np.maximum(STRIKES - floor, 0) - PUTS.ask
    )
    assert strike_band(STOCK, VaR(0.95), PUTS, ORDER, horizon=1) == tuple(
        STRIKES[benefit >= 0.95 * benefit.max()][[0, -1]]
    )


def test_stress_finds_a_planted_crash():
    dates = np.datetime64("2000-01-01") + np.arange(2000)
    worst, second = stress(
        STOCK, PUTS, ORDER, dates, np.where(np.arange(2000) < 900, 50, 30), horizon=1, count=2
    )
    assert worst.start < dates[900] <= worst.end and (worst.move, second.move) == approx((-0.4, 0))
    assert worst.hedged_loss == approx(100 - DISCOUNT * (60 + 0.5 * 25) + ORDER @ PUTS.ask)


def test_changing_the_future_changes_no_past_decision():
    changed = SERIES.close * np.where(
        np.arange(2600) > 1500, np.random.default_rng(0).uniform(0.5, 1.5, 2600), 1
    )
    one, other = (backtest(SERIES.dates, prices, ES(0.95), drift=0.05) for prices in (SERIES.close, changed))
    past = one.start <= SERIES.dates[1500]
    for name in ("vol", "strike", "ratio", "cost"):
        np.testing.assert_array_equal(getattr(one, name)[past], getattr(other, name)[past])
    assert past.sum() > 10 and np.all(one.vol[~past] != other.vol[~past])


def test_the_accounts_add_up():
    found = backtest(
        SERIES.dates,
        SERIES.close,
        ES(0.95),
        skew=-0.5,
        implied=(SERIES.dates, np.full(2600, 0.2)),
        moneyness=1.0,
    )
    first, last = (SERIES.close[np.searchsorted(SERIES.dates, days)] for days in (found.start, found.end))
    assert np.prod(1 + found.returns["no hedge"]) == approx(last[-1] / first[0])
    np.testing.assert_allclose(
        1 + found.returns["fixed"],
        np.maximum(last / first, 1) / (1 + black_put(1, 1, 0.2 * (91 / 365) ** 0.5)),
    )
    assert found.modelled and found.cost.max() <= 0.01 + 1e-12


def test_dated_chains_supply_the_prices():
    chain = read_chain(ROOT / "examples/indx_options.csv")
    earlier = [
        dataclasses.replace(chain, as_of=chain.as_of - days, expiry=chain.expiry - days)
        for days in np.array([700, 690, 350], "timedelta64[D]")
    ]
    found = backtest(SERIES.dates, SERIES.close, ES(0.95), chains=earlier)
    ask = chain.ask[chain.symbol == "INDX250919P00380000"][0]
    growth = np.divide(*SERIES.close[np.searchsorted(SERIES.dates, [found.end[0], found.start[0]])])
    assert not found.modelled and found.start.size == 2
    assert 1 + found.returns["fixed"][0] == approx(max(growth, 0.95) / (1 + ask / 400))


def test_coverage_tests_have_their_size_and_some_power():
    random = np.random.default_rng(0)
    rejections = np.mean(
        [np.array(coverage(random.random(2000), 0.05)[2:]) < 0.05 for _ in range(600)], axis=0
    )
    np.testing.assert_allclose(rejections, 0.05, atol=0.03)
    ranks = (np.arange(1000) + 0.5) / 1000
    assert coverage(ranks, 0.05).christoffersen < 1e-6 < 0.99 < coverage(ranks, 0.05).kupiec
    assert coverage(np.where(ranks < 0.05, 0, ranks), 0.05).du_escanciano < 1e-6
    assert coverage(0.7 * ranks, 0.05).kupiec == approx(
        stats.power_divergence([71, 929], [50, 950], lambda_=0).pvalue
    )
