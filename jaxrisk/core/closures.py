"""Custom derivatives cannot see what a function closes over, so this makes that an argument."""

from collections.abc import Callable
from typing import Any

import jax
from jax.core import eval_jaxpr
from jax.interpreters.partial_eval import dce_jaxpr

from jaxrisk.core.arrays import is_traced


def opened(function: Callable[..., Any], *example: Any) -> tuple[Callable[..., Any], dict[int, Any]]:
    """Trace a function once.

    Returns it as `evaluate(inputs, *arguments)`, and the traced `inputs` it holds.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    inputs = {index: value for index, value in enumerate(closed.consts) if is_traced(value)}
    fixed = [None if index in inputs else value for index, value in enumerate(closed.consts)]
    # JAX does not prune inside a while loop, where most of these functions end up.
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
    structure = jax.tree.structure(shapes)

    def evaluate(inputs: dict[int, Any], *arguments: Any) -> Any:
        constants = [inputs.get(index, value) for index, value in enumerate(fixed)]
        return structure.unflatten(eval_jaxpr(jaxpr, constants, *arguments))

    return evaluate, inputs
