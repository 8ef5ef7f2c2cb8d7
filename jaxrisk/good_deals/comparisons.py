"""Two bounds to set beside the time-consistent one: its limit in closed form, and the static bound."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE
from jaxrisk.core.results import Status
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import log
from jaxrisk.good_deals import tree
from jaxrisk.good_deals.bounds import GoodDeal
from jaxrisk.good_deals.lattices import BernoulliLattice, GaussianLattice, Lattice
from jaxrisk.good_deals.recursion import check_lattice
from jaxrisk.good_deals.step import PriceBounds, check_shortfall, good_deal_step, workable
from jaxrisk.instruments.options import Call, Claim, Option, Put
from jaxrisk.measures import ES
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide, root_or_zero, within


def _check_limit(lattice: Lattice, option: Option, measure: ES, **_: Any) -> None:
    check_shortfall(measure)
    if not isinstance(lattice, GaussianLattice) or not isinstance(option, Call | Put):
        raise ValueError("the limit has a closed form only for a Call or a Put on a GaussianLattice")


@solver(_check_limit, target=NONNEGATIVE)
def good_deal_limit(
    lattice: GaussianLattice, option: Call | Put, measure: ES, *, target: Scalar
) -> PriceBounds:
    """What `good_deal` tends to as the steps shrink: Cochrane and Saá-Requejo's bounds.

        their limit on the Sharpe ratio = target × φ(Φ⁻¹(α)) / α, for a tail of α

    Args:
        lattice: a `GaussianLattice`, whose steps play no part.
        option: a `Call` or a `Put`.
        measure: `ES(level)`.
        target: the yearly RAROC.

    Returns:
        The bid and the ask, and their hedges.

    Example:
        >>> lattice = jr.GaussianLattice(jr.Stock(100, 0.08, 0.25, 0), jr.Stock(100, 0.06, 0.2, 0), 0.7)
        >>> print(f"{jr.good_deal_limit(lattice, jr.Call(100, 1), jr.ES(0.95), target=0.25).ask:.4f}")
        16.7359
    """
    stock, hedge, share = lattice.stock, lattice.hedge, 1 - measure.level
    per_target = normal.pdf(normal.quantile(share)) / share
    sharpe = (hedge.drift - hedge.rate) / hedge.vol
    spare, unhedged = root_or_zero((target * per_target) ** 2 - sharpe**2), root_or_zero(1 - lattice.corr**2)

    def bound(sign: Scalar) -> tuple[Scalar, Scalar]:
        side = 1 if isinstance(option, Call) else -1
        sign *= side
        drift = stock.drift - stock.dividend + stock.vol * (sign * unhedged * spare - lattice.corr * sharpe)
        std = stock.vol * jnp.sqrt(option.expiry)
        score = (log(stock.spot / option.strike) + drift * option.expiry) / std + std / 2
        held = side * stock.spot * jnp.exp((drift - stock.rate) * option.expiry) * normal.cdf(side * score)
        owed = side * option.strike * stock.discount(option.expiry) * normal.cdf(side * (score - std))
        exposure = lattice.corr + sign * unhedged * divide(sharpe, spare)
        return within(held - owed, 0.0, jnp.inf), held * stock.vol * exposure / (hedge.vol * hedge.spot)

    prices, hedges = zip(bound(-1.0), bound(1.0))
    least = jax.lax.stop_gradient(jnp.abs(sharpe) / per_target)
    # The bid lies between zero and the ask, so it is finite if the ask is.
    return PriceBounds(workable(target, least, prices[1]), *prices, *hedges, least)


def _check_static(lattice: Lattice, **rest: Any) -> None:
    check_lattice(lattice, method="tree" if isinstance(lattice, BernoulliLattice) else "grid", **rest)


@solver(_check_static, target=NONNEGATIVE)
def static_good_deal(lattice: Lattice, option: Option | Claim, measure: ES, *, target: Scalar) -> GoodDeal:
    """The bound at which the unhedged payoff earns target × √expiry, once, over its whole life.

    It ignores the proxy, and so can lie outside the no-arbitrage bounds. Nor is it time-consistent: the
    measures that it allows cannot be pasted together from date to date.

    See Chan, section 4.1.

    Args:
        lattice: a `BernoulliLattice` or a `GaussianLattice`.
        option: a call, a put, a spread, or a `Claim` with any payoff.
        measure: `ES(level)`.
        target: the yearly RAROC.

    Returns:
        The bid and the ask, and an error.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> print(f"{jr.static_good_deal(lattice, jr.Call(1.2, 1), jr.ES(0.99), target=0.5).ask:.4f}")
        0.3667
    """
    if isinstance(lattice, GaussianLattice):
        scores = np.linspace(-8, 8, 16_001)
        prices, logs = lattice.stock.law(option.expiry).landmarks(scores), -(scores**2) / 2
        discount = lattice.stock.discount(option.expiry)
    else:
        steps, branches = lattice.steps, lattice.branches(option.expiry / lattice.steps)
        counts = tree.states(steps)[0]
        logs = -gammaln(np.column_stack([counts, steps - counts.sum(axis=1)]) + 1.0).sum(axis=1)
        prices, discount = (
            tree.prices(lattice.spots()[0], branches.growth, steps, steps),
            branches.discount**steps,
        )
    chances = jnp.maximum(jax.nn.softmax(jnp.asarray(logs)), jnp.finfo(float).tiny)
    # A payoff that only rises or only falls has the same worst measures as the price, whatever its strike.
    direction, payoff = {Call: 1, Put: -1}.get(type(option)), option.payoff(prices)
    ranks = payoff if direction is None else direction * prices
    step = good_deal_step(ranks, chances, measure, target=target * jnp.sqrt(option.expiry))
    measures = within(jnp.stack([step.bid_measure, step.ask_measure]), 0.0, 1.0)
    bid, ask = discount * jnp.stack([weights @ payoff for weights in measures])
    error = (
        _sampling_error(jnp.max(measures, axis=0), payoff) if isinstance(lattice, GaussianLattice) else 0.0
    )
    status = jnp.where(jnp.isnan(bid + ask) & (step.status == Status.OK), Status.NOT_CONVERGED, step.status)
    error = jax.lax.stop_gradient(discount * error)
    return GoodDeal(status, bid, ask, step.bid_hedge, step.ask_hedge, step.least_target, error)


def _sampling_error(weights: Vector, payoff: Vector) -> Scalar:
    """What the payoff's bends and jumps, the weights' own jump, and the two far tails can cost."""
    payoff = jnp.asarray(payoff, dtype=float)
    bends = weights[1:-1] @ jnp.abs(jnp.diff(payoff, 2)) + jnp.abs(jnp.diff(weights)) @ jnp.abs(
        jnp.diff(payoff)
    )
    return bends + weights.size / 8 * jnp.abs(weights * payoff)[np.array([0, -1])].sum()
