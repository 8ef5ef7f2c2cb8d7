"""Broadcasting of a function written for one problem over the leading axes of its parameters."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxrisk.core.internals import checkpoint

_BLOCK = 2**16


def remembered(root: Any) -> Any:
    """Mark the end of a search. The gradient of a large batch keeps these, and works the rest out again."""
    return checkpoint_name(root, "root")


def leaf_ranks(tree: Any, rank: int | None) -> list[int | None]:
    """For each leaf, how many trailing axes belong to one problem; None where all of them do."""
    if isinstance(tree, eqx.Module):
        fields = [field for field in dataclasses.fields(tree) if not field.metadata.get("static")]
        return [
            found
            for field in fields
            for found in leaf_ranks(
                getattr(tree, field.name), getattr(field.metadata.get("rule"), "rank", None)
            )
        ]
    if isinstance(tree, tuple):
        return [found for part in tree for found in leaf_ranks(part, rank)]
    return [rank] * len(jax.tree.leaves(tree))


def broadcast(function: Callable[[Any], Any], tree: Any, ranks: list[int | None]) -> Any:
    """Map over the leading axes one at a time, so that work which does not vary along one is shared."""
    leaves, structure = jax.tree.flatten(tree)
    batches = [() if rank is None else leaf.shape[: leaf.ndim - rank] for leaf, rank in zip(leaves, ranks)]
    try:
        shape = np.broadcast_shapes(*batches)
    except ValueError:
        shapes = " and ".join(str(batch) for batch in dict.fromkeys(batches) if batch)
        raise ValueError(f"the parameters have shapes {shapes}, which do not broadcast") from None
    varying = [index for index, batch in enumerate(batches) if batch]

    def one(*values: Any) -> Any:
        given = dict(zip(varying, values))
        return function(structure.unflatten([given.get(index, leaf) for index, leaf in enumerate(leaves)]))

    padded = [(1,) * (len(shape) - len(batches[index])) + batches[index] for index in varying]
    ones = [tuple(axis for axis, size in enumerate(batches[index]) if size == 1) for index in varying]
    values = [jnp.squeeze(leaves[index], axes) for index, axes in zip(varying, ones)]
    mapped = one
    for axis in reversed(range(len(shape))):
        axes = tuple(None if batch[axis] == 1 else 0 for batch in padded)
        # A GPU wants the whole batch at once.
        if axis == 0 and shape[0] > 1 and math.prod(shape) > 2 * _BLOCK and jax.default_backend() == "cpu":
            return _in_blocks(mapped, axes, values, shape[0], max(1, _BLOCK // math.prod(shape[1:])))
        mapped = jax.vmap(mapped, in_axes=axes, axis_size=shape[axis])
    return mapped(*values)


def _in_blocks(
    function: Callable[..., Any], axes: tuple[int | None, ...], values: list[Any], size: int, most: int
) -> Any:
    """vmap a block at a time, so that the temporaries stay in the cache and are allocated once."""
    rows = next((rows for rows in range(most, most // 2, -1) if size % rows == 0), most)
    spare = -size % rows

    def stacked(value: Any) -> Any:
        value = jnp.pad(value, [(0, spare)] + [(0, 0)] * (value.ndim - 1), "edge") if spare else value
        return value.reshape(-1, rows, *value.shape[1:])

    @jax.jit
    def block(parts: list[Any]) -> Any:
        return jax.vmap(function, axes)(
            *(value if part is None else part for value, part in zip(values, parts))
        )

    def unused(parts: list[Any]) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(block, parts))

    def apart(item: tuple[Any, list[Any]]) -> Any:
        """The branch keeps XLA from fusing the work into the write of its answer, which has one thread."""
        return jax.lax.cond(item[0] >= 0, block, unused, item[1])

    blocks = [None if axis is None else stacked(value) for axis, value in zip(axes, values)]
    numbered = jnp.arange((size + spare) // rows), blocks
    policy = jax.checkpoint_policies.save_only_these_names("root")
    answers = jax.lax.map(checkpoint(apart, policy=policy), numbered)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], answers)
