"""The errors of sums of lognormals cover the truth, on random and extreme cases."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from tests.errors.truths import TrueLaw, assert_covers, dense_rule, each
from tests.support import approx


def baskets(size, count, nearest, most_vol=0.8):
    """Two in three have a pair whose correlation is from -0.5 to within `nearest` of -1."""
    random = np.random.default_rng(size)
    loadings = random.normal(random.choice([0, 0.7], (count, 1, 1)), 1, (count, size, size))
    loadings /= np.linalg.norm(loadings, axis=-1, keepdims=True)
    opposed = np.arange(count) % 3 > 0
    loadings[opposed, 1] = -loadings[opposed, 0]
    own = np.exp(random.uniform(np.log(nearest), np.log(0.5), (count, 1, 1)))
    corr = (1 - own) * loadings @ loadings.mT + own * np.eye(size)
    vol, weights = random.uniform(0.1, most_vol, (count, size)), random.dirichlet(np.full(size, 4), count)
    years, share = np.exp(random.uniform(np.log([0.1, 1e-3]), np.log([4, 0.2]), (count, 2))).T
    return corr, vol, weights, years, share


def basket(corr, vol, weights, drift=0.0):
    return jr.Basket(jr.Equities(np.full(vol.size, 100.0), drift, vol, corr, 0.0), weights)


def true_law(corr, vol, weights, years, rule, drift=0.0):
    return TrueLaw(100 * weights * np.exp(drift * years), corr * np.outer(vol, vol) * years, rule)


def test_two_assets_that_offset_each_other():
    equities = jr.Equities([100, 100], 0.05, [0.7141294, 0.6597636], -0.8434384, 0.03)
    found = jr.optimal_put(jr.Basket(equities, [0.5015437, 0.4984563]), jr.ES(0.996117), horizon=1.86083)
    assert found.strike == approx(39.273, abs=5e-4) and found.strike_error < 1e-8


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("size", "count", "nearest", "most_vol", "points", "known", "accurate"),
    [(2, 300, 1e-4, 0.8, 12_000, 1e-7, 1e-3), (3, 100, 0.03, 0.5, 220, 1e-5, 1e-3)],
)
def test_strike_price_and_floor(size, count, nearest, most_vol, points, known, accurate):
    cases, rule, truths = baskets(size, count, nearest, most_vol), dense_rule(size - 1, points), []
    found = each(
        lambda *case: jr.optimal_put(basket(*case[:3], 0.005), jr.ES(1 - case[4]), horizon=case[3]), *cases
    )
    solved = found.status == jr.Status.OK
    assert set(found.status[~solved]) <= {jr.Status.NO_ROOT} and solved.mean() > 0.95
    for row in np.flatnonzero(solved):
        *case, share = (x[row] for x in cases)
        floor = true_law(*case, rule, 0.005).shortfall(share)
        truths.append((floor, *true_law(*case, rule).strike(floor, found.strike[row])))
    for name, truth in zip(("floor", "strike", "price"), np.transpose(truths)):
        value = getattr(found, name.replace("floor", "unhedged_floor"))[solved]
        assert_covers(value, truth, getattr(found, f"{name}_error")[solved], known)
        assert np.abs(value - truth).max() < accurate


@pytest.mark.thorough
def test_prices_on_sobol_points():
    (*cases, share), rule = baskets(4, 200, 0.1, 0.5), dense_rule(3, 56)
    spread = np.sqrt(np.einsum("ni,nij,nj->n", cases[1] * cases[2], cases[0], cases[1] * cases[2]) * cases[3])
    strike = 100 * np.exp(spread * ndtri(3 * share) - spread**2 / 2)
    found = each(lambda *case: jr.put_price(basket(*case[:3]), case[4], horizon=case[3]), *cases, strike)
    truth = [true_law(*case, rule).at(x)[2] for *case, x in zip(*cases, strike)]
    assert_covers(found.price, truth, found.error, 1e-7, misses=2)
    assert np.abs(found.price - truth).max() < 3e-3


@pytest.mark.thorough
def test_monte_carlo_reports_its_standard_error():
    (*cases, _), rule = baskets(2, 200, 0.01), dense_rule(1, 4000)
    found = each(
        lambda key, *case: jr.put_price(
            basket(*case[:3]), 97.0, horizon=case[3], method=jr.MonteCarlo(key, 20_000)
        ),
        jax.random.split(jax.random.key(0), 200),
        *cases,
    )
    truth = np.array([true_law(*case, rule).at(97.0)[2] for case in zip(*cases)])
    assert_covers(found.price, truth, 3 * found.error, 1e-7, misses=4)
    assert 0.5 < np.median(np.abs(found.price - truth) / found.error) < 0.9  # 0.67 for a normal


@pytest.mark.thorough
def test_two_factor_bonds():
    random, times, cash = np.random.default_rng(0), np.arange(6.0, 31, 3), np.append(np.full(8, 12), 112)
    cases = random.uniform(
        [0.1, -0.05, 0.003, 0.003, -1.2, 0.1, -3], [3, 0.2, 0.05, 0.02, 0.9, 5, 1], (300, 7)
    )
    cases[:, 4] = cases[:, 4].clip(-1)

    def price(case):
        bond = jr.Bond(times, cash, jr.G2(jr.Curve([30], [0.3]), *case[:5]))
        law = bond.pricing_law(case[5])
        strike = law.mean() * jax.numpy.exp(
            case[6] * jax.numpy.linalg.norm(law.means * cash @ law.loadings) / law.mean()
        )
        return jr.put_price(bond, strike, horizon=case[5]), strike, law, bond.discount(case[5])

    found, strike, law, discount = each(price, cases)
    (across,), weights = dense_rule(1, 200)
    along, truth = np.linspace(-9, 9, 37), []
    for means, loadings, x in zip(law.means * cash, law.loadings, strike):
        first = means @ loadings / np.linalg.norm(means @ loadings)
        slopes, other = loadings @ first, loadings @ [-first[1], first[0]]
        terms = means * np.exp(other * (across[:, None] - other / 2))
        low, high = np.full(across.size, along[0]), np.full(across.size, along[-1])
        for _ in range(30):
            middle = (low + high) / 2
            above = np.sum(terms * np.exp(slopes * (middle[:, None] - slopes / 2)), axis=1) > x
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        truth.append(weights @ (x * ndtr(low) - np.sum(terms * ndtr(low[:, None] - slopes), axis=1)))
    assert_covers(found.price, discount * truth, found.error, 1e-10)


def joint_cases(count):
    corr, vol, weights, years, share = baskets(2, count, 0.003)
    random = np.random.default_rng(7)
    strike = 100 * np.exp(vol * years[:, None] ** 0.5 * random.uniform(-2.5, 0.5, (count, 2)))
    return corr, vol, weights, years, share, strike, weights * random.choice([0, 0.3, 0.7, 0.99], (count, 2))


def joint_cdf(x, rule, corr, vol, shares, years, share, strike, quantity):
    """Given the first stock, the second's position is inverted by hand."""
    ((z,), weights), std, rho = rule, vol * years**0.5, corr[0, 1]
    first = 100 * np.exp(std[0] * z - std[0] ** 2 / 2)
    left = x - shares[0] * first - quantity[0] * np.maximum(strike[0] - first, 0)
    second = np.minimum(left / shares[1], (left - quantity[1] * strike[1]) / (shares[1] - quantity[1]))
    score = np.log(np.maximum(second, 1e-300) / 100) / std[1] + std[1] / 2
    return weights @ ndtr((score - rho * z) / (1 - rho**2) ** 0.5)


