"""GJR-GARCH(1, 1), fitted by Gaussian quasi-likelihood."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.checks import FINITE
from jaxrisk.core.internals import hoist_closure, is_traced
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import fading_sums, log, on_cpu_or_else
from jaxrisk.numerics.least_squares import Minimum, Quadratic, descend
from jaxrisk.numerics.roots import implicit, with_slope

_FEWEST = 250
_LONGEST_HALT = 20  # days
_DAYS = 512  # a padded history is a multiple of this
# Where the searches start: persistence, and the share of it that is news. The likelihood often has several
# peaks, from a slow drift in the level to brief bursts. Four fifths of the news starts on the downside.
SHARES = np.array(
    [[0.96, 0.1, 0.8], [0.999, 0.002, 0.8], [0.98, 0.03, 0.8], [0.9, 0.1, 0.8], [0.3, 0.8, 0.8]]
)
_STARTS = np.array([[0.3, np.log(1 - shares[0]), *np.arcsin(shares**0.5)] for shares in SHARES])


class Garch(Result):
    """What `fit_garch` returns. A shock is a return less the mean.

        variance[t+1] = omega + (alpha + gamma [shock < 0]) shock² + beta variance[t]

    Attributes:
        mean: of a day's return.
        omega: the variance's constant.
        alpha: its response to any shock.
        gamma: its further response to a fall.
        beta: its memory.
        log_likelihood: at the fit.
        residuals: each shock over its standard deviation.
        next_variance: of the day after the last.

    Example:
        >>> fit = jr.fit_garch(jr.read_history("examples/prices.csv").returns()[:, 0])
        >>> print(f"{fit.alpha + fit.gamma / 2 + fit.beta:.2f}")
        0.79
    """

    mean: Scalar
    omega: Scalar
    alpha: Scalar
    gamma: Scalar
    beta: Scalar
    log_likelihood: Scalar
    residuals: Vector
    next_variance: Scalar

    def advance(self, variance: Scalar, shock: Scalar) -> Scalar:
        """The next variance."""
        return self.omega + (self.alpha + self.gamma * (shock < 0)) * shock**2 + self.beta * variance


def _check(returns: Vector) -> None:
    if returns.shape[-1] < _FEWEST:
        raise ValueError(f"there are {returns.shape[-1]} returns, but a GARCH fit needs at least {_FEWEST}")
    for place in () if is_traced(returns) else np.ndindex(returns.shape[:-1]):
        start, days = _longest_halt(np.asarray(returns)[place])
        if days >= _LONGEST_HALT:
            series = f" of series {', '.join(map(str, place))}" if place else ""
            raise ValueError(
                f"returns {start} to {start + days - 1}{series} are all zero. On such a flat stretch, as in "
                "a trading halt, GARCH's likelihood has no peak; leave those days out"
            )


def _longest_halt(returns: Any) -> tuple[int, int]:
    """Where the longest run of zeros starts, and its length."""
    moves = np.concatenate([[-1], np.flatnonzero(returns), [len(returns)]])
    longest = np.argmax(np.diff(moves))
    return int(moves[longest] + 1), int(moves[longest + 1] - moves[longest] - 1)


@solver(_check, returns=FINITE.sample())
def fit_garch(returns: Vector) -> Garch:
    """Fit a stationary GJR-GARCH(1, 1) by Gaussian quasi-likelihood, from five starts.

    Args:
        returns: at least 250, oldest first: each row of an array, or each column of a frame.

    Returns:
        The parameters, the residuals, and tomorrow's variance.

    Example:
        >>> fit = jr.fit_garch(jr.read_history("examples/prices.csv").returns()[:, 0])
        >>> print(f"{(252 * fit.next_variance) ** 0.5:.0%}")
        20%
    """
    return _fit(returns, returns.size)


def fit_padded(returns: Any) -> Garch:
    """`fit_garch` of rows, with idle days at the end of their residuals, so that few lengths are compiled."""
    _check(returns)
    pad = jnp.pad if isinstance(returns, jax.Array) else np.pad
    return _fit_padded(pad(returns, [(0, 0), (0, -returns.shape[-1] % _DAYS)]), returns.shape[-1])


@solver(returns=FINITE.sample(), days=FINITE)
def _fit_padded(returns: Vector, days: Scalar) -> Garch:
    return _fit(returns, days.astype(int))


def _fit(returns: Vector, days: Any) -> Garch:
    """The fit to the first so many days."""
    weights = (np.arange(returns.size) < days) / days
    scale = jnp.sqrt(weights @ (returns - weights @ returns) ** 2)
    # The first variance leans on the first returns, as the arch package's does.
    recent = 0.94 ** jnp.arange(75)
    first = recent @ (returns[:75] - weights @ returns) ** 2 / jnp.sum(recent)

    def model(p: Vector) -> Garch:
        persistence, news, leverage = p[2:]
        up, down = 2 * persistence * news * (1 - leverage), 2 * persistence * news * leverage
        terms = 0.1 * scale * p[0], scale**2 * jnp.exp(p[1]), up, down - up, persistence * (1 - news)
        return Garch(jnp.asarray(Status.OK), *terms, None, None, None)

    def updates(p: Vector, earlier: Vector) -> Vector:
        """The variance on each day and on the next after them, given those of the days before."""
        fit = model(p)
        return jnp.append(fit.omega + p[2] * first, fit.advance(earlier, returns - fit.mean))

    def variances(p: Vector) -> Vector:
        return fading_sums(model(p).beta, updates(p, 0.0))

    def loss(p: Vector, variance: Vector) -> Scalar:
        """The deviance per day, less a constant."""
        return weights @ (log(variance / scale**2) + (returns - model(p).mean) ** 2 / variance)

    def quadratic(angles: Vector) -> Quadratic:
        """Fisher scoring. The variances' derivatives follow the same recursion as they do."""
        p, turn = with_slope(_bounded, angles)
        variance, shocks = variances(p)[:-1], returns - model(p).mean
        terms = jax.vmap(lambda unit: jax.jvp(lambda p: updates(p, variance), (p,), (unit,))[1])(jnp.eye(5))
        slopes, shift = fading_sums(model(p).beta, terms.T)[:-1].T / variance, 0.1 * scale * jnp.eye(5)[0]
        score = slopes @ (weights * (1 - shocks**2 / variance)) / 2 - shift * (weights @ (shocks / variance))
        information = jnp.sum(weights * slopes[:, None] * slopes, axis=-1) / 2
        information += jnp.outer(shift, shift) * (weights @ (1 / variance))
        # On a bound the angle's information vanishes, and its sine's bend is all the curvature there is.
        bend = with_slope(lambda x: with_slope(_bounded, x)[1], angles)[1]
        information = jnp.outer(turn, turn) * information + jnp.diag((score * bend).clip(0))
        return Quadratic(loss(p, variance), turn * score, information)

    evaluate, inputs = hoist_closure(quadratic, jnp.zeros(5))

    def search(inputs: dict[int, Any], over_starts: Callable[..., Any]) -> tuple[Vector, Vector]:
        def from_start(start: Vector) -> Minimum:
            return descend(lambda x: evaluate(inputs, x), start, 400, damping=1e-4, digits=0.45)

        ends, losses, *_ = over_starts(from_start, jnp.asarray(_STARTS))
        # The first start wins a tie, so that rounding does not choose between two ends of one search.
        found = ends[jnp.argmax(losses <= jnp.nanmin(losses) + epsilon() ** 0.6)]
        return found, evaluate(inputs, found).slope

    # A CPU makes a tight loop of one series and one start, which is much faster there than a batch.
    in_turn = jax.custom_batching.sequential_vmap(functools.partial(search, over_starts=jax.lax.map))
    inputs = jax.lax.stop_gradient(inputs)
    found, slope = on_cpu_or_else(
        lambda: in_turn(inputs), lambda: search(inputs, lambda f, x: jax.vmap(f)(x))
    )
    p = _bounded(implicit(lambda x: loss(_bounded(x), variances(_bounded(x))[:-1]), found, coupled=True))
    fit, variance = model(p), variances(p)
    return dataclasses.replace(
        fit,
        status=jnp.where(jnp.max(jnp.abs(slope)) < 3e-3, Status.OK, Status.NOT_CONVERGED),
        log_likelihood=-0.5 * days * (loss(p, variance[:-1]) + jnp.log(2 * jnp.pi * scale**2)),
        residuals=(weights > 0) * (returns - fit.mean) / jnp.sqrt(variance[:-1]),
        next_variance=variance[days],
    )


def _bounded(angles: Vector) -> Vector:
    """The mean, the log of omega, and three shares that keep the model stationary and positive."""
    return jnp.where(np.arange(5) < 2, angles, jnp.sin(angles) ** 2)
