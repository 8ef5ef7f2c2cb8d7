import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from jaxrisk import CTE, ES, MarketLaws, Status, Stock, VaR, Wang, frontier, least_budget, optimal_put
from tests.support import approx, black_put, differences, reference

STOCK = Stock(100, 0.08, 0.2, 0.03)


@pytest.mark.parametrize("kind", [VaR, ES])
def test_the_reference(kind):
    table = reference("stock")
    rows = {name: column[table["measure"] == kind.__name__.lower()] for name, column in table.items()}
    hedge = optimal_put(
        Stock(*(rows[name] for name in ("spot", "drift", "vol", "rate"))),
        kind(rows["level"]),
        horizon=rows["horizon"],
    )
    np.testing.assert_allclose(
        [hedge.strike, hedge.price, hedge.unhedged_floor],
        [rows["strike"], rows["price"], rows["floor"]],
        rtol=1e-8,
    )


def test_the_papers_rule_holds_at_the_extremes():
    years, vol, level, rate = (
        x.ravel() for x in np.meshgrid([1 / 365, 1, 30], [0.01, 0.3, 3], [0.6, 0.95, 0.9999], [-0.02, 0.05])
    )
    hedge = optimal_put(Stock(100, rate, vol, rate), VaR(level), horizon=years)
    assert np.all(hedge.status == Status.OK)
    with mpmath.workdps(40):
        for strike, floor, forward, std in zip(
            *(
                map(mpmath.mpf, np.asarray(x))
                for x in (hedge.strike, hedge.unhedged_floor, 100 * np.exp(rate * years), vol * years**0.5)
            )
        ):
            z = mpmath.log(strike / forward) / std + std / 2
            assert float(forward * mpmath.ncdf(z - std) / mpmath.ncdf(z) / floor) == approx(1, abs=1e-11)


def gain(kind, strikes, mean, std):
    """G(K) for the measures of the next test, from their closed forms on a lognormal."""
    if kind is Wang:
        return black_put(mean * np.exp(-0.4 * std), strikes, std)
    edge = mean * np.exp(std * ndtri(0.05) - std**2 / 2)
    if kind is VaR:
        return np.maximum(strikes - edge, 0)
    return np.where(
        strikes > edge, strikes - mean * ndtr(ndtri(0.05) - std) / 0.05, black_put(mean, strikes, std) / 0.05
    )


@pytest.mark.thorough
@pytest.mark.parametrize("measure", [VaR(0.95), ES(0.95), Wang(0.4)], ids=["var", "es", "wang"])
def test_no_strike_and_ratio_beats_the_budget_optimum(measure):
    drift, vol, years, budget = (
        np.random.default_rng(1).uniform([-0.05, 0.05, 0.05, 0.01], [0.2, 0.6, 4, 4], (60, 4)).T
    )
    hedge = jax.device_get(optimal_put(Stock(100, drift, vol, 0.03), measure, horizon=years, budget=budget))
    assert np.all((hedge.ratio <= 1) & (hedge.cost <= budget * (1 + 1e-9)))
    for row in range(60):
        std, discount, mean = (
            vol[row] * years[row] ** 0.5,
            np.exp(-0.03 * years[row]),
            100 * np.exp(drift[row] * years[row]),
        )
        strikes = np.append(
            100 * np.exp(std * np.linspace(-6, 5, 5000)), np.nan_to_num(hedge.strike[row], nan=100)
        )
        prices = discount * black_put(100 / discount, strikes, std)
        benefit = discount * gain(type(measure), strikes, mean, std) - prices
        ratios = np.linspace(0, 1, 5)[:, None] * np.minimum(1, budget[row] / prices)
        achieved = hedge.unhedged_risk[row] - hedge.risk[row]
        assert achieved == approx(hedge.ratio[row] * benefit[-1], abs=1e-7)
        assert achieved >= np.max(ratios * benefit) - 1e-7


