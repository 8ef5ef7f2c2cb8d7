"""VaR of several lognormal stocks with puts on each (Kim and Kim), exact and linearised."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, same_length
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import is_traced, unvmap_any
from jaxrisk.core.results import Result, Status, estimate, outcome
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import only_if
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.laws.sum_of_lognormals import SumOfLognormals
from jaxrisk.markets.correlation import correlation_root
from jaxrisk.markets.equities import LONG, Equities
from jaxrisk.measures import VaR
from jaxrisk.numerics import normal
from jaxrisk.numerics.cubature import sobol_rule
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import Function, find_root, held_constant, with_slope
from jaxrisk.portfolio.revalue import SAME_DAY, check_quotes, fits, outlive
from jaxrisk.portfolio.value import loss_at

_FAR = 8.0


class JointVaR(Result):
    """What `exact_var` and `linearised_var` return.

    Attributes:
        risk: the VaR in today's money, premium included. Divide by the discount factor for Kim and Kim's.
        error: an estimated bound on its error.

    Example:
        >>> stocks, puts = jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03), jr.Puts(90, 2.8)
        >>> bool(jr.exact_var(stocks, jr.VaR(0.95), puts, 1, shares=[1, 1], horizon=1).error < 0.05)
        True
    """

    risk: Scalar
    error: Scalar = estimate()

    @property
    def message(self) -> str:
        need = "An input is out of range, or for linearised_var an asset has more than one put a share."
        return super().message.replace(Status.INVALID_INPUT.message, need)


def _check(
    equities: Equities, measure: VaR, puts: Listed, quantity: Vector, shares: Vector, horizon: Scalar
) -> None:
    if not isinstance(equities, Equities) or not isinstance(measure, VaR):
        given = f"{type(equities).__name__} and {type(measure).__name__}"
        raise ValueError(
            f"this takes Equities and VaR, not {given}; hedged_risk takes any market and measure"
        )
    same_length(equities.spot.shape[-1], "assets", shares=shares)
    same_length(len(puts), "puts", quantity=quantity)
    check_quotes(equities, puts, horizon, calls=False)
    if not is_traced(puts.expiry, horizon) and outlive(puts, horizon):
        raise ValueError("the puts must expire at the horizon; hedged_risk takes later ones")


def _uncovered(puts: Listed, quantity: Vector, shares: Vector) -> Vector:
    return shares.at[jnp.broadcast_to(puts.asset, quantity.shape)].add(-quantity)


def _at_most_one(puts: Listed, quantity: Vector, shares: Vector) -> Any:
    return jnp.all(_uncovered(puts, quantity, shares) >= -(epsilon() ** 0.5) * shares)


def _result(
    equities: Equities,
    puts: Listed,
    quantity: Vector,
    shares: Vector,
    horizon: Scalar,
    floor: Scalar,
    error: Scalar,
    good: Any = True,
) -> JointVaR:
    good &= puts.expiry is None or jnp.all(puts.expiry < horizon + SAME_DAY)
    risk = quantity @ puts.ask + loss_at(equities, Book(shares), horizon, floor)
    status = outcome(good & fits(equities, puts, horizon, calls=False), risk)
    return JointVaR(status, risk, jax.lax.stop_gradient(equities.discount(horizon) * error))


@solver(_check, quantity=NONNEGATIVE.each(), shares=LONG, horizon=POSITIVE)
def linearised_var(
    equities: Equities, measure: VaR, puts: Listed, quantity: Vector, *, shares: Vector, horizon: Scalar
) -> JointVaR:
    """An upper bound on `exact_var`, which takes every put to end in the money (Kim and Kim, equation 10).

    Args:
        equities: the stocks.
        measure: a `VaR`.
        puts: which expire at the horizon.
        quantity: the shares covered by each, at most one put a share.
        shares: held, one entry an asset.
        horizon: in years.

    Returns:
        The bound and its error.

    Example:
        >>> stocks, puts = jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03), jr.Puts(90, 2.8)
        >>> print(f"{jr.linearised_var(stocks, jr.VaR(0.95), puts, 1, shares=[1, 1], horizon=1).risk:.1f}")
        54.1
    """
    # A trace of each asset stays, so that a complete hedge still has a law and a derivative.
    left = _uncovered(puts, quantity, shares)
    left += jax.lax.stop_gradient(jnp.maximum(epsilon() ** 0.75 * shares - left, 0))
    law = SumOfLognormals(left, equities.expected(horizon), equities.loadings(horizon))
    tail = measure.tail(law.approximate("exact"))
    return _result(
        equities,
        puts,
        quantity,
        shares,
        horizon,
        tail.floor + quantity @ puts.strike,
        tail.floor_error(),
        _at_most_one(puts, quantity, shares),
    )


def _linearise(value: Function, share: Scalar, size: int) -> tuple[Scalar, Vector, Vector]:
    """A guess at the floor, with each point's root and slope there, by Newton's method on all at once."""

    floor, z, rise = 0.0, jnp.full(size, normal.quantile(share)), jnp.ones(size)

    def step(_: int, last: tuple[Scalar, Vector, Vector]) -> tuple[Scalar, Vector, Vector]:
        _floor, z, _rise = last
        values, rise = with_slope(value, z)
        # A point on a flat piece would take all the weight, and fly off.
        rise = jnp.maximum(rise, 1e-2 * jnp.mean(rise) + epsilon() * values)
        density = normal.pdf(z) / rise
        floor = jnp.sum(share - normal.cdf(z) + density * values) / jnp.sum(density)
        return floor, z + jnp.clip((floor - values) / rise, -1, 1), rise

    return jax.lax.fori_loop(0, 4, step, (floor, z, rise))


@solver(_check, quantity=NONNEGATIVE.each(), shares=LONG, horizon=POSITIVE)
def exact_var(
    equities: Equities, measure: VaR, puts: Listed, quantity: Vector, *, shares: Vector, horizon: Scalar
) -> JointVaR:
    """The VaR of lognormal stocks with puts, for any number of them.

    The position rises along a factor that lifts every asset. That one is integrated exactly, and the others
    at Sobol points. With more than one put a share it can fall too, and that factor is integrated on a grid.

    See Kim and Kim, section 2.

    Args:
        equities: the stocks.
        measure: a `VaR`.
        puts: which expire at the horizon.
        quantity: the shares covered by each.
        shares: held, one entry an asset.
        horizon: in years.

    Returns:
        The risk and its error.

    Example:
        >>> stocks, puts = jr.Equities([100, 100], 0.08, [0.2, 0.3], 0.5, 0.03), jr.Puts(90, 2.8)
        >>> print(f"{jr.exact_var(stocks, jr.VaR(0.95), puts, 1, shares=[1, 1], horizon=1).risk:.1f}")
        50.7
    """
    loadings = equities.loadings(horizon)
    natural = (shares * equities.expected(horizon)) @ loadings
    even = jax.scipy.linalg.solve_triangular(
        correlation_root(equities.corr), jnp.ones_like(shares), lower=True
    )
    direction = jax.lax.stop_gradient(jnp.where(jnp.all(loadings @ natural >= 0), natural, even))
    direction /= jnp.linalg.norm(direction)
    rule = sobol_rule(shares.size, 4)
    rest = equities.outcomes(horizon, rule.points.T - jnp.outer(direction @ rule.points, direction)).T
    slopes, share, size = loadings @ direction, 1 - measure.level, rule.weights.size

    def value(z: Vector) -> Vector:
        prices = rest * jnp.exp(slopes[:, None] * z)
        owned = prices[jnp.broadcast_to(puts.asset, quantity.shape)]
        return shares @ prices + quantity @ jnp.maximum(puts.strike[:, None] - owned, 0.0)

    ends = [value(jnp.asarray(z)) for z in (-_FAR, _FAR)]
    guess, near, rise = _linearise(held_constant(value, jnp.zeros(size)), jax.lax.stop_gradient(share), size)

    def probabilities(x: Scalar) -> Vector:
        inside = (ends[0] < x) & (x < ends[1])
        start = jnp.where(inside, near + divide(x - guess, rise), 0.0)
        z = find_root(lambda z: jnp.where(inside, value(z) - x, z), start, -_FAR, _FAR)
        return jnp.where(inside, normal.cdf(z), jnp.where(x < ends[1], 0.0, 1.0))

    bounds: Any = jnp.min(ends[0]) * (1 - epsilon() ** 0.5), jnp.max(ends[1])
    floor = find_root(lambda x: probabilities(x) @ rule.weights - share, guess, *bounds, scale=0.1 * guess)
    # The slope is taken across a small gap, so that it sees an atom at the floor.
    gap = 1e-4 * guess
    below, above = jax.lax.map(probabilities, jax.lax.stop_gradient(floor + gap * jnp.array([-1.0, 1.0])))
    error = divide(2 * gap * jnp.linalg.norm(rule.deviations @ above), (above - below) @ rule.weights)
    rising = _at_most_one(puts, quantity, shares)
    other = only_if(unvmap_any(~rising), lambda: _on_a_grid(value, share, rule), lambda: (floor, error))
    floor, error = (jnp.where(rising, *pair) for pair in zip((floor, error), other))
    return _result(equities, puts, quantity, shares, horizon, first_order(floor), error)


def _on_a_grid(value: Function, share: Scalar, rule: Any) -> tuple[Scalar, Scalar]:
    """The quantile and its error, with each point's value taken as straight between the nodes."""
    scores = np.linspace(-6, 6, 385)
    values = jax.lax.map(lambda z: value(z * jnp.ones(rule.weights.size)), scores)

    def solve(stride: int) -> tuple[Scalar, Scalar]:
        nodes, masses = values[::stride], np.diff(normal.cdf(scores[::stride]))
        middles = (nodes[1:] + nodes[:-1]) / 2
        spans = jnp.abs(jnp.diff(nodes, axis=0)) + epsilon() ** 0.6 * nodes[1:]

        def probabilities(x: Scalar) -> Vector:
            return masses @ jnp.clip((x - middles) / spans + 0.5, 0, 1)

        ends = jax.lax.stop_gradient((jnp.min(nodes) * (1 - 1e-6), jnp.max(nodes[nodes.shape[0] // 2 :])))
        start = jax.lax.stop_gradient(nodes[nodes.shape[0] // 2] @ rule.weights)
        floor = find_root(
            lambda x: probabilities(x) @ rule.weights - share, start, *ends, scale=0.1 * start, residual=1e-6
        )
        below, above = (probabilities(jax.lax.stop_gradient(floor) + side * 1e-3 * start) for side in (-1, 1))
        return floor, divide(
            2e-3 * start * jnp.linalg.norm(rule.deviations @ above), (above - below) @ rule.weights
        )

    (floor, error), (coarse, _) = solve(1), solve(2)
    return floor, error + jnp.abs(floor - coarse)
