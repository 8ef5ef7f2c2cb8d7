"""Real-world laws from a history of log returns [day, asset].

History gives the shape of the law and how the assets move together. It says little about the mean, so
every model is shifted to the drift that the caller chooses.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector, as_plain, as_real, tiny, with_exact_products
from jaxrisk.core.checks import FINITE, POSITIVE, one_of, require, same_order, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.fitting.draws import draw_blocks, draw_garch, draw_normal, student_scales
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.scenarios import Scenarios

MODELS = ("lognormal", "t", "bootstrap", "garch")
FEWEST_RETURNS = 60
_MOST_NUMBERS = 250_000_000  # 2 GB of outcomes
_BLOCK_YEARS = 1 / 12


def _as_returns(returns: Matrix) -> Any:
    returns = as_real(returns)
    returns = FINITE.each(2).enforce("returns", returns[:, None] if returns.ndim == 1 else returns)
    if len(returns) < FEWEST_RETURNS:
        raise ValueError(f"there are {len(returns)} returns, but a fit needs at least {FEWEST_RETURNS}")
    moves = returns.max(axis=0) > returns.min(axis=0)
    return require(
        moves.all(), returns, lambda: f"returns[:, {moves.argmin()}] never change, so there is nothing to fit"
    )


def check_count(count: int, assets: int) -> None:
    """Raise unless so many scenarios are enough to use, and fit in memory."""
    whole("the count of scenarios", count, 100, _MOST_NUMBERS // assets)


def shrinkage(returns: Matrix) -> tuple[Scalar, Matrix]:
    """How far Ledoit and Wolf's rule takes the sample correlations towards their mean; and those.

    The noise is that of a correlation, which vanishes near ±1, so a close proxy stays close.
    """
    (count, size), scores = returns.shape, (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sample, apart = scores.T @ scores / count, ~np.eye(size, dtype=bool)
    if size <= 2:
        return 0.0, sample
    squares, cubes = (scores**2).T @ scores**2 / count, (scores**3).T @ scores / count
    fourth = squares.diagonal()
    noise = squares - sample * (cubes + cubes.T) + sample**2 * (fourth[:, None] + fourth + 2 * squares) / 4
    scatter = ((sample[apart] - sample[apart].mean()) ** 2).sum()
    return (noise[apart].sum() / count / scatter.clip(tiny())).clip(0, 1), sample


@with_exact_products
def shrunk_correlation(returns: Matrix) -> Matrix:
    """The sample correlations, after `shrinkage`."""
    (intensity, sample), library = shrinkage(returns), jnp if isinstance(returns, jax.Array) else np
    if (apart := ~np.eye(len(sample), dtype=bool)).any():
        sample += intensity * (sample[apart].mean() - sample)
    return library.where(apart, ((sample + sample.T) / 2).clip(-1, 1), 1.0)


def fit_equities(
    returns: Matrix,
    *,
    spot: Vector,
    drift: Vector,
    rate: Scalar,
    dividend: Vector = 0.0,
    per_year: float = 252,
) -> Equities:
    """Lognormal stocks with a history's volatilities, and its correlations shrunk by Ledoit and Wolf's rule.

    Args:
        returns: log returns [day, asset], oldest first.
        spot: today's prices, one entry an asset.
        drift: each asset's expected yearly return, which a history says little about.
        rate: the interest rate, continuously compounded.
        dividend: the yield.
        per_year: rows of history in a year.

    Returns:
        The joint market.

    Example:
        >>> returns = jr.read_history("examples/prices.csv").returns(["ACME", "INDX"])
        >>> jr.fit_equities(returns, spot=[100, 400], drift=0.07, rate=0.03).vol.round(2).tolist()
        [0.22, 0.14]
    """
    same_order([returns, spot, drift, dividend])
    returns = _as_returns(returns)
    return Equities(
        spot, drift, returns.std(axis=0, ddof=1) * per_year**0.5, shrunk_correlation(returns), rate, dividend
    )


def simulate_scenarios(
    returns: Matrix,
    model: str,
    *,
    spot: Vector,
    drift: Vector,
    rate: Scalar,
    horizon: float,
    dividend: Vector = 0.0,
    count: int = 50_000,
    seed: int = 0,
    per_year: float = 252,
    vol: Vector | None = None,
    key: Key | None = None,
) -> Scenarios:
    """Joint outcomes at the horizon with a history's shape, and with exactly the mean of the drift.

    They are drawn on the device, and are differentiable in every number but the horizon.

    Args:
        returns: log returns [day, asset], oldest first.
        model: "lognormal"; "t", a multivariate Student-t each day; "bootstrap", month-long blocks of whole
            days; or "garch", whole days' residuals replayed through each asset's GJR-GARCH, from today's
            volatility.
        spot: today's prices, one entry an asset.
        drift: each asset's expected yearly return, which a history says little about.
        rate: the interest rate, continuously compounded.
        horizon: in years.
        dividend: the yield.
        count: how many scenarios.
        seed: the same seed gives the same scenarios.
        per_year: rows of history in a year.
        vol: each asset's yearly volatility, to which its history is scaled. By default, the history's own.
        key: a JAX random key, in place of the seed.

    Returns:
        The joint market.

    Example:
        >>> returns = jr.read_history("examples/prices.csv").returns(["ACME", "INDX"])
        >>> market = jr.simulate_scenarios(returns, "t", spot=[100, 400], drift=0.07, rate=0.03, horizon=0.25)
        >>> market.outcomes.shape
        (50000, 2)
    """
    one_of("model", model, MODELS)
    if is_traced(horizon):
        raise ValueError("horizon is traced, but it sets the days to simulate, so it must be a plain number")
    POSITIVE.check("horizon", horizon)
    same_order([returns, spot, drift, dividend, vol])
    returns, (count, seed, horizon) = _as_returns(returns), map(as_plain, (count, seed, horizon))
    check_count(count, returns.shape[1])
    if key is not None and seed:
        raise ValueError("give a key or a seed, not both")
    key = jax.random.key(seed) if key is None else key
    equities = fit_equities(returns, spot=spot, drift=drift, rate=rate, dividend=dividend, per_year=per_year)
    days, block = max(round(horizon * per_year), 1), max(round(_BLOCK_YEARS * per_year), 1)
    stretch = (horizon * per_year / days) ** 0.5
    if vol is not None:
        stretch *= dataclasses.replace(equities, vol=vol).vol / equities.vol
    if model == "garch":
        logs = draw_garch(key, count, returns, days)
    elif model == "bootstrap":
        logs = draw_blocks(key, count, returns, days, block)
    else:
        logs = draw_normal(key, count, equities.vol * (days / per_year) ** 0.5, equities.corr)
    if model == "t":
        stretch = stretch * student_scales(key, count, returns, equities.corr, days)
    outcomes = _with_means(logs, as_real(stretch), equities, as_real(horizon))
    return Scenarios(equities.spot, outcomes, rate, horizon=horizon, dividend=dividend)


@compiled
def _with_means(logs: Matrix, stretch: Vector, equities: Equities, horizon: Scalar) -> Matrix:
    growth = jnp.exp(logs * stretch)
    return growth * (equities.expected(horizon) / jnp.mean(growth, axis=0))