def test_the_cases_that_the_papers_get_wrong():
    rich = optimal_put(STOCK, ES(0.95), horizon=1, budget=2)
    assert (rich.strike, rich.ratio, rich.risk) == approx((86.87, 1, 17.70), abs=5e-3)
    falling = optimal_put(Stock(100, 0.0, 0.2, 0.03), ES(0.95), horizon=1, budget=0.05)
    assert (falling.ratio, falling.price) == approx((1, 0.05))
    useless = optimal_put(Stock(100, 0.1, 0.1, 0.03), ES(0.95), horizon=30, budget=1)
    assert (useless.status, useless.cost, useless.risk) == (Status.NO_BENEFIT, 0, useless.unhedged_risk)
    assert optimal_put(Stock(100, 0.1, 0.1, 0.03), VaR(0.95), horizon=10).status == Status.NO_ROOT


def test_the_tie_at_drift_equal_to_rate_goes_to_the_papers_root():
    rate, vol, years, budget = (
        np.random.default_rng(2).uniform([-0.01, 0.1, 0.1, 1e-4], [0.08, 0.6, 2, 5e-3], (60, 4)).T
    )
    hedge = optimal_put(Stock(100, rate, vol, rate), ES(0.95), horizon=years, budget=budget)
    np.testing.assert_allclose(
        hedge.strike, 100 * np.exp((rate - vol**2 / 2) * years + vol * years**0.5 * ndtri(0.05)), rtol=1e-9
    )


@pytest.mark.thorough
def test_the_stocks_shortcut_agrees_with_the_general_search():
    years, vol, level, drift, budget = (
        x.ravel()
        for x in np.meshgrid(
            [1 / 365, 1, 30], [0.01, 0.3, 1], [0.9, 0.9999], [-0.05, -0.01, 0.1], [1e-3, 1, 30]
        )
    )
    stock = Stock(100, drift, vol, -0.01)
    laws = MarketLaws(stock.law(years), stock.pricing_law(years), -0.01, horizon=years)
    quick, general = (optimal_put(each, ES(level), horizon=years, budget=budget) for each in (stock, laws))
    np.testing.assert_allclose(
        [quick.strike, quick.risk], [general.strike, general.risk], rtol=1e-7, atol=1e-9
    )


def test_cte_is_es_on_a_continuous_law():
    assert optimal_put(STOCK, CTE(0.95), horizon=1).strike == optimal_put(STOCK, ES(0.95), horizon=1).strike


def test_the_least_budget_inverts_the_frontier():
    curve = frontier(STOCK, ES(0.95), horizon=1, budgets=12)
    assert np.all(np.diff(curve.risk) < 0) and curve.risk[0] == curve.unhedged_risk[0]
    found = least_budget(STOCK, ES(0.95), horizon=1, max_risk=np.append(curve.risk[1:], [-1, 40]))
    np.testing.assert_allclose(found.cost[:-2], curve.cost[1:], rtol=1e-8)
    assert (found.status[-2], found.cost[-1]) == (Status.UNREACHABLE, 0)


@pytest.mark.thorough
def test_first_and_second_derivatives_in_every_input():
    def answer(x):
        hedge = optimal_put(Stock(*x[:5]), ES(x[5]), horizon=x[6], budget=x[7])
        return hedge.strike + hedge.risk + 10 * hedge.ratio

    everything = jax.jit(lambda x: (*jax.value_and_grad(answer)(x), jax.hessian(answer)(x)))
    for budget in (0.2, 2.0):
        point = jnp.array([100, 0.08, 0.2, 0.03, 0.01, 0.95, 1.5, budget])
        _, slope, bend = everything(point)
        np.testing.assert_allclose(
            slope, differences(lambda x: everything(x)[0], point, 1e-6), rtol=1e-6, atol=1e-6
        )
        np.testing.assert_allclose(
            bend, differences(lambda x: everything(x)[1], point, 1e-6), rtol=1e-5, atol=1e-5
        )
