"""Least squares in a box, from several starts at once, differentiated implicitly."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, epsilon, loop, tiny
from jaxrisk.numerics.roots import held_constant, implicit

_ON_EDGE = 0.02  # of an angle, which is a ten-thousandth of the box's width
_STALLED = 1e-6  # of the loss: the most that the last steps may gain, in a search that has come to rest
_LAST_STEPS = 20


class Quadratic(NamedTuple):
    """A loss near one point."""

    loss: Scalar
    slope: Vector  # half its gradient
    bend: Matrix  # a positive stand-in for half its Hessian


class Minimum(NamedTuple):
    """Where a search ended, and whether it had come to rest there."""

    x: Vector
    loss: Scalar
    converged: Flags
    edges: Any = None  # in a box: -1 for a parameter on its lower bound, 1 on its upper, and else 0


def fit_in_box(
    residuals: Callable[[Vector], Vector], starts: Matrix, low: Vector, high: Vector, *, steps: int = 150
) -> Minimum:
    """The parameters with the least sum of squared residuals that Levenberg-Marquardt finds.

    Each parameter is a sine of a free angle, so an optimum on the box's edge is an ordinary one.
    """
    starts, low, high = (jnp.array(x, dtype=float) for x in (starts, low, high))

    def inside(angles: Vector) -> Vector:
        return low + (high - low) * (1 + jnp.sin(angles)) / 2

    angles = jax.lax.stop_gradient(
        jnp.arcsin(jnp.clip(2 * (starts - low) / (high - low) - 1, -0.9999, 0.9999))
    )
    fixed = held_constant(lambda angles: residuals(inside(angles)), angles[0])

    def quadratic(angles: Vector) -> Quadratic:
        jacobian, found = jax.jacfwd(lambda x: (fixed(x),) * 2, has_aux=True)(angles)
        return Quadratic(found @ found, found @ jacobian, jacobian.T @ jacobian)

    ends = jax.vmap(lambda start: descend(quadratic, start, steps))(angles)
    best = jax.tree.map(lambda x: x[jnp.argmin(ends.loss)], ends)
    angles = implicit(lambda angles: jnp.sum(residuals(inside(angles)) ** 2), best.x, coupled=True)
    edges = jnp.where(jnp.abs(jnp.cos(best.x)) < _ON_EDGE, jnp.sign(jnp.sin(best.x)), 0).astype(int)
    return best._replace(x=inside(angles), edges=edges)


class _Descent(NamedTuple):
    x: Vector
    move: Vector  # the next step to try
    at_x: Quadratic
    damping: Scalar
    steps: Any
    earlier_loss: Scalar  # before the last steps that are allowed


def descend(
    quadratic: Callable[[Vector], Quadratic],
    start: Vector,
    steps: int,
    *,
    damping: float = 1e-2,
    digits: float = 0.65,
    advance: Callable[[Vector, Vector], Vector] = operator.add,
) -> Minimum:
    """A local minimum, by Levenberg-Marquardt with Nielsen's damping.

    It has converged once a step leaves that share of a float's `digits` unchanged; or if the last steps that
    it may take gain next to nothing, as where the loss has noise of its own. `advance` may bend a step to
    follow a valley. Optimistix's takes only residuals, so not GARCH's Fisher scoring; and with it `calibrate`
    took about twice as long, to compile and to run. From a NumPy `start`, it runs in NumPy.
    """
    library = np if isinstance(start, np.ndarray) else jnp
    least = epsilon()  # of the damping, which keeps a singular curvature solvable

    def step(state: _Descent) -> _Descent:
        moved = advance(state.x, state.move)
        move, here, trial = state.move, state.at_x, quadratic(moved)
        # Near the bottom the loss changes by less than its rounding, but the two slopes still tell the drop.
        level = library.abs(trial.loss - here.loss) < epsilon() ** 0.6 * library.abs(trial.loss)
        drop = library.where(level, -move @ (here.slope + trial.slope), here.loss - trial.loss)
        better = (drop >= 0) & library.all(library.isfinite(trial.bend))
        gain = library.clip(drop / (tiny() - move @ (2 * here.slope + here.bend @ move)), 0, 1)
        damping = state.damping * library.where(better, library.maximum(1 / 5, 1 - (2 * gain - 1) ** 3), 4.0)
        x, here = jax.tree.map(functools.partial(library.where, better), (moved, trial), (state.x, here))
        ridge = (damping + least) * library.trace(here.bend) + tiny()
        move = library.linalg.solve(here.bend + ridge * library.eye(x.size), -here.slope)
        earlier = library.where(state.steps == steps - _LAST_STEPS, here.loss, state.earlier_loss)
        return _Descent(x, move, here, damping, state.steps + 1, earlier)

    def moving(state: _Descent) -> Any:
        return (state.steps == 0) | (library.max(library.abs(state.move)) > epsilon() ** digits)

    zeros, unknown = library.zeros_like(start), library.asarray(library.inf)
    first = _Descent(
        start, zeros, Quadratic(unknown, zeros, library.diag(zeros)), library.asarray(damping), 0, unknown
    )
    last = loop(library, lambda state: moving(state) & (state.steps < steps), step, first)
    loss = last.at_x.loss
    stalled = last.earlier_loss - loss <= max(_STALLED, 64 * epsilon()) * library.abs(loss) + epsilon() ** 1.5
    return Minimum(last.x, loss, (~moving(last) | stalled) & library.isfinite(loss))
