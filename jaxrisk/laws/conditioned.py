"""A sum of lognormals in one factor, mixed over points for the others.

Given the other factors, X = Σ aᵢ exp(bᵢ z) is convex in z, so {X <= x} is an interval of z and its
probability and partial mean are closed forms. With one point this is a comonotonic bound, or
Jamshidian's decomposition. Slopes of both signs give the interval a lower end, and stay exact.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon, tiny
from jaxrisk.core.internals import checkpoint, is_zero, unvmap_any
from jaxrisk.core.tuning import computed_once, log
from jaxrisk.laws.base import Law
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide, root_or_zero
from jaxrisk.numerics.roots import find_root, implicit

_BATCH_NUMBERS = 2**18  # above this many numbers at once, arguments are taken one at a time
_LARGE, _FEW = 2**12, 64  # and so they are for so large a law, or so few, to compile for one shape only
_DEEPEST = -1e3


class Conditioned(Law):
    """`means[i, k]` is term i's mean at point k, and `slopes[i]` its loading on the remaining factor.

    Points beyond those that have `weights` serve only to estimate the error.
    """

    means: Matrix
    slopes: Vector
    weights: Vector
    deviations: Matrix
    rising: bool = eqx.field(static=True, default=False)  # known to have no negative slope

    @classmethod
    def one_factor(cls, means: Vector, slopes: Vector, *, rising: bool = False) -> "Conditioned":
        """The sum with nothing to mix over."""
        return cls(means[:, None], slopes, jnp.ones(1), jnp.zeros((0, 1)), rising)

    def _each(self, function: Callable[[Scalar], Any], x: Scalar) -> Any:
        x = jnp.asarray(x, dtype=float)
        if x.ndim == 0:
            return function(x)
        if self.means.size < _LARGE and _FEW < x.size <= _BATCH_NUMBERS // self.means.size:
            flat = jax.vmap(function)(x.ravel())
        else:
            flat = jax.lax.map(checkpoint(function), x.ravel())
        return jax.tree.map(lambda part: part.reshape(x.shape + part.shape[1:]), flat)

    @property
    def _weighted(self) -> Matrix:
        return self.means[:, : self.weights.size]

    def _sums(self, x: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        """The log of a common scale, the cdf and partial mean over that scale, and the survival."""

        def sums(x: Scalar) -> tuple[Scalar, ...]:
            scale, *parts = _over_points(self._weighted, self.slopes, x, self.rising)
            return scale, *(part @ self.weights for part in parts)

        return self._each(sums, x)

    def cdf(self, x: Scalar) -> Scalar:
        return self.cdf_and_survival(x)[0]

    def log_cdf(self, x: Scalar) -> Scalar:
        scale, mass, _, _ = self._sums(x)
        return scale + jnp.log(jnp.maximum(mass, 0.0))

    def survival(self, x: Scalar) -> Scalar:
        return self._sums(x)[3]

    def cdf_and_survival(self, x: Scalar) -> tuple[Scalar, Scalar]:
        scale, mass, _, survival = self._sums(x)
        return jnp.exp(scale) * mass, survival

    def partial_mean(self, x: Scalar) -> Scalar:
        scale, _, partial, _ = self._sums(x)
        return jnp.exp(scale) * partial

    def partial_means(self, x: Scalar) -> Vector:
        """Each term's part in `partial_mean`, at one x."""
        scale, (*_, terms) = _evaluate(self._weighted, self.slopes, x, self.rising)
        return jnp.exp(scale) * (terms @ self.weights)

    def tail_mean(self, x: Scalar) -> Scalar:
        _, mass, partial, _ = self._sums(x)
        return divide(partial, jnp.maximum(mass, 0.0), x)

    def put(self, strike: Scalar) -> Scalar:
        return self.cdf_and_put(strike)[1]

    def cdf_and_put(self, strike: Scalar) -> tuple[Scalar, Scalar]:
        scale, mass, partial, _ = self._sums(strike)
        return jnp.exp(scale) * mass, jnp.exp(scale) * (strike * mass - partial)

    def mean(self) -> Scalar:
        return jnp.sum(self._weighted @ self.weights)

    def noise(self, x: Scalar) -> tuple[Vector, Vector] | None:
        def samples(x: Scalar) -> tuple[Vector, Vector]:
            scale, mass, partial, _ = _over_points(self.means, self.slopes, x, self.rising)
            deviations = jnp.exp(scale) * self.deviations
            return deviations @ mass, deviations @ (x * mass - partial)

        return self._each(samples, jax.lax.stop_gradient(x)) if self.deviations.size else None

    def landmarks(self, scores: Vector) -> Vector:
        means, slopes = self._weighted @ self.weights, jnp.maximum(self.slopes, 0.0)
        scores = jnp.asarray(scores)
        central = jnp.exp(slopes * (scores[..., None] - slopes / 2)) @ means
        along = slopes @ means / jnp.sum(means)
        across = jnp.abs(self.weights @ jnp.log(jnp.sum(self._weighted, axis=0) / jnp.sum(means)) ** 2)
        return central * jnp.exp((root_or_zero(along**2 + across) - along) * scores)

    def quantile(self, u: Scalar) -> Scalar:
        guess = self.landmarks(normal.quantile(u))
        if self.rising and self.weights.size == 1:
            return guess
        # Any nearer to 1, the cdf is all rounding.
        u = jnp.where(u < 1, jnp.minimum(u, 1 - 16 * epsilon()), u)
        root = find_root(lambda t: self.log_cdf(jnp.exp(t)) - jnp.log(u), jnp.log(guess), scale=self.spread())
        return jnp.exp(root)

    def strike_for(self, tail_mean: Scalar) -> Scalar:
        if not (self.rising and self.weights.size == 1):
            return super().strike_for(tail_mean)
        means = self.means[:, 0]

        def excess(z: Scalar) -> Scalar:
            """The excess as a function of the factor's own score, so that no root is nested in another."""
            return log(
                jnp.exp(normal.compare(z[..., None] - self.slopes, z[..., None])[0]) @ means / tail_mean
            )

        spread = means @ self.slopes / jnp.sum(means)
        return self.landmarks(find_root(excess, log(tail_mean / jnp.sum(means)) / spread + spread / 2 + 0.45))


