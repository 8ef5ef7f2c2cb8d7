"""Hedged static bounds, other measures, several proxies and changing parameters, against linear programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxrisk as jr
from tests.support import approx, ask_on_paths

CALL, ES, MIXED = jr.Call(1.1, 1), jr.ES(0.8), jr.WeightedVaR([0.3, 0.7], [0.5, 0.5])


def bernoulli(steps, size=1.0, drift=0.1):
    return jr.BernoulliLattice(1, 0.1, size * np.array([0.3, 0.2]), drift, (0.3, 0.1), 0.02, steps)


def step_ask(values, chances, excess, target):
    """Under MIXED: a density is a mix of one for each of its levels."""
    count, weight = len(values), target / (1 + target)
    mix = weight * np.hstack([0.5 * np.eye(count)] * 2)
    gains, base = np.reshape(excess, (count, -1)).T, (1 - weight) * chances
    rows, sides = (
        np.vstack([np.kron(np.eye(2), np.ones(count)), gains @ mix]),
        np.append([1, 1], -gains @ base),
    )
    bounds = [(0, x) for x in np.append(chances / 0.7, chances / 0.3)]
    return base @ values - linprog(-values @ mix, A_eq=rows, b_eq=sides, bounds=bounds).fun


def recursive_ask(periods, spot=1.0, sign=1):
    """`periods` has a step's branches, and its target, for each date."""
    if not periods:
        return sign * max(spot - 1.1, 0)
    (chances, growth, excess, discount), target = periods[0]
    values = np.array([recursive_ask(periods[1:], spot * x, sign) for x in growth])
    return discount * step_ask(values, chances, excess, target)


def test_the_hedged_static_bound_is_the_linear_programs():
    lattice = bernoulli(4, drift=0.05)
    found = jr.static_good_deal(lattice, CALL, ES, target=0.5, hedged=True)
    assert (found.bid, found.ask) == approx(
        [sign * ask_on_paths(lattice, sign * CALL, 0.2, 0.5) for sign in (-1, 1)], abs=1e-8
    )
    least = float(found.least_target)
    assert ask_on_paths(lattice, 0 * CALL, 0.2, 1.001 * least) == approx(0, abs=1e-9)
    with pytest.raises(TypeError):  # the program is unbounded, so it has no value
        ask_on_paths(lattice, 0 * CALL, 0.2, 0.999 * least)
    assert (
        jr.static_good_deal(lattice, CALL, ES, target=0.99 * least, hedged=True).status
        == jr.Status.MARKET_IS_GOOD_DEAL
    )


@pytest.mark.thorough
def test_with_one_step_it_is_the_recursive_bound_and_has_its_derivative():
    gaussian = jr.GaussianLattice(jr.Stock(1, 0.08, 0.25, 0.02), jr.Stock(2, 0.06, 0.2, 0.02), 0.7, 1)
    for lattice in (bernoulli(1), gaussian):
        ours, theirs = (
            jr.static_good_deal(lattice, CALL, ES, target=0.5, hedged=True),
            jr.good_deal(lattice, CALL, ES, target=0.5),
        )
        assert list(ours.as_dict().values())[:5] == approx(list(theirs.as_dict().values())[:5], abs=1e-5)
    slope = jax.grad(
        lambda x: jr.static_good_deal(bernoulli(3, drift=x), CALL, ES, target=0.5, hedged=True).ask
    )(0.1)
    low, high = (ask_on_paths(bernoulli(3, drift=x), CALL, 0.2, 0.5) for x in (0.0999, 0.1001))
    assert slope == approx((high - low) / 2e-4, rel=1e-3)


@pytest.mark.thorough
def test_beyond_the_exact_tree_a_trained_policy_comes_close():
    exact, trained = (
        jr.static_good_deal(bernoulli(x, drift=0.03), CALL, ES, target=0.5, hedged=True) for x in (9, 10)
    )
    assert exact.error < 1e-8 < trained.error and (trained.bid, trained.ask) == approx(
        (exact.bid, exact.ask), rel=0.03
    )


