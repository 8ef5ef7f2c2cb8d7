"""Rules for means over independent standard normals, each with the means to judge its own error."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

SCRAMBLES = 8
_MOST_NUMBERS = 2**27


class Cubature(NamedTuple):
    """Points and weights. Each row of `deviations` sums a function to a sample of the rule's error."""

    points: np.ndarray  # [dimension, point]
    weights: np.ndarray  # of the first points; any others serve only the deviations
    deviations: np.ndarray  # [sample, point]
    random: bool = False


def _hermite_product(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = hermegauss(count)
    points = np.stack([grid.ravel() for grid in np.meshgrid(*[nodes] * dimension, indexing="ij")])
    weights = functools.reduce(np.multiply.outer, [weights / weights.sum()] * dimension).ravel()
    return points[:, weights > 1e-24], weights[weights > 1e-24]


def sobol_normals(dimension: int, count: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points as normals, [point, dimension]."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, rng=seed).random_base2(max(count - 1, 1).bit_length())[:count]
    return ndtri(points + 2.0**-31)


@functools.lru_cache(maxsize=16)
def sobol_rule(dimension: int, accuracy: int) -> Cubature:
    """Independent scrambles of antithetic Sobol points, one after another; 8,192 in all at accuracy 4."""
    count = 4 ** (accuracy + 1)
    if count * SCRAMBLES * dimension > _MOST_NUMBERS:
        raise ValueError(f"accuracy is {accuracy}, which would not fit in memory for {dimension + 1} assets")
    halves = [sobol_normals(dimension, count // 2, seed) for seed in range(SCRAMBLES)]
    points = np.concatenate([sign * half for half in halves for sign in (1, -1)]).T
    # Five standard errors of the mean of the scrambles: with eight of them, that covers 99.8%.
    contrasts = (np.eye(SCRAMBLES) - 1 / SCRAMBLES) * 5 / (SCRAMBLES * (SCRAMBLES - 1)) ** 0.5
    # With few points, fitting the control variates leaves a bias that the scatter does not show.
    deviations = np.kron(contrasts, np.full(count, 2 ** max(4 - accuracy, 0) / count))
    return Cubature(
        np.ascontiguousarray(points), np.full(points.shape[1], 1 / points.shape[1]), deviations, True
    )


@functools.lru_cache(maxsize=16)
def normal_rule(dimension: int, accuracy: int) -> Cubature:
    """Gauss-Hermite products in one or two dimensions, checked against two coarser ones; Sobol beyond."""
    if dimension == 0:
        return Cubature(np.zeros((0, 1)), np.ones(1), np.zeros((0, 1)))
    if dimension > 2:
        return sobol_rule(dimension, accuracy)
    count = min(round((128, 40)[dimension - 1] * 2 ** ((accuracy - 4) * (4 / 3, 2 / 3)[dimension - 1])), 300)
    rules = [_hermite_product(dimension, size) for size in (count, count * 2 // 3, count * 2 // 3 - 1)]
    owner = np.concatenate([np.full(weights.size, index) for index, (_, weights) in enumerate(rules)])
    weights = np.concatenate([weights for _, weights in rules]) * (owner == np.arange(3)[:, None])
    return Cubature(
        np.concatenate([points for points, _ in rules], axis=1), rules[0][1], 3 * (weights[1:] - weights[0])
    )
