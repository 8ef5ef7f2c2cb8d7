"""Any European payoff on narrow cells of the final price, whose edges follow its jumps and its bends."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Vector, epsilon
from jaxrisk.instruments.breaks import Payoff
from jaxrisk.laws.base import Law
from jaxrisk.laws.empirical import Empirical
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide

SCORES = np.linspace(-7, 7, 4097)


class Cells(eqx.Module):
    """An entry for each cell. Errors fall as the square of their width."""

    probabilities: Vector
    prices: Vector  # in the middle
    payoffs: Vector  # there
    widths: Vector
    rises: Vector  # of the payoff, across the cell
    bends: Vector  # its second difference, over steps of the cell's width
    tilts: Vector  # half the rise of the log of the density
    steepest: Vector  # the lowest and the highest slope, with a jump spread over half a standard deviation

    @classmethod
    def of(cls, law: Law, payoff: Payoff) -> "Cells":
        """A sample's cells are its outcomes."""
        edges = jax.lax.stop_gradient(law.landmarks(jnp.asarray(SCORES)))
        if isinstance(law, Empirical):
            edges = jnp.linspace(edges[0], edges[-1], SCORES.size)
        edges = jnp.sort(jnp.concatenate([edges, payoff.breaks(edges).prices]))
        widths, middles = jnp.diff(edges), (edges[1:] + edges[:-1]) / 2
        left, payoffs, right = payoff(middles + np.array([[-0.25], [0], [0.25]]) * widths)
        wide = widths > epsilon() ** 0.4 * edges[1:]
        rises, bends = 2 * (right - left), 16 * (left - 2 * payoffs + right)
        widths, rises, bends = (jnp.where(wide, x, 0.0) for x in (widths, rises, bends))

        window = law.quantile(normal.cdf(np.linspace(-4, 4, 33)))  # landmarks would not move with the law
        ends = payoff(window)
        chords = divide(ends[2:] - ends[:-2], window[2:] - window[:-2], jnp.nan)
        slopes = jnp.concatenate([divide(rises, widths, jnp.nan), chords])
        steepest = slopes[jnp.stack([jnp.nanargmin(slopes), jnp.nanargmax(slopes)])]
        if isinstance(law, Empirical):
            zeros = jnp.zeros_like(law.values)
            return cls(law.weights, law.values, payoff(law.values), zeros, zeros, zeros, zeros, steepest)

        below = jnp.append(0.0, law.cdf(edges[1:-1]))
        probabilities = jnp.diff(below, append=1.0)
        # A sliver's probability may round below zero.
        probabilities -= jax.lax.stop_gradient(jnp.minimum(probabilities, 0.0))
        tilts = jax.lax.stop_gradient(
            jnp.clip(2 - 4 * divide(law.cdf(middles) - below, probabilities, 0.5), -1, 1)
        )
        # The prices are scaled to the law's own mean, so that a share earns exactly its premium.
        prices = middles * law.mean() / (probabilities @ middles)
        return cls(probabilities, prices, payoffs, widths, rises, bends, tilts, steepest)
