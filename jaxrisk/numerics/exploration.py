"""Branch and bound on a line: points are added where a better one could still hide."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.internals import unvmap_any
from jaxrisk.numerics.roots import held_constant

Points = TypeVar("Points", bound=tuple[Any, ...])


class _Exploring(NamedTuple):
    points: Any
    upcoming: Scalar  # NaN once no gap has promise
    count: Any


def explore(
    evaluate: Callable[[Scalar], Points], first: Vector, promise: Callable[[Points], Vector], room: int
) -> Points:
    """Evaluate at `first`, and then in the middle of the gap with the most promise, while any has some.

    `evaluate` gives a tuple of numbers that starts with its argument, and is compiled only once. `promise`
    gets, and this returns, such a tuple of vectors: in order, and NaN in the `room` that is not yet used.
    Nothing here has a derivative.
    """
    first = jax.lax.stop_gradient(first)
    fixed, places = held_constant(evaluate, first[0]), np.arange(room)

    def advance(state: _Exploring) -> _Exploring:
        place = jnp.where(jnp.isnan(state.upcoming), room, jnp.sum(state.points[0] < state.upcoming))
        points = jax.tree.map(
            lambda old, new: jnp.where(
                places < place, old, jnp.where(places == place, new, jnp.roll(old, 1))
            ),
            state.points,
            fixed(state.upcoming),
        )
        hopes, count = jax.lax.stop_gradient(promise(points)), state.count + 1
        gap = jnp.argmax(jnp.where(hopes > 0, hopes, 0.0))
        middle = jnp.where(hopes[gap] > 0, (points[0][gap] + points[0][gap + 1]) / 2, jnp.nan)
        return _Exploring(points, jnp.where(count < first.size, first[count % first.size], middle), count)

    def unfinished(state: _Exploring) -> Any:
        return (state.count < first.size) | (unvmap_any(~jnp.isnan(state.upcoming)) & (state.count < room))

    empty = jax.tree.map(lambda _: jnp.full(room, jnp.nan, dtype=float), jax.eval_shape(fixed, first[0]))
    return jax.lax.while_loop(unfinished, advance, _Exploring(empty, first[0], 0)).points
