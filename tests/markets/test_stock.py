import numpy as np
import pytest
import QuantLib as ql

from jaxrisk import Call, Put, Status, Stock, black_scholes, implied_vol


@pytest.mark.parametrize(("kind", "flag"), [(Call, ql.Option.Call), (Put, ql.Option.Put)])
def test_prices_match_quantlib_and_invert(kind, flag):
    random = np.random.default_rng(0)
    vol, years, rate = np.exp(
        random.uniform(np.log([0.01, 1 / 365, 0.9]), np.log([1.5, 30, 1.1]), (300, 3))
    ).T - [[0], [0], [1]]
    forward, std = 100 * np.exp((rate - 0.01) * years), vol * years**0.5
    strike = forward * np.exp(std.clip(0, 1) * random.uniform(-3, 3, 300))
    price = black_scholes(Stock(100, 0, vol, rate, 0.01), kind(strike, years))
    np.testing.assert_allclose(
        price,
        [ql.blackFormula(flag, *row) for row in zip(strike, forward, std, np.exp(-rate * years))],
        rtol=1e-9,
    )
    np.testing.assert_allclose(
        implied_vol(kind(strike, years), price, spot=100, rate=rate, dividend=0.01).vol, vol, rtol=1e-8
    )


def test_a_price_outside_the_bounds_has_no_volatility():
    found = implied_vol(Put(110, 1), [9.0, 111], spot=100, rate=0)
    assert np.all(found.status == Status.UNREACHABLE) and np.isnan(found.vol).all()
