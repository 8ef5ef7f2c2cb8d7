"""What the tests of error estimates share: a basket's law by another route, and how coverage is judged."""

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr


def each(function, *cases):
    """The function on each case in turn, compiled once."""
    return jax.device_get(jax.jit(lambda *cases: jax.lax.map(lambda case: function(*case), cases))(*cases))


def assert_covers(found, truth, error, rounding, misses=0):
    """`rounding` is how well the truth is known. Only an estimate from random points is allowed `misses`."""
    outside = np.flatnonzero(~(np.abs(found - truth) <= error + rounding))
    assert outside.size <= misses, [
        np.ravel(x)[outside[:9]] for x in np.broadcast_arrays(found, truth, error)
    ]


def dense_rule(dimension, count):
    """The trapezoid rule for normals, on `count` points a side. Points are [dimension, point]."""
    points = np.stack(np.meshgrid(*[np.linspace(-8.5, 8.5, count)] * dimension)).reshape(dimension, -1)
    weights = np.exp(-np.sum(points**2, axis=0) / 2)
    return points[:, weights > 1e-16], weights[weights > 1e-16] / weights.sum()


class TrueLaw:
    """Σ amounts × exp(normals with this covariance), each of mean one: the last term in closed form."""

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

    def shortfall(self, share):
        """The mean below a quantile. It is flat in that quantile, so a rough one serves."""
        edge = brentq(lambda x: self.at(x)[0] - share, 1e-3, 1e3, xtol=1e-6)
        return edge - self.at(edge)[2] / share

    def strike(self, floor, guess):
        """Where the mean below it is the floor, and the put there."""
        for _ in range(4):
            chance, density, put = self.at(strike := guess)
            guess = strike - (strike - put / chance - floor) * chance**2 / (put * density)
        return guess, put + chance * (guess - strike)
