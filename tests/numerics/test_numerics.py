import jax
import jax.numpy as jnp
import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import decay_integral, log
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import find_root
from jaxrisk.numerics.selection import select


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
