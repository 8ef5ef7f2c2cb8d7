"""Elementary functions in the forms that the solvers need."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar


def polynomial(coefficients: Sequence[Any], x: Scalar) -> Scalar:
    """A polynomial, lowest power first, by Estrin's scheme: its short chains keep the CPU's units busy."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2])]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@jax.custom_jvp
@jax.jit
def log(x: Scalar) -> Scalar:
    """The natural logarithm, to an ulp or two.

    XLA's float64 `log` on a CPU is a scalar call to the C library, which keeps the whole fused loop
    around it from being vectorised. This one is arithmetic: x = 2^e m, and log m = 2 atanh((m-1)/(m+1)).
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = exponent * math.log(2) + ratio * polynomial([2 / odd for odd in range(1, 22, 2)], ratio * ratio)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] / primals[0]))


@jax.custom_jvp
def once(x: Scalar) -> Scalar:
    """x, computed a single time.

    XLA copies a long chain of cheap operations into each of its users, and compiles every copy, unless the
    chain ends in a division.
    """
    return x / jnp.where(jnp.isnan(x), 2.0, 1.0)


once.defjvp(lambda primals, tangents: (once(primals[0]), tangents[0]))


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
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def within(x: Scalar, least: Scalar, most: Scalar) -> Scalar:
    """x, or the bound that it passes. Unlike `clip`, it keeps x's whole derivative on a bound."""
    return jnp.where(x < least, least, jnp.where(x > most, most, x))
