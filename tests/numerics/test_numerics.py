import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from jaxrisk import Empirical, VaR
from jaxrisk.core.tuning import log
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import decay_integral
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import find_root
from jaxrisk.numerics.selection import ascending, count_below, nearly_in_order, select


def test_log_matches_the_c_library():
    x = np.append(np.geomspace(1e-300, 1e300, 5001), 1 + np.linspace(-1e-3, 1e-3, 101))
    np.testing.assert_allclose(log(x), np.log(x), rtol=1e-15)
    np.testing.assert_array_equal(log(np.array([0, np.inf, -1])), [-np.inf, np.inf, np.nan])


def test_log_cdf_holds_far_into_the_tail():
    x = np.append(-np.geomspace(0.01, 1e4, 60), np.linspace(0, 5, 11))
    np.testing.assert_allclose(
        normal.log_cdf(x), [float(mpmath.log(mpmath.ncdf(v))) for v in x], rtol=1e-14, atol=2e-15
    )


def test_decay_integral_passes_through_zero_speed():
    speed = np.array([-0.5, -1e-9, 1e-12, 0.049, 0.051, 3])
    np.testing.assert_allclose(decay_integral(speed, 2.0), -np.expm1(-2 * speed) / speed, rtol=1e-14)
    assert jax.grad(decay_integral)(0.0, 2.0) == -2


def test_roots_have_derivatives_of_second_order():
    def cube_root(a):
        return find_root(lambda x: x**3 - a, 50.0)

    found = jax.jit(lambda a: (cube_root(a), jax.grad(cube_root)(a), jax.hessian(cube_root)(a)))(8.0)
    np.testing.assert_allclose(found, [2, 1 / 12, -1 / 144], rtol=1e-13)


def test_minimise_finds_interior_end_and_kinked_minima():
    def least(a):
        sloped = jax.value_and_grad(lambda x: jnp.cosh(x - a) + 0.3 * jnp.abs(x - 0.5))
        return minimise(sloped, jnp.array([0.0, 0.5, 1.0]), 7)

    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(least)))(np.array([-1, 0.0, 0.6, 1.0, 3]))
    np.testing.assert_allclose(found, [0, np.arcsinh(0.3), 0.5, 1 - np.arcsinh(0.3), 1], atol=1e-10)
    np.testing.assert_allclose(slopes, [0, 1, 0, 1, 0], atol=1e-10)


@given(
    st.lists(
        st.integers(-5, 5).map(float) | st.floats(-1e9, 1e9, allow_subnormal=False), min_size=12, max_size=12
    ),
    st.integers(1, 12),
)
def test_select_is_the_order_statistic(values, rank):
    assert jax.jit(select)(np.array(values), None, float(rank)) == sorted(values)[rank - 1]


@pytest.mark.parametrize("size", [2_000, 40_000, 100_003])
def test_select_on_long_tied_and_weighted_vectors(size):
    random = np.random.default_rng(0)
    weights = random.random(size) * (random.random(size) < 0.9)
    for values in (
        random.standard_t(1, size),
        random.integers(0, 9, size) * 1.0,
        1 + 1e-12 * random.random(size),
    ):
        order = np.argsort(values)
        for share in 1e-4, 0.05, 0.5, 1 - 1e-6:
            rank, target = np.ceil(share * size), share * weights.sum()
            assert select(values, None, rank) == values[order[int(rank) - 1]]
            assert (
                select(values, weights, target)
                == values[order[np.searchsorted(weights[order].cumsum(), target)]]
            )


@pytest.mark.parametrize("weight", [1 / 20_000, 0.1, 1.7])
def test_equal_weights_meet_a_level_exactly(weight):
    law = Empirical(np.random.default_rng(0).permutation(20_000), np.full(20_000, weight))
    levels = np.array([0.5, 0.75, 0.9, 0.95])
    np.testing.assert_array_equal(VaR(levels).floor(law), [10_000, 5000, 2000, 1000])
    np.testing.assert_array_equal(VaR(levels, "lower").floor(law), [9999, 4999, 1999, 999])


def test_the_normal_quantile_matches_scipy():
    u = np.concatenate([np.geomspace(1e-300, 0.5, 2000), 1 - np.geomspace(1e-15, 0.5, 500), [0, 1]])
    np.testing.assert_allclose(normal.quantile(u), scipy.special.ndtri(u), rtol=4e-15, atol=2e-15)


def test_draws_are_normal_and_the_same_under_vmap():
    keys = jax.random.split(jax.random.key(0), 2)
    draws = np.asarray(jax.vmap(lambda key: normal.draw(key, (100_001,)))(keys))
    np.testing.assert_array_equal(draws[1], normal.draw(keys[1], (100_001,)))
    assert scipy.stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws)[0, 1]) < 0.01


def test_the_quick_sorts_and_search_agree_with_numpys():
    values = np.random.default_rng(0).normal(size=1000).round(2) * 1e3
    ordered = np.sort(values)
    np.testing.assert_array_equal(jax.jit(ascending)(values), ordered)
    np.testing.assert_array_equal(values[jax.jit(nearly_in_order)(values)], ordered)
    for marks in (ordered[::125], ordered[:7], ordered[500:501]):
        np.testing.assert_array_equal(jax.jit(count_below)(marks, values), marks.searchsorted(values))
