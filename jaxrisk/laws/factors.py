"""Which factor of a sum of lognormals to treat in closed form, and how to order the others."""

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Vector, epsilon
from jaxrisk.core.internals import unvmap_any
from jaxrisk.numerics.cubature import Cubature
from jaxrisk.numerics.elementary import divide, root_or_zero

_TAIL_SCORE = -2.0  # where the factors are aimed: the tail that measures look at


def unit(vector: Vector) -> Vector:
    """Scaled to length one; zero stays zero."""
    return divide(vector, root_or_zero(vector @ vector))


def tail_shares(amounts: Vector, loadings: Matrix) -> Vector:
    """Each term's share of X in a typical bad outcome."""
    slopes = loadings @ unit(amounts @ loadings)
    shares = amounts * jnp.exp(slopes * _TAIL_SCORE - jnp.sum(loadings**2, axis=-1) / 2)
    return jax.lax.stop_gradient(shares / jnp.sum(shares))


def main_direction(amounts: Vector, loadings: Matrix) -> Vector:
    """The factor along which X moves most. Any choice gives the same law, so it carries no derivative."""
    amounts, loadings = jax.lax.stop_gradient((amounts, loadings))
    shares = tail_shares(amounts, loadings)
    linear = shares @ loadings
    # Where the assets offset each other, X moves through its convexity, along the main component.
    main = loadings[jnp.argmax(shares * jnp.sum(loadings**2, axis=-1))]
    main = jax.lax.fori_loop(0, 8, lambda _, v: unit((shares * (loadings @ v)) @ loadings), main)
    offsetting = jnp.linalg.norm(linear) < 0.15 * shares @ (loadings @ main) ** 2
    return jnp.where(offsetting, jnp.where(linear @ main < 0, -main, main), unit(linear))


def smoothest_direction(amounts: Vector, loadings: Matrix, rule: Cubature) -> Vector:
    """`main_direction`, unless X turns back along it within reach, as under strong negative correlation.

    Such a fold leaves a square-root kink in what the rule must integrate. Along a direction that lifts
    every term there is none, but the integrand is steeper, so that is taken only if the rule resolves it.
    """
    amounts, loadings = jax.lax.stop_gradient((amounts, loadings))
    main, sizes = main_direction(amounts, loadings), jnp.linalg.norm(loadings, axis=-1)
    pulls = amounts * jnp.exp(-(sizes**2) / 2) * (loadings @ main)
    up, down = jnp.maximum(pulls, 0), jnp.maximum(-pulls, 0)
    # The fold is where the two sides' pulls cancel. This is its distance, in standard deviations.
    apart = jnp.linalg.norm((up / jnp.sum(up) - divide(down, jnp.sum(down))) @ loadings)
    folds = jnp.log(jnp.sum(up) / jnp.sum(down)) < (2.0 if rule.random else 6.0) * apart
    shares = tail_shares(amounts, loadings)
    rising = jax.lax.cond(unvmap_any(folds), lambda: _risk_parity(shares * sizes, loadings), lambda: main)
    cosine = shares @ (loadings @ rising) / (shares @ sizes)
    return jnp.where(folds & (cosine > (0.05 if rule.random else 0.25 * rule.spacing)), rising, main)


def _risk_parity(risks: Vector, loadings: Matrix) -> Vector:
    """The factor of a risk-budgeted mix of the terms, with which each has a positive correlation.

    The mix x minimises |x · units|² / 2 - budgets · log x (Spinu), by Newton's method.
    """
    units = jnp.where(risks[:, None] > 0, jax.vmap(unit)(loadings), 0.0)
    budgets = jnp.sqrt(risks / jnp.sum(risks)) + epsilon() ** 0.5
    ridge = epsilon() ** 0.45  # terms that cancel exactly have no such mix

    def newton(_: int, x: Vector) -> Vector:
        inverse = 1 / (budgets / x**2 + ridge)
        step, scaled = inverse * (budgets / x - ridge * x - units @ (x @ units)), inverse[:, None] * units
        step -= scaled @ jnp.linalg.solve(jnp.eye(units.shape[1]) + units.T @ scaled, step @ units)
        return x + step / jnp.maximum(1, 1.25 * jnp.max(-step / x))

    return unit(jax.lax.fori_loop(0, 25, newton, jnp.sqrt(budgets)) @ units)


def other_factors(amounts: Vector, loadings: Matrix, direction: Vector) -> Matrix:
    """An orthonormal basis of what is orthogonal to `direction`, with the weightiest factors first."""
    if direction.size <= 2:
        return jnp.stack([-direction[-1], direction[0]])[: direction.size, None][:, : direction.size - 1]
    amounts, loadings = jax.lax.stop_gradient((amounts, loadings))
    sizes = jnp.sqrt(tail_shares(amounts, loadings))
    rest = (loadings - jnp.outer(loadings @ direction, direction)) * sizes[:, None]
    # A solver is free to turn equal eigenvalues' vectors, and to flip any. A slight tilt and a rule for the
    # sign take that freedom away, so that every device puts the rule's points in the same places.
    gram, across = rest.T @ rest, jnp.eye(direction.size) - jnp.outer(direction, direction)
    marks = jnp.sqrt(jnp.arange(2.0, direction.size + 2))
    gram += 1e-5 * jnp.trace(gram) * (across * marks) @ across
    # Push the direction to the bottom of the spectrum, clear of any other null vectors.
    _, vectors = jnp.linalg.eigh(gram - (jnp.trace(gram) + 1) * jnp.outer(direction, direction))
    return (vectors * jnp.where(marks @ vectors < 0, -1, 1))[:, :0:-1]
