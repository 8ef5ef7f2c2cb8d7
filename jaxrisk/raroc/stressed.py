"""RAROC with the real world's mean, and with capital that also covers the tails which option prices show.

An option far out of the money can look riskless in the real world, when its premium covers all that it loses
in the measure's tail. Under the pricing law the premium is only the mean of the payoff, so under ES a sale at
a fair price or less always needs capital.

A hedged option's worst outcomes are one run of quantiles, or one at each end. The mean loss on such a window
is linear in the hedge, and ES is the highest of them. A whole chain shares one table of windows, which makes
this far quicker than `max_raroc` on a mixture.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.programs import compiled
from jaxrisk.core.results import Status
from jaxrisk.laws.base import Law
from jaxrisk.markets.base import Market
from jaxrisk.raroc.index import return_on_risk
from jaxrisk.raroc.static import Raroc

_STARTS = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2  # of the windows, closer together at the ends
_TRIALS = np.linspace(0, 1, 17)


def _windows(law: Law, tail: Scalar, strike: Vector) -> tuple[Vector, Any]:
    """The means on each window: of the price [window], and of each put's payoff [put, window]."""
    starts = jnp.concatenate([(1 - tail) * _STARTS, 1 - tail * _STARTS])
    wraps = np.arange(starts.size) >= _STARTS.size
    shares = jnp.stack([starts, jnp.clip(starts + tail - wraps, 0, 1)])
    inner = (shares > 1e-12) & (shares < 1 - 1e-12)
    below = jnp.where(
        inner, law.partial_mean(law.quantile(jnp.where(inner, shares, 0.5))), jnp.round(shares) * law.mean()
    )
    strike = strike[:, None, None]
    puts = jnp.where(shares < law.cdf(strike), strike * shares - below, law.put(strike))
    prices = below[1] - below[0] + wraps * law.mean()
    return prices / tail, (puts[:, 1] - puts[:, 0] + wraps * law.put(strike[:, 0])) / tail


@compiled
def stressed_raroc(
    market: Market, level: Scalar, horizon: Scalar, strike: Vector, call: Any, sign: Vector, price: Vector
) -> Raroc:
    """`max_raroc` of selling (sign 1) or buying (-1) each option, at the higher ES of the two laws."""
    laws, forward = (market.law(horizon), market.pricing_law(horizon)), market.forward(horizon)
    prices, puts = jax.lax.map(
        lambda law: _windows(law, 1 - level, strike), jax.tree.map(lambda *x: jnp.stack(x), *laws)
    )
    prices, puts = prices.ravel(), jnp.concatenate(puts, axis=1)

    def one(strike: Scalar, call: Any, sign: Scalar, price: Scalar, puts: Vector, mean_put: Scalar) -> Raroc:
        def profit(ratio: Any, spot: Any, put: Any) -> Any:
            return sign * (
                price / market.discount(horizon) - put - call * (spot - strike) + ratio * (spot - forward)
            )

        def narrow(ends: Vector, _: None) -> tuple[Vector, Raroc]:
            ratio = ends[0] + (ends[1] - ends[0]) * _TRIALS
            mean = profit(ratio, laws[0].mean(), mean_put)
            risk = -profit(ratio[:, None], prices, puts).min(axis=1)
            best = jnp.argmax(jnp.arctan2(mean, risk))
            found = ratio[best], return_on_risk(mean, risk)[best], mean[best], risk[best]
            return ratio[jnp.clip(best + jnp.array([-1, 1]), 0, _TRIALS.size - 1)], Raroc(
                jnp.int8(Status.OK), *found
            )

        return jax.tree.map(lambda x: x[-1], jax.lax.scan(narrow, call + jnp.array([-1.0, 0.0]), length=5)[1])

    return jax.vmap(one)(strike, call, sign, price, puts, laws[0].put(strike))
