"""The static good-deal bound, whose risk is measured once, at expiry (Chan, section 4.1)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE
from jaxrisk.core.derivatives import first_order, without_derivatives
from jaxrisk.core.results import Status
from jaxrisk.core.solver import solver
from jaxrisk.dynamic.measuring import Effort
from jaxrisk.dynamic.position import Deal
from jaxrisk.dynamic.pricing import solve
from jaxrisk.dynamic.training import PATHS, Aim
from jaxrisk.good_deals import paths, tree
from jaxrisk.good_deals.bounds import GoodDeal
from jaxrisk.good_deals.lattices import BernoulliLattice, GaussianLattice, Lattice
from jaxrisk.good_deals.recursion import SIDES, check_lattice
from jaxrisk.good_deals.step import check_shortfall, good_deal_step, workable
from jaxrisk.instruments.breaks import Payoff
from jaxrisk.instruments.cells import Cells
from jaxrisk.instruments.options import Call, European, Option, Put
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.measures import Measure
from jaxrisk.numerics.elementary import within


def _check(lattice: Lattice, hedged: bool, **rest: Any) -> None:
    if not isinstance(lattice, BernoulliLattice | GaussianLattice):
        raise ValueError(
            f"lattice is {type(lattice).__name__}, but must be a BernoulliLattice or a GaussianLattice"
        )
    if hedged:
        check_shortfall(**rest)
    check_lattice(
        lattice, method="tree" if isinstance(lattice, BernoulliLattice) and not hedged else "grid", **rest
    )


@solver(_check, target=NONNEGATIVE)
def static_good_deal(
    lattice: Lattice, claim: European, measure: Measure, *, target: Scalar, hedged: bool = False
) -> GoodDeal:
    """The bound at which the trade earns target × √expiry, once, over its whole life.

    Unless it is `hedged`, it ignores the proxy, and so can lie outside the no-arbitrage bounds. Neither kind
    is time-consistent: the measures that it allows cannot be pasted together from date to date.

    See Chan, section 4.1.

    Args:
        lattice: a `BernoulliLattice` or a `GaussianLattice`.
        claim: a call, a put, a spread, a `Digital`, or a `Claim` with any payoff.
        measure: `ES`; or if not `hedged`, any concave distortion.
        target: the yearly RAROC.
        hedged: trade the proxy on every date. That is exact up to 9 Bernoulli steps, or one Gaussian. Beyond,
            it is what a policy of `dynamic_hedge` reaches, which lies outside the true bounds; the error is
            then only its standard error.

    Returns:
        The bid and the ask, any hedges, and an error.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> print(f"{jr.static_good_deal(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5).ask:.4f}")
        0.3667
    """
    return (_hedged if hedged else _unhedged)(lattice, claim, measure, target)


def _hedged(lattice: Lattice, claim: European, measure: Any, target: Scalar) -> GoodDeal:
    steps, share, root = lattice.steps, 1 - measure.level, jnp.sqrt(claim.expiry)
    branches = lattice.branches(claim.expiry / steps)
    spot, proxy = lattice.spots()
    signs = jnp.array(SIDES)
    least = paths.least_static_target(branches, steps, share) / jax.lax.stop_gradient(root)
    if branches.growth.size**steps <= paths.MOST_PATHS:
        payoff = jnp.asarray(
            claim.payoff(paths.along_paths(spot, [branches.growth] * steps, jnp.multiply)), dtype=float
        )
        found = jax.lax.map(
            lambda sign: paths.hedged_ask(sign * payoff, branches, steps, share, target * root), signs
        )
        asks, held, errors = (branches.discount**steps * x for x in found)
        # The Lagrangian gives the prices their first derivatives, and nothing more.
        prices, flag = signs * first_order(asks), Status.OK
        hedges = without_derivatives(signs * held / (branches.discount * proxy), asks)
    else:
        aim, effort = Aim(measure, 1 - 1 / (1 + target * root)), Effort(steps, 600, PATHS // 4, 50)

        def trained(sign: Scalar) -> tuple[Scalar, ...]:
            deal = Deal(lattice, claim, None, jnp.zeros(()), sign)
            hedge = solve(deal, aim, jnp.array([-jnp.inf, jnp.inf]), jax.random.key(0), effort, lambda: None)
            held = sign * hedge.policy.trade(spot[None], proxy=proxy[None])
            return hedge.price, held, hedge.error, hedge.status == Status.UNFINISHED

        prices, hedges, errors, unfinished = jax.lax.map(trained, signs)
        flags = [prices[0] > prices[1], jnp.any(unfinished)]
        flag = jnp.select(flags, [Status.CROSSED, Status.UNFINISHED], Status.OK)
    status = jnp.where(jnp.min(branches.growth) > 0, workable(target, least, *prices), Status.INVALID_INPUT)
    status = jnp.where(status == Status.OK, flag, status)
    return GoodDeal(
        status, *prices, *hedges, least_target=least, error=jax.lax.stop_gradient(jnp.max(errors))
    )


def _unhedged(lattice: Lattice, claim: European, measure: Measure, target: Scalar) -> GoodDeal:
    if isinstance(lattice, GaussianLattice):
        prices, probabilities, payoff = map(
            first_order,
            _lognormal_outcomes(lattice.stock.lognormal(lattice.stock.drift, claim.expiry), claim),
        )
        discount = lattice.stock.discount(claim.expiry)
    else:
        steps, branches = lattice.steps, lattice.branches(claim.expiry / lattice.steps)
        counts = tree.states(steps)[0]
        logs = -gammaln(np.column_stack([counts, steps - counts.sum(axis=1)]) + 1.0).sum(axis=1)
        prices = tree.prices(lattice.spots()[0], branches.growth, steps, steps)
        probabilities = jax.nn.softmax(logs)
        payoff = claim.payoff(prices)
        discount = branches.discount**steps
    probabilities += jnp.finfo(float).tiny
    # A payoff that only rises or only falls has the same worst measures as the price, whatever its strike.
    direction = {Call: 1, Put: -1}.get(type(claim))
    ranks = payoff if direction is None else direction * prices
    step = good_deal_step(ranks, probabilities, measure, target=target * jnp.sqrt(claim.expiry))
    measures = within(jnp.stack([step.bid_measure, step.ask_measure]), 0.0, 1.0)
    bid, ask = discount * jnp.stack([weights @ payoff for weights in measures])
    error = (
        _sampling_error(jnp.max(measures, axis=0), payoff) if isinstance(lattice, GaussianLattice) else 0.0
    )
    status = jnp.where(jnp.isnan(bid + ask) & (step.status == Status.OK), Status.NOT_CONVERGED, step.status)
    status = jnp.where(jnp.all(prices > 0), status, Status.INVALID_INPUT)
    error = jax.lax.stop_gradient(discount * error)
    return GoodDeal(status, bid, ask, step.bid_hedge, step.ask_hedge, step.least_target, error)


def _lognormal_outcomes(law: Lognormal, claim: European) -> tuple[Vector, Vector, Vector]:
    """Prices, their probabilities and their payoffs. A payoff that may jump gets cells that follow it."""
    if isinstance(claim, Option):
        scores = np.linspace(-8, 8, 16_001)
        return (prices := law.landmarks(scores)), jax.nn.softmax(-(scores**2) / 2), claim.payoff(prices)
    cells = Cells.of(law, Payoff(claim.payoff))
    return cells.prices, cells.probabilities, cells.payoffs


def _sampling_error(weights: Vector, payoff: Vector) -> Scalar:
    """What the payoff's bends and jumps, the weights' own jump, and the two far tails can cost."""
    payoff = jnp.asarray(payoff, dtype=float)
    bends = weights[1:-1] @ jnp.abs(jnp.diff(payoff, 2)) + jnp.abs(jnp.diff(weights)) @ jnp.abs(
        jnp.diff(payoff)
    )
    return bends + weights.size / 8 * jnp.abs(weights * payoff)[np.array([0, -1])].sum()
