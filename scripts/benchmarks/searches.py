"""The NumPy peers' searches. Each solves many problems side by side, with no checks or statuses."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

PEAK = (2 * math.pi) ** -0.5


def cdf(x: float) -> float:
    """The normal cdf for scalar loops, where SciPy's own would be slower."""
    return 0.5 * math.erfc(-x / math.sqrt(2))


def pdf(x: Any) -> Any:
    """The normal density."""
    return PEAK * np.exp(-x * x / 2)


def newton(step: Callable[[np.ndarray], np.ndarray], x: Any, tolerance: float = 1e-7) -> np.ndarray:
    """Take steps back from x until they are all small."""
    for _ in range(60):
        x = x - (move := step(x))
        if np.abs(move).max() < tolerance:
            break
    return x


def secant(function: Callable[[Any], np.ndarray], low: Any, high: Any, tolerance: float = 1e-7) -> np.ndarray:
    """Where a function rises through zero, or the end that it points to, by Anderson and Björck's method."""
    first, last = function(low), function(high)
    low, high = np.where(last < 0, high, low), np.where(first > 0, low, high)
    for _ in range(60):
        new = high - last * (high - low) / np.where(last == first, 1, last - first)
        if np.abs(new - high).max() < tolerance:
            break
        value = function(new)
        crossed, shrink = value * last < 0, 1 - value / np.where(last == 0, 1, last)
        low, first = np.where(crossed, high, low), np.where(crossed, last, first * np.maximum(shrink, 0.1))
        high, last = new, value
    return new


def least(function: Callable[[Any], Any], low: Any, high: Any, nodes: int) -> np.ndarray:
    """The minimum of a function that gives its value and slope. A scan finds its valley."""
    gap = (high - low) / (nodes - 1)
    values, slopes = np.stack([function(low + gap * node) for node in range(nodes)], axis=1)
    best = values.argmin(axis=0)
    other = np.clip(best - np.sign(np.take_along_axis(slopes, best[None], 0)[0]), 0, nodes - 1)
    if np.array_equal(best, other):
        return values.min(axis=0)
    ends = low + gap * np.minimum(best, other), low + gap * np.maximum(best, other)
    return function(secant(lambda x: function(x)[1], *ends))[0]


def least_squares(residuals: Callable[[np.ndarray], np.ndarray], x: np.ndarray, *box: Any) -> np.ndarray:
    """Levenberg-Marquardt on parameters [problem, parameter], with the differences taken in the same call."""
    bumps, damping = 1e-7 * np.eye(x.shape[1] + 1, x.shape[1], -1)[:, None], np.full(len(x), 1e-2)
    found = residuals(x + bumps)
    for _ in range(150):
        jacobian = (found[1:] - found[0]).swapaxes(0, 1) / 1e-7
        bend = jacobian @ jacobian.swapaxes(1, 2)
        ridge = (damping * np.trace(bend, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(x.shape[1])
        trial = np.clip(x - np.linalg.solve(bend + ridge, jacobian @ found[0][..., None])[..., 0], *box)
        tried = residuals(trial + bumps)
        before, after = (found[0] ** 2).sum(axis=-1), (tried[0] ** 2).sum(axis=-1)
        better = (after < before)[:, None]
        x, found = np.where(better, trial, x), np.where(better, tried, found)
        damping *= np.where(better[:, 0], 0.2, 4)
        if np.all(np.abs(after - before) < 1e-8 * before):
            break
    return x
