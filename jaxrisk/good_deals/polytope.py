"""One good-deal step under any concave distortion, with any number of proxies.

The measures allowed are (1 - weight) × the real world's + weight × any that the distortion dominates, under
which every proxy is a martingale. The best corner of the second kind comes from sorting, so the simplex
method can draw its columns from that, with a basis of one more than the proxies.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon
from jaxrisk.measures import Measure
from jaxrisk.numerics.elementary import divide

_MOST_PIVOTS = 400


class _Basis(NamedTuple):
    orders: Any  # of the branches, in each column
    real: Any  # false for a column that only served to start
    done: Any
    pivots: Any


class Polytope(NamedTuple):
    """It answers as a `Box` does. `excess` is [branch], or [branch, proxy]."""

    probabilities: Vector
    excess: Any
    measure: Measure
    weight: Scalar  # target / (1 + target)

    def _corner(self, order: Any) -> Vector:
        """The measure that is highest for values which fall in this order."""
        running = jnp.clip(jnp.cumsum(self.probabilities[order])[:-1], 0, 1)
        tilted = (
            jnp.zeros_like(self.probabilities)
            .at[order]
            .set(jnp.diff(self.measure.weight(running), prepend=0.0, append=1.0))
        )
        return (1 - self.weight) * self.probabilities + self.weight * tilted

    def _gains(self) -> Matrix:
        return self.excess.reshape(self.probabilities.size, self.excess.size // self.probabilities.size)

    def most(self, values: Vector) -> Scalar:
        """The highest mean, if nothing is traded."""
        return self._corner(jnp.argsort(-jax.lax.stop_gradient(values))) @ values

    def extremal(self, values: Vector) -> tuple[Scalar, Any, Vector]:
        """The highest mean of `values`, the money hedges, and the probabilities that reach it, or NaN."""
        fixed, level = jax.lax.stop_gradient((self, values))
        count = self._gains().shape[1]
        if not count:
            return self.most(values), jnp.zeros(0), self._corner(jnp.argsort(-level))
        unit = jnp.sqrt(fixed.probabilities @ fixed._gains() ** 2)
        size = jnp.ptp(level) + epsilon() * jnp.max(jnp.abs(level)) + epsilon() ** 2
        # The first columns surround zero, and are so poor that any true one drives them out.
        starts = np.vstack([np.eye(count), -np.ones(count)])
        poor = jnp.min(level) - size / epsilon() ** 0.3

        def system(polytope: "Polytope", values: Vector, basis: _Basis) -> tuple[Matrix, Matrix, Vector]:
            corners = jax.vmap(polytope._corner)(basis.orders)
            drifts = jnp.where(basis.real[:, None], corners @ polytope._gains() / unit, starts)
            columns = jnp.column_stack([drifts, jnp.ones(count + 1)])
            return corners, jnp.linalg.inv(columns), jnp.where(basis.real, corners @ values, poor)

        def pivot(basis: _Basis) -> _Basis:
            _, inverse, means = system(fixed, level, basis)
            prices = inverse @ means
            left = level - fixed._gains() @ (prices[:-1] / unit)
            corner = fixed._corner(order := jnp.argsort(-left))
            done = ~(corner @ left - prices[-1] > epsilon() ** 0.7 * (size + jnp.max(jnp.abs(left))))
            shares = jnp.append(corner @ fixed._gains() / unit, 1.0) @ inverse
            leaving = jnp.argmin(jnp.where(shares > epsilon() ** 0.6, inverse[-1].clip(0) / shares, jnp.inf))
            swapped = (np.arange(count + 1) == leaving) & ~done
            return _Basis(
                jnp.where(swapped[:, None], order, basis.orders), basis.real | swapped, done, basis.pivots + 1
            )

        first = _Basis(jnp.tile(jnp.argsort(-level), (count + 1, 1)), jnp.zeros(count + 1, bool), False, 0)
        basis = jax.lax.while_loop(lambda x: ~x.done & (x.pivots < _MOST_PIVOTS), pivot, first)
        corners, inverse, means = system(self, values, basis)
        good = basis.done & jnp.all(basis.real | (jnp.abs(inverse[-1]) < epsilon() ** 0.6))
        probabilities = jnp.where(good, jnp.where(basis.real, inverse[-1], 0.0) @ corners, jnp.nan)
        hedges = (inverse @ means)[:-1] / unit
        return probabilities @ values, hedges.reshape(self.excess.shape[1:]), probabilities

    def vertices(self) -> Matrix:
        """Every corner, for four branches and one proxy: where two bounds on subsets' probabilities meet."""
        subsets = np.array(list(itertools.product([0.0, 1.0], repeat=4))[1:-1])
        masses = subsets @ self.probabilities
        tops = (1 - self.weight) * masses + self.weight * self.measure.weight(masses)
        pairs = np.array(list(itertools.combinations(range(len(subsets)), 2)))
        common = jnp.stack([jnp.ones(4), self.excess / jnp.max(jnp.abs(self.excess))])
        rows = jnp.concatenate([subsets[pairs], jnp.broadcast_to(common, (len(pairs), 2, 4))], axis=1)
        solvable = jnp.abs(jnp.linalg.det(jax.lax.stop_gradient(rows))) > epsilon() ** 0.5
        sides = jnp.column_stack([tops[pairs], jnp.ones(len(pairs)), jnp.zeros(len(pairs))])
        rows = jnp.where(solvable[:, None, None], rows, np.eye(4))
        found = jnp.linalg.solve(rows, sides[..., None])[..., 0]
        inside = solvable & jnp.all(found @ subsets.T <= tops + epsilon() ** 0.75, axis=-1)
        same = jnp.max(jnp.abs(found[:, None] - found), axis=-1) <= epsilon() ** 0.65
        inside &= ~jnp.any(jnp.tril(same, -1) & inside, axis=-1)
        return found[jnp.nonzero(inside, size=len(subsets), fill_value=jnp.argmax(inside))[0]]

    def least_target(self) -> Scalar:
        """The highest RAROC of any mix of the proxies: one over the least risk of those whose mean is one."""
        fixed = jax.lax.stop_gradient(self)
        gains = fixed._gains()
        means = fixed.probabilities @ gains
        flat = jnp.max(jnp.abs(means)) <= 8 * epsilon()
        means = jnp.where(flat, 1.0, means)
        others = jnp.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
        risky = Polytope(fixed.probabilities, gains @ others, fixed.measure, jnp.ones(()))
        risk = risky.extremal(-gains @ means / (means @ means))[0]
        return jnp.where(flat, 0.0, jnp.where(risk > 0, divide(1.0, risk), jnp.inf))
