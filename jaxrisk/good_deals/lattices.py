"""Lattices of an asset that cannot be traded, and a proxy that can."""

import abc
import functools
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Key, Matrix, Scalar, Vector
from jaxrisk.core.checks import (
    CORRELATION,
    FINITE,
    FLAT_RATE,
    POSITIVE,
    check_kind,
    fixed,
    number,
    same_length,
    whole,
)
from jaxrisk.core.internals import is_traced
from jaxrisk.good_deals.polytope import Polytope
from jaxrisk.good_deals.step import Box
from jaxrisk.markets.carry import accrued
from jaxrisk.markets.paths import Moving, Paths, Terms
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics.elementary import root_or_zero

COINS = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])
MOST_STEPS = 20_000


class Branches(NamedTuple):
    """One step, which is the same at every node."""

    probabilities: Vector
    growth: Vector  # of the underlying's price
    excess: Vector  # the proxy's gross return, less that of cash
    discount: Scalar


class _Stepped:
    """Not a pytree, so that it fixes no order of fields."""

    steps: int


class Lattice(_Stepped, Moving):
    """What the good-deal solvers need of a lattice."""

    cells: ClassVar[int]  # grid cells in the longest move of a step
    blur: ClassVar[float]  # in cells: the payoff is smoothed over about the distance between branches
    reach: ClassVar[float]  # the longest move, in standard deviations, at the least

    @abc.abstractmethod
    def spots(self) -> tuple[Scalar, Scalar]:
        """Today's prices of the underlying and of the proxy."""

    @abc.abstractmethod
    def branches(self, interval: Scalar) -> Branches:
        """One step of that many years."""

    @abc.abstractmethod
    def measures(self, branches: Branches, box: Box | Polytope) -> Matrix:
        """The pricing measures that a node chooses among."""

    def first(self) -> "Lattice":
        """The lattice of the first step."""
        return self

    def stacked(self, interval: Scalar) -> tuple[Branches, np.ndarray] | None:
        """None, where every step is the same."""
        return None

    def bumped(self, vol: Scalar, corr: Scalar) -> "Lattice":
        """The lattice with these added to the underlying's vol and to its correlation with the proxy."""
        raise ValueError(
            f"the Greeks are for a BernoulliLattice or a GaussianLattice; on a {type(self).__name__}, "
            "use jax.grad"
        )

    def paths(self, dates: Vector, key: Key, count: int) -> Paths:
        if self.first() is not self or jnp.ndim(self.spots()[1]):
            raise ValueError(
                "dynamic_hedge takes a BernoulliLattice or a GaussianLattice, but no other lattice"
            )
        steps = jax.vmap(self.branches)(jnp.diff(dates))
        draws = jax.random.uniform(key, (dates.size - 1, count))
        taken = jnp.searchsorted(jnp.cumsum(steps.probabilities[0])[:-1], draws)
        moves = steps.growth, steps.excess + 1 / steps.discount[:, None]
        factors = (
            jnp.pad(jnp.take_along_axis(x, taken, 1), [(1, 0), (0, 0)], constant_values=1) for x in moves
        )
        return Paths(*(spot * jnp.cumprod(x, axis=0) for spot, x in zip(self.spots(), factors)))

    def terms(self, horizon: Scalar) -> Terms:
        probabilities, growth, excess, discount = self.branches(interval := horizon / self.steps)
        excess = excess.reshape(growth.size, -1)[:, 0]
        own, other = growth - probabilities @ growth, excess - probabilities @ excess
        beta, rate = probabilities @ (own * other) / (probabilities @ other**2), -jnp.log(discount) / interval
        priced = jnp.log(probabilities @ (growth - beta * excess)) / interval
        vol = jnp.sqrt(probabilities @ own**2 / interval)
        return Terms(self.spots()[0], vol, rate, rate - priced, beta)


class BernoulliLattice(Lattice):
    """An asset and its traded proxy, moved by two coins (Chan, section 5.1).

        a step multiplies each price by 1 + drift Δt + √Δt loadings · (±1, ±1)

    Args:
        spot: the asset's price.
        drift: its expected yearly return.
        loadings: its two loadings on the coins.
        hedge_drift: the proxy's expected return.
        hedge_loadings: the proxy's loadings.
        rate: the interest rate, continuously compounded.
        steps: up to the option's expiry.
        hedge_spot: the proxy's price; by default, the asset's.

    Example:
        >>> lattice = jr.BernoulliLattice(1, 0.1, [0.3, 0.5], 0.1, [0.3, 0.5], 0)
        >>> np.array(lattice.branches(1.0).growth).round(6).tolist()
        [1.9, 0.9, 1.3, 0.3]
    """

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number()
    loadings: Vector = number(FINITE.each())
    hedge_drift: Scalar = number()
    hedge_loadings: Vector = number(FINITE.each())
    rate: Scalar = number(FLAT_RATE)
    steps: int = fixed(default=1)
    hedge_spot: Scalar = number(POSITIVE, default=None)
    cells, blur, reach = 4, 3.0, 1.0

    def check(self) -> None:
        whole("steps", self.steps, 1, MOST_STEPS)
        same_length(2, "coins", loadings=self.loadings, hedge_loadings=self.hedge_loadings)
        if not is_traced(self.consistent()) and not np.all(self.consistent()):
            raise ValueError("loadings and hedge_loadings must each have an entry that is not zero")

    def consistent(self) -> Flags:
        return abs(self.loadings).sum(axis=-1) * abs(self.hedge_loadings).sum(axis=-1) > 0

    def spots(self) -> tuple[Scalar, Scalar]:
        return self.spot, self.spot if self.hedge_spot is None else self.hedge_spot

    def branches(self, interval: Scalar) -> Branches:
        growth = 1 + self.drift * interval + jnp.sqrt(interval) * (COINS @ self.loadings)
        gain = self.hedge_drift * interval + jnp.sqrt(interval) * (COINS @ self.hedge_loadings)
        return Branches(
            jnp.full(4, 0.25), growth, gain - jnp.expm1(self.rate * interval), jnp.exp(-self.rate * interval)
        )

    def measures(self, branches: Branches, box: Box | Polytope) -> Matrix:
        return box.vertices()

    def bumped(self, vol: Scalar, corr: Scalar) -> "BernoulliLattice":
        size, hedge_size = jnp.linalg.norm(self.loadings), jnp.linalg.norm(self.hedge_loadings)
        along = self.loadings / size
        across = jnp.stack([-along[1], along[0]])
        new = self.hedge_loadings @ along / hedge_size + corr
        turned = (
            new * along
            + jnp.where(self.hedge_loadings @ across < 0, -1, 1) * root_or_zero(1 - new**2) * across
        )
        return eqx.tree_at(
            lambda x: (x.loadings, x.hedge_loadings), self, ((size + vol) * along, hedge_size * turned)
        )


