"""Derivatives of a simulation, by bumping its inputs on the same random numbers.

Differentiating along the paths would miss a payoff's jumps, and in a second derivative its kinks too.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.internals import custom_jvp, hoist_closure, is_zero, product_or_zero

_MOST_ENTRIES = 64  # of one input, since each takes simulations of its own


def slopes_by_bumps(evaluate: Callable[[Any], tuple[Any, Any]], value: Any, share: Scalar) -> Any:
    """Central differences, with the value's axes first, of a function that gives an answer and its validity.

    A bump that is not valid, as one below a cost of zero, gives way to the value as it is.
    """
    bumps = jax.lax.stop_gradient(jnp.maximum(jnp.abs(value), 0.02) * share)

    def along(direction: Any) -> Any:
        sides = jnp.array([-1.0, 0.0, 1.0])
        answers, valid = jax.lax.map(
            lambda side: evaluate((value + side * bumps * direction).astype(value.dtype)), sides
        )
        low, high = jnp.where(valid[::2], jnp.array([0, 2]), 1)
        return (answers[high] - answers[low]) / ((sides[high] - sides[low]) * jnp.sum(bumps * direction))

    found = jax.lax.map(along, jnp.eye(value.size).reshape(-1, *value.shape))
    return found.reshape(value.shape + found.shape[1:])


def differenced(simulate: Callable[[], tuple[Any, Any]], share: Scalar) -> Any:
    """The array that a simulation gives beside its validity, with derivatives of every order by bumps.

    The inputs are all the traced numbers that it reads. One with many entries gets derivatives of NaN.
    Problems of a batch take turns, since each has large arrays.
    """
    evaluate, inputs = hoist_closure(simulate)
    if not inputs:
        return evaluate(inputs)[0]
    one_by_one = jax.custom_batching.sequential_vmap(evaluate)

    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        (inputs, share), found = primals, known(*primals)
        change = jnp.zeros_like(found[0])
        for place, moved in tangents[0].items():
            if is_zero(moved) or not jnp.issubdtype(moved.dtype, jnp.floating):
                continue
            slopes = jnp.full(moved.shape + change.shape, jnp.nan)
            if moved.size <= _MOST_ENTRIES:
                slopes = slopes_by_bumps(
                    lambda x, at=place: known(inputs | {at: x}, share), inputs[place], share
                )
            change += jnp.sum(product_or_zero(slopes, moved[..., None]), axis=range(moved.ndim))
        return found, (change, jnp.zeros((), jax.dtypes.float0))

    known = custom_jvp(lambda inputs, _: one_by_one(inputs))
    known.defjvp(derivative, symbolic_zeros=True)
    return known(inputs, jax.lax.stop_gradient(share))[0]
