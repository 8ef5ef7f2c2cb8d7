"""The global minimum of a function of one variable, differentiated implicitly."""

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import Function, frozen, implicit, search, with_slope


def neighbours(nodes: Vector, node: Scalar, gap: Scalar = 0.0) -> tuple[Scalar, Scalar]:
    """The nearest nodes more than `gap` below and above one; the node itself where there is none."""
    below = jnp.max(jnp.where(nodes < node - gap, nodes, -jnp.inf))
    above = jnp.min(jnp.where(nodes > node + gap, nodes, jnp.inf))
    return jnp.where(jnp.isfinite(below), below, node), jnp.where(jnp.isfinite(above), above, node)


def minimise(function: Function, nodes: Vector, *, kinked: bool = False) -> Scalar:
    """Scan the nodes, then follow the slope beside the best one.

    The nodes must include both ends and every fixed kink. `kinked` says that the function is made of
    straight pieces, so that a minimum between nodes is where two of them meet.
    """
    fixed = jax.lax.stop_gradient(nodes)
    span = jnp.max(fixed) - jnp.min(fixed)
    nudge = epsilon() ** 0.5 * span
    value = frozen(function, fixed[0])

    def slope(x: Scalar) -> Scalar:
        return with_slope(function, x)[1]

    values = jax.vmap(value)(fixed)
    best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    node = fixed[best]
    below, above = neighbours(fixed, node, 2 * nudge)
    # The slope at a kink belongs to neither side, so look just beside the node.
    beside = jnp.clip(node + jnp.array([-1.0, 1.0]) * nudge, below, above)
    left, right = jax.vmap(frozen(slope, node))(beside)
    low = jnp.where((left > 0) & (below < node), below + nudge, node)
    high = jnp.where((right < 0) & (above > node), above - nudge, node)
    found = search(slope, 0.5 * (low + high), low, high, scale=span).value
    inside = (high > low) & (value(found) <= values[best])
    # Whatever is chosen, the formula for the other case must meet no kink, where it has no derivative.
    found = jnp.where(inside, found, 0.5 * (node + jnp.where(above > node, above, below)))
    if kinked:
        ends = found + jnp.array([-1.0, 1.0]) * nudge
        heights, slopes = jax.vmap(lambda x: with_slope(function, x))(ends)
        intercepts = heights - slopes * (ends - found)
        shift = divide(intercepts[1] - intercepts[0], slopes[0] - slopes[1])
        found = found + jnp.where(jnp.abs(shift) <= nudge, shift, 0.0)
    else:
        found = implicit(slope, found)
    return jnp.where(inside, found, nodes[best])
