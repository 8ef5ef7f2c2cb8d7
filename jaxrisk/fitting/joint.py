"""The default view of several assets: an index with its own law, and the rest by their betas to it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrisk.core.tuning import aligned_empty
from jaxrisk.fitting.forecast import fat_scales, forecast_vol, history_shape
from jaxrisk.fitting.returns import shrunk_correlation
from jaxrisk.laws.mixture import Mixture

_BLOCK = 1024  # scenarios at a time, so that hundreds of assets need no second array of them all
_REACH = -12, 6  # deviations, of what the index leaves unexplained


class IndexModel(NamedTuple):
    """log return = vol × √horizon × (loading × the index's score + √(1 - loading²) × the asset's own)."""

    leader: int  # the index's place among the assets
    vols: np.ndarray
    loadings: np.ndarray
    root: np.ndarray  # of the correlations of the assets' own scores
    shapes: Mapping[int, Mixture]  # of the assets whose whole law is known, the index among them

    def scores(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Log returns [scenario, asset] over their deviations."""
        scores, own_share = aligned_empty(count, self.vols.size), np.sqrt(1 - self.loadings**2)
        common = random.permutation(_sorted_scores(self.shapes[self.leader], count, random))
        for rows in (slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)):
            own = np.matmul(random.standard_normal(scores[rows].shape), self.root, out=scores[rows])
            own *= fat_scales(len(own), random)[:, None]
            np.clip(own, *_REACH, out=own)
            own *= own_share
            own += common[rows, None] * self.loadings
        for asset in sorted(self.shapes.keys() - {self.leader}):  # each keeps its ranks, and gets its own law
            scores[np.argsort(scores[:, asset]), asset] = _sorted_scores(self.shapes[asset], count, random)
        return scores


def _sorted_scores(shape: Mixture, count: int, random: np.random.Generator) -> np.ndarray:
    """Standardised draws of the log. Each part has its share of them, which steadies the tails."""
    parts = np.searchsorted(np.cumsum(shape.weights)[:-1], (np.arange(count) + random.random()) / count)
    logs = shape.log_means[parts] + shape.log_stds[parts] * random.standard_normal(count)
    return np.sort(logs - shape.weights @ shape.log_means) / shape.log_std()


def fit_index_model(
    returns: np.ndarray,
    per_year: float,
    horizon: float,
    shapes: Mapping[int, Mixture],
    vols: Mapping[int, float],
) -> IndexModel:
    """From log returns [day, asset], the shapes of some assets, and the vols of those and perhaps of others.

    Of the assets with a shape, or else of all, the index is the one that moves most with all the others. So
    when its vol is high, so are theirs, and their correlations too.
    """
    returns = returns - returns.mean(axis=0)
    closeness = np.abs(np.atleast_2d(np.corrcoef(returns.T))).sum(axis=0)
    index = max(shapes or range(closeness.size), key=lambda asset: closeness[asset])
    shapes = {index: history_shape()} | dict(shapes)
    vols = {index: forecast_vol(returns[:, index], horizon, per_year)} | dict(vols)
    betas = returns[:, index] @ returns / (returns[:, index] @ returns[:, index])
    own = returns - np.outer(returns[:, index], betas)
    own_vols = forecast_vol(own, horizon, per_year)
    total = np.hypot(betas * vols[index], own_vols)
    corr, apart = np.eye(total.size), own.std(axis=0) > 1e-8 * returns.std(axis=0)
    if apart.any():
        corr[np.ix_(apart, apart)] = shrunk_correlation(own[:, apart])
    values, vectors = np.linalg.eigh(corr)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    loadings = np.clip(betas * vols[index] / total, -1, 1)
    return IndexModel(
        index, np.array([vols.get(i, vol) for i, vol in enumerate(total)]), loadings, root, shapes
    )
