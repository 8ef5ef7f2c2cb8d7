"""What can be checked for a GPU without one."""

import inspect
import re

import jax
import pytest
from solver_cases import CASES, float32_error

import jaxrisk


@pytest.mark.thorough
@pytest.mark.parametrize("name", CASES)
def test_a_solver_and_its_gradient_lower_for_cuda_without_callbacks(name):
    program = jax.export.export(jax.jit(jax.value_and_grad(CASES[name])), platforms=["cuda"])(
        1.0
    ).mlir_module()
    assert all(target.startswith("cu") for target in re.findall(r"custom_call @(\w+)", program))
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)|python_\w+_callback", program)


def test_every_pure_solver_has_a_case():
    public = {name: getattr(jaxrisk, name) for name in jaxrisk.__all__}
    pure = {
        name
        for name, one in public.items()
        if inspect.isfunction(one)
        and one.__module__.split(".")[1]
        in ("hedging", "portfolio", "raroc", "good_deals", "markets", "fitting")
    }
    assert pure - {name.split(",")[0] for name in CASES} == {
        "fit_equities",
        "simulate_scenarios",
        "nearest_correlation",
    }  # these run in NumPy


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name",
    [
        "optimal_put",
        "optimal_put, budget",
        "optimal_put, basket",
        "hedged_risk, scenarios",
        "max_raroc",
        "good_deal",
    ],
)
def test_float32_keeps_four_digits(name):
    assert float32_error(name) < 1e-4
