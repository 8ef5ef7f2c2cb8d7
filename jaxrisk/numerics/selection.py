"""Order statistics by counting passes. XLA's sort on a CPU is some forty times slower than NumPy's."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector


@jax.custom_jvp
def select(values: Vector, weights: Vector | None, target: Scalar) -> Scalar:
    """The least value at or below which the weights sum to `target` or more. Weights default to ones."""

    def weigh(chosen: Any) -> Scalar:
        return jnp.sum(jnp.where(chosen, 1.0 if weights is None else weights, 0.0))

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        # The answer is in [low, high], both of them values. Each shortfall is the distance to the target.
        low, high, short, over, side = state
        share = jnp.clip(short / (short + over), 0.01, 0.99)
        trial = low + jnp.where(jnp.isnan(share), 0.5, share) * (high - low)
        under = values <= jnp.where(trial < high, trial, low)
        excess = weigh(under) - target
        enough = excess >= 0
        nearest = jnp.min(jnp.where(under == enough, jnp.where(enough, -values, values), jnp.inf))
        # The Illinois rule: an end that stays put twice counts for half.
        kept = jnp.where(side == jnp.where(enough, 1, -1), 0.5, 1.0)
        moved_high = (low, -nearest, short * kept, excess, 1)
        moved_low = (nearest, high, -excess, over * kept, -1)
        return tuple(jnp.where(enough, one, other) for one, other in zip(moved_high, moved_low))

    present = True if weights is None else weights > 0
    low, high = jnp.min(jnp.where(present, values, jnp.inf)), jnp.max(jnp.where(present, values, -jnp.inf))
    total = values.size if weights is None else jnp.sum(weights)
    start = (low, high, jnp.abs(target), jnp.abs(total - target), jnp.asarray(0))
    return jax.lax.while_loop(lambda state: state[0] < state[1], narrow, start)[1]


@select.defjvp
def _select_slope(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
    chosen = select(*primals)
    tied = primals[0] == chosen
    return chosen, jnp.sum(jnp.where(tied, tangents[0], 0.0)) / jnp.maximum(jnp.sum(tied), 1)
