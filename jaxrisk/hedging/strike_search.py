"""The true best strike under a budget.

Up to the strike whose price is the whole budget, one put is held, and the aim is the most benefit.
Above it the ratio is budget / price, and the aim is the most gain per unit of price. Either can have
several peaks under skew or an odd distortion, so the search scans before it refines.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Flags, Scalar, Vector, epsilon
from jaxrisk.hedging.setting import Setting
from jaxrisk.hedging.strike_scan import HIGHEST_SCORE, PutAt, scan
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.minimise import neighbours
from jaxrisk.numerics.roots import Function, implicit, search


class Choice(NamedTuple):
    """The strike, and which regime it is in."""

    strike: Scalar
    at_limit: Any  # one whole put, just within the limit
    whole: Any  # one whole put, at or inside the limit
    worthwhile: Any
    converged: Flags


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
    special, discount, usable = jax.lax.stop_gradient(
        (jnp.stack([papers, edge]), setting.discount, tail.floor < setting.forward)
    )
    papers, edge = special

    def spend(puts: PutAt) -> Scalar:
        return jnp.nanmax(jnp.where(puts.log_strike == edge, puts.payoff, jnp.nan))

    def worth(most: Scalar, payoff: Scalar, gain: Scalar) -> Scalar:
        return jnp.where(payoff > most, divide(most, payoff), 1.0) * discount * (gain - payoff)

    def allowed(puts: PutAt) -> Any:
        return puts.log_strike >= (edge if above_only else -jnp.inf)

    def promise(puts: PutAt) -> Vector:
        most = spend(puts)
        best = jnp.nanmax(jnp.where(allowed(puts), worth(most, puts.payoff, puts.gain), 0.0)).clip(0)
        # A smooth peak is refined below, so the scan has only to choose among peaks.
        slack = epsilon() ** (0.6 if setting.atoms else 0.35) * (
            best + 1e-3 * jnp.minimum(most, puts.payoff[1:])
        )
        return jnp.where(allowed(puts)[:-1], worth(most, *puts.best_case()) - best - slack, 0.0)

    scanned = scan(setting, special, promise)
    nodes, most = scanned.log_strike, spend(scanned)
    values = worth(most, scanned.payoff, scanned.gain)
    # Ties go to the papers' root, then to the edge: for ES at drift = rate a whole range of strikes ties.
    at_root = jnp.abs(nodes - papers) <= 4 * epsilon() * (1 + jnp.abs(papers))  # XLA may work it out twice
    kinds = jnp.where(at_root & (papers >= edge) & usable, 0, jnp.where(nodes == edge, 1, 2))
    margin = epsilon() ** 0.6 * jnp.abs(values) + 64 * epsilon() * discount * jnp.minimum(
        scanned.payoff, most
    )
    favoured = values + margin * (2 - kinds)
    best = jnp.argmax(jnp.where(allowed(scanned) & ~jnp.isnan(favoured), favoured, -jnp.inf))
    node = nodes[best]
    below, above = neighbours(nodes, node, epsilon() ** 0.5)
    sides = PutAt(*(part[best] for part in scanned)).descent(jnp.stack([node <= edge, node < edge]))
    rises = sides[1] < -(epsilon() ** 0.5)
    falls = (sides[0] > epsilon() ** 0.5) & ~((node == edge) & above_only)
    whole = jnp.where(rises, node < edge, node <= edge)
    low, high = jnp.where(falls & ~rises, below, node), jnp.where(rises, above, node)

    def descent(log_strike: Scalar) -> Scalar:
        return PutAt.of(setting, log_strike).descent(whole)

    found, refined_fully = search(descent, 0.5 * (low + high), low, high, scale=pricing.spread())
    refined = jax.lax.stop_gradient(PutAt.of(setting, found))
    value = worth(most, refined.payoff, refined.gain)
    kind = jnp.where(value > favoured[best], 2, kinds[best])
    found = jnp.where((kind == 2) & (value >= values[best] - margin[best]), found, node)

    def condition(t: Scalar) -> Scalar:
        papers_rule = pricing.tail_mean(jnp.exp(t)) - tail.floor
        return jnp.where(kind == 0, papers_rule, jnp.where(kind == 1, limit(t), descent(t)))

    strike = jnp.exp(implicit(condition, found))
    if pricing.discrete:  # between two atoms the benefit is convex, so a peak is on one, and moves with it
        atom = pricing.quantile(pricing.cdf(jnp.exp(found + epsilon() ** 0.45)))
        strike = jnp.where((kind != 1) & (jnp.abs(jnp.log(atom) - found) < epsilon() ** 0.4), atom, strike)
    return Choice(
        strike=strike,
        at_limit=kind == 1,
        whole=(kind == 1) | ((kind == 2) & whole),
        worthwhile=values[best] > margin[best],
        converged=jnp.isfinite(papers + most + values[best]) & refined_fully,
    )


def first_enough(setting: Setting, needed: Scalar) -> tuple[Scalar, Scalar, Any]:
    """Log strikes around the lowest at which one put's benefit is `needed`, and whether there is one."""
    if setting.one_peak:  # the benefit only rises
        high = jax.lax.stop_gradient(jnp.log(setting.pricing.landmarks(jnp.asarray(HIGHEST_SCORE))))
        reachable = setting.benefit(jnp.exp(high)) >= needed
        return jnp.where(reachable, -jnp.inf, high), high, reachable
    needed, finest = jax.lax.stop_gradient((needed / setting.discount, 1e-4 * setting.pricing.spread()))

    def lowest(puts: PutAt) -> Scalar:
        return jnp.min(jnp.where(puts.gain - puts.payoff >= needed, puts.log_strike, jnp.inf))

    def promise(puts: PutAt) -> Vector:
        (payoff, gain), nodes, high = puts.best_case(), puts.log_strike, lowest(puts)
        settled = (nodes[:-1] >= high) | ((nodes[1:] == high) & (jnp.diff(nodes) < finest))
        return jnp.where(settled, 0.0, gain - payoff - needed)

    scanned = scan(setting, jnp.log(setting.papers_strike())[None], promise)
    nodes, high = scanned.log_strike, lowest(scanned)
    reachable = high < jnp.inf
    high = jnp.where(reachable, high, jnp.nanmax(nodes))
    return jnp.where(reachable, jnp.max(jnp.where(nodes < high, nodes, -jnp.inf)), high), high, reachable
