"""Independent routes that several tests take, and the optional folder of outside data."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def shared(name):
    if not SHARED.exists():
        pytest.skip("the folder of outside data is absent")
    assert (SHARED / name).exists(), f"the folder of outside data has no {name}"
    return SHARED / name


def reference(name):
    """A file of reference values, as columns."""
    with (ROOT / f"tests/reference/{name}.csv").open() as stream:
        rows = list(csv.DictReader(stream))

    def column(key):
        try:
            return np.array([float(row[key]) for row in rows])
        except ValueError:
            return np.array([row[key].lower() for row in rows])

    return {key: column(key) for key in rows[0]}


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot take JAX's arrays as they are."""
    return pytest.approx(
        jax.tree.map(lambda x: x.tolist() if isinstance(x, jax.Array) else x, expected),
        **{name: float(value) for name, value in tolerances.items()},
    )


def black_put(forward, strike, std):
    score = np.log(strike / forward) / std + std / 2
    return strike * ndtr(score) - forward * ndtr(score - std)


def stratified(mean, std, count=400_000):
    """Equally likely values of a lognormal, in order, each the mean of its stratum."""
    return mean * count * np.diff(ndtr(ndtri(np.linspace(0, 1, count + 1)) - std))


def sample_floor(values, kind, level):
    """VaR's or ES's floor, by sorting."""
    ordered, count = np.sort(values), round((1 - level) * len(values))
    return ordered[:count].mean() if kind.__name__ == "ES" else ordered[count]


def differences(function, point, step=1e-5):
    """The Jacobian by central differences, with the inputs on the last axis."""
    steps = step * np.maximum(np.abs(point), 0.1)
    return np.stack(
        [(function(point + move) - function(point - move)) / (2 * move.sum()) for move in np.diag(steps)], -1
    )


def assert_slopes(function, point, rtol=1e-5, atol=1e-7, step=1e-5):
    point = np.asarray(point, float)
    both = jax.jit(lambda x: (function(x), jax.jacrev(function)(x)))
    np.testing.assert_allclose(
        both(point)[1], differences(lambda x: np.asarray(both(x)[0]), point, step), rtol=rtol, atol=atol
    )


def ask_on_paths(lattice, option, share, target):
    """The seller's least premium on a Bernoulli tree, as a linear program with a holding at every node."""
    from scipy.optimize import linprog

    steps = lattice.steps
    _, growth, excess, discount = map(np.asarray, lattice.branches(option.expiry / steps))
    moves = np.indices((4,) * steps).reshape(steps, -1).T
    owed = discount**steps * np.asarray(option.payoff(lattice.spot * growth[moves].prod(axis=1)))
    nodes = [np.arange(len(moves)) // 4 ** (steps - date) for date in range(steps)]
    gains = np.hstack(
        [np.eye(4**date)[node] * excess[moves[:, date], None] for date, node in enumerate(nodes)]
    )
    weight, count = target / (1 + target), len(moves)
    costs = np.concatenate(
        [-(1 - weight) * gains.mean(axis=0), [weight], np.full(count, weight / share / count)]
    )
    rows = -np.hstack([gains, np.ones((count, 1)), np.eye(count)])
    bounds = [(None, None)] * (gains.shape[1] + 1) + [(0, None)] * count
    return linprog(costs, rows, -owed, bounds=bounds).fun + (1 - weight) * owed.mean()
