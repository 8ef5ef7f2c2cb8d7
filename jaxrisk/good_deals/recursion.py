"""The backward recursion that every good-deal solver runs, on the tree or on the grid."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.checks import one_of
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Status
from jaxrisk.good_deals import tree
from jaxrisk.good_deals.grid import Grid, solve_grid
from jaxrisk.good_deals.lattices import BernoulliLattice, Branches, Lattice
from jaxrisk.good_deals.step import Box, check_shortfall, extremal, highest_mean, least_target, workable
from jaxrisk.instruments.options import Claim, Option
from jaxrisk.measures import ES

SIDES = -1.0, 1.0  # the signs of the payoff for the bid and for the ask
_WIDTH = 9  # of the grid each way, in standard deviations at expiry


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

    def grid(self, coarse: bool = False, signs: tuple[float, ...] = SIDES) -> Grid:
        """Values at every date. The coarse grid, narrower and with fewer cells, is for the error."""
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
            signs=signs,
            doubted_blur=lattice.blur * 3 / 4 if coarse else None,  # the fine grid's, in these cells
        )

    def next_values(self, grid: Grid, date: Any, spot: Scalar) -> Matrix:
        """The grid's rows, on each branch out of a state."""
        return grid.at(date + 1, spot * self.branches.growth)

    def final_values(self, date: Any, spot: Scalar) -> Vector:
        """The payoff in each state of the exact tree that grows from this one."""
        steps = self.lattice.steps
        prices = tree.prices(spot, self.branches.growth, steps, steps - date)
        return jnp.asarray(self.option.payoff(prices), dtype=float)

    def roll_back(self, final: Vector, date: Any) -> Matrix:
        """From those, minus the bid and the ask on each branch out of the state."""
        steps, weights = self.lattice.steps, self.branches.discount * self.measures
        return tree.roll_back(
            jnp.stack([-final, final]), lambda values: highest_mean(weights, values), steps, steps - date
        )

    def step(self, values: Matrix) -> tuple[Vector, Vector]:
        """Each row's ask one step earlier, and the money in its hedge."""
        prices, money, _ = jax.vmap(extremal, (0, None))(values, self.box)
        return self.branches.discount * prices, money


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
