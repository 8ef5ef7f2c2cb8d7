"""Lattices with several proxies, and with parameters that change by date."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar
from jaxrisk.core.checks import Model, fixed, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.good_deals.lattices import MOST_STEPS, Branches, Lattice, smooth_measures
from jaxrisk.good_deals.polytope import Polytope
from jaxrisk.good_deals.step import Box
from jaxrisk.markets.carry import accrued
from jaxrisk.markets.equities import Equities
from jaxrisk.numerics.cubature import sobol_normals


@functools.cache
def _shocks(dimension: int) -> np.ndarray:
    """Independent normals on 2,048 equally likely branches, with their means and covariance exact."""
    points = sobol_normals(dimension, 1024, 0)
    points = np.concatenate([points, -points])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T


class JointLattice(Lattice):
    """A lognormal asset and several traded proxies, which hedge it jointly. Its hedges have an entry a proxy.

    Args:
        equities: the option's underlying, which cannot be traded, and then the proxies.
        steps: up to the option's expiry.

    Example:
        >>> jr.JointLattice(jr.Equities([100, 50, 80], 0.05, [0.25, 0.2, 0.3], 0.6, 0.02)).spots()[1].tolist()
        [50.0, 80.0]
    """

    equities: Equities
    steps: int = fixed(default=250)
    cells, blur, reach = 12, 1.0, 3.0

    def check(self) -> None:
        whole("steps", self.steps, 1, MOST_STEPS)
        if not isinstance(self.equities, Equities) or not 2 <= self.equities.asset_count() <= 7:
            raise ValueError("equities must be Equities: the underlying, and then one to six proxies")
        self.equities.check_flat("a lattice")

    def spots(self) -> tuple[Scalar, Scalar]:
        return self.equities.spot[..., 0], self.equities.spot[..., 1:]

    def branches(self, interval: Scalar) -> Branches:
        market = self.equities
        shape = jnp.exp(_shocks(market.asset_count()) @ market.loadings(interval).T)
        growth = jnp.exp(market.drift * interval) * shape / jnp.mean(shape, axis=0)
        discount = market.discount(interval)
        own = growth[:, 0] * jnp.exp(-accrued(market.dividend, interval)[0])
        return Branches(jnp.full(own.size, 1 / own.size), own, growth[:, 1:] - 1 / discount, discount)

    def measures(self, branches: Branches, box: Box | Polytope) -> Matrix:
        return smooth_measures(branches, box)


class PiecewiseLattice(Lattice):
    """Lattices that follow one another, so that drifts, vols and loadings change by date (Chan, section 5.1).

    All steps are equally long. `good_deal` takes it.

    Args:
        periods: lattices of one kind and rate, each for its own `steps`. The first gives today's prices.

    Example:
        >>> calm, wild = (jr.BernoulliLattice(1, 0.1, [x, x], 0.1, [x, 0], 0, steps=2) for x in (0.1, 0.3))
        >>> jr.PiecewiseLattice([calm, wild]).steps
        4
    """

    periods: Sequence[Any] = eqx.field(converter=tuple)

    def check(self) -> None:
        if not self.periods or not all(
            isinstance(x, Lattice) and not isinstance(x, PiecewiseLattice) for x in self.periods
        ):
            raise ValueError("periods must be a list of lattices")
        if (
            len({(type(x), np.shape(x.spots()[1])[-1:] * isinstance(x, JointLattice)) for x in self.periods})
            > 1
        ):
            raise ValueError("the periods must be lattices of one kind, with the same proxies")
        whole("steps", self.steps, 1, MOST_STEPS)
        if not is_traced(self.consistent()) and not np.all(self.consistent()):
            raise ValueError("the periods have different rates, but must share one")

    def consistent(self) -> Flags:
        first, *rest = (_rate(period) for period in self.periods)
        return abs(sum(abs(rate - first) for rate in rest) + 0 * first) < 1e-7

    @property
    def steps(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The number of steps in all the periods."""
        return sum(period.steps for period in self.periods)

    def first(self) -> Lattice:
        return self.periods[0]

    def spots(self) -> tuple[Scalar, Scalar]:
        return self.first().spots()

    def branches(self, interval: Scalar) -> Branches:
        return self.first().branches(interval)

    def measures(self, branches: Branches, box: Box | Polytope) -> Matrix:
        return self.first().measures(branches, box)

    def stacked(self, interval: Scalar) -> tuple[Branches, np.ndarray]:
        """Each period's branches, on a first axis; and the period of each step."""
        branches = jax.tree.map(
            lambda *x: jnp.stack(x), *(period.branches(interval) for period in self.periods)
        )
        return branches, np.repeat(np.arange(len(self.periods)), [period.steps for period in self.periods])


def _rate(model: Model) -> Scalar:
    parts = (getattr(model, field.name) for field in dataclasses.fields(model))
    return model.rate if hasattr(model, "rate") else _rate(next(x for x in parts if isinstance(x, Model)))  # pyright: ignore
