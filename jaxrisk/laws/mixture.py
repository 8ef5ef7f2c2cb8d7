"""A mixture of lognormals: the law behind a fitted smile, and behind a stock with fat tails."""

import statistics
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector, library_of, tiny
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, number, same_length
from jaxrisk.core.internals import is_traced
from jaxrisk.laws.base import Law
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std, time_value
from jaxrisk.numerics.roots import bisect, find_root

PARTS = 96  # of every mixture that the package makes, so that all share their compiled code
_PROBES = np.array([-26.0, -9, -3, 0, 3, 9, 26])  # scores of each part, between which quantiles are guessed


class Mixture(Law):
    """The law of a value that is drawn from one of several lognormals.

    Args:
        weights: the chance of each part. They sum to 1.
        log_means: the mean of each part's log.
        log_stds: its standard deviation.

    Example:
        >>> calm_or_crash = jr.Mixture([0.95, 0.05], np.log([102, 70]), [0.1, 0.2])
        >>> print(f"{calm_or_crash.quantile(0.01):.1f}")
        59.2
    """

    weights: Vector = number(NONNEGATIVE.each())
    log_means: Vector = number(FINITE.each())
    log_stds: Vector = number(POSITIVE.each())

    def check(self) -> None:
        same_length(self.weights.shape[-1], "weights", log_means=self.log_means, log_stds=self.log_stds)
        if not is_traced(self.weights) and not np.all(self.consistent()):
            raise ValueError(f"weights sum to {self.weights.sum(axis=-1)}, but must sum to 1")

    def consistent(self) -> Flags:
        return abs(self.weights.sum(axis=-1) - 1) < 1e-5

    def _scores(self, x: Scalar) -> Vector:
        """Far beyond any probability where x is not in (0, inf)."""
        library = library_of(self, x)
        x = library.asarray(x, dtype=float)[..., None]
        inside = (x > 0) & (x < library.inf)
        scores = (library.log(library.where(inside, x, 1.0)) - self.log_means) / self.log_stds
        return library.where(inside, scores, 1e6 * library.sign(library.where(x == 0, -1.0, x)))

    def _part_means(self) -> Vector:
        return library_of(self).exp(self.log_means + self.log_stds**2 / 2)

    def _average(self, of_parts: Vector) -> Scalar:
        return (self.weights * of_parts).sum(axis=-1)

    def cdf(self, x: Scalar) -> Scalar:
        return self._average(normal.cdf(self._scores(x)))

    def survival(self, x: Scalar) -> Scalar:
        return self._average(normal.cdf(-self._scores(x)))

    def partial_mean(self, x: Scalar) -> Scalar:
        return self._average(self._part_means() * normal.cdf(self._scores(x) - self.log_stds))

    def mean(self) -> Scalar:
        return self._average(self._part_means())

    def log_std(self) -> Scalar:
        """The standard deviation of log X."""
        centred = self.log_means - self._average(self.log_means)[..., None]
        return self._average(centred**2 + self.log_stds**2) ** 0.5

    def rescaled(self, mean: Scalar, log_std: Scalar) -> "Mixture":
        """The law of the same shape in logs, with this E[X] and this standard deviation of log X."""
        library, stretch = library_of(self, mean, log_std), (log_std / self.log_std())[..., None]
        centres = stretch * (self.log_means - self._average(self.log_means)[..., None])
        widths = stretch * self.log_stds
        shift = library.log(mean / self._average(library.exp(centres + widths**2 / 2)))
        return Mixture(self.weights, centres + shift[..., None], widths)

    def vol(self, strike: Scalar, expiry: Scalar) -> Scalar:
        """The implied volatility at a strike."""
        library = library_of(self, strike, expiry)
        forward = self.mean()
        means = self._part_means()
        strikes = library.asarray(strike, dtype=float)[..., None]
        beyond = library.maximum(library.where(strikes < forward[..., None], 1, -1) * (strikes - means), 0)
        value = self._average(time_value(means, strikes, self.log_stds) + beyond)
        return implied_log_std(forward, strike, value) / library.sqrt(expiry)

    def landmarks(self, scores: Vector) -> Vector:
        if library_of(self, scores) is not np or is_batch(self):
            return _each_landmarks(*jax.lax.stop_gradient(jax.tree.leaves(self)), scores)
        return _landmarks(self.weights, self.log_means, self.log_stds, scores)

    def quantile(self, u: Scalar) -> Scalar:
        return (_quantile if library_of(self, u) is np else _compiled_quantile)(self, u)


def _quantile(law: Mixture, u: Scalar) -> Scalar:
    library = library_of(law, u)
    u = library.asarray(u, dtype=float)
    side = library.where(u > 0.5, -1.0, 1.0)  # each tail keeps its own digits
    inside = (u > 0) & (u < 1)
    tail = library.where(inside, library.where(u > 0.5, 1 - u, u), 0.5)

    def excess(log_x: Scalar) -> Scalar:
        scores = side[..., None] * (log_x[..., None] - law.log_means) / law.log_stds
        return side * library.log(library.maximum(law._average(normal.cdf(scores)), tiny()) / tail)

    if library is np:
        ends = (
            (law.log_means - 40 * law.log_stds).min(axis=-1),
            (law.log_means + 40 * law.log_stds).max(axis=-1),
        )
        found = bisect(lambda log_x: excess(log_x) > 0, *ends)
    else:
        guess = jnp.log(law.landmarks(side * normal.quantile(tail)))
        found = find_root(excess, guess, scale=jnp.min(law.log_stds, axis=-1))
    return library.select([inside, u == 0, u == 1], [library.exp(found), 0.0, np.inf], np.nan)[()]


def _landmarks(weights: Vector, centres: Vector, widths: Vector, scores: Any) -> Any:
    """Interpolated in a table of the cdf, as normal scores."""
    library = library_of(weights, centres, widths, scores)
    points = library.sort((centres + widths * _PROBES[:, None]).ravel())
    apart = (points[:, None] - centres) / widths
    below, above = normal.cdf(library.stack([apart, -apart])) @ weights
    score_at = np.vectorize(statistics.NormalDist().inv_cdf) if library is np else normal.quantile
    least = score_at(library.minimum(below, above).clip(tiny(), 0.5))
    return library.exp(library.interp(scores, library.where(below < above, least, -least), points))


_compiled_quantile = jax.jit(_quantile)
_each_landmarks = jax.jit(jnp.vectorize(_landmarks, signature="(n),(n),(n),()->()"))


def kernels(low: Scalar, high: Scalar) -> tuple[Vector, Vector]:
    """The centres and widths of normals that tile a range: narrow near zero, and wider far from it."""
    library = library_of(low, high)
    steps = library.linspace(library.arcsinh(low), library.arcsinh(high), PARTS)
    return library.sinh(steps), (steps[1] - steps[0]) * library.cosh(steps)
