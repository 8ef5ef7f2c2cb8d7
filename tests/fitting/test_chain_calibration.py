"""Calibration with weights, bounds and fixed parameters, and from a chain."""

import numpy as np
import pytest

import jaxrisk as jr
from tests.support import ROOT, approx

STOCK = jr.Stock(100, 0, 0.2, 0.03)
TRUTH = {"vol": 0.15, "intensity": 0.6, "jump_mean": -0.2, "jump_vol": 0.1}
STRIKE, EXPIRY = np.tile(np.linspace(75, 115, 12), 2), np.repeat([0.3, 1.0], 12)
FIXED = {"jump_mean": -0.2, "jump_vol": 0.1}


def noisy_quotes(noise):
    """Merton's prices, with so much noise in each implied vol."""
    exact = jr.price(jr.Merton(100, 0, rate=0.03, **TRUTH), jr.Put(STRIKE, EXPIRY)).price
    vols = jr.implied_vol(jr.Put(STRIKE, EXPIRY), exact, spot=100, rate=0.03).vol + noise
    mid = np.asarray(jr.black_scholes(jr.Stock(100, 0, vols, 0.03), jr.Put(STRIKE, EXPIRY)))
    return jr.Quotes(STRIKE, mid - 0.02, mid + 0.02, expiry=EXPIRY)


@pytest.mark.slow
def test_standard_errors_are_the_scatter_of_refits():
    quotes = noisy_quotes(np.random.default_rng(0).normal(0, 0.001, (200, 24)))
    fits = jr.calibrate(
        jr.Merton, STOCK, jr.Quotes(STRIKE, quotes.bid, quotes.ask, expiry=EXPIRY), fixed=FIXED, starts=1
    )
    for name in ("vol", "intensity"):
        found = np.asarray(getattr(fits.model, name))
        assert np.mean(fits.standard_errors[name]) == approx(found.std(), rel=0.15)
        assert found.mean() == approx(TRUTH[name], rel=2e-3)
    assert np.all(fits.model.jump_mean == -0.2) and np.all(fits.standard_errors["jump_mean"] == 0)


@pytest.mark.slow
def test_a_quote_of_no_weight_is_ignored_and_a_fit_may_end_on_a_bound():
    quotes = noisy_quotes(0.05 * (np.arange(24) == 5))
    terms = {"fixed": FIXED, "starts": 1, "weights": np.arange(24) != 5}
    fit = jr.calibrate(jr.Merton, STOCK, quotes, **terms, bounds={"intensity": (0, 5)})
    assert fit.model.intensity == approx(0.6, rel=1e-4) and fit.table().inside.tolist() == list(
        np.arange(24) != 5
    )
    fit = jr.calibrate(jr.Merton, STOCK, quotes, **terms, bounds={"intensity": (None, 0.5)})
    assert fit.model.intensity == approx(0.5) and fit.status == jr.Status.OK


@pytest.mark.slow
def test_a_chain_has_its_own_quotes_in_the_table():
    chain = jr.read_chain(ROOT / "examples/indx_options.csv")
    fit = jr.calibrate(jr.Heston, chain, weights="spread", fixed={"kappa": 2})
    row = next(fit.table().itertuples())
    listed = chain.take(
        (chain.strike == row.strike) & (chain.kind == row.kind) & (chain.expiry == chain.expiry.min())
    )
    assert (row.bid, row.ask) == (listed.bid[0], listed.ask[0]) and fit.model.kappa == 2
    assert row.model == approx(
        jr.price(fit.model, getattr(jr, row.kind.title())(row.strike, row.expiry)).price, rel=1e-6
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fixed": {"kappa": 2}}, "a name in fixed is 'kappa'"),
        ({"fixed": {"vol": 20}}, "20 percent"),
        ({"fixed": TRUTH}, "nothing to fit"),
        ({"bounds": {"vol": (0.3, 0.1)}}, "must rise"),
        ({"bounds": {"vol": 0.3}}, "the least and the most"),
        ({"weights": "vega"}, "must be one of"),
        ({"weights": [1, 2]}, "weights has 2 entries"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(ValueError, match=message):
        jr.calibrate(jr.Merton, STOCK, jr.Puts([80, 85, 90, 95], [1, 2, 3, 5], expiry=1), **terms)
