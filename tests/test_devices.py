"""What can be checked for a GPU without one."""

import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk
from jaxrisk.core import checks, tuning
from jaxrisk.laws.factors import other_factors, unit
from jaxrisk.numerics.selection import select, select_by_sorting
from tests.solver_cases import CASES, ES, SHOCKS
from tests.support import approx


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def loose_products(program):
    """Those that a GPU may take in TF32."""
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", program)
    return [line for line in products if "HIGHEST" not in line]


@pytest.mark.thorough
@pytest.mark.parametrize("name", CASES)
def test_a_solver_and_its_gradient_lower_for_cuda_without_callbacks(name):
    program = for_cuda(jax.value_and_grad(CASES[name]), 1.0)
    assert all(target.startswith("cu") for target in re.findall(r"custom_call @(\w+)", program))
    assert not loose_products(program)
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)|python_\w+_callback", program)


def test_every_pure_solver_has_a_case():
    public = {name: getattr(jaxrisk, name) for name in jaxrisk.__all__}
    pure = {
        name
        for name, one in public.items()
        if inspect.isfunction(one)
        and one.__module__.split(".")[1]
        in ("hedging", "portfolio", "raroc", "good_deals", "markets", "fitting", "pricing")
    }
    assert pure - {name.split(",")[0] for name in CASES} == {
        "fit_equities",
        "nearest_correlation",
        "bucketed_vega",
    }  # the first two run in NumPy, and the third is the gradient of two other cases


def test_products_are_exact_in_a_solver_its_gradient_and_a_models_own_methods():
    def outside_any_solver(x):
        stocks = jaxrisk.Equities([100, 90], 0.06, x * np.array([0.2, 0.3]), 0.4, 0.03)
        prices = stocks.outcomes(1.0, SHOCKS)
        return prices.sum() + jaxrisk.WeightedVaR([0.5, 0.9], [0.5, 0.5]).weight(x * prices / 1e3).sum()

    for function in (jax.grad(CASES["hedged_risk, scenarios"]), jax.grad(outside_any_solver)):
        program = for_cuda(function, 1.0)
        assert "dot_general" in program and not loose_products(program)


def test_a_hedging_policy_is_exact_in_single_precision():
    terms = {"steps": 3, "key": jax.random.key(0), "rounds": 1, "paths": 8192}

    def holdings(vol):
        hedge = jaxrisk.dynamic_hedge(jaxrisk.Stock(100, 0, vol, 0), jaxrisk.Call(100, 0.1), ES, **terms)
        return hedge.price, hedge.holdings(np.full((2, 4), 100.0))

    program = for_cuda(holdings, 0.2)
    assert "xf32>" in program and not loose_products(program)


@pytest.mark.parametrize("size", [2, 37, 64])
def test_cyclic_reduction_and_its_gradient_are_those_of_a_dense_solve(size, monkeypatch):
    monkeypatch.setattr(tuning, "on_a_cpu", lambda: False)
    lower, upper, right = np.random.default_rng(0).uniform(-50, 0, (3, size))
    terms, weights = (lower, 1 - lower - upper, upper, right), np.arange(1.0, size + 1)

    def dense(lower, diagonal, upper, right):
        return jnp.linalg.solve(jnp.diag(lower[1:], -1) + jnp.diag(diagonal) + jnp.diag(upper[:-1], 1), right)

    ours, theirs = (
        jax.jit(jax.value_and_grad(lambda terms, solve=solve: weights @ solve(*terms)))(terms)
        for solve in (tuning.solve_tridiagonal, dense)
    )
    assert np.hstack(jax.tree.leaves(ours)) == approx(np.hstack(jax.tree.leaves(theirs)), rel=1e-9)


def test_sorting_selects_what_counting_does():
    random = np.random.default_rng(0)
    values, weights = random.integers(-9, 9, (2, 200, 30)) / 4
    weights = weights.clip(0)
    cases = values, weights, random.uniform(-0.1, 1.1, 200) * weights.sum(axis=1)
    assert np.array_equal(*(jax.jit(jax.vmap(choose))(*cases) for choose in (select, select_by_sorting)))


def test_a_plain_call_fetches_only_verdicts_on_its_long_device_arrays(monkeypatch):
    class Watched:
        """NumPy, as the checks see it."""

        def __getattr__(self, name):
            return getattr(np, name)

        def asarray(self, value, *arguments):
            fetched.append(value.size if isinstance(value, jax.Array) else 0)
            return np.asarray(value, *arguments)

    fetched, vols = [], jnp.linspace(0.1, 0.3, 70_000)
    monkeypatch.setattr(checks, "np", Watched())
    prices = jaxrisk.black_scholes(jaxrisk.Stock(100, 0, vols, 0), jaxrisk.Call(500 * vols, 1))
    assert isinstance(prices, jax.Array) and max(fetched) <= 1
    with pytest.raises(ValueError, match=r"vol\[7\] is -1"):
        jaxrisk.Stock(100, 0, vols.at[7].set(-1), 0)


@pytest.mark.thorough
def test_a_gpu_fits_garch_with_no_loop_over_days_assets_or_starts(monkeypatch, nothing_stored):
    returns = SHOCKS.T * np.repeat([0.01, 0.02, 0.01, 0.015], 250)
    assert for_cuda(jaxrisk.fit_garch, returns).count("stablehlo.while") == 1, "the search alone"
    expected = jaxrisk.fit_garch(returns)
    jax.clear_caches()
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
    found = jaxrisk.fit_garch(returns)
    jax.clear_caches()
    assert found.log_likelihood == approx(expected.log_likelihood, rel=1e-10)
    assert found.next_variance == approx(expected.next_variance, rel=1e-5)
    assert tuning.fading_sums(0.5, jnp.ones(5)) == approx([1, 1.5, 1.75, 1.875, 1.9375])


@pytest.mark.parametrize("vols", [[0.2, 0.3, 0.25, 0.15, 0.4], [0.2] * 5])
def test_a_baskets_factors_do_not_depend_on_the_eigenvectors_that_a_device_picks(vols, monkeypatch):
    def another_solver(matrix):
        """It works in another basis, so it rounds, signs and turns the vectors in its own way."""
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=matrix.shape))[0]
        values, vectors = np.linalg.eigh(turn.T @ matrix @ turn)
        return values, turn @ vectors

    loadings = np.array(vols)[:, None] * np.linalg.cholesky(0.4 + 0.6 * np.eye(5))
    terms = np.ones(5), loadings, unit(jnp.ones(5) @ loadings)
    expected = other_factors(*terms)
    monkeypatch.setattr(jnp.linalg, "eigh", another_solver)
    np.testing.assert_allclose(other_factors(*terms), expected, atol=1e-8)
