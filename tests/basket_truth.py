"""A basket's law by another route than jaxrisk's: the last asset in closed form, given the others."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


def dense_rule(dimension, size):
    """The midpoint rule in up to two dimensions, and Sobol points beyond. Points are [dimension, point]."""
    if dimension > 2:
        return ndtri(qmc.Sobol(dimension, rng=123).random(size).T + 2.0**-31), np.full(size, 1 / size)
    line = np.linspace(-8.5, 8.5, round(size ** (1 / dimension)))
    points = np.stack(np.meshgrid(*[line] * dimension)).reshape(dimension, -1)
    weights = np.exp(-np.sum(points**2, axis=0) / 2)
    return points[:, weights > 1e-16], weights[weights > 1e-16] / weights.sum()


class TrueLaw:
    """Σ amounts × exp(normals with this covariance), each of mean one."""

    def __init__(self, amounts, covariance, rule):
        order = np.argsort(amounts * np.diag(np.linalg.inv(covariance)) ** -0.5)  # the freest goes last
        amounts, root = amounts[order], np.linalg.cholesky(covariance[np.ix_(order, order)])
        given = root[:, :-1]
        terms = amounts[:, None] * np.exp(given @ rule[0] - np.sum(given**2, axis=1)[:, None] / 2)
        self.rest, self.last, self.std, self.weights = (
            terms[:-1].sum(axis=0),
            terms[-1],
            root[-1, -1],
            rule[1],
        )

    def at(self, x):
        """The cdf, the density and the put."""
        inside = self.rest < x
        left, last, weights = x - self.rest[inside], self.last[inside], self.weights[inside]
        score = np.log(left / last) / self.std + self.std / 2
        chance, density = ndtr(score), np.exp(-(score**2) / 2) / (left * self.std * (2 * np.pi) ** 0.5)
        return weights @ chance, weights @ density, weights @ (left * chance - last * ndtr(score - self.std))

    def shortfall(self, share, guess):
        """The quantile and the mean below it, by Newton's method from near that quantile."""
        for _ in range(4):
            chance, density, put = self.at(edge := guess)
            guess = edge - np.log(chance / share) * chance / density
        return guess, edge - put / share

    def strike(self, floor, guess):
        """Where the mean below it is the floor, and the put there."""
        for _ in range(4):
            chance, density, put = self.at(strike := guess)
            guess = strike - (strike - put / chance - floor) * chance**2 / (put * density)
        return guess, put + chance * (guess - strike)
