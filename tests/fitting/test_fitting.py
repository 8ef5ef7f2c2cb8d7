import warnings

import arch
import numpy as np
import pytest
from scipy import stats

from jaxrisk import (
    ES,
    G2,
    Bond,
    Caps,
    Curve,
    DataWarning,
    HullWhite,
    Smile,
    Status,
    Swaptions,
    calibrate,
    fit_equities,
    fit_garch,
    fit_smile,
    load_model,
    optimal_put,
    read_history,
    save_model,
    simulate_scenarios,
)
from tests.support import ROOT, approx, assert_slopes

CURVE = Curve([1.0, 5, 20], np.exp([-0.03, -0.17, -0.8]))
RETURNS = read_history(ROOT / "examples/prices.csv").returns()


def swaptions(vol=(0.01,) * 12):
    return Swaptions(np.repeat([1, 2, 5, 7], 3), np.tile([1, 4, 9], 4), vol)


def quoted_by(model):
    """At the money, a normal vol is proportional to its price."""
    return swaptions(0.01 * np.asarray(swaptions().prices(model) / swaptions().quoted_prices(CURVE)))


@pytest.mark.thorough
def test_calibration_recovers_parameters_and_flags_bad_fits():
    one = calibrate(HullWhite, CURVE, quoted_by(HullWhite(CURVE, 0.07, 0.012)))
    assert (one.model.reversion, one.model.vol, one.status) == approx((0.07, 0.012, Status.OK))
    truth = (0.77, 0.08, 0.022, 0.01, -0.7)
    two = calibrate(G2, CURVE, quoted_by(G2(CURVE, *truth)))
    assert [getattr(two.model, name) for name in ("a", "b", "sigma", "eta", "rho")] == approx(truth, rel=1e-5)
    assert calibrate(G2, CURVE, quoted_by(one.model)).status == Status.ONE_FACTOR
    assert calibrate(HullWhite, CURVE, swaptions(np.resize([0.005, 0.015], 12))).status == Status.POOR_FIT


@pytest.mark.thorough
def test_the_strike_is_differentiable_through_a_calibration_to_black_caps():
    def strike(vols):
        model = calibrate(HullWhite, CURVE, Caps([2, 5, 8], vols, period=1, kind="black")).model
        return optimal_put(Bond(6, 100, model), ES(0.95), horizon=1).strike

    assert_slopes(strike, [0.3, 0.27, 0.24], rtol=1e-4, step=1e-3)


def test_models_survive_saving(tmp_path):
    save_model(tmp_path / "m.json", G2(CURVE, 0.5, 0.1, 0.01, 0.02, -0.5, [0.1, 0.2]))
    back = load_model(tmp_path / "m.json")
    assert (back.a, back.rho, *back.risk_price, *back.curve.discounts) == (
        0.5,
        -0.5,
        0.1,
        0.2,
        *CURVE.discounts,
    )
    (tmp_path / "m.json").write_text('{"format": "jaxrisk-model", "version": 3}')
    with pytest.raises(ValueError, match="upgrade jaxrisk"):
        load_model(tmp_path / "m.json")


def test_a_smile_is_recovered_and_noise_leaves_no_arbitrage():
    strikes = np.linspace(60, 120, 25)
    mid = 0.98 * np.asarray(Smile.ssvi(101, 0.04, -0.6, 4.0).put(strikes))
    clean = fit_smile(strikes, mid - 0.01, mid + 0.01, forward=101, discount=0.98)
    assert clean.inside == clean.quotes == 25 and clean.rms < 1e-5
    noisy = mid * np.random.default_rng(0).uniform(0.85, 1.15, 25)
    smile = fit_smile(strikes, noisy - 0.01, noisy + 0.01, forward=101, discount=0.98).smile
    assert np.diff(smile.put(np.linspace(5, 300, 600)), 2).min() > -1e-11


def test_garch_matches_arch():
    ours, theirs = fit_garch(RETURNS.T), arch.arch_model(100 * RETURNS[:, 3], p=1, o=1, q=1).fit(disp="off")
    found = [100 * ours.mean[3], 1e4 * ours.omega[3], ours.alpha[3], ours.gamma[3], ours.beta[3]]
    np.testing.assert_allclose(found, theirs.params, atol=2e-3)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_garch_finds_the_highest_of_several_peaks():
    """Fat tails with no clustering give a likelihood with many."""
    returns = np.random.default_rng(0).standard_t(4, (30, 300))
    starts = [[0, 0.02, 0.01, 0.01, 0.97], [0, 0.2, 0.05, 0.1, 0.8], [0, 1.2, 0.2, 0.1, 0.1]]
    theirs = np.array(
        [
            [
                arch.arch_model(one, o=1).fit(disp="off", starting_values=np.array(x)).loglikelihood
                for x in starts
            ]
            for one in returns
        ]
    )
    assert np.sum(np.ptp(theirs, axis=1) > 0.1) >= 10
    np.testing.assert_array_less(theirs.max(axis=1) - 0.05, fit_garch(returns).log_likelihood)


@pytest.mark.parametrize("model", ["lognormal", "t", "bootstrap", "garch"])
def test_scenarios_keep_the_drift_and_the_joint_behaviour(model):
    terms = {
        "spot": [100, 60, 150, 400],
        "drift": 0.07,
        "rate": 0.03,
        "dividend": 0.01,
        "horizon": 2 / 252,
        "count": 50_000,
    }
    market, again, other = (simulate_scenarios(RETURNS, model, **terms, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(market.outcomes, again.outcomes) and not np.array_equal(
        market.outcomes, other.outcomes
    )
    np.testing.assert_allclose(market.outcomes.mean(axis=0), market.spot * np.exp(0.06 * 2 / 252))
    logs = np.log(market.outcomes)
    np.testing.assert_allclose(np.corrcoef(logs.T), np.corrcoef(RETURNS.T), atol=0.08)
    np.testing.assert_allclose(
        logs.std(axis=0), RETURNS.std(axis=0) * 2**0.5, rtol=0.35 if model == "garch" else 0.05
    )
    assert (stats.kurtosis(logs[:, 3]) > 0.1) == (model != "lognormal")


def test_shrinkage_brings_noisy_correlations_nearer_the_truth():
    random = np.random.default_rng(0)
    returns = 0.01 * (random.standard_normal((80, 40)) + random.standard_normal((80, 1)))
    truth, fitted = 0.5 + 0.5 * np.eye(40), fit_equities(returns, spot=np.ones(40), drift=0, rate=0).corr
    assert np.linalg.norm(fitted - truth) < 0.7 * np.linalg.norm(np.corrcoef(returns.T) - truth)
    with pytest.raises(ValueError, match="count of scenarios"):
        simulate_scenarios(returns, "t", spot=np.ones(40), drift=0, rate=0, horizon=1, count=10**9)


def test_garch_names_a_trading_halt():
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        returns = read_history(ROOT / "tests/inputs/halted.csv").returns()[:, 0]
    still = np.arange(np.flatnonzero(returns)[-1] + 1, returns.size)
    with pytest.raises(
        ValueError, match=f"returns {still[0]} to {still[-1]} are all zero. On such a flat stretch"
    ):
        fit_garch(returns)
    assert fit_garch(np.delete(returns, still)).status == Status.OK
