"""The derivatives of a dynamic hedge's price."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Key, Scalar
from jaxrisk.core.derivatives import stand_in_for, without_derivatives
from jaxrisk.core.differences import slopes_by_bumps
from jaxrisk.core.internals import custom_jvp, hoist_closure, is_zero, product_or_zero
from jaxrisk.dynamic.measuring import Effort, collect, premium_of
from jaxrisk.dynamic.policy import Rule
from jaxrisk.dynamic.position import Deal, Position
from jaxrisk.dynamic.training import Aim, profits


def is_valid(deal: Deal, aim: Aim) -> Any:
    """Whether every input keeps its rules."""
    models = (deal.market, deal.claim, deal.options, aim.measure)
    good = jnp.array([model.valid() for model in models if model is not None])
    return jnp.all(good) & (deal.cost >= 0) & (aim.weight >= 0) & (aim.weight <= 1)


def with_greeks(price: Scalar, deal: Deal, aim: Aim, rule: Rule, key: Key, effort: Effort) -> Scalar:
    """By the envelope theorem the rule stays as it is. Each input is bumped, on the same random numbers.

    Differentiating along the paths would miss a payoff's jumps. The inputs are all the traced numbers that
    the premium reads, so they include those inside a user's own payoff.
    """

    def premium(rule: Rule, key: Key) -> tuple[Scalar, Any]:
        position = Position.of(deal, effort.steps).held_out()
        profit = collect(functools.partial(profits, position, rule), position, key, effort.batches)
        return deal.sign * premium_of(aim, profit), is_valid(deal, aim)

    evaluate, inputs = hoist_closure(premium, rule, key)
    width = deal.market.terms(deal.claim.expiry).vol * jnp.sqrt(deal.claim.expiry)

    def slopes(inputs: dict[int, Any], place: int, share: Scalar, rule: Rule, key: Key) -> Any:
        fixed = jax.tree.leaves((rule, key))
        return slopes_by_bumps(lambda moved: evaluate(inputs | {place: moved}, *fixed), inputs[place], share)

    def derivative(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
        (price, inputs, *fixed), change = primals, jnp.zeros_like(primals[0])
        for place, moved in tangents[1].items():
            if not is_zero(moved) and jnp.issubdtype(moved.dtype, jnp.floating):
                found = slopes(jax.lax.stop_gradient(inputs), place, *jax.lax.stop_gradient(fixed))
                found = without_derivatives(jnp.where(jnp.isnan(price), jnp.nan, found), stand_in_for(inputs))
                change += jnp.sum(product_or_zero(found, moved.astype(float)))
        return known(*primals), change

    known = custom_jvp(lambda price, *_: price)
    known.defjvp(derivative, symbolic_zeros=True)
    return known(price, inputs, jnp.minimum(0.1 * width, 0.02), rule, key)
