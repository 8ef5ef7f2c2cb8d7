"""The minimum of a convex function over a polytope that holds zero: Kelley's method, in fixed shapes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon
from jaxrisk.numerics import simplex
from jaxrisk.numerics.simplex import Basis, Program, Vertex

_MOST_ROUNDS = 1000
_TOWARDS_VERTEX = 0.25


class Plane(NamedTuple):
    """A function's value and a subgradient at one point, and what may speed the next evaluation."""

    value: Scalar
    slope: Vector
    memory: Any


class Search(NamedTuple):
    """The state of the search, which at its end is the answer."""

    slopes: Matrix  # of the planes in the pool
    heights: Vector
    points: Matrix  # at which they touch
    idle: Any  # rounds since each last bound the vertex
    vertex: Vertex
    x: Vector  # the vertex, and the function's value there
    value: Scalar
    bound: Scalar  # no feasible point has a lower value
    centre: Vector  # the best point so far
    least: Scalar
    memory: Any
    rounds: Any


def minimise(
    plane_at: Callable[[Vector, Any], Plane],
    first: Plane,
    rows: Matrix,
    tops: Vector,
    upper: Vector,
    reach: Vector,
    *,
    tolerance: Scalar,
    pool: int,
) -> Search:
    """Search until a vertex is within `tolerance` of the bound. `first` is the plane at zero.

    The polytope is rows · x <= tops, 0 <= x <= upper; within it, x <= reach. `pool` planes are kept, which
    must be more than meet at the minimum.
    """
    count, most_pivots = upper.size, 4 * (upper.size + tops.size + pool)

    def add(search: Search, at_vertex: Any) -> tuple[Search, None]:
        """Vertices jump about, so a second plane, nearer the best point, is deeper where it matters."""
        point = jnp.where(at_vertex, search.x, search.centre + _TOWARDS_VERTEX * (search.x - search.centre))
        value, slope, memory = plane_at(point, search.memory)
        slot, better = jnp.argmax(search.idle), value < search.least
        return search._replace(
            slopes=search.slopes.at[slot].set(slope),
            heights=search.heights.at[slot].set(value - slope @ point),
            points=search.points.at[slot].set(point),
            idle=search.idle.at[slot].set(0),
            value=jnp.where(at_vertex, value, search.value),
            centre=jnp.where(better, point, search.centre),
            least=jnp.where(better, value, search.least),
            memory=memory,
        ), None

    def advance(search: Search) -> Search:
        program = Program(rows, tops, search.slopes, search.heights, upper)
        vertex = simplex.solve(program, search.vertex.basis, most_pivots)
        x, bound = vertex.point(upper)[:count], program.bound(vertex.multipliers(count), reach)
        x = jnp.where(x > epsilon() ** 0.7 * reach, jnp.minimum(x, upper), 0)
        idle = jnp.where(vertex.basis.holds()[-pool:], search.idle + 1, 0)
        search = search._replace(idle=idle, vertex=vertex, x=x, bound=jnp.fmax(search.bound, bound))
        search = jax.lax.scan(add, search, jnp.array([True, False]))[0]
        # With no two planes to spare, the search cannot go on.
        return search._replace(rounds=jnp.where(jnp.sum(idle > 0) < 2, _MOST_ROUNDS, search.rounds) + 1)

    def unfinished(search: Search) -> Any:
        return (search.rounds < _MOST_ROUNDS) & ~jnp.isnan(search.value) & ~solved(search)

    def solved(search: Search) -> Any:
        return (search.value - search.bound <= tolerance) & jnp.all(
            rows @ search.x <= tops + epsilon() ** 0.6
        )

    slopes, heights = jnp.tile(first.slope, (pool, 1)), first.value - (jnp.arange(pool) > 0)
    basis = Basis.at_zero(Program(rows, tops, slopes, heights, upper))
    zero = 0 * reach
    size = tops.size + pool
    vertex, unknown = Vertex(basis, jnp.eye(size), jnp.zeros(size)), jnp.asarray(-jnp.inf, zero.dtype)
    pooled = slopes, heights, jnp.zeros_like(slopes), jnp.full(pool, _MOST_ROUNDS)
    start = Search(*pooled, vertex, zero, first.value, unknown, zero, first.value, first.memory, 0)
    end = jax.lax.while_loop(unfinished, advance, start)
    return end._replace(x=jnp.where(solved(end), end.x, jnp.nan))
