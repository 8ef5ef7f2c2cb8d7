"""Broadcasting of a function written for one problem over the leading axes of its parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.tuning import vmap_in_blocks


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


def is_batch(tree: Any, rank: int | None = None) -> bool:
    """Whether some leaf has more axes than one problem does."""
    pairs = zip(jax.tree.leaves(tree), leaf_ranks(tree, rank))
    return any(own is not None and np.ndim(leaf) > own for leaf, own in pairs)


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
        if axis == 0:
            return vmap_in_blocks(mapped, axes, values, shape)
        mapped = jax.vmap(mapped, in_axes=axes, axis_size=shape[axis])
    return one()
