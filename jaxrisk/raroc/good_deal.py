"""Time-consistent good-deal bounds, their hedges and their Greeks (Chan, chapters 4 and 5)."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, is_traced
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, Rule, one_of
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.measures import ES
from jaxrisk.numerics.roots import with_slope
from jaxrisk.options import Claim, Option
from jaxrisk.raroc import tree
from jaxrisk.raroc.grid import Grid, solve_grid
from jaxrisk.raroc.lattices import BernoulliLattice, Branches, Lattice
from jaxrisk.raroc.step import (
    TARGET,
    Bounds,
    Box,
    check_shortfall,
    extremal,
    highest_mean,
    least_target,
    workable,
)

_TREE_STEPS = 30
_WIDTH = 9  # of the grid each way, in standard deviations at expiry


class GoodDeal(Bounds):
    """Prices today, and hedges in units of the proxy. `error` estimates the grid's, for either price."""

    error: Scalar = None


class Recursion(NamedTuple):
    """A lattice's step, and the pricing measures that a target allows on it."""

    lattice: Lattice
    option: Option | Claim
    branches: Branches
    box: Box
    measures: Matrix
    least_target: Scalar
    per_step: bool

    @classmethod
    def of(
        cls, lattice: Lattice, option: Option | Claim, measure: ES, target: Scalar, per_step: bool
    ) -> "Recursion":
        """A yearly target R is R √Δt a step; a fixed one a step makes prices diverge as the steps shrink."""
        interval = option.expiry / lattice.steps
        scale = 1.0 if per_step else jnp.sqrt(interval)
        branches = lattice.branches(interval)
        endless = jnp.isinf(target)
        step_target = jnp.where(endless, jnp.inf, jnp.where(endless, 0.0, target) * scale)
        box = Box.of(branches.probabilities, branches.excess, 1 - measure.level, step_target)
        least = least_target(branches.probabilities, branches.excess, measure) / jax.lax.stop_gradient(scale)
        return cls(lattice, option, branches, box, lattice.measures(branches, box), least, per_step)

    def status(self, target: Scalar, *prices: Scalar) -> Any:
        """How the solve ended."""
        _, growth, excess, _ = self.branches
        arbitrage = (jnp.min(excess) > 0) | (jnp.max(excess) < 0)
        status = jnp.where(
            arbitrage, Status.MARKET_IS_GOOD_DEAL, workable(target, self.least_target, *prices)
        )
        return jnp.where(jnp.min(growth) > 0, status, Status.INVALID_INPUT)

    def grid(self, coarse: bool = False) -> Grid:
        """Values at every date. The coarse grid is narrower, with fewer cells and more smoothing."""
        lattice, option = self.lattice, self.option
        moves = _WIDTH * math.sqrt(lattice.steps) / lattice.reach * (0.8 if coarse else 1)
        return solve_grid(
            option.payoff,
            option.legs().strikes[0] if isinstance(option, Option) else 1.0,
            lattice.spots()[0],
            self.branches,
            self.measures,
            steps=lattice.steps,
            cells=lattice.cells * 3 // 4 if coarse else lattice.cells,
            blur=lattice.blur,
            moves=max(moves, lattice.steps) if self.per_step else moves,
        )

    def next_values(self, grid: Grid | None, date: Any, spot: Scalar) -> Matrix:
        """Minus the bid and the ask, on each branch out of a state: from the grid, or else the exact tree."""
        if grid is not None:
            return grid.at(date + 1, spot * self.branches.growth)
        steps, weights = self.lattice.steps, self.branches.discount * self.measures
        final = jnp.asarray(
            self.option.payoff(tree.prices(spot, self.branches.growth, steps, steps - date)), dtype=float
        )
        return tree.roll_back(
            jnp.stack([-final, final]), lambda values: highest_mean(weights, values), steps, steps - date
        )

    def step(self, values: Matrix) -> tuple[Any, Any]:
        """The bid and the ask one step earlier, and the money in their hedges."""
        prices, money, _ = jax.vmap(extremal, (0, None))(values, self.box)
        signs = jnp.array([-1.0, 1.0])
        return signs * self.branches.discount * prices, signs * money


def check_lattice(
    lattice: Lattice, option: Option | Claim, measure: ES, method: str = "auto", **_: Any
) -> None:
    """Raise unless the lattice can price the option by the method."""
    check_shortfall(measure)
    one_of("method", method, ("auto", "tree", "grid"))
    bernoulli = isinstance(lattice, BernoulliLattice)
    if method == "tree" and not (bernoulli and lattice.steps <= tree.MOST_STEPS):
        raise ValueError(f"the exact tree is for a BernoulliLattice of at most {tree.MOST_STEPS} steps")
    if isinstance(lattice, BernoulliLattice) and not is_traced(
        lattice.drift, lattice.loadings, option.expiry
    ):
        interval = option.expiry / lattice.steps
        worst = np.min(
            1 + lattice.drift * interval - np.sqrt(interval) * np.abs(lattice.loadings).sum(axis=-1)
        )
        if worst <= 0:
            raise ValueError(
                f"with {lattice.steps} steps, one multiplies the price by {worst:.3g}; take more steps"
            )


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
        choice = (left - 1) * jnp.abs(jnp.array([-1.0, 1.0]) * prices - listed(values))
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


class Greeks(Result):
    """One price, and its derivatives in the spot, the vol, the correlation, the level and the target."""

    price: Scalar
    delta: Scalar
    gamma: Scalar
    vega: Scalar
    corr: Scalar  # NaN at a correlation of ±1, where the slope is unbounded
    level: Scalar
    target: Scalar


def _check_greeks(side: str, **rest: Any) -> None:
    one_of("side", side, ("bid", "ask"))
    check_lattice(**rest)


@solver(_check_greeks, target=NONNEGATIVE)
def good_deal_greeks(
    lattice: Lattice,
    option: Option | Claim,
    measure: ES,
    *,
    target: Scalar,
    side: str = "ask",
    per_step: bool = False,
) -> Greeks:
    """The Greeks of the bid or the ask, by autodiff, always on the smooth grid."""
    spot, column = lattice.spots()[0], ("bid", "ask").index(side)

    def price(bumps: Any) -> tuple[Scalar, Any]:
        shifted = eqx.tree_at(lambda x: x.level, measure, measure.level + bumps[2])
        recursion = Recursion.of(
            lattice.bumped(bumps[0], bumps[1]), option, shifted, target + bumps[3], per_step
        )
        grid = recursion.grid().smoothed(2 / 3 * lattice.blur)

        def today(spot: Scalar) -> Scalar:
            return recursion.step(recursion.next_values(grid, 0, spot))[0][column]

        (value, delta), (_, gamma) = with_slope(lambda spot: with_slope(today, spot), spot)
        growth, excess = (x - recursion.branches.probabilities @ x for x in recursion.branches[1:3])
        moments = [recursion.branches.probabilities @ x for x in (growth * excess, growth**2, excess**2)]
        locked = moments[0] ** 2 > (1 - 1e-6) * moments[1] * moments[2]
        return value, (recursion.status(target, value), delta, gamma, locked)

    (value, (status, delta, gamma, locked)), slopes = jax.value_and_grad(price, has_aux=True)(jnp.zeros(4))
    return Greeks(status, value, delta, gamma, slopes[0], jnp.where(locked, jnp.nan, slopes[1]), *slopes[2:])
