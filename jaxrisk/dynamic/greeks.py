"""The derivatives of a dynamic hedge's price."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, as_real
from jaxrisk.core.internals import is_zero
from jaxrisk.dynamic.measuring import Effort, collect, premium_of
from jaxrisk.dynamic.policy import Rule
from jaxrisk.dynamic.position import Deal, Position
from jaxrisk.dynamic.training import Aim, profits


def is_valid(inputs: tuple[Deal, Aim]) -> Any:
    """Whether every input keeps its rules."""
    deal, aim = inputs
    models = (deal.market, deal.claim, deal.options, aim.measure)
    good = jnp.array([model.valid() for model in models if model is not None])
    return jnp.all(good) & (deal.cost >= 0) & (aim.weight >= 0) & (aim.weight <= 1)


def with_greeks(price: Scalar, inputs: tuple[Deal, Aim], rule: Rule, key: Any, effort: Effort) -> Scalar:
    """By the envelope theorem the rule stays as it is. Each input is bumped, on the same random numbers.

    Differentiating along the paths would miss a payoff's jumps, and the number of the market's own.
    """
    leaves, structure = jax.tree.flatten(inputs)

    def premium(leaves: list[Any], rule: Rule, key: Any) -> Scalar:
        deal, aim = structure.unflatten(leaves)
        position = Position.of(deal, effort.steps)
        profit = collect(functools.partial(profits, position, rule), position, key, effort.batches)
        return deal.sign * premium_of(aim, profit)

    def slopes(leaves: list[Any], place: int, rule: Rule, key: Any) -> Any:
        leaf, deal = leaves[place], structure.unflatten(leaves)[0]
        width = deal.market.terms(deal.claim.expiry).vol * jnp.sqrt(deal.claim.expiry)
        bumps = jnp.maximum(jnp.abs(leaf), 0.02) * jnp.minimum(0.1 * width, 0.02)

        def one(direction: Any) -> Scalar:
            def moved(side: Scalar) -> list[Any]:
                return [*leaves[:place], leaf + side * bumps * direction, *leaves[place + 1 :]]

            sides = jnp.array(
                [jnp.where(is_valid(structure.unflatten(moved(x))), x, 0.0) for x in (-1.0, 1.0)]
            )
            low, high = jax.lax.map(lambda side: premium(moved(side), rule, key), sides)
            return (high - low) / ((sides[1] - sides[0]) * jnp.sum(bumps * direction))

        return jax.lax.map(one, jnp.eye(leaf.size).reshape(-1, *leaf.shape)).reshape(leaf.shape)

    def derivative(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
        price, leaves, rule, key = primals
        changes = [(place, change) for place, change in enumerate(tangents[1]) if not is_zero(change)]
        found = (
            jnp.sum(_first_order(slopes(jax.lax.stop_gradient(leaves), at, rule, key), leaves[at]) * x)
            for at, x in changes
        )
        return known(*primals), sum(found, jnp.zeros_like(price))

    known = jax.custom_jvp(lambda price, *_: price)
    known.defjvp(derivative, symbolic_zeros=True)
    return known(price, [as_real(x) if eqx.is_inexact_array(x) else x for x in leaves], rule, key)


@jax.custom_jvp
def _first_order(slope: Any, _: Any) -> Any:
    return slope


@_first_order.defjvp
def _no_second_order(primals: Any, tangents: Any) -> Any:
    raise ValueError("a dynamic hedge's price has first derivatives only; take a difference of two of them")
