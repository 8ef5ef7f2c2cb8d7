"""The prices at which a payoff jumps or bends, with their derivatives.

Autodiff sees nothing in `price > strike`, though the strike moves the jump. So a payoff's program is read for
its switches: the operations that choose between branches, such as a comparison or a maximum. A break is a
price at which one of them flips, and it moves so as to keep that switch's operand as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.derivatives import stand_in_for, without_derivatives
from jaxrisk.core.internals import intercepted, product_or_zero
from jaxrisk.numerics.roots import held_constant, implicit

_MOST_BREAKS = 32
# The side on which each departs from its answer at a tie.
_COMPARISONS = {"gt": 1, "le": 1, "lt": -1, "ge": -1}
_ROUNDINGS = ("floor", "ceil", "round", "sign", "convert_element_type")
_LOOPS = ("while", "scan", "cond")


class _Reading(NamedTuple):
    """A payoff at one price, with an entry for each of its switches."""

    value: Scalar
    states: Vector
    operands: Vector
    hidden: Scalar  # zero, with NaN derivatives in whatever enters a switch or a loop that cannot be read


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _read(payoff: Callable[[Vector], Vector], price: Scalar) -> _Reading:
    switches, hidden = [(jnp.zeros(1), jnp.zeros(1))], []

    def record(state: Any, operand: Any) -> None:
        state, operand = (x.astype(float).ravel() for x in jnp.broadcast_arrays(state, operand))
        switches.append((state, operand))

    def perform(name: str, operation: Callable[..., Any], *operands: Any) -> Any:
        if not any(map(_is_float, operands)):
            return operation(*operands)
        if name in _COMPARISONS:
            # Each comparison is moved by its own few ulps, so that no two breaks are at the very same price.
            gap = jnp.subtract(*operands)
            places = sum(state.size for state, _ in switches) + np.arange(gap.size).reshape(gap.shape)
            gap -= _COMPARISONS[name] * epsilon() ** 0.85 * (1 + places % 8) * jax.lax.stop_gradient(price)
            record(result := operation(gap, jnp.zeros_like(gap)), gap)
            return result
        result = operation(*operands)
        whole = [x for x in jax.tree.leaves(result) if not _is_float(x)]
        if name in ("max", "min", "abs"):
            gap = operands[0] if name == "abs" else jnp.subtract(*operands)
            record(gap > 0, gap)
        elif name == "rem":
            record(jnp.floor(quotient := jnp.divide(*operands)), quotient)
        elif name in _ROUNDINGS and (whole or name != "convert_element_type"):
            record(result, operands[0])
        elif name in _LOOPS or (whole and name not in ("eq", "ne", "is_finite")):
            hidden.extend(operands)
            for state in whole:
                record(state, 0.0)
        return result

    value = intercepted(lambda prices: jnp.asarray(payoff(prices), dtype=float), price[None], perform)[0]
    states, operands = map(jnp.concatenate, zip(*switches))
    return _Reading(value, states, operands, jnp.asarray(stand_in_for(hidden), float))


class Breaks(NamedTuple):
    """Rising prices, and how far the payoff jumps at each. Entries that are not needed have no jump."""

    prices: Vector
    jumps: Vector


class Payoff(NamedTuple):
    """A function of the final price that acts on each entry of an array alone."""

    function: Callable[[Vector], Vector]

    def __call__(self, prices: Any) -> Any:
        """Its values, on the sides of its breaks that `breaks` reports."""
        values = jax.vmap(lambda price: _read(self.function, price).value)(jnp.ravel(prices))
        return values.reshape(jnp.shape(prices))

    def breaks(self, grid: Vector) -> Breaks:
        """Those among some rising prices, which are close enough that no switch flips twice between two.

        If there are too many, those nearest the grid's middle are found, and derivatives in the payoff's own
        numbers are NaN.
        """
        grid, read = jax.lax.stop_gradient(grid), jax.vmap(lambda price: _read(self.function, price))
        states = held_constant(lambda prices: read(prices).states, grid)(grid)
        flips = (states[1:] != states[:-1]) & ~jnp.isnan(states[1:] + states[:-1])
        from_middle = np.argsort(np.abs(np.arange(grid.size - 1) - grid.size / 2), kind="stable")
        ranks, switches = jnp.nonzero(flips[from_middle], size=_MOST_BREAKS, fill_value=(grid.size - 2, 0))
        cells, entries = jnp.asarray(from_middle)[ranks], (np.arange(_MOST_BREAKS), switches)
        needed = flips[cells, switches]
        state_at = held_constant(lambda prices: read(prices).states[entries], grid[cells])

        def halve(_: Any, ends: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            before = state_at(middle := (ends[0] + ends[1]) / 2) == states[cells, switches]
            return jnp.where(before, middle, ends[0]), jnp.where(before, ends[1], middle)

        low, high = jax.lax.fori_loop(0, 52, halve, (grid[cells], grid[cells + 1]))
        prices = implicit(lambda prices: read(prices).operands[entries], high)
        fixed = read(high)
        unknown = product_or_zero(1.0 * (jnp.sum(flips) > _MOST_BREAKS), stand_in_for(fixed.operands))
        prices += without_derivatives(0.0, unknown + jnp.sum(fixed.hidden))
        jumps = self(prices * (1 + 2 * epsilon())) - self(prices * (1 - 2 * epsilon()) + (low - high))
        order = jnp.argsort(high)
        repeated = jnp.diff(high[order], prepend=0.0) <= 4 * epsilon() * high[order]
        return Breaks(prices[order], jnp.where(needed[order] & ~repeated, jumps[order], 0.0))
