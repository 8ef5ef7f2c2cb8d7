"""Any market as a list of outcomes: prices at the horizon, and their probabilities."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_plain, held_fixed, library_for, with_exact_products
from jaxrisk.core.checks import NONNEGATIVE
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import padded_places
from jaxrisk.markets.base import AnyMarket, JointMarket, Market
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.numerics.cubature import SCRAMBLES, sobol_normals

SEARCH_POINTS, SLOPE_POINTS = 2**17, 2**15  # the most Sobol points that choose an order, and find a beta
_SCORES = np.linspace(-5.5, 5.5, 441)
_SLIVER = 1e-6  # of a quantile, or of the law's width if that is less


class Outcomes(NamedTuple):
    """Prices [outcome, asset], which are equally likely where `probabilities` is None."""

    prices: np.ndarray
    probabilities: np.ndarray | None


def shocks_for(market: AnyMarket, seed: int) -> np.ndarray | None:
    """Independent scrambles of Sobol normals, one after another; None for a market that takes no shocks.

    There are about a million points for a few shocks, and fewer for many.
    """
    if not isinstance(market, JointMarket) or not (size := market.shock_count()):
        return None
    count, first = 2 ** int(np.clip(np.log2(2**19 / size), 12, 17)), SCRAMBLES * as_plain(seed)
    return np.concatenate([sobol_normals(size, count, first + part) for part in range(SCRAMBLES)])


def joint_prices(market: JointMarket, horizon: Scalar, shocks: Matrix | None) -> Matrix:
    """A joint market's prices, checked for their shape."""
    prices, size = market.prices_at(horizon, shocks), market.asset_count()
    if np.shape(prices)[1:] != (size,) or (shocks is not None and len(prices) != len(shocks)):
        raise ValueError(
            f"{type(market).__name__}.prices_at gives shape {np.shape(prices)}, but must give a row for each "
            f"row of shocks, and a column for each of the {size} assets"
        )
    return prices


def deeper_level(level: Any) -> float:
    """The level with a fifth of the tail."""
    return round(1 - (1 - float(level)) / 5, 10)


def outcomes_of(
    market: Any, horizon: float, strikes: Vector, level: Any, *, seed: int, most: int
) -> Outcomes:
    """One concrete market's outcomes.

    Those of one asset are exact for these strikes, in either tail, at this level and the `deeper_level`.
    """
    if isinstance(market, Market):
        strikes, levels = np.unique(strikes), np.array([level, deeper_level(level)])
        if isinstance(market, MixtureStock):  # it answers in NumPy
            cut, market = cells, jax.device_get(market)
        else:
            cut, strikes = _compiled_cells, strikes[padded_places(strikes.size, 128)]
        found = cut(market, np.asarray(horizon), strikes, np.append(levels, 1 - levels))
        prices, probabilities = map(np.asarray, found)
    else:
        shocks, probabilities = shocks_for(market, seed), market.chances()
        prices = np.asarray(joint_prices(market, horizon, None if shocks is None else shocks[:most]))
    if not isinstance(market, Scenarios):  # those have been checked, and may be long
        NONNEGATIVE.check(f"the {type(market).__name__}'s prices", prices)
    return Outcomes(prices, None if probabilities is None else np.asarray(probabilities))


def cells(market: Market, horizon: Scalar, strikes: Vector, levels: Vector) -> tuple[Matrix, Vector]:
    """Cut a law at the strikes and at the levels' quantiles, and put each piece at its own mean.

    Options, VaR and ES are then exact. A sliver on each side of a quantile stands for the quantile itself.
    """
    library, law = library_for(market, horizon), market.law(horizon).approximate("exact")
    wanted = library.atleast_1d(law.quantile(1 - levels)), law.landmarks(library.asarray(_SCORES))
    quantiles, landmarks = held_fixed(wanted)
    slivers = _SLIVER * library.minimum(quantiles, landmarks[_SCORES.size // 2] - landmarks[0])
    edges = quantiles - slivers, quantiles, quantiles + slivers
    knots = library.sort(library.concatenate([landmarks, held_fixed(strikes), *edges]))
    probabilities = library.diff(law.cdf(knots), prepend=0.0, append=1.0)
    means = library.diff(law.partial_mean(knots), prepend=0.0, append=law.mean())
    kept = ~(probabilities <= 1e-14)
    prices = library.clip(
        means / library.where(kept, probabilities, library.inf),
        library.append(0, knots),
        library.append(knots, library.inf),
    )
    gaps = quantiles - held_fixed(prices)[:, None]
    within = library.abs(gaps) <= 1.01 * slivers
    prices += (within * gaps).sum(axis=1) / library.maximum(within.sum(axis=1), 1)
    return prices[:, None], library.where(kept, probabilities, 0.0)


_compiled_cells = compiled(with_exact_products(cells))
