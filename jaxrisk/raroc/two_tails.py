"""A shortcut for quotes under ES on one strike, where the best hedge needs no search over ratios.

With one kink, a position's tail is an interval of prices or everything outside one. The charge is linear in
the ratio once that set is known, so at the best ratio its coefficient vanishes, which fixes the stock's mean
over the tail. That places the interval, and the ratio is the payoff's slope across it.
"""

import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.laws.base import Law
from jaxrisk.laws.position import Legs
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import find_root


def best_hedge(
    law: Law, legs: Legs, share: Scalar, forward: Scalar, sign: Scalar, risk_weight: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """The ratio with the least charge for the seller (sign 1) or buyer, and its mean and risk
    before the premium.
    """
    strike, bend, left_slope, mean = legs.strikes[0], legs.calls[0] + legs.puts[0], -legs.puts[0], law.mean()
    outside = sign * bend > 0
    width = jnp.where(outside, 1 - share, share)
    wanted = share * (forward - (mean - forward) * divide(1 - risk_weight, risk_weight, 1 / epsilon() ** 2))
    wanted = jnp.where(outside, mean - wanted, wanted)

    def edges(start: Scalar) -> Vector:
        return jnp.clip(jnp.stack([start, start + width]), epsilon() ** 2, 1 - epsilon())

    def mean_below(chance: Vector) -> Vector:
        return chance * law.worst_mean(chance)

    # Past either end of its range, the interval stays there, and the ratio is the slope on that side.
    room = 1 - width
    limits = mean_below(jnp.stack([width, room]))
    lowest, highest = wanted <= limits[0], wanted >= mean - limits[1]

    def excess(start: Scalar) -> Scalar:
        return jnp.where(lowest | highest, start - room / 2, jnp.diff(mean_below(edges(start)))[0] - wanted)

    start = find_root(excess, room / 2, 0.0, room, scale=room)
    (low, high), below = law.quantile(edges(start)), mean_below(edges(start))
    across = jnp.clip((high - strike) / (high - low), 0, 1)
    ratio = left_slope + bend * jnp.where(lowest, 0.0, jnp.where(highest, 1.0, across))
    start = jnp.where(lowest, 0.0, jnp.where(highest, room, start))
    below = jnp.where(
        lowest, jnp.array([0, limits[0]]), jnp.where(highest, jnp.array([limits[1], mean]), below)
    )
    # The call's mean over the interval, from where the strike falls in it.
    chance, partial = law.cdf(strike), law.partial_mean(strike)
    call = mean - partial - strike * (1 - chance)
    inner_call = (
        below[1]
        - jnp.clip(partial, *below)
        - strike * (start + width - jnp.clip(chance, start, start + width))
    )
    tail_stock, tail_call = (
        jnp.where(outside, whole - inner, inner) / share
        for whole, inner in ((mean, below[1] - below[0]), (call, inner_call))
    )

    def position(stock: Scalar, call: Scalar) -> Scalar:
        return sign * (ratio * (stock - forward) - left_slope * (stock - strike) - bend * call)

    return ratio, position(mean, call), -position(tail_stock, tail_call)
