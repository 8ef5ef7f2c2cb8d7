"""The risk of a given hedge, in any market, as a pure and differentiable function."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_plain, as_real
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, UNCHECKED, Rule, same_length, tidy
from jaxrisk.core.internals import checkpoint, unvmap_any
from jaxrisk.core.results import Result, outcome
from jaxrisk.core.solver import solver
from jaxrisk.hedging.envelope import as_expiring_puts, check_one_asset, replication_error
from jaxrisk.hedging.revalue import Remaining, check_puts, fits, remaining
from jaxrisk.laws.empirical import Empirical
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.laws.position import Legs, position_law
from jaxrisk.markets.base import Market
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import CTE, ES, Measure, VaR
from jaxrisk.numerics.cubature import SCRAMBLES, sobol_normals
from jaxrisk.options import Puts

_BATCHES = 32
_BOUGHT = Rule(NONNEGATIVE.test, "zero or more, and finite: a put can be sold only if `puts` has its bid", 1)


class HedgedRisk(Result):
    """For the whole position. On a joint market `error` is the standard error of `risk`."""

    cost: Scalar
    floor: Scalar
    unhedged_floor: Scalar
    risk: Scalar
    unhedged_risk: Scalar
    error: Scalar


def hedged_risk(
    market: Market | Equities | Scenarios,
    measure: Measure,
    puts: Puts,
    quantity: Vector,
    *,
    horizon: Scalar,
    shares: Scalar | Vector = 1.0,
    seed: int = 1,
) -> HedgedRisk:
    """The risk of `shares` with `quantity` of each put, counted in shares covered.

    Any quantities will do: more than one put a share, or negative ones, which are sold at the bid. It is
    exact for one asset and for `Scenarios`. `Equities` are sampled at Sobol points, scrambled by `seed`.
    """
    market, puts = tidy((market, puts))
    quantity = traded(puts, quantity)
    if not isinstance(market, Equities | Scenarios):
        return _one_asset(market, measure, puts, quantity, shares, horizon)
    size, shares = market.spot.shape[-1], as_real(shares)
    shares = shares * np.ones(size) if shares.ndim == 0 else shares
    same_length(size, "assets", shares=shares)
    shocks = sobol_shocks(size, seed) if isinstance(market, Equities) else None
    return _joint(market, measure, puts, quantity, shares, horizon, shocks)


def sobol_shocks(assets: int, seed: int) -> np.ndarray:
    """Independent scrambles, one after another: about a million points for a few assets, fewer for many."""
    count = 2 ** int(np.clip(np.log2(2**19 / assets), 12, 17))
    return np.concatenate(
        [sobol_normals(assets, count, SCRAMBLES * as_plain(seed) + part) for part in range(SCRAMBLES)]
    )


def traded(puts: Puts, quantity: Vector) -> Vector:
    """The quantities, checked: one for each put, and negative only where there is a bid to sell at."""
    rule = _BOUGHT if puts.bid is None else FINITE.each()
    quantity = rule.enforce("quantity", rule.convert(quantity))
    same_length(len(puts), "puts", quantity=quantity)
    return quantity


def premium(puts: Puts, quantity: Vector) -> Scalar:
    """What the puts cost: those bought at the ask, less those sold at the bid."""
    return quantity @ (puts.ask if puts.bid is None else jnp.where(quantity < 0, puts.bid, puts.ask))


def position_values(
    outcomes: Matrix, shares: Vector, assets: Any, terms: Remaining, quantity: Vector
) -> Vector:
    """The position's value in each scenario, a put at a time, so that no scenario × put matrix exists."""
    columns = outcomes.T

    @checkpoint
    def add(total: Vector, put: tuple[Any, Remaining, Scalar]) -> tuple[Vector, None]:
        return total + put[2] * put[1].value(columns[put[0]]), None

    return jax.lax.scan(add, outcomes @ shares, (jnp.broadcast_to(assets, quantity.shape), terms, quantity))[
        0
    ]


