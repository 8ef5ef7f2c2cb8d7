"""What listed puts are worth at the horizon.

A put that expires then pays its intrinsic value. A later one keeps the implied volatility that its mid
quote has today (its ask, if there is no bid), and is valued by Black-Scholes: "sticky strike".
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.internals import is_traced
from jaxrisk.markets.stock import implied_log_std, time_value
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.options import Puts

_SAME_DAY = 1e-6


class Remaining(NamedTuple):
    """Each put's terms over the time that it has left after the horizon."""

    strike: Vector
    growth: Vector = None
    discount: Vector = None
    log_std: Vector = None

    def value(self, spot: Scalar) -> Vector:
        """The value of each put when its asset stands at `spot`."""
        if self.log_std is None:
            return jnp.maximum(self.strike - spot, 0.0)
        forward, alive = spot * self.growth, (self.log_std > 0) & (spot > 0)
        extra = time_value(jnp.where(alive, forward, 1.0), self.strike, jnp.where(alive, self.log_std, 1.0))
        return self.discount * (
            jnp.where(forward < self.strike, self.strike - forward, 0.0) + jnp.where(alive, extra, 0.0)
        )


def quoted_vols(market: Any, puts: Puts, expiry: Vector) -> Vector:
    """The implied volatility of each put's mid quote; zero where the quote has no time value."""
    assets = jnp.broadcast_to(puts.asset, puts.strike.shape)
    carried = jnp.atleast_1d(market.dividend) + jnp.zeros_like(jnp.atleast_1d(market.spot))
    forward = jnp.atleast_1d(market.spot)[assets] * jnp.exp((market.rate - carried[assets]) * expiry)
    mid = puts.ask if puts.bid is None else (puts.bid + puts.ask) / 2
    extra = mid * jnp.exp(market.rate * expiry) - jnp.maximum(puts.strike - forward, 0.0)
    ceiling = jnp.minimum(forward, puts.strike)
    usable = extra > epsilon() ** 0.75 * puts.strike
    log_std = implied_log_std(
        forward, puts.strike, jnp.minimum(jnp.where(usable, extra, 0.1 * ceiling), 0.999 * ceiling)
    )
    return jnp.where(usable, log_std / jnp.sqrt(expiry), 0.0)


def remaining(market: Any, puts: Puts, horizon: Scalar) -> Remaining:
    """The puts as they will stand at the horizon."""
    if puts.expiry is None or not hasattr(market, "spot"):
        return Remaining(puts.strike)
    left = jnp.where(puts.expiry > horizon + _SAME_DAY, puts.expiry - horizon, 0.0) + jnp.zeros_like(
        puts.strike
    )
    carried = (jnp.atleast_1d(market.dividend) + jnp.zeros_like(jnp.atleast_1d(market.spot)))[puts.asset]
    log_std = quoted_vols(market, puts, puts.expiry) * root_or_zero(left)
    return Remaining(
        puts.strike, jnp.exp((market.rate - carried) * left), jnp.exp(-market.rate * left), log_std
    )


def fits(market: Any, puts: Puts, horizon: Scalar, assets: int) -> Any:
    """The traced counterpart of `check_puts`."""
    good = market.covers(horizon) & jnp.all(puts.asset < assets)
    if puts.expiry is None:
        return good
    late = puts.expiry - horizon
    return good & jnp.all((late if hasattr(market, "spot") else -jnp.abs(late)) >= -_SAME_DAY)


def check_puts(market: Any, puts: Puts, horizon: Scalar, assets: int) -> None:
    """Raise unless the puts can be valued in this market at the horizon."""
    market.check_horizon(horizon)
    if not is_traced(puts.asset) and np.max(puts.asset) >= assets:
        raise ValueError(
            f"puts.asset has {np.max(puts.asset)}, but the market's assets are 0 to {assets - 1}"
        )
    if puts.expiry is None or is_traced(puts.expiry, horizon):
        return
    if np.min(puts.expiry) < np.max(horizon) - _SAME_DAY:
        raise ValueError(
            f"puts.expiry has {np.min(puts.expiry):g}, but must not be before the horizon, {horizon}"
        )
    if outlive(puts, horizon) and not hasattr(market, "spot"):
        raise ValueError(f"puts on a {type(market).__name__} must expire at the horizon, {horizon}")


def outlive(puts: Puts, horizon: Scalar) -> bool:
    """Whether any of these concrete puts expires after the horizon."""
    return puts.expiry is not None and bool(np.max(puts.expiry) > np.min(horizon) + _SAME_DAY)
