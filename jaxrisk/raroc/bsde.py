"""The ask as the solution of a backward stochastic difference equation (Chan, sections 5.6 to 5.8).

With the martingale increments ΔR = √Δt (ε₁, ε₂, ε₁ε₂) of the two coins and a step's discount factor D,

    Y[t+1] = Y[t] / D - driver(Z[t]) Δt + Z[t] · ΔR.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.checks import FINITE
from jaxrisk.core.results import Result
from jaxrisk.core.solver import solver
from jaxrisk.measures import ES
from jaxrisk.options import Claim, Option
from jaxrisk.raroc import tree
from jaxrisk.raroc.lattices import COINS, BernoulliLattice
from jaxrisk.raroc.recursion import Recursion, check_lattice
from jaxrisk.raroc.step import TARGET

_SHOCKS = np.column_stack([COINS, COINS.prod(axis=1)])


def _check(**arguments: Any) -> None:
    check_lattice(method="tree", **arguments)


def _driver(recursion: Recursion, z: Matrix) -> Vector:
    """The most that z · ΔR can be expected to earn in a year, over the measures allowed."""
    interval = recursion.option.expiry / recursion.lattice.steps
    return jnp.max(z @ (recursion.measures @ _SHOCKS).T, axis=-1) / jnp.sqrt(interval)


@solver(_check, z=FINITE.each(), target=TARGET)
def good_deal_driver(
    lattice: BernoulliLattice,
    option: Option | Claim,
    measure: ES,
    z: Vector,
    *,
    target: Scalar,
    per_step: bool = False,
) -> Scalar:
    """The driver at z, which has three entries; NaN where the market is a good deal. The option sets Δt."""
    recursion = Recursion.of(lattice, option, measure, target, per_step)
    return jnp.where(recursion.status(target, 0.0) == 0, _driver(recursion, z), jnp.nan)


class BackwardSolution(Result):
    """Arrays over [date, state], NaN where a state is not yet reached. The ask today is `y[0, 0]`."""

    spot: Matrix
    y: Matrix
    z: Any  # [date, state, 3]


@solver(_check, target=TARGET)
def good_deal_bsde(
    lattice: BernoulliLattice, option: Option | Claim, measure: ES, *, target: Scalar, per_step: bool = False
) -> BackwardSolution:
    """Solve for Y and Z on the exact tree, at the dates before expiry."""
    recursion = Recursion.of(lattice, option, measure, target, per_step)
    steps, interval, branches = lattice.steps, option.expiry / lattice.steps, recursion.branches

    def back(later: Vector, _: None) -> tuple[Vector, tuple[Vector, Matrix]]:
        outcomes = jnp.stack(tree.children(later, steps), axis=-1)
        z = outcomes @ _SHOCKS / (4 * jnp.sqrt(interval))
        y = branches.discount * (jnp.mean(outcomes, axis=-1) + _driver(recursion, z) * interval)
        return y, (y, z)

    spots = jax.vmap(lambda date: tree.prices(lattice.spot, branches.growth, steps, date))(
        jnp.arange(steps + 1)
    )
    _, (y, z) = jax.lax.scan(
        back, jnp.asarray(option.payoff(spots[-1]), dtype=float), length=steps, reverse=True
    )
    unreached = jnp.where(tree.states(steps)[0].sum(axis=1) > np.arange(steps)[:, None], jnp.nan, 0.0)
    return BackwardSolution(
        recursion.status(target, y[0, 0]), spots[:-1] + unreached, y + unreached, z + unreached[..., None]
    )
