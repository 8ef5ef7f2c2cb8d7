"""Order statistics by counting passes. XLA's sort on a CPU is some forty times slower than NumPy's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector, tiny
from jaxrisk.core.internals import custom_jvp, unvmap_any

_LONG = 2**15  # a vector that is worth sharing between threads
_TRUSTED_PASSES = 10
_MOST_PASSES = _TRUSTED_PASSES + 2 * 66


def _ordinal(x: Any) -> Any:
    """Integers in the order of the floats. XLA vectorises their maximum in a joint reduction."""
    bits = jax.lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _value(ordinal: Any) -> Any:
    return jax.lax.bitcast_convert_type(_ordinal(ordinal), f"float{8 * ordinal.dtype.itemsize}")


def ascending(values: Vector) -> Vector:
    """`sort`, with no derivative. XLA sorts integers five times as fast as floats."""
    return _value(jnp.sort(_ordinal(values)))


def nearly_in_order(values: Vector) -> Any:
    """`argsort`, but in float64 values that agree to about ten digits may be either way round.

    Each one's place replaces its last bits, since XLA sorts one array five times as fast as a pair.
    """
    if values.dtype != jnp.float64 or values.size > 2**20:
        return jnp.argsort(values)
    mask = (1 << (values.size - 1).bit_length()) - 1
    return jnp.sort((_ordinal(values) & ~mask) | jnp.arange(values.size)) & mask


def count_below(ordered: Vector, values: Any) -> Any:
    """`searchsorted` for finite values, without the care for NaN that makes that one three times as slow."""
    levels = ordered.size.bit_length()
    padded = jnp.pad(ordered, (0, 2**levels - ordered.size), constant_values=jnp.inf)

    def halve(level: Any, count: Any) -> Any:
        step = jnp.int32(2 ** (levels - 1)) >> level
        return count + step * (
            padded.at[count + step - 1].get(mode="promise_in_bounds", wrap_negative_indices=False) < values
        )

    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(levels), halve, jnp.zeros(values.shape, jnp.int32))


def _survey(values: Vector, weights: Vector | None, trial: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The weight at or below `trial`, and the nearest value on each side, or infinity if there is none."""
    under = values <= trial
    present = True if weights is None else weights > 0
    nearest = (
        _ordinal(jnp.where(under & present, values, -jnp.inf)),
        _ordinal(jnp.where(~under & present, values, jnp.inf)),
    )
    integer = nearest[0].dtype
    if weights is None:
        unit, sums = 1.0, (under.astype(integer),)
    else:  # whole units add without rounding, so that equal weights still meet a level exactly
        unit = jnp.sum(weights) * 2.0**-30 + tiny()
        units = jnp.floor(weights / unit)
        sums = jnp.where(under, units.astype(integer), 0), jnp.where(under, weights - unit * units, 0.0)
    parts, (bottom, top) = (*nearest, *sums), _ordinal(jnp.array([-jnp.inf, jnp.inf], values.dtype))

    def combine(parts: Any) -> Any:
        return jax.lax.reduce(
            tuple(parts),
            (bottom, top, *(jnp.zeros((), part.dtype) for part in sums)),
            lambda a, b: (jax.lax.max(a[0], b[0]), jax.lax.min(a[1], b[1]), *map(jax.lax.add, a[2:], b[2:])),
            [parts[0].ndim - 1],
        )

    # Only a reduction with several rows runs on several threads.
    rows = next(rows for rows in (8, 5, 3, 2, 1) if values.size % rows == 0) if values.size > _LONG else 1
    below, above, count, *rest = combine(combine([x.reshape(rows, -1) for x in parts]) if rows > 1 else parts)
    return unit * count.astype(float) + sum(rest), _value(below), _value(above)


def _log_odds(weight: Scalar, total: Scalar, count: int) -> Scalar:
    share = jnp.clip(weight / total, 0, 1)
    return jnp.log((share + 0.5 / count) / (1 - share + 0.5 / count))


