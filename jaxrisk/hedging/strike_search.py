"""The true best strike under a budget.

Up to the strike whose price is the whole budget, one put is held, and the aim is the most benefit.
Above it the ratio is budget / price, and the aim is the most gain per unit of price. Either can have
several peaks under skew or an odd distortion, so the search scans before it refines.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.hedging.setting import Setting
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.minimise import neighbours
from jaxrisk.numerics.roots import Function, implicit, search

_SCORES = np.concatenate([[-8, -7, -6, -5.5], np.linspace(-5, 1, 25), [1.5, 2, 3, 4, 6]])


class Choice(NamedTuple):
    """The strike, and which regime it is in."""

    strike: Scalar
    at_limit: Any  # one whole put, just within the limit
    whole: Any  # one whole put, at or inside the limit
    worthwhile: Any
    converged: Any


class _Put(NamedTuple):
    """A put's mean payoff and its gain, each after its slope in the strike."""

    chance: Scalar
    payoff: Scalar
    weight: Scalar
    gain: Scalar

    def descent(self, whole: Any) -> Scalar:
        """Positive where a higher strike is worse, on a scale of -1 to 1."""
        up = self.weight * jnp.where(whole, 1.0, self.payoff)
        down = self.chance * jnp.where(whole, 1.0, self.gain)
        return divide(down - up, down + up)


def scan_strikes(setting: Setting) -> Vector:
    """Strikes across the whole pricing law; only the highest, where there is one peak to find."""
    scores = _SCORES[-1:] if setting.one_peak else _SCORES
    return jax.lax.stop_gradient(setting.pricing.landmarks(jnp.asarray(scores)))


def best_strike(setting: Setting, limit: Function, edge: Scalar, *, above_only: bool = False) -> Choice:
    """The best strike. The log strike `edge` solves `limit`: there, one put takes all the budget."""
    tail, pricing = setting.tail, setting.pricing
    papers = jnp.log(setting.papers_strike())
    if setting.one_peak:
        # A whole put's benefit only rises with the strike. The gain for the money peaks at the papers' root
        # if a put there pays across the whole tail, as it just does at drift = rate; or else it only falls.
        covers = tail.weight(jnp.exp(papers + epsilon() ** 0.6)) >= 1
        at_limit, worthwhile = (edge > papers) | ~covers, tail.floor < setting.forward
        strike = jnp.exp(jnp.where(at_limit, implicit(limit, edge), papers))
        return Choice(strike, at_limit, at_limit, worthwhile, jnp.isfinite(edge + papers))
    nodes = jax.lax.stop_gradient(
        jnp.concatenate([jnp.stack([papers, edge]), jnp.log(scan_strikes(setting))])
    )
    edge = nodes[1]

    def put_at(log_strike: Scalar) -> _Put:
        strike = jnp.exp(log_strike)
        return _Put(*pricing.cdf_and_put(strike), *tail.weight_and_gain(strike))

    scanned = jax.lax.stop_gradient(put_at(nodes))
    prices = setting.discount * scanned.payoff
    budget = prices[1]

    def worth(log_strike: Scalar, put: _Put) -> Scalar:
        ratio = jnp.where(log_strike > edge, divide(budget, setting.discount * put.payoff), 1.0)
        return jax.lax.stop_gradient(ratio * setting.discount * (put.gain - put.payoff))

    values = worth(nodes, scanned)
    # Ties go to the papers' root, then to the edge: for ES at drift = rate a whole range of strikes ties.
    margin = epsilon() ** 0.6 * jnp.abs(values) + 64 * epsilon() * jnp.minimum(prices, budget)
    allowed = (
        ((nodes >= edge) | (not above_only)).at[0].set((nodes[0] >= edge) & (tail.floor < setting.forward))
    )
    favoured = values + margin * np.pad([2.0, 1.0], (0, _SCORES.size))
    best = jnp.argmax(jnp.where(allowed & ~jnp.isnan(favoured), favoured, -jnp.inf))
    node = nodes[best]
    below, above = neighbours(nodes, node, epsilon() ** 0.5)
    sides = _Put(*(part[best] for part in scanned)).descent(jnp.stack([node <= edge, node < edge]))
    rises, falls = (
        sides[1] < -(epsilon() ** 0.5),
        (sides[0] > epsilon() ** 0.5) & ~((node == edge) & above_only),
    )
    whole = jnp.where(rises, node < edge, node <= edge)
    low, high = jnp.where(falls & ~rises, below, node), jnp.where(rises, above, node)

    def descent(log_strike: Scalar) -> Scalar:
        return put_at(log_strike).descent(whole)

    found = search(descent, 0.5 * (low + high), low, high, scale=pricing.spread()).value
    value = worth(found, put_at(found))
    kind = jnp.where((best < 2) & ~(value > favoured[best]), best, 2)
    found = jnp.where((kind == 2) & (value >= values[best] - margin[best]), found, node)

    def condition(t: Scalar) -> Scalar:
        papers_rule = pricing.tail_mean(jnp.exp(t)) - tail.floor
        return jnp.where(kind == 0, papers_rule, jnp.where(kind == 1, limit(t), descent(t)))

    return Choice(
        strike=jnp.exp(implicit(condition, found)),
        at_limit=kind == 1,
        whole=(kind == 1) | ((kind == 2) & whole),
        worthwhile=values[best] > margin[best],
        converged=jnp.isfinite(values[0]) & jnp.isfinite(values[1]),
    )
