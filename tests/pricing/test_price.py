import jax
import numpy as np
import pytest
from scipy.special import ndtr

import jaxrisk as jr
from tests.derivatives.test_hard_cases import merton_put
from tests.support import approx, black_put

STOCK, CALL, ES = jr.Stock(100, 0.08, 0.2, 0.03), jr.Call(100, 1), jr.ES(0.95)
MERTON = jr.Merton(100, 0.08, 0.15, 0.03, intensity=0.5, jump_mean=-0.2, jump_vol=0.1)


def test_a_price_counts_the_jumps():
    found = jr.price(MERTON, jr.Claims([jr.Put(80, 1), jr.Digital(90, 1, call=False)], [[1, 0], [0, 1]]))
    exact = np.array([merton_put(0.5, 80), (merton_put(0.5, 90.001) - merton_put(0.5, 89.999)) / 0.002])
    assert (
        found.price == approx(np.exp(-0.03) * exact, rel=1e-7) and round(float(found.price[0]), 4) == 1.4672
    )


def test_a_payoff_of_ones_own_is_within_its_error():
    found = jr.price(STOCK, jr.Claim(lambda s: jax.numpy.maximum(90 - s, 0) + 5.0 * (s > 130), 1))
    forward = 100 * np.exp(0.03)
    exact = np.exp(-0.03) * (black_put(forward, 90, 0.2) + 5 * ndtr(np.log(forward / 130) / 0.2 - 0.1))
    assert abs(found.price - exact) <= found.error + 1e-12 < 1e-6


@pytest.mark.parametrize(
    "call",
    [
        lambda market: jr.black_scholes(market, CALL),
        lambda market: jr.continuous_raroc(market, CALL, capital=7, surplus=0.02),
        lambda market: jr.capital_for_raroc(market, CALL, surplus=0.02, target=0.2),
        lambda market: jr.best_surplus(market, CALL, capital=7, success=0.6),
        lambda market: jr.GaussianLattice(market, STOCK, 0.7, 10),
        lambda market: jr.GaussianLattice(STOCK, market, 0.7, 10),
        lambda market: jr.Basket(market, [1]),
        lambda market: jr.exact_var(market, jr.VaR(0.95), jr.Puts(90, 1), [1], shares=[1], horizon=1),
    ],
)
def test_a_formula_for_lognormal_prices_refuses_a_market_with_jumps(call):
    with pytest.raises(ValueError, match="Merton"):
        call(MERTON)


def test_a_pair_with_no_method_is_refused_by_name():
    basket = jr.Basket(jr.Equities([100, 100], 0.05, 0.2, 0.5, 0.03), [0.5, 0.5])
    with pytest.raises(ValueError, match="no method for American on Basket"):
        jr.price(basket, jr.American(CALL))
    with pytest.raises(ValueError, match="no Asian is one; use price"):
        jr.black_scholes(STOCK, jr.Asian(CALL))
    with pytest.raises(ValueError, match="Bond has no one spot and vol"):
        jr.greeks(jr.Bond([5], [100], jr.Vasicek(0.03, 0.1, 0.04, 0.01)), CALL)