def _aim(values: Vector, weights: Vector | None, odds: Scalar) -> tuple[Scalar, Scalar]:
    """The quantile of a small sample at some log odds, and its slope in them."""
    stride = max(int(2 * values.size**0.5) - 8, 1) | 1
    sample, mass = values[stride // 2 :: stride], None if weights is None else weights[stride // 2 :: stride]
    shares = jax.nn.sigmoid(odds + jnp.array([0.0, -0.6, 0.6]))
    if mass is None:
        sample, ranks = ascending(sample), (shares * sample.size).astype(int)
    else:
        order, mass = jax.lax.sort((_ordinal(sample), mass), num_keys=1)
        sample, ranks = _value(order), jnp.sum(jnp.cumsum(mass) < shares[:, None] * jnp.sum(mass), axis=-1)
    guess, low, high = sample[jnp.clip(ranks + jnp.array([0, -1, 1]), 0, sample.size - 1)]
    return guess, (high - low) / 1.2


class _Search(NamedTuple):
    low: Scalar  # the answer is from `low` to `high`, each a value or infinite
    high: Scalar
    last: Scalar  # the last trial, and its weight in log odds
    odds: Scalar
    slope: Scalar  # of the values in those odds
    passes: Any


def _narrow(values: Vector, weights: Vector | None, target: Scalar, guess: Scalar, slope: Scalar) -> _Search:
    """Quantiles are nearly straight in the log odds, so secants in those take four to eight passes."""
    total = values.size if weights is None else jnp.sum(weights)
    wanted = _log_odds(target, total, values.size)
    # What two typical values add to the odds. A secant over less than that is noise.
    blur = (4 + 4 * jnp.cosh(wanted)) / values.size

    def step(state: _Search) -> _Search:
        low, high, last, last_odds, slope, passes = state
        trial = (last + slope * (wanted - last_odds)).astype(values.dtype)
        middle = 0.5 * low + 0.5 * high
        trial = jnp.where(jnp.isfinite(middle) & ~((trial >= low) & (trial <= high)), middle, trial)
        # Halving the floats that are left ends the search on any data.
        slow = ((passes > _TRUSTED_PASSES) & (passes % 2 == 0)) | ~jnp.isfinite(trial)
        trial = jnp.clip(
            jnp.where(slow, _value((_ordinal(low) >> 1) + (_ordinal(high) >> 1)), trial), low, high
        )
        trial = jnp.where(trial < high, trial, jnp.maximum(low, _value(_ordinal(high) - 1)))
        weight, below, above = _survey(values, weights, trial)
        enough = ((weight >= target) & (below > -jnp.inf)) | (above == jnp.inf)
        nearest, odds = jnp.where(enough, below, above), _log_odds(weight, total, values.size)
        found = jnp.isinf(nearest) if weights is not None else (weight - target >= -1) & (weight - target < 1)
        secant = (jnp.abs(trial - last) + blur * slope) / (jnp.abs(odds - last_odds) + blur)
        return _Search(
            jnp.where((low < high) & (~enough | found), nearest, low),
            jnp.where((low < high) & (enough | found), nearest, high),
            trial,
            odds,
            jnp.where(passes > 0, secant, slope),
            passes + 1,
        )

    endless = jnp.full((), jnp.inf, values.dtype)
    start = _Search(-endless, endless, guess.astype(values.dtype), wanted, slope, 0)
    return jax.lax.while_loop(lambda s: unvmap_any(s.low < s.high) & (s.passes < _MOST_PASSES), step, start)


@custom_jvp
@jax.jit
def select(values: Vector, weights: Vector | None, target: Scalar) -> Scalar:
    """The least value at or below which the weights sum to `target` or more. Weights default to ones."""
    values = jnp.asarray(values, dtype=float)
    total = values.size if weights is None else jnp.sum(weights)
    guess, slope = _aim(values, weights, _log_odds(target, total, values.size))
    return _narrow(values, weights, target, guess, slope).high


@select.defjvp
def _select_slope(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
    chosen = select(*primals)
    tied = primals[0] == chosen
    return chosen, jnp.sum(jnp.where(tied, tangents[0], 0.0)) / jnp.maximum(jnp.sum(tied), 1)


def select_by_sorting(values: Vector, weights: Vector, target: Scalar) -> Scalar:
    """`select`, to the rounding of a running sum, with no derivative. A GPU waits on each counting pass."""
    order, mass = jax.lax.sort((_ordinal(jnp.where(weights > 0, values, jnp.inf)), weights), num_keys=1)
    return _value(order[jnp.minimum(jnp.sum(jnp.cumsum(mass) < target), jnp.sum(weights > 0) - 1)])