@functools.cache
def _sunflower(count: int = 1000, radius: float = 5.5) -> tuple[np.ndarray, np.ndarray]:
    """Two independent normals on 2 × count branches, with their means and covariance exact.

    A spiral has no rows, so a tail is resolved equally well in every direction, unlike on a square grid.
    """
    index = np.arange(count) + 0.5
    distance, angle = radius * (index / count) ** 0.65, np.pi * index * (5**0.5 - 1) / 2
    points = distance[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    points, weights = np.concatenate([points, -points]), np.tile(np.exp(-(distance**2) / 2) * index**0.3, 2)
    weights /= weights.sum()
    return points @ np.linalg.inv(np.linalg.cholesky((weights * points.T) @ points)).T, weights


# Over one step a smooth value is a slope plus a curvature. These mixes of the two span both.
ANGLES = np.arctan([0.0, 0.04, -0.04, 0.1, -0.1, 0.25, -0.25, 0.6, -0.6, 1.5, -1.5, 1e9])
ANGLES = np.concatenate([ANGLES, ANGLES + np.pi])


def smooth_measures(branches: Branches, box: Box | Polytope) -> Matrix:
    """The extremal measures of those mixes."""
    move = jax.lax.stop_gradient(branches.growth - branches.probabilities @ branches.growth)
    move /= jnp.sqrt(jax.lax.stop_gradient(branches.probabilities) @ move**2)
    shapes = np.cos(ANGLES)[:, None] * move + np.sin(ANGLES)[:, None] * move**2 / 2**0.5
    return jax.vmap(box.extremal)(shapes)[2]


class GaussianLattice(Lattice):
    """A lognormal asset and its traded proxy, on a step of 2,000 branches, so that the level matters.

    The first step is solved exactly. Later ones choose among the extremal measures of 24 quadratic values,
    and the error estimate counts what that loses.

    Args:
        stock: the option's underlying, which cannot be traded.
        hedge: the proxy, at the same rate.
        corr: of their returns.
        steps: up to the option's expiry.

    Example:
        >>> jr.GaussianLattice(jr.Stock(100, 0.08, 0.25, 0), jr.Stock(100, 0.06, 0.2, 0), 0.7).steps
        250
    """

    stock: Stock
    hedge: Stock
    corr: Scalar = number(CORRELATION)
    steps: int = fixed(default=250)
    cells, blur, reach = 16, 1.0, 5.0

    def check(self) -> None:
        whole("steps", self.steps, 1, MOST_STEPS)
        for name, stock in (("stock", self.stock), ("hedge", self.hedge)):
            check_kind(name, stock, Stock)
            stock.check_flat("a lattice")
        if not is_traced(self.consistent()) and not np.all(self.consistent()):
            raise ValueError(
                f"the stock's rate is {self.stock.rate} and the hedge's {self.hedge.rate}, but they must "
                "agree"
            )

    def consistent(self) -> Flags:
        return abs(accrued(self.stock.rate, 1.0) - accrued(self.hedge.rate, 1.0)) < 1e-7

    def spots(self) -> tuple[Scalar, Scalar]:
        return self.stock.spot, self.hedge.spot

    def branches(self, interval: Scalar) -> Branches:
        points, weights = _sunflower()

        def growth(stock: Stock, shocks: Vector, mean: Scalar) -> Vector:
            shape = jnp.exp(stock.vol * jnp.sqrt(interval) * shocks)
            return jnp.exp(mean * interval) * shape / (weights @ shape)

        shocks = self.corr * points[:, 0] + root_or_zero(1 - self.corr**2) * points[:, 1]
        discount = self.stock.discount(interval)
        excess = growth(self.hedge, shocks, self.hedge.drift) - 1 / discount
        return Branches(
            jnp.asarray(weights),
            growth(self.stock, points[:, 0], self.stock.drift - self.stock.dividend),
            excess,
            discount,
        )

    def measures(self, branches: Branches, box: Box | Polytope) -> Matrix:
        return smooth_measures(branches, box)

    def bumped(self, vol: Scalar, corr: Scalar) -> "GaussianLattice":
        return eqx.tree_at(lambda x: (x.stock.vol, x.corr), self, (self.stock.vol + vol, self.corr + corr))
