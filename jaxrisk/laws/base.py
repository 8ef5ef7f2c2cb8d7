"""What a law answers, and the defaults that follow from its cdf, quantile and partial mean."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, tiny
from jaxrisk.core.checks import Model
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.panels import Panels
from jaxrisk.numerics.roots import find_root, with_slope

_SCORES = np.array([1, 2, 3, 4, 5, 6, 7, 8.5, 10, 12, 14, 16, 18, 20, 23, 26])


class Weighting(Protocol):
    """A distortion, as a law sees it."""

    def weight(self, u: Scalar) -> Scalar: ...
    def upper_weight(self, v: Scalar) -> Scalar: ...
    def kinks(self) -> Vector | None: ...


class Tail(NamedTuple):
    """A law under a distortion g: all that a hedger needs of either."""

    floor: Scalar
    gain: Callable[[Scalar], Scalar]  # G(K), what one put adds to the floor
    weight: Callable[[Scalar], Scalar]  # g(F(K)), the slope of G
    noise: Vector | None = None  # samples of the floor's error, from an inexact law
    error: Scalar = 0.0  # the floor's error from quadrature
    jointly: Callable[[Scalar], tuple[Scalar, Scalar]] | None = None  # weight and gain, where they share work

    def weight_and_gain(self, strike: Scalar) -> tuple[Scalar, Scalar]:
        """`weight` and `gain` at one strike."""
        return self.jointly(strike) if self.jointly else (self.weight(strike), self.gain(strike))

    def floor_error(self) -> Scalar:
        """The estimated error of the floor, from both sources."""
        return jax.lax.stop_gradient(
            self.error + (0.0 if self.noise is None else jnp.linalg.norm(self.noise))
        )


class Law(Model):
    """The base of the distribution of one value at the horizon. Its methods act on each entry of an array.

    A continuous law needs `cdf`, `quantile` and `partial_mean`. One with atoms also sets `discrete`, and
    gives `cdf_below` and `upper_quantile`.

    Example:
        >>> class Uniform(jr.Law):
        ...     def cdf(self, x):
        ...         return jax.numpy.clip(x, 0, 1)
        ...     def quantile(self, u):
        ...         return u
        ...     def partial_mean(self, x):
        ...         return self.cdf(x) ** 2 / 2
        >>> print(f"{jr.ES(0.9).floor(Uniform()):.2f}")
        0.05
    """

    @abc.abstractmethod
    def cdf(self, x: Scalar) -> Scalar:
        """P(X <= x)."""

    @abc.abstractmethod
    def quantile(self, u: Scalar) -> Scalar:
        """The least x with P(X <= x) >= u."""

    @abc.abstractmethod
    def partial_mean(self, x: Scalar) -> Scalar:
        """E[X; X <= x]."""

    @property
    def discrete(self) -> bool:
        """Whether the law may have atoms."""
        return False

    def cdf_below(self, x: Scalar) -> Scalar:
        """P(X < x)."""
        return self.cdf(x)

    def upper_quantile(self, u: Scalar) -> Scalar:
        """The greatest x with P(X < x) <= u."""
        return self.quantile(u)

    def survival(self, x: Scalar) -> Scalar:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def cdf_and_survival(self, x: Scalar) -> tuple[Scalar, Scalar]:
        """`cdf` and `survival` at one x. A costly law finds them in one pass."""
        return self.cdf(x), self.survival(x)

    def log_cdf(self, x: Scalar) -> Scalar:
        """log P(X <= x)."""
        return jnp.log(self.cdf(x))

    def density(self, x: Scalar) -> Scalar:
        """The slope of the cdf."""
        return with_slope(self.cdf, x)[1]

    def mean(self) -> Scalar:
        """E[X]."""
        return self.partial_mean(1 / tiny() ** 0.5)

    def tail_mean(self, x: Scalar) -> Scalar:
        """E[X | X <= x], and x itself below the support."""
        return divide(self.partial_mean(x), self.cdf(x), x)

    def put(self, strike: Scalar) -> Scalar:
        """E[(strike - X)+], undiscounted."""
        return strike * self.cdf(strike) - self.partial_mean(strike)

    def cdf_and_put(self, strike: Scalar) -> tuple[Scalar, Scalar]:
        """`cdf` and `put` at one strike. A costly law finds them in one pass."""
        return self.cdf(strike), self.put(strike)

    def worst_mean(self, share: Scalar) -> Scalar:
        """The mean of the worst `share` of outcomes, splitting an atom if need be."""
        edge = self.quantile(share)
        return edge - self.put(edge) / share

    def strike_for(self, tail_mean: Scalar) -> Scalar:
        """The x at which `tail_mean(x)` has the given value, which must be below the mean."""
        spread = self.spread()
        start = jnp.log(tail_mean)

        def excess(log_x: Scalar) -> Scalar:
            return jnp.log(self.tail_mean(jnp.exp(log_x))) - start

        return jnp.exp(find_root(excess, start + 0.45 * spread, start, scale=spread))

    def landmarks(self, scores: Vector) -> Vector:
        """Rough quantiles at normal scores, to lay out grids and start searches."""
        return self.quantile(jnp.clip(normal.cdf(scores), tiny(), 1 - 4 * jnp.finfo(float).eps))

    def spread(self) -> Scalar:
        """A rough standard deviation of log X."""
        low, high = self.landmarks(jnp.array([0.0, 1.0]))
        return jax.lax.stop_gradient(jnp.log(high / low))

    def breaks(self) -> Vector:
        """Points between which the cdf is smooth and changes moderately."""
        scores = _SCORES[normal.reach() >= _SCORES]
        points = self.landmarks(jnp.asarray(np.concatenate([-scores[::-1], [0], scores])))
        return jax.lax.stop_gradient(jnp.clip(points, -1 / tiny(), 1 / tiny()))

    def noise(self, x: Scalar) -> tuple[Vector, Vector] | None:
        """Samples of the errors of `cdf` and `put` on a new last axis, whose norm is the error estimate.

        None for a law that is exact to rounding.
        """
        return None

    def approximate(self, method: Any) -> "Law":
        """The law that stands in for this one under a method. Only sums of lognormals have a choice."""
        return self

    def distort(self, by: Weighting) -> Tail:
        """The tail under any distortion, by quadrature of g(F(x)) over x."""
        edges, kinks = self.breaks(), by.kinks()
        if kinks is not None:
            edges = jnp.sort(jnp.concatenate([edges, self.quantile(kinks)]))
        panels = Panels(edges)
        x, _ = panels.nodes()
        below, above = (jnp.clip(part, 0, 1) for part in self.cdf_and_survival(x))
        # Each side comes from its own tail, where the probability keeps its digits.
        lower = below <= above
        from_below = by.weight(jnp.where(lower, below, 0.5))
        from_above = by.upper_weight(jnp.where(lower, 0.5, above))
        weight = jnp.where(lower, from_below, 1 - from_above)
        rest = jnp.where(lower, 1 - from_below, from_above)
        # Integrate away from zero on both sides, so that nothing cancels.
        origin = jnp.clip(0.0, edges[0], edges[-1])
        left = edges[1:, None] <= origin
        anchor = jnp.max(jnp.where(edges <= origin, edges, -jnp.inf))
        integrand = jnp.where(left, -weight, rest)
        noise = self.noise(x)
        if noise is not None:
            slope = with_slope(by.weight, jnp.clip(below, 1e-6, 1 - 1e-6))[1]
            noise = -panels.total(slope * jnp.moveaxis(noise[0], -1, 0))
        return Tail(
            floor=anchor + panels.total(integrand),
            gain=lambda strike: panels.up_to(weight, strike) + jnp.maximum(strike - edges[-1], 0),
            weight=lambda strike: by.weight(jnp.clip(self.cdf(strike), 0, 1)),
            noise=noise,
            error=panels.error(integrand) + weight[0, 0] * (edges[1] - edges[0]),
        )
