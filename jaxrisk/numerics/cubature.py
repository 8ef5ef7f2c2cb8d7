"""Rules for means over independent standard normals, each with the means to judge its own error."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

SCRAMBLES = 8
_MOST_NUMBERS = 2**27
_RADIUS = 8.5  # of an even grid, beyond which lies a probability of 2e-16


class Cubature(NamedTuple):
    """Points and weights. Each row of `deviations` sums a function to a sample of the rule's error."""

    points: np.ndarray  # [dimension, point]
    weights: np.ndarray  # of the first points; any others serve only the deviations
    deviations: np.ndarray  # [sample, point]
    random: bool = False
    spacing: float = np.inf  # between points, where it is even; finer features are not resolved


def _hermite_rule(*counts: int) -> Cubature:
    """Gauss-Hermite in one dimension on the first count of points, checked against the others."""
    nodes, weights = map(np.concatenate, zip(*map(hermegauss, counts)))
    weights = weights / (2 * np.pi) ** 0.5 * (np.repeat(counts, counts) == np.array(counts)[:, None])
    return Cubature(nodes[None], weights[0, : counts[0]], 3 * (weights[1:] - weights[0]))


HERMITE = _hermite_rule(8, 5, 4)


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


def _even_rule(dimension: int, count: int) -> Cubature:
    """The trapezoid rule on about `count` points: along a line, or on a hexagonal grid in a disc.

    It spends no points on the far tails, so it resolves a steep integrand better than Gauss-Hermite does.
    Its error is the integrand's Fourier transform at the grid's frequency. The deviations are that
    transform at about half the frequency, where it is larger.
    """
    if dimension == 1:
        spacing = 2 * _RADIUS / count
        cells, basis = np.arange(-count // 2, count // 2)[None] + 0.5, np.eye(1)
        frequencies = np.array([[0.5], [0.43], [0.37]])
    else:
        spacing = _RADIUS * (np.pi / count / 0.75**0.5) ** 0.5
        reach = int(1.2 * _RADIUS / spacing)
        cells = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
        angles = 0.3 + np.array([0, np.pi / 3])  # askew, so that no row lies along a factor
        basis = np.stack([np.cos(angles), np.sin(angles)])
        turns = np.pi * np.arange(12) / 12
        frequencies = 0.55 * np.column_stack([np.cos(turns), np.sin(turns)]) @ basis
    points = spacing * basis @ cells
    inside = np.sum(points**2, axis=0) <= _RADIUS**2
    weights = np.exp(-np.sum(points[:, inside] ** 2, axis=0) / 2)
    weights /= weights.sum()
    phases = 2 * np.pi * frequencies @ cells[:, inside]
    deviations = 2 * weights * np.concatenate([np.cos(phases), np.sin(phases)])
    return Cubature(points[:, inside], weights, deviations, spacing=spacing)


@functools.lru_cache(maxsize=16)
def normal_rule(dimension: int, accuracy: int) -> Cubature:
    """An even grid in one or two dimensions, and Sobol points beyond."""
    if dimension == 0:
        return Cubature(np.zeros((0, 1)), np.ones(1), np.zeros((0, 1)))
    if dimension > 2:
        return sobol_rule(dimension, accuracy)
    rule = _even_rule(dimension, (64 if dimension == 1 else 256) * 2 ** max(accuracy, 2))
    # A coarse grid may not resolve the density either, through which errors are carried to the strike.
    return rule._replace(deviations=rule.deviations * 2 ** max(4 - accuracy, 0))