def _moments(means: Matrix, slopes: Vector, z: Vector) -> tuple[Vector, Vector]:
    """log X at each point, and its slope in z."""
    terms = means * jnp.exp(slopes[:, None] * (z - slopes[:, None] / 2))
    total, weighted = jnp.stack([jnp.ones_like(slopes), slopes]) @ terms
    return computed_once(log(total)), weighted / total


class _Newton(NamedTuple):
    z: Vector
    done: Any
    steps: Any


def _upper_end(means: Matrix, slopes: Vector, log_x: Scalar) -> tuple[Vector, Vector, Any]:
    """The greatest z with X <= x at each point, the slope of log X there, and whether the search ended.

    log X is convex, so Newton's method falls to that root from its right, and can pass the bottom of
    the curve only if there is no root. Then z is the deepest score.
    """
    fixed_means, fixed_slopes, target = jax.lax.stop_gradient((means, slopes, log_x))
    top = 1.5 * normal.reach()
    mixed = jnp.any(fixed_slopes < 0)
    bottom = jnp.where(mixed, -top, _DEEPEST)
    powers = jnp.stack([fixed_slopes**power for power in range(3)]) * jnp.exp(-(fixed_slopes**2) / 2)
    total, first, second = powers @ fixed_means
    first, gap = first / total, target - log(total)
    curvature = second / total - first * first
    guess = divide(2 * gap, first + root_or_zero(first * first + 2 * curvature * gap))

    def newton(last: _Newton) -> _Newton:
        value, slope = _moments(fixed_means, fixed_slopes, last.z)
        stuck = jnp.where((value <= target) & (last.z == top), top, bottom)
        new = jnp.where(slope > 0, jnp.clip(last.z - (value - target) / slope, bottom, top), stuck)
        settled = (jnp.abs(new - last.z) < 4 * epsilon() ** 0.5) | (new == bottom)
        return _Newton(jnp.where(last.done, last.z, new), last.done | settled, last.steps + 1)

    start = _Newton(jnp.where(mixed, top, jnp.clip(guess, -top, top)), jnp.zeros(guess.shape, bool), 0)
    z, done, _ = jax.lax.while_loop(lambda last: ~jnp.all(last.done) & (last.steps < 40), newton, start)
    inside = (z > bottom) & (z < top)
    root = implicit(
        lambda z: jnp.where(inside, _moments(means, slopes, z)[0] - log_x, z), jnp.where(inside, z, 0)
    )
    rise = jnp.where(inside, _moments(means, slopes, root)[1], jnp.inf)
    return jnp.where(inside, root, jnp.where(z < top, _DEEPEST, top)), rise, done


