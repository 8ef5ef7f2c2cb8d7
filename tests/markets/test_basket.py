import jax
import numpy as np
import pytest
from benchmarks.peers import choi_put
from paper_examples import g7

from jaxrisk import (
    ES,
    Basket,
    Equities,
    Exact,
    LowerBound,
    MonteCarlo,
    Stock,
    VaR,
    Wang,
    frontier,
    least_budget,
    nearest_correlation,
    optimal_put,
    put_price,
    risk_contributions,
)
from tests.support import approx, black_put, differences, reference, sample_floor


def random_basket(seed, size=4):
    random = np.random.default_rng(seed)
    loadings = random.normal(0.3, 1, (size, size))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return Basket(
        Equities(np.full(size, 100.0), 0.06, random.uniform(0.1, 0.5, size), loadings @ loadings.T, 0.02),
        random.dirichlet(np.ones(size)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "ub", "tb", "ga", "mv", "mcte"])
def test_the_g7_reference(method):
    table = reference("g7_basket")
    for kind in (VaR, ES) if method in ("exact", "mcte") else (ES,):
        rows = (table["method"] == method) & (table["measure"] == kind.__name__.lower())
        hedge = optimal_put(g7(), kind(table["level"][rows]), horizon=table["horizon"][rows], method=method)
        allowed = np.where(table["horizon"][rows] == 1, 3e-4, 3e-3) if method == "exact" else 1e-6
        for name in ("strike", "price", "floor"):
            assert np.all(
                np.abs(getattr(hedge, name.replace("floor", "unhedged_floor")) - table[name][rows]) < allowed
            )


@pytest.mark.thorough
def test_random_prices_match_quantlib_within_their_error_and_bounds():
    for seed in range(6):
        basket = random_basket(seed)
        exact, truth = put_price(basket, 90.0, horizon=1), choi_put(basket, 1.0, 30)(90.0)
        assert abs(exact.price - truth) <= exact.error + 2e-6
        assert exact.error < 3e-3
        low, high = (put_price(basket, 90.0, horizon=1, method=method).price for method in ("mv", "ub"))
        assert low <= truth <= high


@pytest.mark.thorough
def test_the_strike_error_covers_the_true_error():
    for seed in range(4):
        rough, fine = (
            optimal_put(random_basket(seed), ES(0.95), horizon=1, method=Exact(accuracy))
            for accuracy in (2, 5)
        )
        assert abs(rough.strike - fine.strike) <= rough.strike_error + fine.strike_error
        assert fine.strike_error < rough.strike_error


@pytest.mark.parametrize(
    ("vol", "corr", "weights", "truth"),
    [
        (0.2, 1.0, [0.25] * 4, black_put(100, 95, 0.2)),
        ([0.2, 0.3, 0.4, 0.5], 0.0, [1, 0, 0, 0], black_put(100, 95, 0.2)),
        ([0.2, 0, 0, 0], -1 / 3, [0.25] * 4, black_put(25, 20, 0.2)),
    ],
)
def test_degenerate_baskets_are_one_stock(vol, corr, weights, truth):
    basket = Basket(
        Equities(np.full(4, 100.0), 0, vol * np.ones(4) if np.isscalar(vol) else vol, corr, 0), weights
    )
    assert put_price(basket, 95.0, horizon=1).price == approx(truth, rel=1e-7)


@pytest.mark.thorough
def test_one_asset_and_five_hundred():
    one = optimal_put(Basket(Equities(100, 0.08, 0.2, 1, 0.03), 1), ES(0.95), horizon=1)
    assert one.strike == approx(
        optimal_put(Stock(100, 0.08, 0.2, 0.03), ES(0.95), horizon=1).strike, rel=1e-10
    )
    many = put_price(
        Basket(Equities(np.full(500, 100.0), 0, 0.3, 0.4, 0), np.full(500, 0.002)), 90.0, horizon=1
    )
    # Given the common factor, the mean of 500 independent terms is lognormal to a high order.
    assert many.price == approx(
        black_put(100, 90, (0.036 + np.log1p(np.expm1(0.054) / 500)) ** 0.5), abs=2e-4
    )


