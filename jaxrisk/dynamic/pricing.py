"""A claim's price under the best of several hedges, measured on paths that none was trained on."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector
from jaxrisk.core.derivatives import stand_in_for, without_derivatives
from jaxrisk.core.internals import hoist_closure, inside_a_trace, is_traced
from jaxrisk.core.results import Result, Status, failed
from jaxrisk.core.tuning import quickly_compiled
from jaxrisk.dynamic.greeks import is_valid, with_greeks
from jaxrisk.dynamic.measuring import Effort, collect, premium_of, risk_of
from jaxrisk.dynamic.policy import Policy, Rule, Weights, run
from jaxrisk.dynamic.position import Batch, Deal, Position
from jaxrisk.dynamic.training import PATHS, Aim, draw, train
from jaxrisk.markets.paths import Process, Proxied
from jaxrisk.measures import is_coherent
from jaxrisk.raroc.trade import charge

_GROUPS = 25  # of the fresh paths, whose scatter gives the standard error
_STATIC_BATCHES = 16


class DynamicHedge(Result):
    """What `dynamic_hedge` returns. Money is today's.

    Attributes:
        price: the ask for a seller, or the bid for a buyer.
        error: its standard error.
        capital: the risk that is left, after the premium.
        delta_price: the price under the delta hedge, on the same paths.
        static_price: under the best holding of the traded asset that is never changed.
        unhedged_price: under no hedge.
        policy: the `Policy` that gives `price`.

    Example:
        >>> stock, call = jr.Stock(100, 0, 0.2, 0), jr.Call(100, 0.1)
        >>> hedge = jr.dynamic_hedge(stock, call, jr.ES(0.95), steps=5, key=jax.random.key(0), cost=0.002)
        >>> bool(hedge.price < hedge.delta_price < hedge.static_price < hedge.unhedged_price)
        True
    """

    price: Scalar
    error: Scalar
    capital: Scalar
    delta_price: Scalar
    static_price: Scalar
    unhedged_price: Scalar
    policy: Policy

    def holdings(self, prices: Matrix, proxy: Matrix | None = None) -> Matrix:
        """What is held after each trade, [path, steps], along prices [path, steps + 1]. Long is positive."""
        return self.policy.holdings(prices, proxy)

    @property
    def message(self) -> str:
        crossed = (
            "Trading the market alone beats the target, so the price rests on the bounds of the holdings. "
            "Raise the target, or lower the drift."
        )
        unfinished = "Training has not come to rest, so a better price may be had. Train for more rounds."
        failure = "The price is not a number. Check that the payoff is finite on every path."
        return (
            super()
            .message.replace(Status.CROSSED.message, crossed)
            .replace(Status.UNFINISHED.message, unfinished)
            .replace(Status.NOT_CONVERGED.message, failure)
        )


_position = quickly_compiled(Position.of)


@quickly_compiled
def _first_rule(position: Position, batch: Batch, bounds: Vector | None, key: Key) -> Rule:
    """The delta and its usual band."""
    calendar, options = position.calendar, position.deal.options
    if bounds is None:
        bounds = position.slopes(position.deal.market.paths(calendar.dates, key, PATHS).prices, batch.delta)
    size = jnp.max(jnp.abs(batch.delta[: calendar.steps // 2 + 1]))
    size = jnp.where(size > 0, size, 1.0)
    scale = size * calendar.terms.spot * calendar.terms.vol * jnp.sqrt(calendar.dates[-1]) * 0.5
    scale *= jnp.sqrt(1 / calendar.steps + (1 - jnp.minimum(batch.exposure[0, 0] ** 2, 1)) / 4)
    numbers = (jnp.asarray(x, jnp.float32) for x in (bounds, size, scale, 1.0, jnp.nan))
    return Rule(Weights.initial(0 if options is None else len(options)), *numbers)


def _plain(batch: Batch) -> Matrix:
    """What is owed, and what one unit that is held throughout gains and costs."""
    return jnp.stack([batch.owed, jnp.sum(batch.gain, axis=0), batch.toll[0]])


def _trading(batch: Batch, held: Matrix) -> Vector:
    trades = jnp.abs(jnp.diff(held, axis=0, prepend=np.float32(0)))
    return jnp.sum(held * batch.gain - batch.toll * trades, axis=0)


@quickly_compiled
def _outcomes(position: Position, rule: Rule, batch: Batch) -> Matrix:
    """`_plain`; the profits of the rule and of the delta; and the profit of trading only their difference."""
    profit, (held, _, _) = run(position, rule, batch)
    delta = batch.exposure * jnp.clip(batch.delta, *rule.bounds)
    return jnp.vstack(
        [_plain(batch), profit, _trading(batch, delta) - batch.owed, _trading(batch, held - delta)]
    )


def _held(plain: Matrix, units: Scalar) -> Vector:
    return units * plain[1] - jnp.abs(units) * plain[2] - plain[0]


@quickly_compiled
def _best_static(aim: Aim, plain: Matrix, start: Rule, exposure: Matrix) -> Scalar:
    """Four scans, each between the neighbours of the last one's best point."""
    ends = jnp.where(jnp.isinf(start.bounds), 4 * start.size * jnp.sign(start.bounds), start.bounds)

    def narrow(ends: Vector, _: None) -> tuple[Vector, Scalar]:
        points = jnp.linspace(ends[0], ends[1], 11)
        best = jnp.argmin(jax.lax.map(lambda units: premium_of(aim, _held(plain, units)), points))
        return points[jnp.clip(best + np.array([-1, 1]), 0, 10)], points[best]

    return jax.lax.scan(narrow, ends * exposure[0, 0], length=4)[1][-1]