def joint_var(solver, corr, vol, shares, years, share, strike, quantity):
    puts, equities = jr.Puts(strike, [0, 0], [0, 1]), basket(corr, vol, shares).equities
    return solver(equities, jr.VaR(1 - share), puts, quantity, shares=shares, horizon=years)


@pytest.mark.thorough
def test_the_exact_var_of_two_hedged_stocks():
    cases, rule = joint_cases(250), dense_rule(1, 20_000)
    found, misses = each(lambda *case: joint_var(jr.exact_var, *case), *cases), []
    for risk, error, *case in zip(found.risk, found.error + 1e-6, *cases):
        low, high = (joint_cdf(100 - risk + sign * error, rule, *case) for sign in (-1, 1))
        misses += [] if low <= case[4] <= high else [(risk, error, low, case[4], high, case[0][0, 1])]
    assert len(misses) <= 2 and np.median(found.error) < 0.02, misses


@pytest.mark.thorough
def test_the_linearised_var():
    cases, rule = joint_cases(200), dense_rule(1, 8000)
    found = each(lambda *case: joint_var(jr.linearised_var, *case), *cases)
    for risk, error, corr, vol, shares, years, share, strike, quantity in zip(
        found.risk, found.error, *cases
    ):
        law, floor = true_law(corr, vol, shares - quantity, years, rule), 100 - risk - quantity @ strike
        assert law.at(floor - error - 1e-7)[0] <= share <= law.at(floor + error + 1e-7)[0]


@pytest.mark.parametrize("share", [0.05, 0.002])
@pytest.mark.parametrize("kind", [jr.VaR, jr.ES])
def test_scenarios_report_their_standard_error(kind, share):
    outcomes = 100 * np.exp(0.3 * np.random.default_rng(0).standard_normal((300, 5000, 1)))
    market = jr.Scenarios([100], outcomes, 0, horizon=1)
    found = jr.hedged_risk(market, kind(1 - share), jr.Puts(50, 0), [0.5], horizon=1)
    truth = jr.hedged_risk(jr.Stock(100, 0.045, 0.3, 0), kind(1 - share), jr.Puts(50, 0), [0.5], horizon=1)
    assert_covers(found.floor, truth.floor, 3 * found.error, 0, misses=12)
    assert (0.85 if share == 0.05 else 0.4) < np.std(found.floor) / np.mean(found.error) < 1.15
