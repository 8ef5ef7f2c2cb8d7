"""The global minimum of a function of one variable, differentiated implicitly."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import Function, frozen, implicit, with_slope


def neighbours(nodes: Vector, node: Scalar, gap: Scalar = 0.0) -> tuple[Scalar, Scalar]:
    """The nearest nodes more than `gap` below and above one; the node itself where there is none."""
    below = jnp.max(jnp.where(nodes < node - gap, nodes, -jnp.inf))
    above = jnp.min(jnp.where(nodes > node + gap, nodes, jnp.inf))
    return jnp.where(jnp.isfinite(below), below, node), jnp.where(jnp.isfinite(above), above, node)


def minimise(function: Function, corners: Vector, count: int, *, kinked: bool = False) -> Scalar:
    """Scan the corners and `count` points between them, then follow the slope from the best.

    The corners are both ends and every fixed kink. `kinked` says that the function is made of straight
    pieces, so that a minimum between corners is where two of them meet.
    """
    fixed = jax.lax.stop_gradient(corners)
    low, high = jnp.min(fixed), jnp.max(fixed)
    nudge = epsilon() ** 0.5 * (high - low)
    evaluate = frozen(lambda x: with_slope(function, x), low)
    # The slope at a corner belongs to neither side, so each is looked at from just beside it.
    beside = [jnp.stack([low + nudge, high - nudge])] if fixed.size == 2 else [fixed - nudge, fixed + nudge]
    between = low + (high - low) * jnp.arange(1, count + 1) / (count + 1)
    nodes = jnp.clip(jnp.concatenate([*beside, between]), low + nudge, high - nudge)
    values, slopes = jax.vmap(evaluate)(nodes)
    best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    downhill = (nodes - nodes[best]) * -jnp.sign(slopes[best])
    other = jnp.argmin(jnp.where(downhill > 0, downhill, jnp.inf))
    corner = jnp.argmin(jnp.abs(fixed - nodes[best]))
    toward_corner = (fixed[corner] - nodes[best]) * slopes[best] <= 0
    inside = ~(toward_corner & (jnp.abs(fixed[corner] - nodes[best]) <= 2 * nudge))
    other = jnp.where(inside & (downhill[other] > 0), other, best)
    found = _descend(evaluate, (nodes[best], slopes[best]), (nodes[other], slopes[other]), high - low)
    if kinked:
        ends = found + jnp.array([-1.0, 1.0]) * nudge
        heights, slopes = jax.vmap(lambda x: with_slope(function, x))(ends)
        intercepts = heights - slopes * (ends - found)
        shift = divide(intercepts[1] - intercepts[0], slopes[0] - slopes[1])
        found = found + jnp.where(jnp.abs(shift) <= nudge, shift, 0.0)
    else:
        found = implicit(function, found, stationary=True)
    return jnp.where(inside, found, corners[corner])


def _descend(
    evaluate: Any, best: tuple[Scalar, Scalar], other: tuple[Scalar, Scalar], span: Scalar
) -> Scalar:
    """Where the slope rises through zero between two points, by secants kept inside a shrinking bracket."""
    tolerance = epsilon() ** 0.5 * span

    def propose(
        x: Scalar, slope: Scalar, last: Scalar, last_slope: Scalar, low: Scalar, high: Scalar, most: Scalar
    ) -> Scalar:
        new = x - divide(slope * (x - last), slope - last_slope, jnp.inf)
        return jnp.where((new >= low) & (new <= high) & (jnp.abs(new - x) <= most), new, 0.5 * (low + high))

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, last, last_slope, low, high, most, count = state
        slope = evaluate(x)[1]
        low, high = jnp.where(slope < 0, x, low), jnp.where(slope < 0, high, x)
        return (
            propose(x, slope, last, last_slope, low, high, most),
            x,
            slope,
            low,
            high,
            0.9 * jnp.abs(x - last),
            count + 1,
        )

    low, high = jnp.minimum(best[0], other[0]), jnp.maximum(best[0], other[0])
    start = (propose(*best, *other, low, high, span), *best, low, high, span, 0)
    return jax.lax.while_loop(
        lambda state: (jnp.abs(state[0] - state[1]) > tolerance) & (state[-1] < 100), step, start
    )[0]
