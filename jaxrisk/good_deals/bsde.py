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
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.good_deals import tree
from jaxrisk.good_deals.lattices import COINS, BernoulliLattice
from jaxrisk.good_deals.recursion import Recursion, check_lattice
from jaxrisk.good_deals.step import TARGET, highest_mean
from jaxrisk.instruments.options import European
from jaxrisk.measures import Measure

_SHOCKS = np.column_stack([COINS, COINS.prod(axis=1)])


def _check(**arguments: Any) -> None:
    check_lattice(method="tree", **arguments)


@solver(_check, z=FINITE.each(), target=TARGET)
def good_deal_driver(
    lattice: BernoulliLattice,
    claim: European,
    measure: Measure,
    z: Vector,
    *,
    target: Scalar,
    per_step: bool = False,
) -> Scalar:
    """The driver of `good_deal_bsde`: the most that z · ΔR can be expected to earn in a year.

    See Chan, section 5.7.

    Args:
        lattice: a `BernoulliLattice`.
        claim: its expiry sets Δt.
        measure: `ES`, or any concave distortion.
        z: three loadings.
        target: the yearly RAROC: each step must earn target × √Δt. Infinity gives the no-arbitrage bounds.
        per_step: apply the target to every step as it is, as the thesis does.

    Returns:
        The driver, or NaN where the market is a good deal.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> print(f"{jr.good_deal_driver(lattice, jr.Call(1.2, 1), jr.ES(0.99), [1, 0, 0], target=0.5):.4f}")
        0.2222
    """
    recursion = Recursion.of(lattice, claim, measure, target, per_step)
    gains = jnp.max(z @ (recursion.measures @ _SHOCKS).T) * jnp.sqrt(lattice.steps / claim.expiry)
    return jnp.where(recursion.status(target, 0.0) == Status.OK, gains, jnp.nan)


class BackwardSolution(Result):
    """What `good_deal_bsde` returns: arrays over [date, state], with NaN where a state is not yet reached.

    Attributes:
        spot: the underlying's price.
        y: the ask. Today's is `y[0, 0]`.
        z: its loadings on the three increments, on a last axis.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> jr.good_deal_bsde(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5).z.shape
        (1, 4, 3)
    """

    spot: Matrix
    y: Matrix
    z: Any


@solver(_check, target=TARGET)
def good_deal_bsde(
    lattice: BernoulliLattice,
    claim: European,
    measure: Measure,
    *,
    target: Scalar,
    per_step: bool = False,
) -> BackwardSolution:
    """The ask as the solution of a backward stochastic difference equation, on the exact tree.

        Y[t+1] = Y[t] / discount - driver(Z[t]) Δt + Z[t] · ΔR

    See Chan, sections 5.6 to 5.8.

    Args:
        lattice: a `BernoulliLattice`, whose two coins give ΔR = √Δt (ε₁, ε₂, ε₁ε₂).
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES`, or any concave distortion.
        target: the yearly RAROC: each step must earn target × √Δt. Infinity gives the no-arbitrage bounds.
        per_step: apply the target to every step as it is, as the thesis does.

    Returns:
        Y and Z at the dates before expiry.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> print(f"{jr.good_deal_bsde(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5).y[0, 0]:.5f}")
        0.20625
    """
    recursion = Recursion.of(lattice, claim, measure, target, per_step)
    steps, interval, branches = lattice.steps, claim.expiry / lattice.steps, recursion.branches

    final, depth = tree.prices(lattice.spot, branches.growth, steps, steps), tree.states(steps)[0].sum(axis=1)

    def back(state: tuple[Vector, Matrix, Any], date: Any) -> tuple[tuple[Vector, Matrix, Any], None]:
        later, ys, zs = state
        outcomes, unreached = tree.children(later, steps), jnp.where(depth[: later.size] > date, jnp.nan, 0.0)
        y = highest_mean(branches.discount * recursion.measures, outcomes)
        z = sum(outcome[:, None] * shocks for outcome, shocks in zip(outcomes, _SHOCKS / 4)) * interval**-0.5
        ys = jax.lax.dynamic_update_index_in_dim(ys, y + unreached, date, 0)
        return (y, ys, jax.lax.dynamic_update_index_in_dim(zs, z + unreached[:, None], date, 0)), None

    dates, values = np.arange(steps), jnp.asarray(claim.payoff(final), dtype=float)
    y, z = jnp.full((steps, depth.size), jnp.nan), jnp.full((steps, depth.size, 3), jnp.nan)
    # As in `tree.roll_back`, each stage works on only the states that are still needed.
    for stage in np.array_split(dates[::-1], min(1 + steps // 8, 5)):
        (values, y, z), _ = jax.lax.scan(back, (values[: np.sum(depth <= stage[0] + 1)], y, z), stage)
    spots = jnp.where(jnp.isnan(y), jnp.nan, final * branches.growth[3] ** (dates[:, None] - steps))
    return BackwardSolution(recursion.status(target, values[0]), spots, y, z)