@quickly_compiled
def _judge(aim: Aim, rules: tuple[Rule, Rule], units: Scalar, outcomes: Matrix, distinct: Scalar) -> Any:
    """The best rule, the numbers of a `DynamicHedge`, and two verdicts.

    Those are whether the market alone is a good deal, and whether training has lost to a plain hedge.
    Outcomes that are drawn from only so many `distinct` paths have the error of that sample too.
    """
    plain, (trained, start) = outcomes[:3], rules
    hedged = jnp.stack([outcomes[3], outcomes[4], _held(plain, units), -plain[0]])
    alone = jnp.stack([plain[1] - plain[2], -plain[1] - plain[2], outcomes[5]])
    everything = jnp.concatenate([hedged, alone])
    risks = jax.lax.map(functools.partial(risk_of, aim), everything)
    premiums = charge(jnp.mean(everything.astype(float), axis=-1), risks, aim.weight)
    best = jnp.argmin(premiums[:4])
    groups = everything[jnp.array([best, 4, 5, 6]), : plain.shape[1] // _GROUPS * _GROUPS].reshape(
        4 * _GROUPS, -1
    )
    scatter = jax.lax.map(functools.partial(premium_of, aim), groups).reshape(4, _GROUPS)
    errors = jnp.std(scatter, axis=-1, ddof=1) * jnp.sqrt((1 + plain.shape[1] / distinct) / _GROUPS)
    capital = risks[best] - premiums[best]
    kept = jnp.array([jnp.nan, jnp.nan, units, 0.0], jnp.float32)[best]
    rule = jax.tree.map(
        functools.partial(jnp.where, best == 0), trained, start._replace(banded=0 * start.banded, kept=kept)
    )
    good_deal = jnp.any(premiums[4:] < -4 * errors[1:] - 1e-5 * trained.scale)
    astray = premiums[0] > premiums[best] + 4 * errors[0] + 0.05 * trained.scale
    return rule, jnp.stack([premiums[best], errors[0], capital, *premiums[1:4]]), good_deal, astray


def solve(
    deal: Deal, aim: Aim, bounds: Vector | None, key: Key, effort: Effort, advance: Callable[[], None]
) -> DynamicHedge:
    """Train, compare, and give the price its derivatives. Those of the other fields are NaN."""
    trained = functools.partial(_trained, deal, aim, bounds, key, effort, advance)
    if not inside_a_trace():
        return trained()
    evaluate, inputs = hoist_closure(trained)
    found, source = evaluate(jax.lax.stop_gradient(inputs)), stand_in_for(inputs)
    price = with_greeks(found.price, deal, aim, found.policy.rule, jax.random.split(key, 4)[-1], effort)
    price += without_derivatives(0.0, stand_in_for(bounds))
    found = jax.tree.map(lambda x: without_derivatives(x, source) if eqx.is_inexact_array(x) else x, found)
    return dataclasses.replace(found, price=price)


def _trained(
    deal: Deal, aim: Aim, bounds: Vector | None, key: Key, effort: Effort, advance: Callable[[], None]
) -> DynamicHedge:
    first, learning, static, fresh = jax.random.split(key, 4)
    position = _position(deal, effort.steps)
    batch = draw(position, first, np.asarray(0))
    start = _first_rule(position, batch, bounds, first)
    trained, at_rest = train(position, start, aim, learning, effort.rounds, effort.kept, advance)
    measure = functools.partial(_outcomes, position, trained)
    units = _best_static(aim, collect(measure, position, static, _STATIC_BATCHES)[:3], start, batch.exposure)
    unseen = position.held_out()
    outcomes = collect(measure, unseen, fresh, effort.batches)
    distinct = np.float64(unseen.deal.market.distinct_paths())
    rule, numbers, good_deal, astray = _judge(aim, (trained, start), units, outcomes, distinct)
    return _result(deal, aim, Policy(position, rule), numbers, good_deal, at_rest, astray)


@quickly_compiled
def _result(
    deal: Deal, aim: Aim, policy: Policy, numbers: Vector, good_deal: Any, at_rest: Any, astray: Any
) -> DynamicHedge:
    valid = is_valid(deal, aim) & jnp.all(jnp.isfinite(policy.dates)) & ~jnp.isnan(policy.rule.bounds).any()
    flags = {
        Status.INVALID_INPUT: ~valid,
        Status.NOT_CONVERGED: ~jnp.all(jnp.isfinite(numbers)),
        Status.CROSSED: good_deal,
        Status.UNFINISHED: ~at_rest | astray,
    }
    status = jnp.select([*flags.values()], [*flags], Status.OK)
    signs = jnp.where(np.array([0, 1, 1, 0, 0, 0]), 1.0, deal.sign)
    return DynamicHedge(
        status.astype(jnp.int8), *jnp.where(failed(status), jnp.nan, signs * numbers), policy=policy
    )


def may_cross(deal: Deal, aim: Aim) -> bool:
    """Whether a bid could exceed the ask. Under a coherent measure, that takes a trade with a premium."""
    traded = deal.market.proxy if isinstance(deal.market, Proxied) else deal.market
    if not isinstance(traded, Process) or deal.options is not None or is_traced(traded.drift, traded.rate):
        return True
    drift, rate = (np.hstack(jax.tree.leaves(x)) for x in (traded.drift, traded.rate))
    return not np.array_equal(drift, rate) or not is_coherent(aim.measure)


def uncrossed(buyer: DynamicHedge, seller: DynamicHedge) -> tuple[DynamicHedge, DynamicHedge]:
    """Both hedges, CROSSED if the bid is above the ask: their trades together then beat the target."""
    crossed = buyer.price > seller.price
    buyer, seller = (
        dataclasses.replace(one, status=jnp.where(crossed, jnp.int8(Status.CROSSED), one.status))
        for one in (buyer, seller)
    )
    return buyer, seller
