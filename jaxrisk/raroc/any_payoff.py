"""A static trade in any European payoff, on narrow cells of the final price."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon, tiny
from jaxrisk.instruments.claims import Digital
from jaxrisk.instruments.options import Option
from jaxrisk.laws.base import Law
from jaxrisk.laws.empirical import Empirical
from jaxrisk.measures import VaR
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import find_root
from jaxrisk.raroc.trade import Hedge, Trade

_SCORES = np.linspace(-7, 7, 4097)
_JUMPS = 8  # that are located exactly, in a payoff that does not name its own

Parts = list[tuple[Scalar, Any]]  # quantities, and European claims


def _payoff(parts: Parts, prices: Vector) -> Vector:
    return sum((size * jnp.asarray(part.payoff(prices), dtype=float) for size, part in parts), 0 * prices)


def _sharpest(parts: Parts, edges: Vector) -> Vector:
    """Where the payoff is steepest in each of the cells that least fit their neighbours, by bisection."""
    rises = jnp.diff(_payoff(parts, edges))
    odd = jnp.minimum(*(jnp.abs(rises - jnp.roll(rises, shift)) for shift in (1, -1)))
    cells = jax.lax.top_k(odd.at[np.array([0, -1])].set(0), _JUMPS)[1]

    def halve(_: Any, ends: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        low, high = ends
        left, right = jnp.abs(
            jnp.diff(_payoff(parts, jnp.stack([low, middle := (low + high) / 2, high])), axis=0)
        )
        return jnp.where(left > right, low, middle), jnp.where(left > right, middle, high)

    return jax.lax.fori_loop(0, 40, halve, (edges[cells], edges[cells + 1]))[0]


class Cells(eqx.Module):
    """Each cell's chance, its mean price and the payoff there; and how far the two move across it."""

    chances: Vector
    prices: Vector
    payoffs: Vector
    widths: Vector
    rises: Vector
    steepest: Vector  # the lowest and the highest slope, with a jump spread over half a standard deviation

    @classmethod
    def of(cls, law: Law, parts: Parts) -> "Cells":
        """A sample's cells are its outcomes."""
        edges = jax.lax.stop_gradient(law.landmarks(jnp.asarray(_SCORES)))
        if isinstance(law, Empirical):
            edges = jax.lax.stop_gradient(jnp.linspace(edges[0], edges[-1], _SCORES.size))
        named = [part.legs().strikes for _, part in parts if isinstance(part, Option)]
        named += [part.strike[None] for _, part in parts if isinstance(part, Digital)]
        found = _sharpest(jax.lax.stop_gradient(parts), edges)
        edges = jnp.sort(jnp.concatenate([edges, found, *named]))
        widths = jnp.diff(edges)
        rises = 2 * (_payoff(parts, edges[1:] - widths / 4) - _payoff(parts, edges[:-1] + widths / 4))
        wide = widths > epsilon() ** 0.4 * edges[1:]
        widths, rises = jnp.where(wide, widths, 0.0), jnp.where(wide, rises, 0.0)
        window = law.landmarks(np.linspace(-4, 4, 33))
        chords = divide(
            _payoff(parts, window[2:]) - _payoff(parts, window[:-2]), window[2:] - window[:-2], jnp.nan
        )
        slopes = jax.lax.stop_gradient(jnp.concatenate([divide(rises, widths, jnp.nan), chords]))
        steepest = jnp.stack([jnp.nanmin(slopes), jnp.nanmax(slopes)])
        if isinstance(law, Empirical):
            chances, zeros = law.weights, jnp.zeros_like(law.values)
            return cls(chances, law.values, _payoff(parts, law.values), zeros, zeros, steepest)
        chances = jnp.maximum(jnp.diff(law.cdf(edges[1:-1]), prepend=0.0, append=1.0), 0.0)
        middles = (edges[1:] + edges[:-1]) / 2
        # The prices are scaled to the law's own mean, so that a share earns exactly its premium.
        return cls(
            chances,
            middles * law.mean() / (chances @ middles),
            _payoff(parts, middles),
            widths,
            rises,
            steepest,
        )


class CellTrade(Trade):
    """Its `legs` are `Cells`. The error falls as the square of their width."""

    def slopes(self) -> Vector:
        return self.legs.steepest

    def kinked(self) -> bool:
        return True

    def at(self, ratio: Scalar) -> Hedge:
        cells = self.legs
        profits = self.sign * (ratio * (cells.prices - self.forward) - cells.payoffs)
        law = Empirical(profits, cells.chances)
        floor = self.measure.evaluate(law)
        if isinstance(self.measure, VaR) and not self.law.discrete:
            # A quantile of points would move in steps, so each cell's profit is spread evenly across it.
            spans = jnp.abs(ratio * cells.widths - cells.rises) + epsilon() ** 0.6 * self.forward + tiny()
            share, start = 1 - self.measure.level, jax.lax.stop_gradient(floor)

            def excess(value: Scalar) -> Scalar:
                return cells.chances @ jnp.clip((value - profits) / spans + 0.5, 0, 1) / share - 1

            floor = find_root(
                excess, start, scale=1e-3 * self.forward * self.law.spread(), residual=epsilon() ** 0.25
            )
        return Hedge(ratio, law.mean(), -floor)
