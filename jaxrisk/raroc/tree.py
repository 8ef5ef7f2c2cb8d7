"""The exact Bernoulli tree. Its four moves commute, so a state is how often each has happened."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector

MOST_STEPS = 100


@functools.lru_cache(maxsize=8)
def states(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Counts of the first three moves, and each state's children under them.

    The fourth move makes up the rest, so one table serves every date, and the root is its first row.
    """
    cube = np.indices((steps + 1,) * 3).reshape(3, -1).T
    counts = cube[cube.sum(axis=1) <= steps]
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
    return [*(values[..., child] for child in states(steps)[1]), values]


def roll_back(values: Vector, node: Callable[[list[Vector]], Vector], steps: int, left: Any) -> Vector:
    """The values after the first move, [..., 4], from those `left` steps after the root."""

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def back(values: Vector, done: Any) -> tuple[Vector, None]:
        return jnp.where(done < left, node(children(values, steps)), values), None

    values, _ = jax.lax.scan(back, values, jnp.arange(1, steps))
    return jnp.stack([child[..., 0] for child in children(values, steps)], axis=-1)
