"""The standard normal law, accurate far into its lower tail."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Scalar, precision
from jaxrisk.core.internals import custom_jvp
from jaxrisk.core.tuning import computed_once, log, polynomial

PEAK = 1 / math.sqrt(2 * math.pi)
_PIVOT = 5.0


def reach() -> float:
    """The largest score whose tail probability can be squared without underflow."""
    return 26.0 if precision().bits == 64 else 8.5


def pdf(x: Scalar) -> Scalar:
    """The density."""
    return PEAK * jnp.exp(-0.5 * x * x)


def cdf(x: Scalar) -> Scalar:
    """The distribution function. NumPy's arrays stay in NumPy, with nothing to compile or to import."""
    if not isinstance(x, np.ndarray | np.generic):
        return _by_erfc(x)
    size = np.minimum(np.abs(x, dtype=float), 40)
    inverse = 1 / (size + _PIVOT)
    along, tail = 1 - 2 * _PIVOT * inverse, np.zeros(x.shape)
    for coefficient in reversed(_TAIL):
        tail *= along
        tail += coefficient
    tail *= inverse * np.exp(-0.5 * size**2)
    return np.where(np.signbit(x), tail, 1 - tail)[()]


@jax.jit
def _by_erfc(x: Scalar) -> Scalar:
    """XLA vectorises `erfc`, and not `ndtr`."""
    return computed_once(0.5 * jax.lax.erfc(computed_once(jnp.asarray(x, dtype=float)) * -math.sqrt(0.5)))


def _scaled_tail(x: float) -> float:
    """exp(x²/2) P(Z > x) for x >= 0, by Laplace's continued fraction where `erfc` would lose digits."""
    if x < 2:
        return 0.5 * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2)
    fraction = x
    for depth in range(150, 0, -1):
        fraction = x + depth / fraction
    return PEAK / fraction


def _tail_polynomial(degree: int = 22) -> list[float]:
    """(x + pivot) times the scaled tail is nearly flat in t = (x - pivot)/(x + pivot): interpolate it."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    values = [(x + _PIVOT) * _scaled_tail(x) for x in _PIVOT * (1 + nodes) / (1 - nodes)]
    return np.linalg.solve(np.vander(nodes, increasing=True), values).tolist()


_TAIL = _tail_polynomial()


def negative_part(x: Scalar) -> Scalar:
    """min(x, 0), with the kink on the same side as `scaled_cdf` has it."""
    return jnp.where(x < 0, x, 0.0)


def _scaled(x: Scalar, inverse: Scalar) -> tuple[Scalar, Scalar]:
    """The cdf and the density, both times exp(min(x, 0)²/2), given 1 / (|x| + pivot)."""
    tail = polynomial(_TAIL, 1 - 2 * _PIVOT * inverse) * inverse
    bell = jnp.exp(-0.5 * x * x)
    return jnp.where(x < 0, tail, 1 - tail * bell), jnp.where(x < 0, PEAK, PEAK * bell)


@custom_jvp
@jax.jit
def scaled_cdf(x: Scalar) -> Scalar:
    """cdf(x) exp(min(x, 0)²/2), which never underflows."""
    return computed_once(_scaled(x, 1 / (jnp.abs(x) + _PIVOT))[0])


@scaled_cdf.defjvp
def _scaled_cdf_slope(primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    (x,), (change,) = primals, tangents
    value = scaled_cdf(x)
    return value, jnp.where(x < 0, PEAK + x * value, pdf(x)) * change


@custom_jvp
@jax.jit
def quantile(u: Scalar) -> Scalar:
    """The inverse of the distribution function. Unlike `ndtri`, it vectorises on a CPU.

    It starts within 4.5e-4 (Abramowitz and Stegun, 26.2.23), and corrects that by a Taylor series.
    """
    u = jnp.asarray(u, dtype=float)
    t = jnp.sqrt(-2 * log(jnp.minimum(u, 1 - u)))
    top = polynomial([2.515517, 0.802853, 0.010328], t)
    bottom = polynomial([1, 1.432788, 0.189269, 0.001308], t)
    z = (t * bottom - top) / bottom
    inverse = 1 / (z + _PIVOT)
    tail = polynomial(_TAIL, 1 - 2 * _PIVOT * inverse) * inverse
    step = computed_once((tail - jnp.exp(0.5 * (z - t) * (z + t))) * (1 / PEAK))
    square = z * z
    series = [
        1,
        z / 2,
        (1 + 2 * square) / 6,
        z * (7 + 6 * square) / 24,
        (7 + square * (46 + 24 * square)) / 120,
    ]
    return computed_once(jnp.sign(u - 0.5) * jnp.where(t == jnp.inf, t, z + step * polynomial(series, step)))


@quantile.defjvp
def _quantile_slope(primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    z = quantile(primals[0])
    return z, tangents[0] * (jnp.exp(0.5 * z * z) / PEAK)


def log_cdf(x: Scalar) -> Scalar:
    """The log of the distribution function."""
    return log(scaled_cdf(x)) - 0.5 * negative_part(x) ** 2


@custom_jvp
@jax.jit
def compare(x: Scalar, y: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """log(cdf(x) / cdf(y)), and the hazards pdf / cdf at x and at y.

    XLA writes an array for each division whose result is used twice, so the divisions are shared.
    """
    far_x, far_y = jnp.abs(x) + _PIVOT, jnp.abs(y) + _PIVOT
    shared = 1 / (far_x * far_y)
    (cdf_x, pdf_x), (cdf_y, pdf_y) = _scaled(x, shared * far_y), _scaled(y, shared * far_x)
    shared = 1 / (cdf_x * cdf_y)
    low_x, low_y = negative_part(x), negative_part(y)
    ratio = log(cdf_x * cdf_x * shared) - 0.5 * (low_x - low_y) * (low_x + low_y)
    return ratio, pdf_x * cdf_y * shared, pdf_y * cdf_x * shared


@compare.defjvp
def _compare_slopes(primals: tuple[Scalar, ...], tangents: tuple[Scalar, ...]) -> tuple[Any, Any]:
    (x, y), (dx, dy) = primals, tangents
    _, at_x, at_y = values = compare(x, y)
    return values, (at_x * dx - at_y * dy, -at_x * (x + at_x) * dx, -at_y * (y + at_y) * dy)


def tails(x: Scalar) -> tuple[Scalar, Scalar]:
    """P(Z < x) and P(Z > x), each to full precision, for the cost of one."""
    smaller = cdf(jnp.where(x < 0, x, -x))
    return jnp.where(x < 0, smaller, 1 - smaller), jnp.where(x < 0, 1 - smaller, smaller)


def draw(key: Key, shape: tuple[int, ...]) -> Scalar:
    """Random normals from 32 bits each, so within ±6.3. On a CPU it is far quicker than JAX's own."""

    @jax.custom_batching.sequential_vmap  # or a batch of keys would use only its first
    def generate(seed: Any) -> Any:
        return jax.lax.rng_bit_generator(seed, shape, jnp.uint32, jax.lax.RandomAlgorithm.RNG_THREE_FRY)[1]

    bits = jax.lax.bitcast_convert_type(generate(jax.random.bits(key, (4,), jnp.uint32)), jnp.int32)
    lower = quantile((jnp.where(bits < 0, ~bits, bits).astype(float) + 0.5) * 2.0**-32)
    return jnp.where(bits < 0, lower, -lower)
