"""Elementary functions in the forms that the solvers need."""

import math

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, library_of
from jaxrisk.core.tuning import polynomial


def decay_integral(speed: Scalar, time: Scalar) -> Scalar:
    """The integral of exp(-speed u) from 0 to `time`, accurate with its derivatives through speed 0."""
    x = -speed * time
    small = jnp.abs(x) < 0.1
    safe = jnp.where(small, 1.0, x)
    series = polynomial([1 / math.factorial(power + 1) for power in range(11)], jnp.where(small, x, 0.0))
    return time * jnp.where(small, series, (jnp.exp(safe) - 1) / safe)


@jax.jit
def divide(top: Scalar, bottom: Scalar, otherwise: Scalar = 0.0) -> Scalar:
    """top / bottom, and `otherwise` where the bottom is zero, with finite derivatives there."""
    zero = bottom == 0
    return jnp.where(zero, otherwise, top / jnp.where(zero, 1.0, bottom))


def root_or_zero(x: Scalar) -> Scalar:
    """The square root, and zero with a zero derivative where x is not positive."""
    library = library_of(x)
    return library.where(x > 0, library.sqrt(library.where(x > 0, x, 1.0)), 0.0)


def within(x: Scalar, least: Scalar, most: Scalar) -> Scalar:
    """x, or the bound that it passes. Unlike `clip`, it keeps x's whole derivative on a bound."""
    return jnp.where(x < least, least, jnp.where(x > most, most, x))