@functools.partial(jax.jit, static_argnums=3)
def _evaluate(means: Matrix, slopes: Vector, x: Scalar, rising: bool) -> tuple[Any, ...]:
    """The log of a scale, and five values at each point.

    They are the cdf, the partial mean, the density in log x, the survival, and each term's partial mean. All
    but the survival are over the scale.
    """
    log_x = computed_once(log(jnp.clip(x, tiny(), 1 / tiny())))

    def add(state: tuple[Any, ...], sign: Scalar) -> tuple[Any, ...]:
        """What lies below the interval's upper end for a sign of 1, less what lies below its lower end."""
        scale, sums, present = state
        end, rise, done = _upper_end(means, sign * slopes, log_x)
        present &= (end > _DEEPEST) & ((sign > 0) | (end < 1.5 * normal.reach()))
        z = jnp.where(present, sign * end, _DEEPEST)
        highest = jax.lax.stop_gradient(jnp.max(z))
        scale = jnp.where(sign > 0, -0.5 * normal.negative_part(highest) ** 2, scale)

        def scaled(z: Vector) -> Vector:
            return normal.scaled_cdf(z) * jnp.exp(-0.5 * normal.negative_part(z) ** 2 - scale)

        mass = jnp.where(present, scaled(z), 0.0)
        terms = means * scaled(jnp.where(present, z - slopes[:, None], 2 * _DEEPEST))
        density = jnp.where(present, normal.PEAK * jnp.exp(-0.5 * z * z - scale) / rise, 0.0)
        new = sign * mass, sign * jnp.ones_like(slopes) @ terms, density, normal.cdf(-sign * z), sign * terms
        return jnp.where(jnp.all(done), scale, jnp.nan), tuple(map(jnp.add, sums, new)), present

    zeros = jnp.zeros(means.shape[1])
    start = jnp.zeros(()), (*[zeros] * 4, jnp.zeros_like(means)), jnp.ones(means.shape[1], bool)
    if rising:
        return add(start, 1.0)[:2]
    # Both ends share one loop, to compile once. Under vmap, a condition on one element would run for all.
    mixed = unvmap_any(jnp.any(slopes < 0))

    def end(state: Any, sign: Scalar) -> tuple[Any, None]:
        return jax.lax.cond((sign > 0) | mixed, add, lambda state, _: state, state, sign), None

    return jax.lax.scan(end, start, jnp.array([1.0, -1.0]))[0][:2]


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def _over_points(means: Matrix, slopes: Vector, x: Scalar, rising: bool) -> tuple[Scalar, ...]:
    """At each point: P(X <= x) and E[X; X <= x], both over exp(scale), and P(X > x). The scale is first."""
    scale, (mass, partial, _, survival, _) = _evaluate(means, slopes, x, rising)
    return scale, mass, partial, survival


@functools.partial(_over_points.defjvp, symbolic_zeros=True)
def _over_points_slopes(rising: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """Searches move only x, and the density gives those slopes with no more code to compile."""
    (means, slopes, x), still = primals, [is_zero(change) for change in tangents]
    if not (still[0] and still[1]):
        changes = tuple(jnp.zeros_like(a) if zero else b for a, b, zero in zip(primals, tangents, still))
        return jax.jvp(lambda *moved: _over_points.fun(*moved, rising), primals, changes)
    scale, (mass, partial, density, survival, _) = _evaluate(means, slopes, x, rising)
    change = density * tangents[2]
    moved = change / jnp.maximum(x, tiny())
    return (scale, mass, partial, survival), (jnp.zeros_like(scale), moved, change, -jnp.exp(scale) * moved)
