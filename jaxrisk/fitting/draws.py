"""Log returns [scenario, asset] over some days, under each model of a history.

Each model is drawn two ways, from one law: in JAX from a key, and in NumPy from a seed, whose draws are part
of the released answers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, library_for, with_exact_products
from jaxrisk.core.internals import checkpoint, is_traced, outside_any_trace
from jaxrisk.core.tuning import on_cpu_or_else
from jaxrisk.markets.correlation import correlation_root
from jaxrisk.numerics import normal

# The exponential of a Student-t has no mean, so a day's standard deviation is capped at 20 usual ones.
_MOST_VARIANCE = 400
_AT_ONCE = 10_000  # scenarios that a CPU replays


class Recipe(NamedTuple):
    """What to draw."""

    returns: Matrix
    std: Vector  # of the log returns over all the days
    corr: Matrix
    model: str
    days: int
    block: int  # days in a row, for the bootstrap
    size: int  # how many scenarios


def drawn_by_seed(recipe: Recipe, seed: int) -> np.ndarray:
    """In NumPy, but for GARCH's replay."""
    recipe, random = recipe._replace(std=np.asarray(recipe.std)), np.random.default_rng(seed)
    returns, std, corr, model, days, _, count = recipe
    if model == "garch":
        return _replay_seeded(recipe, random)
    if model == "bootstrap":
        return _bootstrap(recipe, lambda _: random.integers(len(returns), size=count))
    values, vectors = np.linalg.eigh(corr)
    logs = random.standard_normal((count, values.size)) @ ((vectors * np.sqrt(values.clip(0))) @ vectors.T)
    logs *= std
    if model == "t":  # a sum of Student-t days is normal, given the sum of their variances
        degrees = student_degrees(returns, corr)
        each = (
            np.minimum((degrees - 2) / random.chisquare(degrees, count), _MOST_VARIANCE) for _ in range(days)
        )
        logs *= np.sqrt(sum(each) / days)[:, None]
    return logs


def drawn_by_key(recipe: Recipe, key: Any) -> Matrix:
    """On the device. A GARCH fit that fails under tracing gives NaN."""
    return _by_key(recipe, key, _converged_garch(recipe.returns) if recipe.model == "garch" else None)


@eqx.filter_jit
@with_exact_products
def _by_key(recipe: Recipe, key: Any, fit: Any) -> Matrix:
    returns, std, corr, model, days, _, count = recipe

    def rows(day: Any) -> Any:
        return jax.random.randint(jax.random.fold_in(key, day), (count,), 0, len(returns), jnp.int32)

    if model == "garch":
        return _replay_all(fit, len(returns), jax.vmap(rows)(jnp.arange(days)))
    if model == "bootstrap":
        return _bootstrap(recipe, rows)
    shocks, sizes = jax.random.split(key)
    logs = normal.draw(shocks, (count, std.size)) @ (std[:, None] * correlation_root(corr)).T
    if model == "lognormal":
        return logs
    degrees = student_degrees(*jax.lax.stop_gradient((returns, corr)))
    each = jnp.minimum((degrees - 2) / _chi_square(sizes, degrees, (days, count)), _MOST_VARIANCE)
    return logs * jnp.sqrt(jnp.mean(each, axis=0))[:, None]


def _chi_square(key: Any, degrees: Scalar, shape: tuple[int, ...]) -> Matrix:
    """From a table of the log's quantiles, at normal scores. JAX's own draws each one in a loop."""
    logs = jnp.log(degrees) + jnp.linspace(-20, 6, 4096) * (2 / degrees) ** 0.5
    below, above = (f(degrees / 2, jnp.exp(logs) / 2) for f in (jax.lax.igamma, jax.lax.igammac))
    scores = jnp.where(below < 0.5, normal.quantile(below), -normal.quantile(above)).clip(-40, 40)
    table = jnp.interp(jnp.linspace(-6.4, 6.4, 1025), scores, logs)
    place = (normal.draw(key, shape) + 6.4) * (1024 / 12.8)
    cell = place.astype(jnp.int32)
    return jnp.exp(table[cell] + (place - cell) * (table[cell + 1] - table[cell]))


