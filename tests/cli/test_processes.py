"""A chain to a saved model, and a model to a quote."""

import numpy as np
import pytest

import jaxrisk as jr
from tests.support import ROOT, approx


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
