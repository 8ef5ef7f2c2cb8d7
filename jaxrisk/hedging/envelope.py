"""Listed puts on one asset (Capiński): with at most one put a share, risk is linear in the quantities."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE
from jaxrisk.core.results import Result, Status, outcome
from jaxrisk.core.solver import solver
from jaxrisk.hedging.revalue import Remaining, check_puts, fits, remaining
from jaxrisk.laws.base import Law
from jaxrisk.markets.base import Market, check_market
from jaxrisk.measures import Measure
from jaxrisk.numerics.elementary import divide, once
from jaxrisk.options import Puts

_SCORES = np.linspace(-6, 6, 769)


class Gains(NamedTuple):
    """Per share: the unhedged floor and forward, and what each put adds to that floor."""

    floor: Scalar
    forward: Scalar
    discount: Scalar
    gains: Vector


def check_one_asset(market: Any, puts: Puts, horizon: Scalar, **_: Any) -> None:
    """Raise unless the puts are on this one market."""
    check_market(market, horizon)
    check_puts(market, puts, horizon, 1)


def as_expiring_puts(terms: Remaining, law: Law) -> tuple[Vector, Vector]:
    """Strikes, and the [strike, put] amounts of puts expiring at the horizon that replicate later ones."""
    knots = jnp.sort(
        jnp.concatenate([jax.lax.stop_gradient(law.landmarks(jnp.asarray(_SCORES))), terms.strike])
    )
    edges = jnp.concatenate([jnp.zeros(1), knots, 4 * knots[-1:]])
    # Far above the law, the value is taken down to zero. Puts can replicate nothing else.
    values = terms.value(edges[:, None]).at[-1].set(0.0)
    slopes = divide(jnp.diff(values, axis=0), jnp.diff(edges)[:, None])
    return edges[1:], jnp.diff(slopes, axis=0, append=0.0)


def replication_error(terms: Remaining, strikes: Vector, law: Law) -> Vector:
    """For each put, the most by which `as_expiring_puts` overstates it, at any price that the law reaches.

    A convex function lies under its chord by at most twice as much as it does in the middle.
    """
    low, high = law.landmarks(jnp.asarray(_SCORES[[0, -1]]))
    ends = jnp.clip(strikes, low, high)[:, None]
    values = terms.value(ends)
    return jnp.max(values[1:] + values[:-1] - 2 * terms.value((ends[1:] + ends[:-1]) / 2), axis=0).clip(0)


@solver(check_one_asset, horizon=POSITIVE)
def put_gains(market: Market, measure: Measure, puts: Puts, *, horizon: Scalar) -> Gains:
    """The closed form behind the envelope: the hedged floor is floor + Σ ratio × gain."""
    law = market.law(horizon).approximate("exact")
    tail, terms = measure.tail(law), remaining(market, puts, horizon)
    if terms.log_std is None:
        gains = tail.gain(puts.strike)
    else:
        strikes, amounts = as_expiring_puts(terms, law)
        gains = tail.gain(strikes) @ amounts
    return Gains(tail.floor, market.forward(horizon), market.discount(horizon), gains)


class Envelope(Result):
    """The best fractional quantities, for the whole position. At most two are not zero."""

    quantity: Vector
    cost: Scalar
    risk: Scalar
    unhedged_risk: Scalar


def _bridge(price: Vector, benefit: Vector, spend: Scalar) -> tuple[Any, Any]:
    """The ends of the envelope's edge above `spend`: one point twice, if no dearer one is better.

    Tangents are drawn in turns, from an affordable point to the dearer ones and back, until none is higher.
    """
    cheap = price <= spend

    def slopes(point: Any) -> Vector:
        return (benefit - benefit[point]) / (price - price[point])

    def draw(state: tuple[Any, ...]) -> tuple[Any, ...]:
        low, high, height, _ = state
        far = jnp.argmax(jnp.where(cheap, -jnp.inf, slopes(low)))
        near = jnp.argmin(jnp.where(cheap, slopes(far), jnp.inf))
        new = benefit[near] + (benefit[far] - benefit[near]) * (spend - price[near]) / (
            price[far] - price[near]
        )
        rose = ~cheap[far] & (new > height)
        return (
            jnp.where(rose, near, low),
            jnp.where(rose, far, high),
            jnp.fmax(new, height),
            rose & (near != low),
        )

    best = jnp.argmax(jnp.where(cheap, benefit, -jnp.inf))
    return jax.lax.while_loop(lambda state: state[3], draw, (best, best, benefit[best], True))[:2]


@solver(check_one_asset, shares=POSITIVE, horizon=POSITIVE, budget=NONNEGATIVE)
def envelope_puts(
    market: Market, measure: Measure, puts: Puts, *, shares: Scalar, horizon: Scalar, budget: Scalar
) -> Envelope:
    """`listed_puts` for one asset and fractional quantities, in pure JAX, so that it can be traced.

    The optimum lies on the upper concave envelope of the points (price, benefit) and the origin.
    """
    floor, forward, discount, gains = put_gains(market, measure, puts, horizon=horizon)
    price, benefit, spend = jnp.append(0.0, puts.ask), once(discount * gains - puts.ask), budget / shares
    low, high = _bridge(*jax.lax.stop_gradient((price, jnp.append(0.0, benefit), spend)))
    mix = divide(spend - price[low], price[high] - price[low])
    ratios = (1 - mix) * (np.arange(price.size) == low) + mix * (np.arange(price.size) == high)
    status = jnp.where((jnp.max(benefit) > 0) | (budget == 0), Status.OK, Status.NO_BENEFIT)
    unhedged = shares * discount * (forward - floor)
    return Envelope(
        outcome(fits(market, puts, horizon, 1), unhedged + benefit, status),
        quantity=shares * ratios[1:],
        cost=shares * ratios @ price,
        risk=unhedged - shares * ratios[1:] @ benefit,
        unhedged_risk=unhedged,
    )


class QuotedStrike(Result):
    """The status is NO_ROOT where the quoted strikes do not surround the answer."""

    strike: Scalar  # interpolated between quotes
    listed_strike: Scalar  # the quoted one with the most floor for its price

    @property
    def message(self) -> str:
        return super().message.replace(Status.NO_ROOT.message, "The answer lies outside the quoted strikes.")


def _check_quotes(puts: Puts, **_: Any) -> None:
    if len(puts) < 3:
        raise ValueError(f"puts has {len(puts)} quotes, but slopes need at least 3")


@solver(_check_quotes, floor=POSITIVE)
def quoted_strike(puts: Puts, floor: Scalar) -> QuotedStrike:
    """The papers' strike from quoted prices of one expiry, with no pricing model (Deelstra et al., 19).

    It solves P = (K - floor) ΔP/ΔK, where `floor` is the unhedged one: `measure.floor(law)`.
    """
    order = jnp.argsort(puts.strike)
    strike, price = puts.strike[order], puts.ask[order]
    miss = (strike - floor) * jnp.gradient(price, strike) - price  # pyright: ignore[reportOperatorIssue]
    best = jnp.argmax(divide(strike - floor, price, -jnp.inf))
    # Noisy quotes cross zero many times; the optimum is the crossing next to the best quote.
    crosses = (miss[:-1] <= 0) & (miss[1:] > 0)
    at = jnp.argmin(jnp.where(crosses, jnp.abs(jnp.arange(0.5, strike.size - 1) - best), jnp.inf))
    root = strike[at] - miss[at] * (strike[at + 1] - strike[at]) / (miss[at + 1] - miss[at])
    return QuotedStrike(jnp.where(jnp.any(crosses), Status.OK, Status.NO_ROOT), root, strike[best])
