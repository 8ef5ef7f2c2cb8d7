"""The law of shares, cash, calls and puts on one asset: any piecewise-linear function of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.tuning import short_sum
from jaxrisk.laws.base import Law
from jaxrisk.laws.empirical import Empirical
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import implicit, search


class Legs(NamedTuple):
    """cash + shares S + Σ calls (S - strike)+ + Σ puts (strike - S)+."""

    strikes: Vector
    calls: Vector
    puts: Vector
    shares: Scalar = 0.0
    cash: Scalar = 0.0

    def __call__(self, spot: Scalar) -> Scalar:
        gap = jnp.expand_dims(spot, -1) - self.strikes
        options = jnp.sum(jnp.where(gap > 0, self.calls * gap, -self.puts * gap), axis=-1)
        return self.cash + self.shares * spot + options

    def in_order(self) -> tuple[Vector, Vector]:
        """The sorted strikes, and the slopes below, between and above them."""
        order = jnp.argsort(self.strikes) if self.strikes.size > 1 else np.zeros(1, int)
        zero = jnp.zeros(1)
        calls = jnp.concatenate([zero, jnp.cumsum(self.calls[order])])
        puts = jnp.concatenate([jnp.cumsum(self.puts[order][::-1])[::-1], zero])
        slopes = self.shares + calls - puts
        # A hedge meant to be complete leaves a slope of rounding, which has to count as flat.
        rounding = 8 * epsilon() * (jnp.abs(self.shares) + jnp.sum(jnp.abs(self.calls) + jnp.abs(self.puts)))
        return self.strikes[order], slopes - jax.lax.stop_gradient(
            jnp.where(jnp.abs(slopes) < rounding, slopes, 0)
        )


def position_law(law: Law, legs: Legs) -> Law:
    """The law of `legs` at the horizon, given the law of their asset."""
    if isinstance(law, Empirical):
        return Empirical(legs(law.values), law.weights)
    if law.discrete:
        raise ValueError(f"options on a {type(law).__name__} law with atoms need it as an Empirical law")
    knots, slopes = legs.in_order()
    return Position(law, legs, knots, legs(knots), slopes, law.cdf(knots), law.survival(knots[-1]))


class Position(Law):
    """On each straight piece, {Y <= y} is an interval of the asset's values. A flat piece is an atom."""

    asset: Law
    legs: Legs
    knots: Vector
    levels: Vector  # the position's value at each knot
    slopes: Vector
    knot_cdf: Vector
    beyond: Scalar  # the probability above the last knot

    @property
    def discrete(self) -> bool:
        return True

    def _anchors(self) -> tuple[Vector, Vector]:
        """A point on each piece."""
        return jnp.concatenate([self.knots[:1], self.knots]), jnp.concatenate([self.levels[:1], self.levels])

    @jax.jit
    def _passes(self, y: Scalar, strict: Any = False) -> Vector:
        """Where each piece would pass y, if it had no ends. Flat pieces count as rising."""
        anchors, levels = self._anchors()
        gap = jnp.expand_dims(y, -1) - levels
        flat = (
            jnp.where((gap > 0) | ((gap == 0) & jnp.logical_not(strict)), 1.0, -1.0)
            * (1 + jnp.abs(anchors))
            / epsilon() ** 2
        )
        return anchors + divide(gap, self.slopes, flat)

    def _ends(self) -> tuple[Vector, Vector]:
        return jnp.append(-jnp.inf, self.knots), jnp.append(self.knots, jnp.inf)

    def _crossings(self, passes: Vector) -> Vector:
        """Those points, or the ends that stand in for them."""
        low, high = self._ends()
        return jnp.where(passes < low, low, jnp.where(passes > high, high, passes))

    @jax.jit
    def _masses(self, passes: Vector) -> tuple[Vector, Vector]:
        """The probability on each piece where the position is at most y, and where it is more."""
        crossings, (low, high) = self._crossings(passes), self._ends()
        inner, outer = self.asset.cdf(crossings[..., :-1]), self.asset.survival(crossings[..., -1:])
        left = jnp.concatenate([inner - jnp.append(0.0, self.knot_cdf[:-1]), self.beyond - outer], axis=-1)
        right = jnp.concatenate([self.knot_cdf - inner, outer], axis=-1)
        # An empty part's slopes cancel only to rounding, which a steep distortion would magnify.
        left, right = jnp.where(passes < low, 0.0, left), jnp.where(passes > high, 0.0, right)
        return jnp.where(self.slopes >= 0, left, right), jnp.where(self.slopes >= 0, right, left)

    def cdf(self, x: Scalar) -> Scalar:
        return short_sum(self._masses(self._passes(x))[0])

    def cdf_below(self, x: Scalar) -> Scalar:
        return short_sum(self._masses(self._passes(x, strict=True))[0])

    def survival(self, x: Scalar) -> Scalar:
        return short_sum(self._masses(self._passes(x))[1])

    def partial_mean(self, x: Scalar) -> Scalar:
        crossings = self._crossings(passes := self._passes(x))
        at_knots, at_crossings = self.asset.partial_mean(self.knots), self.asset.partial_mean(crossings)
        left = at_crossings - jnp.append(0.0, at_knots)
        right = jnp.append(at_knots, self.asset.mean()) - at_crossings
        anchors, levels = self._anchors()
        asset = jnp.where(self.slopes >= 0, left, right)
        return short_sum((levels - self.slopes * anchors) * self._masses(passes)[0] + self.slopes * asset)

    def mean(self) -> Scalar:
        legs, forward = self.legs, self.asset.mean()
        options = (legs.calls + legs.puts) @ self.asset.put(legs.strikes) + legs.calls @ (
            forward - legs.strikes
        )
        return legs.cash + legs.shares * forward + options

    def quantile(self, u: Scalar) -> Scalar:
        return jnp.vectorize(self._quantile)(u)

    def _quantile(self, u: Scalar) -> Scalar:
        fixed = jax.lax.stop_gradient(self)
        at, below = short_sum(
            fixed._masses(fixed._passes(fixed.levels, np.array([False, True])[:, None, None]))[0]
        )
        on_knot = (below < u) & (u <= at)
        # Where only one of the asset's tails matters, the first guess is already the answer.
        score = normal.quantile(jnp.minimum(u, 1 - u))
        points, legs = jax.lax.stop_gradient((self.asset.landmarks(jnp.stack([score, -score])), self.legs))
        ends = legs(points)
        low = jnp.max(jnp.where(at < u, self.levels, -jnp.inf))
        high = jnp.min(jnp.where(at >= u, self.levels, jnp.inf))
        scale = jnp.max(jnp.abs(self.slopes)) * points[0] * self.asset.spread()
        guess = jnp.where(u < 0.5, jnp.min(ends), jnp.max(ends))
        guess = jnp.where(
            (guess > low) & (guess < high), guess, jnp.where(low > -jnp.inf, low + u * scale, high - scale)
        )
        stuck = jnp.any(on_knot)

        def excess(y: Scalar) -> Scalar:
            return jnp.where(stuck, 0.0, self.cdf(y) / u - 1)

        # A piece that is almost flat is a cliff in the cdf.
        root = search(excess, guess, low, high, scale=scale, residual=epsilon() ** 0.25)
        smooth = implicit(excess, jnp.where(root.converged | stuck, root.value, jnp.nan))
        return jnp.where(stuck, self.levels[jnp.argmax(on_knot)], smooth)

    def breaks(self) -> Vector:
        prices, (anchors, levels) = self.asset.breaks(), self._anchors()
        # Points move with their piece. Those of a flat piece all lie on its atom, and must stay there.
        piece = jnp.sum(prices[:, None] > self.knots, axis=-1)
        points = levels[piece] + jax.lax.stop_gradient(self.slopes[piece] * (prices - anchors[piece]))
        # At a peak or a trough the cdf starts linearly, where distortions are steep: close in on each.
        steps = 0.125 ** np.arange(7) if self.knots.size <= 8 else np.zeros(0)
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(self.slopes)) * self.asset.mean() * self.asset.spread())
        near = self.levels[:, None] + size * np.concatenate([-steps, [0], steps])
        # Without steps, one edge below them keeps a lowest level of nearly zero from starting a log panel.
        below = jnp.zeros(0) if steps.size else jnp.min(jax.lax.stop_gradient(self.levels))[None] - size
        return jnp.sort(jnp.concatenate([points, near.ravel(), below]))

    def noise(self, x: Scalar) -> tuple[Vector, Vector] | None:
        crossings, (low, high) = self._crossings(self._passes(x)), self._ends()
        noise = self.asset.noise(
            jnp.concatenate([crossings, self.knots + jnp.zeros_like(crossings[..., 1:])], -1)
        )
        if noise is None:
            return None
        # (x - Y)+ has a kink at each crossing inside its piece, and at each knot where it is positive.
        inside = (crossings > low) & (crossings < high)
        bends = -jnp.diff(self.slopes) * (self.levels < jnp.expand_dims(x, -1))
        signs = jnp.concatenate([inside * jnp.sign(self.slopes), jnp.zeros_like(bends)], axis=-1)
        kinks = jnp.concatenate([inside * jnp.abs(self.slopes), bends], axis=-1)
        return jnp.sum(signs[..., None] * noise[0], axis=-2), jnp.sum(kinks[..., None] * noise[1], axis=-2)
