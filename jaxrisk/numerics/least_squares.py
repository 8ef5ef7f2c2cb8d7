"""Least squares in a box, from several starts at once, differentiated implicitly."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon, tiny
from jaxrisk.numerics.roots import frozen, implicit


def fit_in_box(
    residuals: Callable[[Vector], Vector], starts: Matrix, low: Vector, high: Vector, *, steps: int = 150
) -> Vector:
    """The parameters with the least sum of squared residuals that Levenberg-Marquardt finds.

    Each parameter is a sine of a free angle, so an optimum on the box's edge is an ordinary one.
    """

    starts, low, high = (jnp.array(x, dtype=float) for x in (starts, low, high))

    def inside(angles: Vector) -> Vector:
        return low + (high - low) * (1 + jnp.sin(angles)) / 2

    angles = jax.lax.stop_gradient(
        jnp.arcsin(jnp.clip(2 * (starts - low) / (high - low) - 1, -0.9999, 0.9999))
    )
    fixed = frozen(lambda angles: residuals(inside(angles)), angles[0])

    def quadratic(angles: Vector) -> tuple[Scalar, Vector, Matrix]:
        jacobian, found = jax.jacfwd(lambda x: (fixed(x),) * 2, has_aux=True)(angles)
        return found @ found, found @ jacobian, jacobian.T @ jacobian

    found, losses = jax.vmap(lambda start: descend(quadratic, start, steps))(angles)
    best = found[jnp.argmin(losses)]
    return inside(implicit(lambda angles: jnp.sum(residuals(inside(angles)) ** 2), best, coupled=True))


def descend(
    quadratic: Callable[[Vector], Any],
    start: Vector,
    steps: int,
    *,
    damping: float = 1e-2,
    digits: float = 0.65,
) -> tuple[Vector, Scalar]:
    """A minimum and its loss, by Levenberg-Marquardt with Nielsen's damping.

    `quadratic` gives the loss, half its gradient, and a positive stand-in for half its Hessian. It is called
    in one place, so this compiles in a third of the time that Optimistix takes. The search ends once a step
    leaves that share of a float's `digits` unchanged.
    """

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, move, (loss, slope, bend), damping, count = state
        trial = quadratic(x + move)
        # Near the bottom the loss changes by less than its rounding, but the slope still points the way.
        level = jnp.abs(trial[0] - loss) < epsilon() ** 0.6 * jnp.abs(trial[0])
        settling = level & (trial[1] @ trial[1] < slope @ slope)
        lower = trial[0] <= loss + 64 * epsilon() * jnp.abs(loss)
        better = (lower | settling) & jnp.all(jnp.isfinite(trial[2]))
        gain = jnp.clip((loss - trial[0]) / -(move @ (2 * slope + bend @ move) - tiny()), settling, 1)
        damping *= jnp.where(better, jnp.maximum(1 / 5, 1 - (2 * gain - 1) ** 3), 4.0)
        x, model = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (x + move, trial), (x, (loss, slope, bend))
        )
        ridge = (damping + epsilon()) * jnp.trace(model[2]) + tiny()
        return x, jnp.linalg.solve(model[2] + ridge * jnp.eye(x.size), -model[1]), model, damping, count + 1

    def moving(state: tuple[Any, ...]) -> Any:
        return (state[-1] == 0) | ((jnp.max(jnp.abs(state[1])) > epsilon() ** digits) & (state[-1] < steps))

    zeros = jnp.zeros_like(start)
    x, _, (loss, _, _), _, _ = jax.lax.while_loop(
        moving, step, (start, zeros, (jnp.asarray(jnp.inf), zeros, jnp.diag(zeros)), jnp.asarray(damping), 0)
    )
    return x, loss
