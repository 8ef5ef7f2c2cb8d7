"""A sum of lognormals in NumPy, by the method that jaxrisk uses: the peer for baskets and for bonds."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


class Conditioned:
    """Means [set, term] and loadings [set, term, factor], mixed over points [point, factor - 1]."""

    def __init__(
        self, means: np.ndarray, loadings: np.ndarray, points: np.ndarray, weights: np.ndarray
    ) -> None:
        along = (means[:, None] @ loadings).swapaxes(1, 2)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        slopes = loadings @ along
        rest = loadings - slopes * along.swapaxes(1, 2)
        if points.size:
            rest = rest @ np.linalg.svd(rest * np.sqrt(means)[..., None], full_matrices=False)[2].swapaxes(
                1, 2
            )
        rest = rest[..., : points.shape[1]]
        growth = np.exp(rest @ points.T - (rest**2).sum(axis=-1, keepdims=True) / 2)
        self.means, self.slopes, self.weights = (
            means[..., None] * growth / (growth @ weights)[..., None],
            slopes,
            weights,
        )
        self.terms, self.z = (
            self.means * np.exp(-(slopes**2) / 2),
            np.full((len(means), 1, weights.size), -1.6),
        )

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cdf and the density. Each root starts from the last."""
        while True:
            terms = self.terms * np.exp(self.slopes * self.z)
            total, slope = terms.sum(axis=1, keepdims=True), self.slopes.swapaxes(1, 2) @ terms
            self.z = self.z - (step := np.log(total / x[:, None, None]) * total / slope)
            if np.abs(step).max() < 1e-5:
                return ndtr(self.z)[:, 0] @ self.weights, (np.exp(-(self.z**2) / 2) / slope)[
                    :, 0
                ] @ self.weights / (2 * np.pi) ** 0.5

    def partial_mean(self) -> np.ndarray:
        """At the last point asked about."""
        return (self.means * ndtr(self.z - self.slopes)).sum(axis=1) @ self.weights

    def quantile(self, share: float) -> np.ndarray:
        """By Newton's method."""
        x = (self.terms * np.exp(self.slopes * ndtri(share))).sum(axis=1) @ self.weights
        while True:
            cdf, density = self.at(x)
            x = x - (step := (cdf - share) / density)
            if np.abs(step / x).max() < 1e-6:
                return x

    def strike(self, floor: np.ndarray) -> np.ndarray:
        """The papers' rule, by Newton's method."""
        x = floor * 1.01
        while True:
            cdf, density = self.at(x)
            mean = self.partial_mean() / cdf
            x = x - (step := (mean - floor) * cdf / (density * (x - mean)))
            if np.abs(step / x).max() < 1e-6:
                return x


def sobol(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Antithetic points, and their weights."""
    half = ndtri(qmc.Sobol(dimension, rng=0).random(count // 2))
    return np.concatenate([half, -half]), np.full(count, 1 / count)
