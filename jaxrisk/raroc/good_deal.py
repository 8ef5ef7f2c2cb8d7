"""Time-consistent good-deal bounds and their hedges (Chan, chapters 4 and 5)."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, Rule
from jaxrisk.core.results import Status
from jaxrisk.core.solver import solver
from jaxrisk.measures import ES
from jaxrisk.options import Claim, Option
from jaxrisk.raroc.grid import Grid
from jaxrisk.raroc.lattices import BernoulliLattice, Lattice
from jaxrisk.raroc.recursion import SIDES, Recursion, check_lattice
from jaxrisk.raroc.step import TARGET, Bounds

_TREE_STEPS = 30


class GoodDeal(Bounds):
    """Prices today, and hedges in units of the proxy. `error` estimates the grid's, for either price."""

    error: Scalar = None


def _on_tree(lattice: Lattice, method: str) -> bool:
    return method == "tree" or (
        method == "auto" and isinstance(lattice, BernoulliLattice) and lattice.steps <= _TREE_STEPS
    )


def _bounds(
    recursion: Recursion, target: Scalar, date: Any, spot: Scalar, hedge_spot: Scalar, grids: Any
) -> GoodDeal:
    values = recursion.next_values(grids[0], date, spot)
    prices, money = recursion.step(values)
    error = jnp.zeros(())
    if grids[0] is not None:
        branches, left = recursion.branches, recursion.lattice.steps - date

        def listed(values: Matrix) -> Any:
            return branches.discount * jnp.max(values @ recursion.measures.T, axis=-1)

        resolution = 2 * jnp.abs(listed(values) - listed(recursion.next_values(grids[1], date, spot)))
        choice = (left - 1) * jnp.abs(jnp.array(SIDES) * prices - listed(values))
        # Smoothing removes the bare lattice's ripple, whose height is the curvature across its branches.
        width = 4 / 3 * recursion.lattice.blur * grids[0].spacing
        ripple = jnp.abs(
            grids[0].at(date + 1, spot * (1 + width * jnp.array([-1.0, 0.0, 1.0])))
            @ jnp.array([1.0, -2.0, 1.0])
        )
        error = jax.lax.stop_gradient(jnp.max(resolution + choice + ripple / 2))
    return GoodDeal(
        recursion.status(target, *prices),
        *prices,
        *(money / hedge_spot),
        least_target=recursion.least_target,
        error=error,
    )


def _grids(recursion: Recursion, method: str) -> tuple[Grid | None, Grid | None]:
    return (
        (None, None)
        if _on_tree(recursion.lattice, method)
        else (recursion.grid(), jax.lax.stop_gradient(recursion.grid(coarse=True)))
    )


@solver(check_lattice, target=TARGET)
def good_deal(
    lattice: Lattice,
    option: Option | Claim,
    measure: ES,
    *,
    target: Scalar,
    per_step: bool = False,
    method: str = "auto",
    extrapolate: bool = False,
) -> GoodDeal:
    """The range of prices outside which the option, hedged with the proxy, beats a target RAROC.

    Args:
        lattice: a `BernoulliLattice` or a `GaussianLattice`.
        option: a call, a put, a spread, or a `Claim` with any payoff.
        measure: `ES(level)`.
        target: yearly: each step must earn target × √Δt. Infinity gives the no-arbitrage bounds.
        per_step: apply the target to every step as it is, as the thesis does.
        method: "tree" is exact for a `BernoulliLattice`, and "auto" uses it up to 30 steps. "grid" takes
            thousands, and is smooth in the spot.
        extrapolate: estimate the bounds under continuous trading, by cancelling the √Δt term against a
            lattice with a quarter of the steps. The error then counts a tenth of that correction.
    """

    def solve(lattice: Lattice) -> GoodDeal:
        recursion = Recursion.of(lattice, option, measure, target, per_step)
        return _bounds(recursion, target, 0, *lattice.spots(), _grids(recursion, method))

    fine = solve(lattice)
    if not extrapolate:
        return fine
    if per_step or lattice.steps < 16:
        raise ValueError("extrapolate needs a yearly target, and at least 16 steps")
    coarse = solve(dataclasses.replace(lattice, steps=lattice.steps // 4))
    weight = 1 / (math.sqrt(lattice.steps / (lattice.steps // 4)) - 1)
    moves = {
        name: weight * (getattr(fine, name) - getattr(coarse, name))
        for name in ("bid", "ask", "bid_hedge", "ask_hedge")
    }
    return GoodDeal(
        jnp.maximum(fine.status, coarse.status),
        **{name: getattr(fine, name) + move for name, move in moves.items()},
        least_target=jnp.maximum(fine.least_target, coarse.least_target),
        error=(1 + weight) * fine.error
        + weight * coarse.error
        + jnp.maximum(abs(moves["bid"]), abs(moves["ask"])) / 10,
    )


def _check_state(lattice: Lattice, step: Any, **rest: Any) -> None:
    check_lattice(lattice, **rest)
    Rule(lambda x: (x < lattice.steps) & (x % 1 == 0), f"a whole number from 0 to {lattice.steps - 1}").check(
        "step", step
    )


@solver(_check_state, target=TARGET, step=NONNEGATIVE, spot=POSITIVE, hedge_spot=POSITIVE)
def good_deal_at(
    lattice: Lattice,
    option: Option | Claim,
    measure: ES,
    *,
    target: Scalar,
    step: Any,
    spot: Scalar,
    hedge_spot: Scalar | None = None,
    per_step: bool = False,
    method: str = "auto",
) -> GoodDeal:
    """The bounds and hedges after `step` steps, with the two prices at `spot` and `hedge_spot`.

    Pass arrays for many dates and states: they share one pass over the grid. `hedge_spot` only turns money
    into units, and defaults to today's. A spot beyond nine standard deviations is off the grid, and NaN.
    """
    recursion = Recursion.of(lattice, option, measure, target, per_step)
    hedge_spot = lattice.spots()[1] if hedge_spot is None else hedge_spot
    date = jnp.where(step < lattice.steps, step, 0).astype(int)
    bounds = _bounds(recursion, target, date, spot, hedge_spot, _grids(recursion, method))
    return eqx.tree_at(
        lambda x: x.status, bounds, jnp.where(date == step, bounds.status, Status.INVALID_INPUT)
    )
