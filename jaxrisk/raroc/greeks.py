"""The Greeks of good-deal bounds."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.checks import NONNEGATIVE, one_of
from jaxrisk.core.results import Result
from jaxrisk.core.solver import solver
from jaxrisk.measures import ES
from jaxrisk.numerics.elementary import within
from jaxrisk.numerics.roots import with_slope
from jaxrisk.options import Claim, Option
from jaxrisk.raroc.lattices import Lattice
from jaxrisk.raroc.recursion import SIDES, Recursion, check_lattice
from jaxrisk.raroc.step import extremal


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
    spot, sign = lattice.spots()[0], SIDES[side == "ask"]

    def price(bumps: Any) -> tuple[Scalar, Any]:
        shifted = eqx.tree_at(lambda x: x.level, measure, measure.level + bumps[2])
        recursion = Recursion.of(
            lattice.bumped(bumps[0], bumps[1]), option, shifted, target + bumps[3], per_step
        )
        grid = recursion.grid(signs=(sign,)).smoothed(2 / 3 * lattice.blur)

        def today(spot: Scalar) -> Scalar:
            return sign * recursion.branches.discount * chances @ recursion.next_values(grid, 0, spot)[0]

        # The best measure stays the best under a small move of the spot.
        chances = extremal(recursion.next_values(grid, 0, spot)[0], recursion.box)[2]
        (value, delta), (_, gamma) = with_slope(lambda spot: with_slope(today, spot), spot)
        growth, excess = (x - recursion.branches.probabilities @ x for x in recursion.branches[1:3])
        moments = [recursion.branches.probabilities @ x for x in (growth * excess, growth**2, excess**2)]
        locked = moments[0] ** 2 > (1 - 1e-6) * moments[1] * moments[2]
        bounded = within(
            value, *(recursion.branches.discount**lattice.steps * x for x in (grid.lowest, grid.highest))
        )
        return value, (recursion.status(target, value), bounded, delta, gamma, locked)

    (_, (status, value, delta, gamma, locked)), slopes = jax.value_and_grad(price, has_aux=True)(jnp.zeros(4))
    return Greeks(status, value, delta, gamma, slopes[0], jnp.where(locked, jnp.nan, slopes[1]), *slopes[2:])