@pytest.mark.parametrize("traded", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_a_step_under_weighted_var_is_the_linear_programs(traded):
    for seed in range(10):
        values, excess, chances = np.random.default_rng(seed).normal(size=(3, 30))
        chances = np.exp(chances) / np.exp(chances).sum()
        excess = traded * (excess - chances @ excess + 0.05)
        found = jr.good_deal_step(values, chances, MIXED, target=0.5, excess=excess if traded else None)
        assert (found.bid, found.ask) == approx(
            [x * step_ask(x * values, chances, excess, 0.5) for x in (-1, 1)]
        )


@pytest.mark.thorough
def test_parameters_that_change_by_date_under_weighted_var():
    periods = [bernoulli(1, 0.5), bernoulli(2, 1.2, 0.05)]
    steps = [(jax.device_get(periods[x].branches(1 / 3)), 0.6 / 3**0.5) for x in (0, 1, 1)]
    found = jr.good_deal(jr.PiecewiseLattice(periods), CALL, MIXED, target=0.6)
    assert (found.bid, found.ask) == approx([sign * recursive_ask(steps, sign=sign) for sign in (-1, 1)])
    assert jr.good_deal(bernoulli(3, 1.2, 0.05), CALL, MIXED, target=0.6).ask == approx(
        recursive_ask([steps[1]] * 3)
    )
    longer = jr.PiecewiseLattice([bernoulli(4, 0.5), bernoulli(5, 1.2, 0.05)])
    tree, grid = (jr.good_deal(longer, CALL, ES, target=0.6, method=x) for x in ("tree", "grid"))
    assert (grid.bid, grid.ask) == approx((tree.bid, tree.ask), abs=min(grid.error, 0.003))


@pytest.mark.thorough
def test_two_proxies_hedge_jointly():
    corr = [[1, 0.6, 0.5], [0.6, 1, 0.2], [0.5, 0.2, 1]]
    market = jr.Equities([1, 2, 3], [0.08, 0.05, 0.04], [0.25, 0.2, 0.3], corr, 0.02)
    found, (chances, growth, excess, discount) = (
        jr.good_deal(jr.JointLattice(market, 1), CALL, MIXED, target=0.5),
        jax.device_get(jr.JointLattice(market, 1).branches(1.0)),
    )
    assert found.ask == approx(discount * step_ask(np.maximum(growth - 1.1, 0), chances, excess, 0.5))
    # In the limit the two act as their best mix, and the rest of the Sharpe bound goes to what they miss.
    sharpe, rho, inverse = (
        np.array([0.03 / 0.2, 0.02 / 0.3]),
        np.array([0.6, 0.5]),
        np.linalg.inv([[1, 0.2], [0.2, 1]]),
    )
    spare = np.sqrt(((0.25 * 1.3998) ** 2 - sharpe @ inverse @ sharpe) * (1 - rho @ inverse @ rho))
    limit = jr.black_scholes(
        jr.Stock(1, 0, 0.25, 0.02, 0.02 - 0.08 - 0.25 * (spare - rho @ inverse @ sharpe)), CALL
    )
    many = jr.good_deal(jr.JointLattice(market, 200), CALL, ES, target=0.25)
    assert many.ask == approx(limit, rel=0.01) and many.ask_hedge.shape == (2,) and np.all(many.ask_hedge > 0)


@pytest.mark.thorough
def test_under_wangs_transform_the_lattice_nears_its_limit():
    lattice = jr.GaussianLattice(jr.Stock(1, 0.08, 0.25, 0), jr.Stock(1, 0.06, 0.2, 0), 0.7, 400)
    found = jr.good_deal(lattice, CALL, jr.Wang(1.0), target=0.5, extrapolate=True)
    limit = jr.good_deal_limit(lattice, CALL, jr.Wang(1.0), target=0.5)
    assert limit.least_target == approx(0.3) and (found.bid, found.ask) == approx(
        (limit.bid, limit.ask), rel=0.01
    )


@pytest.mark.thorough
def test_no_hedge_has_less_risk_than_the_bounds_own():
    lattice = bernoulli(4)

    def best(time, spot, proxy):
        return jr.good_deal_at(
            lattice, CALL, ES, target=0.5, step=jnp.round(4 * time), spot=spot, hedge_spot=proxy
        ).ask_hedge

    ask = jr.good_deal(lattice, CALL, ES, target=0.5).ask
    assert jr.good_deal_risk(lattice, CALL, ES, best, target=0.5) == approx(ask)
    assert (
        jr.good_deal_risk(lattice, CALL, ES, lambda time, spot, proxy: 0.5 * spot / proxy, target=0.5)
        > 1.01 * ask
    )


def test_what_cannot_be_priced_is_refused():
    with pytest.raises(ValueError, match="concave"):
        jr.good_deal(bernoulli(2), CALL, jr.VaR(0.9), target=0.5)
    with pytest.raises(ValueError, match="only good_deal"):
        jr.good_deal_at(jr.PiecewiseLattice([bernoulli(2)]), CALL, ES, target=0.5, step=0, spot=1)
    with pytest.raises(ValueError, match="different rates"):
        jr.PiecewiseLattice([bernoulli(2), jr.BernoulliLattice(1, 0, (1, 0), 0, (1, 0), 0.05)])


class Power(jr.Measure):
    """Concave up to a power of one."""

    power: float = jr.number()

    def weight(self, u):
        return u**self.power


def test_a_measure_in_a_batch_that_is_not_concave_gets_no_number():
    measures, gaussian = Power([0.5, 2]), jr.GaussianLattice(*[jr.Stock(1, 0.03, 0.2, 0.02)] * 2, 0.5)
    for found in (
        jr.good_deal_step([0, 1], [0.5, 0.5], measures, target=0.5),
        jr.good_deal_limit(gaussian, CALL, measures, target=0.5),
    ):
        assert found.status.tolist() == [jr.Status.OK, jr.Status.INVALID_INPUT] and np.isnan(found.ask[1])
    risks = jr.good_deal_risk(bernoulli(2), CALL, measures, lambda *_: 0.5, target=0.5)
    assert np.isnan(risks).tolist() == [False, True]


def test_a_period_that_takes_the_price_below_zero_is_named():
    with pytest.raises(ValueError, match="multiplies the price by -0"):
        jr.good_deal(jr.PiecewiseLattice([bernoulli(1), bernoulli(1, 4)]), CALL, ES, target=0.5)