def student_degrees(returns: Matrix, corr: Matrix) -> Scalar:
    """The degrees of freedom, from 3 to 100, that best fit the returns' sizes at their sample variance."""
    from scipy import special

    library, scores = library_for(returns, corr), (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sizes, rank = (scores @ library.linalg.pinv(corr) * scores).sum(axis=1), library.linalg.matrix_rank(corr)
    degrees, gammaln = (
        library.geomspace(3, 100, 200),
        (special if library is np else jax.scipy.special).gammaln,
    )
    constant = gammaln((degrees + rank) / 2) - gammaln(degrees / 2) - rank / 2 * library.log(degrees - 2)
    misfit = (degrees + rank) / 2 * library.log1p(sizes[:, None] / (degrees - 2)).mean(axis=0)
    return degrees[library.argmax(constant - misfit)]


def _bootstrap(recipe: Recipe, rows: Callable[[int], Any]) -> Any:
    """Circular blocks, so that every day is drawn equally often. `rows` draws where they start."""
    library, centred = library_for(recipe.returns), recipe.returns - recipe.returns.mean(axis=0)
    running = library.cumsum(library.concatenate([0 * centred[:1], centred, centred[: recipe.block]]), axis=0)
    logs = library.zeros((recipe.size, centred.shape[1]))
    for done in range(0, recipe.days, recipe.block):
        length = min(recipe.block, recipe.days - done)
        logs += (running[length:] - running[:-length])[rows(done)]
    return logs


def _converged_garch(returns: Matrix) -> Any:
    from jaxrisk.fitting.garch import fit_padded

    fit = fit_padded(returns.T)
    if not is_traced(fit) and np.any(failed := np.asarray(fit.status) != 0):
        raise ValueError(
            f"the GARCH fit to returns[:, {failed.argmax()}] did not converge; try another model"
        )
    return fit


class _Path(NamedTuple):
    total: Matrix
    variance: Matrix


def _replayer(fit: Any, length: Any, count: int) -> tuple[Callable[[_Path, Any], _Path], _Path]:
    """A day's step, given the row of the history that each scenario draws; and where all start."""
    residuals = (fit.residuals - jnp.sum(fit.residuals, axis=-1, keepdims=True) / length).T
    # Left alone, a run of large residuals compounds to a price of zero or infinity.
    ceiling = jnp.maximum(
        fit.next_variance, 100 * fit.omega / jnp.maximum(1 - fit.alpha - fit.gamma / 2 - fit.beta, 0.02)
    )

    def advance(path: _Path, rows: Any) -> _Path:
        shock = jnp.sqrt(path.variance) * residuals[rows]
        return _Path(path.total + shock, jnp.minimum(fit.advance(path.variance, shock), ceiling))

    zeros = jnp.zeros((count, residuals.shape[1]))
    return advance, _Path(zeros, zeros + fit.next_variance)


def _replay_seeded(recipe: Recipe, random: np.random.Generator) -> np.ndarray:
    length, days, parts = len(recipe.returns), recipe.days, []
    with outside_any_trace():
        fit = _converged_garch(recipe.returns)
        for done in range(0, recipe.size, _AT_ONCE):
            draws = random.integers(length, size=(days, min(_AT_ONCE, recipe.size - done)))
            parts.append(_replay_drawn(fit, length, np.pad(draws, [(0, -days % 256), (0, 0)]), days))
    return np.concatenate(parts, dtype=float)


@jax.jit
def _replay_drawn(fit: Any, length: Any, draws: Any, days: Any) -> Matrix:
    """Over the first so many days of draws [day, scenario], so that few lengths are compiled."""
    advance, start = _replayer(fit, length, draws.shape[1])
    return jax.lax.fori_loop(0, days, lambda day, path: advance(path, draws[day]), start).total


def _replay_all(fit: Any, length: int, draws: Any) -> Matrix:
    """Over all the days of draws [day, scenario]. A CPU takes as many scenarios as stay in its cache."""
    advance, start = _replayer(fit, length, 1)

    def one(rows: Any) -> Vector:
        return jax.lax.scan(checkpoint(lambda path, row: (advance(path, row[None]), None)), start, rows)[
            0
        ].total[0]

    at_once = max(2**15 // fit.omega.size, 1)
    return on_cpu_or_else(
        lambda: jax.lax.map(one, draws.T, batch_size=at_once), lambda: jax.vmap(one, 1)(draws)
    )
