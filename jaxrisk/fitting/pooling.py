"""Entropy pooling (Meucci): the probabilities nearest to some others under which given means hold."""

import numpy as np


def pool(prior: np.ndarray, features: np.ndarray) -> np.ndarray | None:
    """The probabilities of least relative entropy that give each row of features a mean of zero.

    They are the prior times exp(multipliers @ features), and Newton's method finds the multipliers. None if
    no probabilities on these outcomes will do.
    """
    features = features / np.maximum(np.sqrt(features**2 @ prior), 1e-300)[:, None]
    logs = np.log(np.maximum(prior, 1e-300))

    def tilted(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = logs + multipliers @ features
        weights = np.exp(exponents - exponents.max())
        return exponents.max() + np.log(weights.sum()), weights / weights.sum()

    multipliers = np.zeros(len(features))
    for _ in range(200):
        dual, chances = tilted(multipliers)
        means = features @ chances
        if np.abs(means).max() < 1e-9:
            return chances
        step = np.linalg.lstsq((features * chances) @ features.T - np.outer(means, means), means)[0]
        while tilted(multipliers - step)[0] > dual + 1e-14 and np.abs(step).max() > 1e-12:
            step /= 2
        multipliers -= step
    return None
