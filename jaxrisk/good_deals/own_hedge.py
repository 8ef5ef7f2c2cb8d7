"""The time-consistent risk of a hedge that is given (Chan, section 5.8)."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, Model, one_of
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.internals import checkpoint, function_identity
from jaxrisk.core.solver import solver
from jaxrisk.good_deals import tree
from jaxrisk.good_deals.lattices import BernoulliLattice
from jaxrisk.good_deals.recursion import check_lattice
from jaxrisk.instruments.options import European
from jaxrisk.measures import Measure, bends_down
from jaxrisk.raroc.static import SIGNS

Strategy = Callable[[Scalar, Vector, Vector], Vector]


class _Strategy(Model):
    units: Strategy = eqx.field(static=True)
    identity: str | None = eqx.field(static=True)


def good_deal_risk(
    lattice: BernoulliLattice,
    claim: European,
    measure: Measure,
    hedge: Strategy,
    *,
    target: Scalar,
    side: str = "seller",
    per_step: bool = False,
) -> Scalar:
    """The price at which an option, under your own hedge, earns the target at every step (Chan, section 5.8).

    For a seller it is the dynamic risk of the payoff less the hedge's gains. No hedge makes it less than the
    ask of `good_deal`, and that one's own hedge makes it equal.

    Args:
        lattice: a `BernoulliLattice` of at most 100 steps.
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES`, or any concave distortion.
        hedge: a function in `jax.numpy` of the time in years, the asset's price and the proxy's, which gives
            the units of the proxy to hold until the next date. Long is positive.
        target: the yearly RAROC: each step must earn target × √Δt.
        side: "seller" or "buyer".
        per_step: apply the target to every step as it is, as the thesis does.

    Returns:
        Today's price.

    Example:
        >>> lattice, call = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0), jr.Call(1.2, 1)
        >>> print(f"{jr.good_deal_risk(lattice, call, jr.ES(0.99), lambda *_: 0.4375, target=0.5):.5f}")
        0.20625
    """
    identity = function_identity(lambda x: jnp.asarray(hedge(x.sum(), x, x), dtype=float))
    return _risk(lattice, claim, measure, _Strategy(hedge, identity), target, side, per_step)


def _check(side: str, **rest: Any) -> None:
    one_of("side", side, tuple(SIGNS))
    check_lattice(method="tree", **rest)


@solver(_check, target=NONNEGATIVE)
def _risk(
    lattice: BernoulliLattice,
    claim: European,
    measure: Measure,
    hedge: _Strategy,
    target: Scalar,
    side: str,
    per_step: bool,
) -> Scalar:
    steps, interval, (spot, proxy) = lattice.steps, claim.expiry / lattice.steps, lattice.spots()
    _, growth, excess, discount = lattice.branches(interval)
    weight = 1 - 1 / (1 + target * (1.0 if per_step else jnp.sqrt(interval)))
    by_rank = (1 - weight) / 4 + weight * jnp.diff(
        measure.weight(np.arange(1, 4) / 4), prepend=0.0, append=1.0
    )

    @checkpoint
    def back(values: Vector, date: Any) -> tuple[Vector, None]:
        own, other = (
            tree.prices(x, moves, steps, date)
            for x, moves in ((spot, growth), (proxy, excess + 1 / discount))
        )
        losses = (
            jnp.stack(tree.children(values, steps))
            - excess[:, None] * hedge.units(date * interval, own, other) * other
        )
        return discount * by_rank @ jnp.sort(losses, axis=0, descending=True), None

    final = SIGNS[side] * jnp.asarray(claim.payoff(tree.prices(spot, growth, steps, steps)), dtype=float)
    price = SIGNS[side] * jax.lax.scan(back, final, jnp.arange(steps), reverse=True)[0][0]
    return nan_unless(bends_down(measure) & (jnp.min(growth) > 0), price)
