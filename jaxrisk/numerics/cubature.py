"""Rules for means over independent standard normals, each with the means to judge its own error."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

SCRAMBLES = 8
_MOST_NUMBERS = 2**27


class Cubature(NamedTuple):
    """Points and weights. Each row of `deviations` sums a function to a sample of the rule's error."""

    points: np.ndarray  # [dimension, point]
    weights: np.ndarray
    deviations: np.ndarray  # [sample, point]
    random: bool = False


def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def _product(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    rules = [_hermite(count) for count in counts]
    nodes = np.stack([grid.ravel() for grid in np.meshgrid(*(rule[0] for rule in rules), indexing="ij")])
    return nodes, functools.reduce(np.multiply.outer, (rule[1] for rule in rules)).ravel()


def _smolyak(dimension: int, depth: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The signed products that make up the sparse grid exact to degree 2 depth + 1."""
    for total in range(max(0, depth - dimension + 1), depth + 1):
        factor = (-1) ** (depth - total) * math.comb(dimension - 1, depth - total)
        for raised in itertools.combinations_with_replacement(range(dimension), total):
            nodes, weights = _product(tuple(1 + raised.count(axis) for axis in range(dimension)))
            yield nodes, factor * weights


def _nested(rules: list[list[tuple[np.ndarray, np.ndarray]]], margins: list[float]) -> Cubature:
    """The first rule, with its distances from the coarser ones as samples of its error."""
    parts = [(index, *part) for index, rule in enumerate(rules) for part in rule]
    nodes = np.concatenate([part[1] for part in parts], axis=1)
    _, first, place = np.unique(nodes.round(11) + 0.0, axis=1, return_index=True, return_inverse=True)
    owner = np.concatenate([np.full(part[2].size, part[0]) for part in parts])
    weights = np.zeros((len(rules), first.size))
    np.add.at(weights, (owner, place.ravel()), np.concatenate([part[2] for part in parts]))
    used = np.abs(weights).max(axis=0) > 1e-24
    weights = weights[:, used]
    return Cubature(nodes[:, first[used]], weights[0], (weights[1:] - weights[0]) * np.c_[margins])


def sobol_normals(dimension: int, count: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points as normals, [point, dimension]."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, rng=seed).random_base2(max(count - 1, 1).bit_length())[:count]
    return ndtri(points + 2.0**-31)


@functools.lru_cache(maxsize=16)
def normal_rule(dimension: int, accuracy: int) -> Cubature:
    """The rule for a dimension. Each step up in accuracy takes two to four times the points.

    Gauss-Hermite products serve up to three dimensions, sparse grids up to eight, and Sobol points beyond.
    """
    if dimension == 0:
        return Cubature(np.zeros((0, 1)), np.ones(1), np.zeros((0, 1)))
    if dimension <= 3:
        count = min(round((96, 28, 12)[dimension - 1] * 2 ** ((accuracy - 4) / dimension**0.75)), 300)
        coarse = count * 2 // 3
        return _nested([[_product((size,) * dimension)] for size in (count, coarse, coarse - 1)], [3.0, 3.0])
    if dimension <= 8:
        depths = (accuracy, accuracy - 1, max(accuracy - 2, 0))
        return _nested([list(_smolyak(dimension, depth)) for depth in depths], [3.0, 0.3])
    count = 2 ** (2 * accuracy + 2)
    if count * SCRAMBLES * dimension > _MOST_NUMBERS:
        raise ValueError(f"accuracy is {accuracy}, which would not fit in memory for {dimension + 1} assets")
    points = np.concatenate([sobol_normals(dimension, count, seed) for seed in range(SCRAMBLES)]).T
    batches = np.kron(np.eye(SCRAMBLES), np.full(count, 1 / count))
    return Cubature(np.ascontiguousarray(points), batches.mean(axis=0), batches, random=True)
