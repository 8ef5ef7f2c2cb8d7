"""Least squares in a box, from several starts at once, differentiated implicitly."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optimistix

from jaxrisk.core.arrays import Matrix, Vector, epsilon
from jaxrisk.numerics.roots import frozen


def fit_in_box(residuals: Callable[[Vector], Vector], starts: Matrix, low: Vector, high: Vector, *, steps: int = 150) -> Vector:
    """The parameters with the least sum of squared residuals that Levenberg-Marquardt finds.

    Each parameter is a sine of a free angle, so an optimum on the box's edge is an ordinary one.
    """

    def inside(angles: Vector) -> Vector:
        return low + (high - low) * (1 + jnp.sin(angles)) / 2

    angles = jax.lax.stop_gradient(jnp.arcsin(jnp.clip(2 * (starts - low) / (high - low) - 1, -0.9999, 0.9999)))
    fixed = frozen(lambda angles: residuals(inside(angles)), angles[0])
    method = optimistix.LevenbergMarquardt(rtol=epsilon() ** 0.5, atol=epsilon() ** 0.5)

    def finite(angles: Vector, _: None = None) -> Vector:
        return jnp.nan_to_num(fixed(angles), nan=1e6, posinf=1e6, neginf=-1e6)

    def descend(start: Vector) -> tuple[Vector, Any]:
        found = optimistix.least_squares(finite, method, start, max_steps=steps, throw=False).value
        return found, jnp.sum(finite(found) ** 2)

    found, losses = jax.vmap(descend)(angles)

    def invert(linear: Callable[[Vector], Vector], change: Vector) -> Vector:
        # A direction that the data do not pin down does not move.
        return jnp.linalg.pinv(jax.jacfwd(linear)(change), rtol=epsilon() ** 0.75, hermitian=True) @ change

    slope = jax.grad(lambda angles: jnp.sum(residuals(inside(angles)) ** 2))
    return inside(jax.lax.custom_root(slope, found[jnp.argmin(losses)], lambda _, best: best, invert))
