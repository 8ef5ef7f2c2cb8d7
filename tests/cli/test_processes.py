"""A chain to a saved model, and a model to a quote."""

import numpy as np
import pytest
import QuantLib as ql

import jaxrisk as jr
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.processes import liquid_quotes, with_flat_rates
from tests.support import ROOT, approx, shared


@pytest.mark.thorough
def test_a_chain_is_fitted_saved_and_quoted(cli):
    fit = cli(
        "fit --chain examples/acme_options.csv --rate 3% --dividend 1% --spot 100 --output m.json --json"
    ).data
    assert fit["model"] == "heston" and np.abs(fit["vol_errors"]).max() < 0.02
    quote = cli("raroc --model m.json --horizon 3m --drift 5% --json").data
    direct = cli(
        "raroc --model heston --chain examples/acme_options.csv --rate 3% --dividend 1% --horizon 3m "
        "--drift 5% --json"
    )
    assert quote["bid"] < quote["model_price"] < quote["ask"] == approx(direct.data["ask"], rel=1e-3)
    assert "model of a stock" in cli("hedge --model m.json --coupon 4% --maturity 5y", code=2).err


@pytest.mark.thorough
def test_a_rebalanced_quote_is_the_librarys(cli):
    import jax

    line = "raroc --spot 100 --vol 20% --rate 0 --horizon 0.1 --rebalance 5 --cost 0.2% --seed 3 --json"
    terms = {"steps": 5, "key": jax.random.key(3), "cost": 0.002, "target": 0.25}
    found, hedge = (
        cli(line).data,
        jr.dynamic_hedge(jr.Stock(100, 0, 0.2, 0), jr.Call(100, 0.1), jr.ES(0.95), **terms),
    )
    assert (
        found["ask"] == approx(hedge.price) and found["bid"] < 2.52 < found["ask"] < found["ask_delta_price"]
    )


def test_flags_that_do_not_fit_are_refused(cli):
    assert "without --rebalance" in cli("raroc --cost 0.1%", code=2).err
    assert "daily, weekly" in cli("raroc --rebalance often", code=2).err
    assert "needs a --chain" in cli("raroc --model bates", code=2).err


def test_a_stored_model_of_a_stock_opens():
    model = jr.load_model(ROOT / "tests/pinned/model-1-bates.json")
    assert (type(model), model.xi, model.real_intensity, model.real_theta) == (jr.Bates, 0.4, 0.1, None)


@pytest.mark.slow
def test_heston_on_a_steep_short_smile_ends_at_quantlibs_least_error(cli):
    chain = shared("market/chains/cboe_spx_2023-02-03_quotedata.csv")
    assert cli(f"fit --chain {chain} --model heston --output m.json --json").data["converged"]
    model, (stock, quotes) = (
        jr.load_model("m.json"),
        with_flat_rates(*liquid_quotes(jr.read_chain(chain), Known(None, None, None), None)),
    )
    forward, years = np.asarray(stock.forward(quotes.expiry)), quotes.expiry
    puts = quotes.mid / np.asarray(stock.discount(years)) - quotes.call * (forward - quotes.strike)
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2020)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))

    def vega(strike, price, years):
        std = ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, 1, price, 1, 0, 0.1, 1e-10)
        return ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, strike), 1, std).vega(years)

    def squared_error(parameters):
        heston = ql.HestonModel(ql.HestonProcess(flat, flat, ql.makeQuoteHandle(1), *parameters))
        engine, total = ql.AnalyticHestonEngine(heston, 1e-10, 10**6), 0
        for strike, price, term in zip(quotes.strike / forward, puts / forward, years):
            expiry = ql.EuropeanExercise(today + round(365 * term))
            put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry)
            put.setPricingEngine(engine)
            total += ((put.NPV() - price) / vega(strike, price, term)) ** 2
        return total

    best = np.array([model.v0, model.kappa, model.theta, model.xi, model.rho], float)
    moves = 1 + 0.15 * np.vstack([np.eye(5), -np.eye(5)])
    assert model.kappa > 50 and squared_error(best) < min(squared_error(best * move) for move in moves)


@pytest.mark.slow
def test_a_fit_that_runs_to_a_bound_has_failed_and_is_not_saved(cli, tmp_path):
    chain = shared("market/chains/spy_chain_2020-03-16.csv")
    assert "the calibration failed" in cli(f"fit --chain {chain} --model merton --output m.json", code=2).err
    assert not (tmp_path / "m.json").exists()
