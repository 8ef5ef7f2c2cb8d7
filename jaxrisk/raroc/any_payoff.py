"""A static trade in any European payoff, on narrow cells of the final price.

Each cell's profit is spread across the range that it takes there. Were it one point, the risk would be made
of straight pieces, whose slopes jump and whose second derivatives are zero.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon, tiny
from jaxrisk.instruments.cells import Cells
from jaxrisk.laws.empirical import Empirical
from jaxrisk.measures import Measure, VaR
from jaxrisk.numerics.elementary import divide, within
from jaxrisk.numerics.roots import find_root
from jaxrisk.raroc.trade import Hedge, Trade

_GAUSS = (1 + np.array([-1, 1]) / 3**0.5) / 2


class CellTrade(Trade):
    """Its `legs` are `Cells`."""

    def slopes(self) -> Vector:
        return self.legs.steepest

    def kinked(self) -> bool:
        return True

    def at(self, ratio: Scalar) -> Hedge:
        cells: Cells = self.legs
        profits = self.sign * (ratio * (cells.prices - self.forward) - cells.payoffs)
        points = Empirical(profits, cells.probabilities)
        rises = self.sign * (ratio * cells.widths - cells.rises)
        if self.law.discrete:
            floor = self.measure.evaluate(points)
        elif isinstance(self.measure, VaR):
            floor = self._quantile(1 - self.measure.level, points, rises)
        else:
            floor = _floor_of_uniforms(self.measure, cells.probabilities, profits, jnp.abs(rises))
        return Hedge(ratio, points.mean(), -floor)

    def _quantile(self, share: Scalar, points: Empirical, rises: Vector) -> Scalar:
        """A quantile's second derivatives need the density's slope, so each cell's cdf is a parabola."""
        cells: Cells = self.legs
        spans = jnp.abs(rises) + epsilon() ** 0.6 * self.forward + tiny()
        curves = jnp.sign(rises) * cells.tilts + self.sign * cells.bends / (2 * spans)
        curves = jax.lax.stop_gradient(jnp.clip(curves, -1, 1))
        middles = points.values - self.sign * cells.bends / 8

        def excess(value: Scalar) -> Scalar:
            along = jnp.clip((value - middles) / spans + 0.5, 0, 1)
            return cells.probabilities @ (along + curves * along * (along - 1)) / share - 1

        start, scale = jax.lax.stop_gradient(points).quantile(share), 1e-3 * self.forward * self.law.spread()
        return find_root(excess, start, scale=scale, residual=epsilon() ** 0.25)


def _floor_of_uniforms(measure: Measure, probabilities: Vector, middles: Vector, spans: Vector) -> Scalar:
    """The floor of a mixture of uniform laws, whose cdf is straight between the ends of its parts."""
    # The density of a part that is nearly an atom would drown the others' in a running sum, so it is one.
    atom = spans <= epsilon() ** 0.35 * jnp.ptp(middles) / middles.size
    spans = jnp.where(atom, 0.0, spans)
    ends, density = jnp.concatenate([middles - spans / 2, middles + spans / 2]), divide(probabilities, spans)
    order = jnp.argsort(jax.lax.stop_gradient(ends))
    lengths = jnp.diff(ends[order])
    rises = jnp.cumsum(jnp.concatenate([density, -density])[order][:-1]) * lengths
    atoms = jnp.pad(jnp.where(atom, probabilities, 0.0), (0, probabilities.size))[order][:-1]
    starts = jnp.cumsum(atoms + rises) - rises
    # Each stretch is cut where the distortion has a kink, and Gauss's rule takes two points in each piece.
    kinks = jnp.zeros(0) if (listed := measure.kinks()) is None else jnp.sort(listed)
    gaps = kinks[:, None] - starts
    inside = (gaps > 0) & (gaps < rises)
    cuts = jnp.where(inside, gaps / jnp.where(inside, rises, 1.0), gaps > 0)
    cuts = jnp.pad(cuts, [(1, 1), (0, 0)], constant_values=[(0, 1), (0, 0)])
    shares = jnp.diff(cuts, axis=0)
    weights = measure.weight(within(starts + rises * (cuts[:-1] + shares * _GAUSS[:, None, None]), 0.0, 1.0))
    return ends[order[0]] + jnp.sum(shares * (1 - jnp.mean(weights, axis=0)), axis=0) @ lengths
