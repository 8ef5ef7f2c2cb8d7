"""The exact Bernoulli tree. Its four moves commute, so a state is how often each has happened."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.internals import checkpoint

MOST_STEPS = 100


@functools.lru_cache(maxsize=8)
def states(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Counts of the first three moves, and each state's children under them.

    The fourth move makes up the rest, so one table serves every date, and the root is its first row.
    States are in the order in which they are first reached, so an earlier date needs only the top rows.
    """
    cube = np.indices((steps + 1,) * 3).reshape(3, -1).T
    counts = cube[np.argsort(cube.sum(axis=1), kind="stable")][: math.comb(steps + 3, 3)]
    index = np.zeros((steps + 2,) * 3, int)
    index[tuple(counts.T)] = np.arange(len(counts))
    return counts, np.stack([index[tuple((counts + move).T)] for move in np.eye(3, dtype=int)])


def prices(spot: Scalar, growth: Vector, steps: int, taken: Any) -> Vector:
    """The price in each state after `taken` steps. States that need more steps are never read."""
    counts, _ = states(steps)
    counts = jnp.column_stack([counts, jnp.maximum(taken - counts.sum(axis=1), 0)])
    return spot * jnp.exp(counts @ jnp.log(growth))


def children(values: Vector, steps: int) -> list[Vector]:
    """Each state's values one step on, under each of the four moves."""
    size = values.shape[-1]
    moves = np.minimum(states(steps)[1][:, :size], size - 1).astype(np.int32)
    return [*(values.at[..., child].get(mode="promise_in_bounds") for child in moves), values]


def roll_back(values: Vector, node: Callable[[list[Vector]], Vector], steps: int, left: Any) -> Vector:
    """The values after the first move, [..., 4], from those `left` steps after the root."""

    @checkpoint
    def back(values: Vector, done: Any) -> tuple[Vector, None]:
        return jnp.where(done < left, node(children(values, steps)), values), None

    # A loop's arrays keep one size, so it runs in stages, each on only the states that are still needed.
    for stage in np.array_split(np.arange(1, steps), 1 + steps // 8) if steps > 1 else ():
        values, _ = jax.lax.scan(back, values[..., : math.comb(steps - stage[0] + 4, 3)], stage)
    return jnp.stack([child[..., 0] for child in children(values[..., :4], steps)], axis=-1)
