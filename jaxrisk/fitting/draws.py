"""Log returns [scenario, asset] over some days, under each model of a history.

The lengths of the history and of the horizon are rounded up and masked, so another day shares compiled code.
"""

from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Vector, held_fixed, library_for, with_exact_products
from jaxrisk.core.internals import checkpoint, is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import on_cpu_or_else, padded_places
from jaxrisk.markets.correlation import correlation_root
from jaxrisk.numerics import normal

# The exponential of a Student-t has no mean, so a day's standard deviation is capped at 20 usual ones.
_MOST_VARIANCE = 400
_DEGREES = np.geomspace(3, 100, 200)


@compiled
@with_exact_products
def draw_normal(key: Key, count: int, std: Vector, corr: Matrix) -> Matrix:
    """Jointly normal log returns, with these deviations over the whole horizon."""
    return normal.draw(key, (count, std.size)) @ (std[:, None] * correlation_root(corr)).T


def student_scales(key: Key, count: int, returns: Matrix, corr: Matrix, days: int) -> Matrix:
    """Factors on normal returns. A sum of Student-t days is normal, given the sum of their variances."""
    place = _best_degrees(*held_fixed((returns, corr)))
    if is_traced(place):
        return _scales(key, count, jnp.asarray(_day_variances(_DEGREES[:, None]))[place], np.asarray(days))
    return _scales(key, count, _day_variances(_DEGREES[place]), np.asarray(days))


def _day_variances(degrees: Any) -> np.ndarray:
    """Their logs, at even normal scores of the chi-square. JAX's own sampler draws each value in a loop."""
    from scipy.special import chdtri

    return np.log((degrees - 2) / chdtri(degrees, normal.cdf(-np.linspace(-6.4, 6.4, 1025))))


@compiled
def _scales(key: Key, count: int, table: Vector, days: Any) -> Matrix:
    def add_day(day: Any, total: Vector) -> Vector:
        place = (normal.draw(jax.random.fold_in(key, day + 1), (count,)) + 6.4) * (1024 / 12.8)
        cell = place.astype(jnp.int32)
        variance = jnp.exp(table[cell] + (place - cell) * (table[cell + 1] - table[cell]))
        return total + jnp.minimum(variance, _MOST_VARIANCE)

    return jnp.sqrt(jax.lax.fori_loop(0, days, add_day, jnp.zeros(count)) / days)[:, None]


def _best_degrees(returns: Matrix, corr: Matrix) -> Any:
    """The place of the `_DEGREES` of freedom that best fit the returns' sizes at their sample variance."""
    from scipy.special import gammaln

    library, scores = library_for(returns, corr), (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sizes, rank = (scores @ library.linalg.pinv(corr) * scores).sum(axis=1), library.linalg.matrix_rank(corr)
    log_gamma = gammaln if library is np else jax.scipy.special.gammaln
    constant = log_gamma((_DEGREES + rank) / 2) - gammaln(_DEGREES / 2) - rank / 2 * np.log(_DEGREES - 2)
    misfit = (_DEGREES + rank) / 2 * library.log1p(sizes[:, None] / (_DEGREES - 2)).mean(axis=0)
    return library.argmax(constant - misfit)


def _rows(key: Key, count: int, length: Any, steps: int) -> Any:
    """Rows of the history [step, scenario], each equally likely."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(steps))
    return jax.vmap(lambda key: jax.random.randint(key, (count,), 0, length, jnp.int32))(keys)


def draw_blocks(key: Key, count: int, returns: Matrix, days: int, block: int) -> Matrix:
    """A bootstrap of circular blocks, so that every day is drawn equally often."""
    library, centred = library_for(returns), returns - returns.mean(axis=0)
    running = library.cumsum(library.concatenate([0 * centred[:1], centred, centred[:block]]), axis=0)
    lengths = np.diff(np.minimum(block * np.arange(4 * -(-days // (4 * block)) + 1), days))
    return _sum_blocks(
        key, count, running[padded_places(len(running), 512)], np.asarray(len(returns)), lengths
    )


@compiled
def _sum_blocks(key: Key, count: int, running: Matrix, length: Any, lengths: Any) -> Matrix:
    def add_block(total: Matrix, block: tuple[Any, Any]) -> tuple[Matrix, None]:
        starts, days = block
        return total + running[starts + days] - running[starts], None

    blocks = _rows(key, count, length, lengths.size), lengths
    return jax.lax.scan(add_block, jnp.zeros((count, running.shape[1])), blocks)[0]


def draw_garch(key: Key, count: int, returns: Matrix, days: int) -> Matrix:
    """Whole days' residuals, replayed through each asset's GJR-GARCH. A traced fit that fails gives NaN."""
    from jaxrisk.fitting.garch import fit_padded

    fit = fit_padded(returns.T)
    if not is_traced(fit) and np.any(failed := np.asarray(fit.status) != 0):
        raise ValueError(
            f"the GARCH fit to returns[:, {failed.argmax()}] did not converge; try another model"
        )
    return _replay(key, count, fit, np.asarray(len(returns)), np.arange(days + -days % 32) < days)


@compiled
def _replay(key: Key, count: int, fit: Any, length: Any, counted: Any) -> Matrix:
    """The sum of the days that are `counted`. A CPU takes as many scenarios at once as stay in its cache."""
    residuals = (fit.residuals - jnp.sum(fit.residuals, axis=-1, keepdims=True) / length).T
    # Left alone, a run of large residuals compounds to a price of zero or infinity.
    ceiling = jnp.maximum(
        fit.next_variance, 100 * fit.omega / jnp.maximum(1 - fit.alpha - fit.gamma / 2 - fit.beta, 0.02)
    )

    def advance(path: tuple[Vector, Vector], day: tuple[Any, Any]) -> tuple[tuple[Vector, Vector], None]:
        (total, variance), (row, counts) = path, day
        shock = jnp.sqrt(variance) * residuals[row]
        return (total + counts * shock, jnp.minimum(fit.advance(variance, shock), ceiling)), None

    def one(rows: Any) -> Vector:
        return jax.lax.scan(checkpoint(advance), (0 * ceiling, fit.next_variance), (rows, counted))[0][0]

    rows, at_once = _rows(key, count, length, counted.size).T, max(2**15 // fit.omega.size, 1)
    return on_cpu_or_else(lambda: jax.lax.map(one, rows, batch_size=at_once), lambda: jax.vmap(one)(rows))
