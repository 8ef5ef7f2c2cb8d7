"""The Greeks of good-deal bounds."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.checks import NONNEGATIVE, one_of
from jaxrisk.core.results import Result
from jaxrisk.core.solver import solver
from jaxrisk.good_deals.lattices import Lattice
from jaxrisk.good_deals.recursion import SIDES, Recursion, check_lattice
from jaxrisk.good_deals.step import check_shortfall, extremal
from jaxrisk.instruments.options import European
from jaxrisk.measures import ES
from jaxrisk.numerics.elementary import within
from jaxrisk.numerics.roots import with_slope


class GoodDealGreeks(Result):
    """What `good_deal_greeks` returns: one price, and its derivatives per unit of each input.

    Attributes:
        price: the bid or the ask.
        delta: in the spot.
        gamma: delta's, in the spot.
        vega: in the underlying's volatility.
        corr: in the correlation; NaN at ±1, where the slope is unbounded.
        level: in the measure's level.
        target: in the target.

    Example:
        >>> lattice, call = jr.BernoulliLattice(100, 0.05, [0.2, 0.1], 0.05, [0.2, 0], 0, 8), jr.Call(100, 1)
        >>> bool(jr.good_deal_greeks(lattice, call, jr.ES(0.95), target=0.5).target > 0)
        True
    """

    price: Scalar
    delta: Scalar
    gamma: Scalar
    vega: Scalar
    corr: Scalar
    level: Scalar
    target: Scalar


def _check_greeks(side: str, **rest: Any) -> None:
    one_of("side", side, ("bid", "ask"))
    check_shortfall(**rest)
    check_lattice(**rest)


@solver(_check_greeks, target=NONNEGATIVE)
def good_deal_greeks(
    lattice: Lattice,
    claim: European,
    measure: ES,
    *,
    target: Scalar,
    side: str = "ask",
    per_step: bool = False,
) -> GoodDealGreeks:
    """The Greeks of a good-deal bid or ask, by autodiff, always on the smooth grid (Chan, section 5.9).

    Args:
        lattice: a `BernoulliLattice` or a `GaussianLattice`.
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES(level)`.
        target: the yearly RAROC: each step must earn target × √Δt.
        side: "bid" or "ask".
        per_step: apply the target to every step as it is, as the thesis does.

    Returns:
        The price and its derivatives.

    Example:
        >>> lattice, call = jr.BernoulliLattice(100, 0.05, [0.2, 0.1], 0.05, [0.2, 0], 0, 8), jr.Call(100, 1)
        >>> print(f"{jr.good_deal_greeks(lattice, call, jr.ES(0.95), target=0.5).delta:.2f}")
        0.65
    """
    spot, sign = lattice.spots()[0], SIDES[side == "ask"]

    def price(bumps: Any) -> tuple[Scalar, Any]:
        shifted = eqx.tree_at(lambda x: x.level, measure, measure.level + bumps[2])
        recursion = Recursion.of(
            lattice.bumped(bumps[0], bumps[1]), claim, shifted, target + bumps[3], per_step
        )
        grid = recursion.grid(signs=(sign,)).smoothed(2 / 3 * lattice.blur)

        def today(spot: Scalar) -> Scalar:
            return (
                sign * recursion.branches.discount * probabilities @ recursion.next_values(grid, 0, spot)[0]
            )

        # The best measure stays the best under a small move of the spot.
        probabilities = extremal(recursion.next_values(grid, 0, spot)[0], recursion.box)[2]
        (value, delta), (_, gamma) = with_slope(lambda spot: with_slope(today, spot), spot)
        growth, excess = (x - recursion.branches.probabilities @ x for x in recursion.branches[1:3])
        moments = [recursion.branches.probabilities @ x for x in (growth * excess, growth**2, excess**2)]
        locked = moments[0] ** 2 > (1 - 1e-6) * moments[1] * moments[2]
        bounded = within(
            value, *(recursion.branches.discount**lattice.steps * x for x in (grid.lowest, grid.highest))
        )
        return value, (recursion.status(target, value), bounded, delta, gamma, locked)

    (_, (status, value, delta, gamma, locked)), slopes = jax.value_and_grad(price, has_aux=True)(jnp.zeros(4))
    return GoodDealGreeks(
        status, value, delta, gamma, slopes[0], jnp.where(locked, jnp.nan, slopes[1]), *slopes[2:]
    )