def _result(
    good: Any, cost: Scalar, discount: Scalar, forward: Scalar, floors: Any, error: Scalar
) -> HedgedRisk:
    hedged, unhedged = floors
    return HedgedRisk(
        outcome(good, hedged + unhedged + discount * forward),
        cost=cost,
        floor=hedged,
        unhedged_floor=unhedged,
        risk=cost + discount * (forward - hedged),
        unhedged_risk=discount * (forward - unhedged),
        error=jax.lax.stop_gradient(discount * error),
    )


@solver(check_one_asset, quantity=FINITE.each(), shares=POSITIVE, horizon=POSITIVE)
def _one_asset(
    market: Market, measure: Measure, puts: Puts, quantity: Vector, shares: Scalar, horizon: Scalar
) -> HedgedRisk:
    law, terms = market.law(horizon).approximate("exact"), remaining(market, puts, horizon)
    strikes, amounts, replicating = puts.strike, quantity, 0.0
    if terms.log_std is not None:
        strikes, replicas = as_expiring_puts(terms, law)
        amounts, replicating = replicas @ quantity, replication_error(terms, strikes, law) @ jnp.abs(quantity)
    legs, unhedged = Legs(strikes, jnp.zeros_like(amounts), amounts, shares), shares * measure.evaluate(law)

    def any_position() -> tuple[Scalar, Scalar]:
        position = position_law(law, legs)
        error = 0.0 if isinstance(measure, CTE) else measure.tail(position).floor_error()
        return measure.evaluate(position), jnp.asarray(error)

    def rising_position() -> tuple[Scalar, Scalar]:
        """It keeps the asset's own tail, so each put adds its gain."""
        return unhedged + amounts @ measure.tail(law).gain(strikes), jnp.zeros(())

    if isinstance(law, Lognormal) and type(measure) in (VaR, ES):
        # A flat piece takes the general route too, which knows on which side its derivative lies.
        falls = unvmap_any(jnp.any(legs.in_order()[1] <= 0))
        floor, error = jax.lax.cond(falls, any_position, rising_position)
    else:
        floor, error = any_position()
    forward = shares * market.forward(horizon)
    return _result(
        fits(market, puts, horizon, 1),
        premium(puts, quantity),
        market.discount(horizon),
        forward,
        (floor, unhedged),
        error + replicating,
    )


def _check_joint(market: Any, puts: Puts, horizon: Scalar, **_: Any) -> None:
    check_puts(market, puts, horizon, market.spot.shape[-1])


@solver(
    _check_joint, quantity=FINITE.each(), shares=FINITE.each(), horizon=POSITIVE, shocks=UNCHECKED.each(2)
)
def _joint(
    market: Any,
    measure: Measure,
    puts: Puts,
    quantity: Vector,
    shares: Vector,
    horizon: Scalar,
    shocks: Matrix | None,
) -> HedgedRisk:
    if shocks is None:
        outcomes, weights, batches = market.outcomes, market.probabilities, _BATCHES
    else:
        outcomes, weights, batches = market.outcomes(horizon, shocks), None, SCRAMBLES
    values = position_values(outcomes, shares, puts.asset, remaining(market, puts, horizon), quantity)

    def floor(values: Vector, weights: Vector | None) -> Scalar:
        return measure.evaluate(Empirical(values, weights))

    floors = floor(values, weights), floor(outcomes @ shares, weights)
    size = values.size // batches
    error = jnp.inf  # too few scenarios to tell
    if size >= 20:
        parts = jax.tree.map(
            lambda x: jax.lax.stop_gradient(x[: size * batches].reshape(batches, size)), (values, weights)
        )
        found = jax.vmap(floor)(*parts)
        # Batches with hardly a scenario in the tail scatter too little, so their bias is counted too.
        thin, empty = measure.weight(jnp.array([4 / size, 3 / values.size])) > 0.9
        misses = found - jnp.where(thin, floors[0], jnp.mean(found))
        error = jnp.where(empty, jnp.inf, jnp.linalg.norm(misses) / (batches * (batches - 1)) ** 0.5)
    good = fits(market, puts, horizon, shares.size)
    return _result(
        good,
        premium(puts, quantity),
        market.discount(horizon),
        market.forward(horizon) @ shares,
        floors,
        error,
    )
