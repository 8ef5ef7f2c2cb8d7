"""Histories of surfaces that are simulated."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, check_kind, whole
from jaxrisk.core.programs import compiled
from jaxrisk.markets.base import Market
from jaxrisk.markets.carry import Carried
from jaxrisk.markets.paths import MOST_PRICES
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std
from jaxrisk.strategies.surfaces import DISTANCES, TENORS, SurfaceHistory

_CHEAPEST = 1e-9  # of the forward: the least time value whose vol is trusted


def simulate_surfaces(
    market: Market, *, years: float, paths: int, key: Key, horizon: float = 0.25, spread: float = 0.0
) -> SurfaceHistory:
    """Daily paths of a market, on which `run_strategy` can run, with the surface that prices its options.

    The market starts afresh after each horizon. So the return over one has its real-world law, the days
    between are a Brownian bridge, and the surface keeps today's vols at each distance from the spot.

    Args:
        market: one stock, such as a `Stock`, a `Merton`, or the `market` of a `MarketModel`.
        years: in each path.
        paths: how many. They are the history's leading axis.
        key: from `jax.random.key`.
        horizon: in years, rounded to trading days. Give the tenor of the options that will be tested.
        spread: the ask less the bid, as a share of the mid.

    Returns:
        The surfaces.

    Example:
        >>> stock, key = jr.Stock(100, 0.08, 0.2, 0.03), jax.random.key(0)
        >>> history = jr.simulate_surfaces(stock, years=2, paths=100, key=key)
        >>> jr.run_strategy(history, jr.Strategy(0.25, 0.9)).drawdown.shape
        (100,)
    """
    check_kind("market", market, Market)
    if is_batch(market) or not all(hasattr(market, name) for name in ("spot", "rate", "dividend")):
        raise ValueError("market must be one stock, with a spot, a rate and a dividend")
    if isinstance(market, Carried):
        market.check_flat("simulate_surfaces")
    for name, value in (("years", years), ("horizon", horizon)):
        POSITIVE.check(name, np.asarray(value))
    NONNEGATIVE.check("spread", np.asarray(spread))
    count, block = max(round(252 * years), 1) + 1, max(round(252 * horizon), 1)
    whole("paths", paths, 1, MOST_PRICES // (count + block))
    spot, vols = _paths(market, key, paths, count, block), _surface(market)
    rate, dividend = (getattr(market, name) * np.ones(count) for name in ("rate", "dividend"))
    total, days = spot * jnp.exp(dividend * np.arange(count) / 252), np.arange(count) * 365.25 / 252
    vols, spreads = jnp.broadcast_to(vols, (count, *vols.shape)), np.full((count, 2, 2), spread)
    return SurfaceHistory(days, spot, total, rate, rate - dividend, vols, spreads)


@compiled
def _paths(market: Any, key: Key, paths: int, count: int, block: int) -> Matrix:
    law, spot = market.law(block / 252), market.spot
    shocks = normal.draw(key, (-(-(count - 1) // block), paths, block))
    ends = jax.lax.map(lambda x: law.quantile(normal.cdf(x)), shocks.sum(axis=-1) / block**0.5)
    scores, weights = np.polynomial.hermite_e.hermegauss(9)
    logs, weights = jnp.log(law.quantile(normal.cdf(scores))), weights / weights.sum()
    bridge = (shocks - shocks.mean(axis=-1, keepdims=True)) * jnp.sqrt(weights @ (logs - weights @ logs) ** 2)
    moves = (jnp.log(ends / spot)[..., None] / block + bridge / block**0.5).swapaxes(0, 1).reshape(paths, -1)
    return spot * jnp.exp(jnp.cumsum(jnp.pad(moves[:, : count - 1], ((0, 0), (1, 0))), axis=1))


@compiled
def _surface(market: Any) -> Matrix:
    """Its implied vols [tenor, distance], flat where its options are worth next to nothing."""

    def smile(years: Scalar) -> Matrix:
        strikes, forward = market.spot * jnp.exp(DISTANCES * years**0.5), market.forward(years)
        value = market.pricing_law(years).put(strikes) - jnp.maximum(strikes - forward, 0)
        known = value > _CHEAPEST * forward
        inside = jnp.clip(np.arange(known.size), known.argmax(), known.size - 1 - known[::-1].argmax())
        return implied_log_std(forward, strikes[inside], value[inside]) / years**0.5

    return jax.lax.map(smile, TENORS)


def example_surfaces(spread: float, count: int = 2520) -> SurfaceHistory:
    """So many simulated days, in which vol leaps as the price falls and options cost more than they pay."""
    random, usual = np.random.default_rng(22), 0.16
    vol, returns = np.full(count, usual), np.zeros(count)
    for day, shock in enumerate(random.standard_t(5, count - 1) * 0.6**0.5, 1):
        returns[day] = 0.07 / 252 + shock * vol[day - 1] / 252**0.5
        vol[day] = (0.02 * usual**2 + (0.89 + 0.18 * (shock < 0) * shock**2) * vol[day - 1] ** 2) ** 0.5
    fading = (-np.expm1(-5 * TENORS) / (5 * TENORS))[:, None]
    level = 1.15 * np.sqrt(usual**2 + (vol[:, None, None] ** 2 - usual**2) * fading)
    vols = level + 0.2 * np.maximum(-DISTANCES, -0.15)
    days = np.busday_offset(np.datetime64("2010-01-04"), np.arange(count) * 261 // 252).astype(float)
    spot, rate = 100 * np.exp(returns.cumsum()), np.full(count, 0.02)
    total = spot * np.exp(0.015 * (days - days[0]) / 365)
    return SurfaceHistory(days, spot, total, rate, rate - 0.015, vols, np.full((count, 2, 2), spread))