@pytest.mark.thorough
def test_monte_carlo_is_repeatable_and_within_its_errors():
    basket = random_basket(1)
    exact = optimal_put(basket, ES(0.95), horizon=1, method=Exact(5))
    runs = [
        optimal_put(basket, ES(0.95), horizon=1, method=MonteCarlo(jax.random.key(seed), 100_000))
        for seed in (0, *range(10))
    ]
    assert runs[0].strike == runs[1].strike != runs[2].strike
    assert (
        0.4
        < np.sqrt(np.mean([((run.strike - exact.strike) / run.strike_error) ** 2 for run in runs[1:]]))
        < 2
    )
    with pytest.raises(ValueError, match="needs one such as"):
        optimal_put(basket, ES(0.95), horizon=1, method="monte_carlo")


def test_own_weights_give_a_lower_bound():
    basket = random_basket(2)
    own = put_price(basket, 90.0, horizon=1, method=LowerBound(basket.weights * basket.equities.forward(1.0)))
    assert own.price == approx(put_price(basket, 90.0, horizon=1, method="mv").price, rel=1e-12)


@pytest.mark.thorough
def test_gradients_at_repeated_eigenvalues_match_quantlibs_differences():
    def basket(x):
        pair = np.zeros((4, 4))
        pair[0, 1] = pair[1, 0] = 1
        return Basket(Equities(np.full(4, 100.0), 0, x[:4], np.eye(4) + x[8] * pair, 0), x[4:8])

    point = np.array([0.2] * 4 + [0.25] * 4 + [0])
    slope = jax.jit(jax.grad(lambda x: put_price(basket(x), 95.0, horizon=1).price))(point)
    np.testing.assert_allclose(
        slope, differences(lambda x: choi_put(basket(x), 1.0, 30)(95.0), point, 1e-3), rtol=2e-3
    )


@pytest.mark.thorough
def test_contributions_sum_to_the_risk_and_are_its_slopes():
    basket = random_basket(3)

    def risk(weights):
        return optimal_put(
            Basket(basket.equities, weights), ES(0.95), horizon=1, method=Exact(5)
        ).unhedged_risk

    parts = risk_contributions(basket, ES(0.95), horizon=1)
    assert parts.sum() == approx(risk(basket.weights), rel=1e-5)
    np.testing.assert_allclose(parts, basket.weights * differences(risk, basket.weights, 1e-3), atol=3e-3)
    by_autodiff = risk_contributions(basket, ES(0.95), horizon=1, strike=90, ratio=0)
    np.testing.assert_allclose(parts, by_autodiff, atol=1e-3)


@pytest.mark.thorough
def test_budgets_and_their_inverse_agree_with_simulation():
    basket = random_basket(0, 2)
    values = (
        np.asarray(basket.equities.outcomes(1.0, np.random.default_rng(0).standard_normal((2_000_000, 2))))
        @ basket.weights
    )
    hedges = frontier(basket, ES(0.95), horizon=1, budgets=np.array([0.1, 3.0]))
    for strike, ratio, floor in zip(*map(np.asarray, (hedges.strike, hedges.ratio, hedges.floor))):
        assert floor == approx(
            sample_floor(values + ratio * np.maximum(strike - values, 0), ES, 0.95), abs=0.08
        )
    assert least_budget(basket, ES(0.95), horizon=1, max_risk=hedges.risk[0]).cost == approx(0.1, rel=1e-6)
    bent = np.diff(np.asarray(Wang(0.5).weight(np.linspace(0, 1, values.size + 1)))) @ np.sort(values)
    assert Wang(0.5).floor(basket.law(1.0)) == approx(bent, abs=0.08)


def test_bad_matrices_and_short_positions_are_refused():
    with pytest.raises(ValueError, match=r"corr\[0, 1\] is 0.45 and corr\[1, 0\] is 0.46"):
        Equities([1, 1], 0, 0.2, [[1, 0.45], [0.46, 1]], 0)
    higham = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    with pytest.raises(ValueError, match="least eigenvalue is -0.414. nearest_correlation"):
        Equities([1, 1, 1], 0, 0.2, higham, 0)
    np.testing.assert_allclose(nearest_correlation(higham)[0], [1, 0.7607, 0.1573], atol=1e-4)
    with pytest.raises(ValueError, match="short positions are not supported"):
        Basket(Equities([1, 1], 0, 0.2, 0.5, 0), [1, -1])
