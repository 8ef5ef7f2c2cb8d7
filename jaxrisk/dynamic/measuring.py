"""A hedge's premium, on many batches of paths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Scalar, Vector
from jaxrisk.core.internals import is_traced
from jaxrisk.dynamic.position import Batch, Position
from jaxrisk.dynamic.training import Aim, draw
from jaxrisk.laws.empirical import Empirical
from jaxrisk.measures import CTE
from jaxrisk.numerics.selection import ascending
from jaxrisk.raroc.trade import charge


class Effort(NamedTuple):
    """The sizes of the work, which compilation treats as fixed."""

    steps: int
    rounds: int
    kept: int  # paths that are differentiated in a round
    batches: int  # of fresh paths


def collect(measure: Callable[[Batch], Any], position: Position, key: Key, batches: int) -> Any:
    """A function of each batch, with the paths joined."""
    if is_traced(position, key, found := measure(draw(position, key, np.asarray(0)))):
        parts = jax.lax.map(lambda index: measure(draw(position, key, index)), jnp.arange(batches))
        return jnp.moveaxis(parts, 0, -2).reshape(*parts.shape[1:-1], -1)
    parts = [np.asarray(measure(draw(position, key, index))) for index in np.arange(1, batches)]
    return np.concatenate([np.asarray(found), *parts], axis=-1)


def risk_of(aim: Aim, profit: Vector) -> Scalar:
    """The risk of equally likely profits. A sort compiles ten times faster than a search for a quantile."""
    if isinstance(aim.measure, CTE):  # which is no distortion
        return -aim.measure.evaluate(Empirical(profit.astype(float)))
    running = jnp.arange(1, profit.size) / profit.size
    return -ascending(profit).astype(float) @ jnp.diff(aim.measure.weight(running), prepend=0.0, append=1.0)


def premium_of(aim: Aim, profit: Vector) -> Scalar:
    """What must be added to them to meet the aim."""
    return charge(jnp.mean(profit.astype(float)), risk_of(aim, profit), aim.weight)
