import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate

from jaxrisk import (
    ES,
    Comonotonic,
    Empirical,
    Lognormal,
    MarketLaws,
    Smile,
    Stock,
    SumOfLognormals,
    optimal_put,
)
from tests.support import approx, black_put, stratified


def test_the_lognormal_tail_mean_survives_underflow():
    law, x = Lognormal(0.0, 0.01), 0.5
    z = mpmath.log(x) / 0.01
    assert law.cdf(x) == 0
    assert law.log_cdf(x) == approx(float(mpmath.log(mpmath.ncdf(z))), rel=1e-13)
    assert law.tail_mean(x) == approx(
        float(mpmath.exp(5e-5) * mpmath.ncdf(z - 0.01) / mpmath.ncdf(z)), rel=1e-12
    )


def test_a_comonotonic_sum_splits_its_strike():
    parts = [Lognormal(0.0, 0.2), Lognormal(1.0, 0.5)]
    law = Comonotonic(parts, [2, 1])
    values = 2 * stratified(np.exp(0.02), 0.2) + stratified(np.exp(1.125), 0.5)
    strikes, put, cdf = jax.jit(lambda law: (law.split(4.0), law.put(4.0), law.cdf(4.0)))(law)
    assert strikes @ np.array([2, 1]) == approx(4)
    assert [part.cdf(strike) for part, strike in zip(parts, strikes)] == approx([cdf, cdf])
    assert put == approx(np.maximum(4 - values, 0).mean(), rel=1e-8)


def test_a_strike_in_a_gap_splits_by_the_alpha_inverse():
    law = Comonotonic([Empirical([1, 3]), Empirical([10, 20])])
    strikes, put, cdf = jax.jit(lambda law: (law.split(14.0), law.put(14.0), law.cdf(14.0)))(law)
    np.testing.assert_allclose(strikes, [1.5, 12.5])
    assert (put, cdf) == approx((1.5, 0.5))


def test_slopes_of_both_signs_stay_exact():
    law = SumOfLognormals([1, 1], [1, 1], [[0.5], [-0.4]])
    z = np.linspace(-9, 9, 2_000_001)
    values, weights = np.exp(0.5 * z - 0.125) + np.exp(-0.4 * z - 0.08), np.exp(-z * z / 2)
    assert law.put(2.1) == approx(np.average(np.maximum(2.1 - values, 0), weights=weights), rel=1e-8)


def test_a_smile_is_the_law_of_its_prices():
    smile, strikes = Smile.ssvi(100, 0.04, -0.7, 4.0), np.array([40.0, 80, 100, 130])
    np.testing.assert_allclose(
        smile.put(strikes), black_put(100, strikes, np.asarray(smile.vol(strikes, 1.0))), rtol=1e-11
    )
    cdf = jax.jit(lambda x: smile.cdf(x))
    assert integrate.quad(lambda x: float(cdf(x)), 0, 80)[0] == approx(smile.put(80.0), rel=1e-7)
    with pytest.raises(ValueError, match="arbitrage"):
        Smile(100, -0.041, 0.1331, 0.306, 0.3586, 0.4153)  # Vogt's example, from Gatheral and Jacquier


def test_skew_raises_the_optimal_strike():
    stock = Stock(100, 0.08, 0.2, 0.03)
    smile = Smile.ssvi(stock.forward(1.0), 0.04, -0.7, 4.0)
    hedge = optimal_put(MarketLaws(stock.law(1.0), smile, 0.03, horizon=1), ES(0.95), horizon=1)
    strikes = np.linspace(71, 120, 49_001)
    best = strikes[np.argmax((strikes - hedge.unhedged_floor) / np.asarray(smile.put(strikes)))]
    assert hedge.strike == approx(best, abs=1e-3)
    assert hedge.strike > 85
