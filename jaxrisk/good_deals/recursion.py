"""The backward recursion that every good-deal solver runs, on the tree or on the grid."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.checks import one_of
from jaxrisk.core.derivatives import without_derivatives
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Status
from jaxrisk.good_deals import tree
from jaxrisk.good_deals.grid import Grid, Periods, solve_grid
from jaxrisk.good_deals.lattices import BernoulliLattice, Branches, Lattice
from jaxrisk.good_deals.paths import MOST_PATHS, along_paths
from jaxrisk.good_deals.polytope import Polytope
from jaxrisk.good_deals.step import allowed, check_concave, has_arbitrage, highest_mean, workable
from jaxrisk.instruments.options import European
from jaxrisk.measures import ES, Measure

SIDES = -1.0, 1.0  # the signs of the payoff for the bid and for the ask
_WIDTH = 9  # of the grid each way, in standard deviations at expiry


class Recursion(NamedTuple):
    """A lattice's step, and the pricing measures that a target allows on it."""

    lattice: Lattice
    option: European
    branches: Branches
    box: Any  # a `Box`, or a `Polytope`
    measures: Matrix
    least_target: Scalar
    per_step: bool
    periods: Periods | None = None  # where the steps differ

    @classmethod
    def of(
        cls, lattice: Lattice, option: European, measure: Measure, target: Scalar, per_step: bool
    ) -> "Recursion":
        """A yearly target R is R √Δt a step; a fixed one a step makes prices diverge as the steps shrink."""
        interval = option.expiry / lattice.steps
        scale = 1.0 if per_step else jnp.sqrt(interval)
        branches = lattice.branches(interval)
        endless = jnp.isinf(target)
        step_target = jnp.where(endless, jnp.inf, jnp.where(endless, 0.0, target) * scale)

        def allowing(branches: Branches) -> tuple[Any, Matrix, Scalar]:
            box, least = allowed(branches.probabilities, branches.excess, measure, step_target)
            return box, lattice.measures(branches, box), least / jax.lax.stop_gradient(scale)

        if (stacked := lattice.stacked(interval)) is None:
            return cls(lattice, option, branches, *allowing(branches), per_step)
        boxes, measures, least = jax.lax.map(allowing, stacked[0])
        box = jax.tree.map(lambda x: x[0], boxes)
        return cls(
            lattice, option, branches, box, measures[0], jnp.max(least), per_step, Periods(*stacked, measures)
        )

    def status(self, target: Scalar, *prices: Scalar) -> Any:
        """How the solve ended."""
        _, growth, excess, _ = self.branches if self.periods is None else self.periods.branches
        arbitrage = (
            has_arbitrage(excess) if self.periods is None else jnp.any(jax.vmap(has_arbitrage)(excess))
        )
        status = jnp.where(
            arbitrage, Status.MARKET_IS_GOOD_DEAL, workable(target, self.least_target, *prices)
        )
        return jnp.where(jnp.min(growth) > 0, status, Status.INVALID_INPUT)

    def grid(self, coarse: bool = False, signs: tuple[float, ...] = SIDES) -> Grid:
        """Values at every date. The coarse grid, narrower and with fewer cells, is for the error."""
        lattice = self.lattice
        moves = _WIDTH * math.sqrt(lattice.steps) / lattice.first().reach * (0.8 if coarse else 1)
        return solve_grid(
            self.option,
            lattice.spots()[0],
            self.periods or Periods(*jax.tree.map(lambda x: x[None], (self.branches, None, self.measures))),
            steps=lattice.steps,
            cells=lattice.first().cells * 3 // 4 if coarse else lattice.first().cells,
            blur=lattice.first().blur,
            moves=max(moves, lattice.steps) if self.per_step else moves,
            signs=signs,
            doubted_blur=lattice.first().blur * 3 / 4 if coarse else None,  # the fine grid's, in these cells
        )

    def next_values(self, grid: Grid, date: Any, spot: Scalar) -> Matrix:
        """The grid's rows, on each branch out of a state."""
        return grid.at(date + 1, spot * self.branches.growth)

    def final_values(self, date: Any, spot: Scalar) -> Vector:
        """The payoff in each state of the exact tree that grows from this one."""
        steps = self.lattice.steps
        if self.periods is None:
            prices = tree.prices(spot, self.branches.growth, steps, steps - date)
        else:  # such moves do not commute, so each path has a state of its own
            prices = along_paths(spot, list(self.periods.branches.growth[self.periods.of_step]), jnp.multiply)
        return jnp.asarray(self.option.payoff(prices), dtype=float)

    def roll_back(self, final: Vector, date: Any) -> Matrix:
        """Roll final values back to minus the bid, and the ask, on each branch out of the state."""
        if self.periods is not None:
            values = jnp.stack([-final, final])
            for measures in self.periods.measures[self.periods.of_step[:0:-1]]:
                values = self.branches.discount * jnp.max(values.reshape(2, -1, 4) @ measures.T, axis=-1)
            return values
        steps, weights = self.lattice.steps, self.branches.discount * self.measures
        return tree.roll_back(
            jnp.stack([-final, final]), lambda values: highest_mean(weights, values), steps, steps - date
        )

    def step(self, values: Matrix) -> tuple[Vector, Vector]:
        """Each row's ask one step earlier, and the money in its hedge."""
        prices, money, _ = jax.vmap(self.box.extremal)(values)
        if isinstance(self.box, Polytope) and not isinstance(self.box.measure, ES) and values.shape[-1] > 4:
            # The hedge then moves mostly in small leaps, each time that two branches change places.
            money = without_derivatives(money, money)
        return self.branches.discount * prices, money


def has_tree(lattice: Lattice, most_steps: int) -> bool:
    """Whether the exact tree is small enough."""
    small = lattice.first() is lattice or 4**lattice.steps <= MOST_PATHS
    return isinstance(lattice.first(), BernoulliLattice) and lattice.steps <= most_steps and small


def check_lattice(
    lattice: Lattice,
    claim: European,
    measure: Measure,
    method: str = "auto",
    dated: bool = False,
    **_: Any,
) -> None:
    """Raise unless the lattice can price the option by the method."""
    check_concave(measure)
    if lattice.first() is not lattice and not dated:
        raise ValueError(
            "only good_deal takes a PiecewiseLattice; for a later date, give it the periods that are left"
        )
    one_of("method", method, ("auto", "tree", "grid"))
    if method == "tree" and not has_tree(lattice, tree.MOST_STEPS):
        raise ValueError(
            f"the exact tree is for a BernoulliLattice of at most {tree.MOST_STEPS} steps, or 9 if "
            "they differ"
        )
    for period in getattr(lattice, "periods", [lattice]):
        if isinstance(period, BernoulliLattice) and not is_traced(
            period.drift, period.loadings, claim.expiry
        ):
            interval = claim.expiry / lattice.steps
            fall = np.sqrt(interval) * np.abs(period.loadings).sum(axis=-1) - period.drift * interval
            if (worst := 1 - np.max(fall)) <= 0:
                raise ValueError(
                    f"with {lattice.steps} steps, one multiplies the price by {worst:.3g}; take more steps"
                )
