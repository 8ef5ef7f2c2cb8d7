"""Time-consistent good-deal bounds and their hedges (Chan, chapters 4 and 5)."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Integers, Matrix, Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, Rule
from jaxrisk.core.results import Status, estimate
from jaxrisk.core.solver import solver
from jaxrisk.good_deals.lattices import Lattice
from jaxrisk.good_deals.recursion import SIDES, Recursion, check_lattice, has_tree
from jaxrisk.good_deals.step import TARGET, PriceBounds
from jaxrisk.instruments.options import European
from jaxrisk.measures import Measure, usual_level
from jaxrisk.numerics.elementary import divide, within

_TREE_STEPS = 64
_TREE_STEPS_AT = 30  # each state has a tree of its own, where all would share one grid
_MOST_TILT = 2.0


class GoodDeal(PriceBounds):
    """`PriceBounds` on a lattice, as `good_deal`, `good_deal_at` and `static_good_deal` return them.

    Attributes:
        error: an estimated bound on the grid's error in either price; zero on the exact tree.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> print(f"{jr.good_deal(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5).ask_hedge:.4f}")
        0.4375
    """

    error: Scalar = estimate(default=None)

    @property
    def message(self) -> str:
        advice = "The bounds did not converge. Take more steps, a lower target, or a spot nearer today's."
        return super().message.replace(Status.NOT_CONVERGED.message, advice)


def _on_tree(lattice: Lattice, method: str, most_steps: int) -> bool:
    return method == "tree" or (method == "auto" and has_tree(lattice, most_steps))


class _Prices(NamedTuple):
    prices: Vector  # the bid and the ask
    money: Vector  # in their hedges
    error: Scalar
    least: Scalar  # what the lowest and the highest payoff are worth; no price lies outside
    most: Scalar


def _on_grid(recursion: Recursion, date: Any, spot: Scalar) -> _Prices:
    """The last step needs no grid. Before it, the error has three sources."""
    branches, left = recursion.branches, recursion.lattice.steps - date
    grid, coarse = recursion.grid(), jax.lax.stop_gradient(recursion.grid(coarse=True))
    payoff = jnp.asarray(recursion.option.payoff(spot * branches.growth), dtype=float)
    values = jnp.where(left == 1, jnp.stack([-payoff, payoff]), recursion.next_values(grid, date, spot))
    rough = recursion.next_values(coarse, date, spot)
    best, money = recursion.step(values)

    def listed(values: Matrix) -> Vector:
        return branches.discount * jnp.max(values @ recursion.measures.T, axis=-1)

    resolution = 2 * jnp.abs(listed(values) - listed(rough[:2]))
    smoothing = branches.discount * recursion.box.most(jnp.abs(rough[2]))
    choice = 2 * (left - 1) * jnp.abs(best - listed(values))
    error = jnp.where(left == 1, 0.0, jnp.max(resolution + smoothing + choice))
    # Smoothing without variance overshoots beside a kink or a jump, and a high target seeks that out.
    ends = jnp.minimum(grid.lowest, jnp.min(payoff)), jnp.maximum(grid.highest, jnp.max(payoff))
    least, most = (branches.discount**left * end for end in ends)
    signs = jnp.array(SIDES)
    prices = within(signs * best, least, most)
    return _Prices(
        prices, (signs * money.T).T, jax.lax.stop_gradient(jnp.nan_to_num(error, nan=jnp.inf)), least, most
    )


def _prices(recursion: Recursion, tree: bool, date: Any, spot: Scalar) -> _Prices:
    if not tree:
        return _on_grid(recursion, date, spot)
    final = recursion.final_values(date, spot)
    best, money = recursion.step(recursion.roll_back(final, date))
    discount, signs = recursion.branches.discount ** (recursion.lattice.steps - date), jnp.array(SIDES)
    least, most = discount * jnp.min(final), discount * jnp.max(final)
    return _Prices(within(signs * best, least, most), (signs * money.T).T, jnp.zeros(()), least, most)


def _bounds(recursion: Recursion, target: Scalar, found: _Prices, hedge_spot: Scalar) -> GoodDeal:
    status, hedges = recursion.status(target, *found.prices), found.money / hedge_spot
    return GoodDeal(status, *found.prices, *hedges, least_target=recursion.least_target, error=found.error)


@solver(functools.partial(check_lattice, dated=True), target=TARGET)
def good_deal(
    lattice: Lattice,
    claim: European,
    measure: Measure,
    *,
    target: Scalar,
    per_step: bool = False,
    method: str = "auto",
    extrapolate: bool = False,
) -> GoodDeal:
    """The range of prices outside which an option, hedged with a proxy, beats a target RAROC.

    Each step back from expiry is a `good_deal_step`, so the bounds are time-consistent.

    See Chan, sections 4.2 and 5.3.

    Args:
        lattice: a `BernoulliLattice`, `GaussianLattice`, `JointLattice` or `PiecewiseLattice`.
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES`, or any concave distortion.
        target: the yearly RAROC: each step must earn target × √Δt. Infinity gives the no-arbitrage bounds.
        per_step: apply the target to every step as it is, as the thesis does.
        method: "tree" is exact for a `BernoulliLattice`, and "auto" uses it up to 64 steps. "grid" takes
            thousands, and is smooth in the spot.
        extrapolate: estimate the bounds under continuous trading, by cancelling the √Δt term against a
            lattice with a quarter of the steps. The error then counts the terms that are left. The status is
            NOT_CONVERGED where the steps are too few for the target.

    Returns:
        The bid and the ask, their hedges, and an error.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> bounds = jr.good_deal(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5)
        >>> print(f"{bounds.bid:.5f} to {bounds.ask:.5f}")
        0.13333 to 0.20625
    """

    spot, hedge_spot = lattice.spots()
    if extrapolate and (per_step or lattice.steps < 16 or lattice.first() is not lattice):
        raise ValueError("extrapolate needs a yearly target, and at least 16 steps that are alike")
    # Extrapolation would magnify the tree's ripple.
    tree = _on_tree(lattice, method, 0 if extrapolate else _TREE_STEPS)

    def solve(steps: int) -> tuple[GoodDeal, _Prices]:
        recursion = Recursion.of(
            lattice if steps == lattice.steps else dataclasses.replace(lattice, steps=steps),
            claim,
            measure,
            target,
            per_step,
        )
        found = _prices(recursion, tree, 0, spot)
        return _bounds(recursion, target, found, hedge_spot), found

    fine, found = solve(lattice.steps)
    if not extrapolate:
        return fine
    coarse, rough = solve(lattice.steps // 4)
    weight = 1 / (math.sqrt(lattice.steps / (lattice.steps // 4)) - 1)
    move = weight * (found.prices - rough.prices)
    prices = within(found.prices + move, found.least, found.most)
    tilt = _tilt(lattice, claim.expiry, measure, target)
    error = (
        (1 + weight) * fine.error
        + weight * coarse.error
        + _remainder(found.prices, move, tilt, lattice.steps)
    )
    status = jnp.maximum(fine.status, coarse.status)
    return GoodDeal(
        jnp.where((status == Status.OK) & (tilt > _MOST_TILT), Status.NOT_CONVERGED, status),
        *jnp.where(prices[0] > prices[1], jnp.mean(prices), prices),
        *(found.money + weight * (found.money - rough.money)) / hedge_spot,
        least_target=jnp.maximum(fine.least_target, coarse.least_target),
        error=jax.lax.stop_gradient(error),
    )


def _tilt(lattice: Lattice, expiry: Scalar, measure: Measure, target: Scalar) -> Scalar:
    """The share of a step's variance that the extremal measure can add. Extrapolation is a series in it."""
    interval = expiry / lattice.steps
    tail = jnp.maximum(1 - usual_level(measure), jnp.min(lattice.branches(interval).probabilities))
    return target * jnp.sqrt(interval) * (1 - 2 * jnp.log(tail))


def _remainder(prices: Vector, move: Vector, tilt: Scalar, steps: int) -> Scalar:
    """The terms that extrapolation leaves. Their weights are set to cover limits known in closed form."""
    size, shift = jnp.max(jnp.abs(prices)), jnp.max(jnp.abs(move))
    second_order = shift * (0.1 + tilt + 4 * divide(shift, size))
    return second_order + (0.01 + tilt**2 / 4) * (prices[1] - prices[0]) + 0.05 * size / steps


def _check_state(lattice: Lattice, step: Integers, **rest: Any) -> None:
    check_lattice(lattice, **rest)
    Rule(lambda x: (x < lattice.steps) & (x % 1 == 0), f"a whole number from 0 to {lattice.steps - 1}").check(
        "step", step
    )


@solver(_check_state, target=TARGET, step=NONNEGATIVE, spot=POSITIVE, hedge_spot=POSITIVE)
def good_deal_at(
    lattice: Lattice,
    claim: European,
    measure: Measure,
    *,
    target: Scalar,
    step: Integers,
    spot: Scalar,
    hedge_spot: Scalar | None = None,
    per_step: bool = False,
    method: str = "auto",
) -> GoodDeal:
    """The bounds and hedges of `good_deal` at a later date and state (Chan, section 5.3).

    Pass arrays for many dates and states: they share one pass over the grid.

    Args:
        lattice: a `BernoulliLattice`, `GaussianLattice` or `JointLattice`.
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES`, or any concave distortion.
        target: the yearly RAROC: each step must earn target × √Δt. Infinity gives the no-arbitrage bounds.
        step: how many steps have been taken.
        spot: the underlying's price then. Beyond nine standard deviations it is off the grid, and gives NaN.
        hedge_spot: the proxy's price then, which only turns money into units. By default, today's.
        per_step: apply the target to every step as it is, as the thesis does.
        method: as in `good_deal`, but "auto" uses the tree only up to 30 steps.

    Returns:
        The bid and the ask then, their hedges, and an error.

    Example:
        >>> lattice, call = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0), jr.Call(1.2, 1)
        >>> print(f"{jr.good_deal_at(lattice, call, jr.ES(0.99), target=0.5, step=0, spot=1.1).ask:.4f}")
        0.2794
    """
    recursion = Recursion.of(lattice, claim, measure, target, per_step)
    if hedge_spot is not None and jnp.ndim(lattice.spots()[1]):
        raise ValueError("hedge_spot is one price; with several proxies, rescale the hedges by today's")
    hedge_spot = lattice.spots()[1] if hedge_spot is None else hedge_spot
    tree = _on_tree(lattice, method, _TREE_STEPS_AT)
    date = jnp.where(step < lattice.steps, step, 0).astype(int)
    bounds = _bounds(recursion, target, _prices(recursion, tree, date, spot), hedge_spot)
    return eqx.tree_at(
        lambda x: x.status, bounds, jnp.where(date == step, bounds.status, Status.INVALID_INPUT)
    )
