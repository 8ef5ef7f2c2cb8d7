"""The order of least risk on some outcomes, in fractions and in pure JAX, with its derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon
from jaxrisk.core.internals import checkpoint, custom_jvp, hoist_closure, is_zero, unvmap_any
from jaxrisk.instruments.book import Book
from jaxrisk.markets.scenarios import Fixings
from jaxrisk.numerics.cutting_planes import Plane, Search, minimise
from jaxrisk.numerics.elementary import divide
from jaxrisk.portfolio.legs import Legs, kinds_of, legs_of, price_slopes
from jaxrisk.portfolio.outcomes import SLOPE_POINTS
from jaxrisk.portfolio.tails import Payoffs, tail_weights
from jaxrisk.portfolio.value import book_values, loss_at


class Optimum(NamedTuple):
    """An order, and its risks on the outcomes that chose it. If the search failed, only `gap` is a number."""

    quantity: Vector
    traded: Any  # places among the quotes, which include all that have a quantity
    cost: Scalar
    risk: Scalar
    unhedged_risk: Scalar
    gap: Scalar
    useless: Any  # whether no leg lowers the risk by more than it costs


class _Polytope(NamedTuple):
    """The limits on x, which is each leg's notional as a share of `size`."""

    size: Scalar
    unit: Vector  # the shares that an x of 1 covers
    rows: Matrix
    tops: Vector
    upper: Vector
    reach: Vector


def _polytope(problem: Any, legs: Legs, optioned: Any) -> _Polytope:
    """Only the tops depend on a book that just buys, so a batch of those shares its rows."""
    forwards = jax.lax.stop_gradient(jnp.abs(jnp.atleast_1d(problem.market.forward(problem.horizon))))
    groups = (kinds_of(problem)[:, None] * forwards.size + optioned).ravel()
    parts = [(legs.price[None], problem.budget[None]), (legs.group == groups[:, None], legs.cap[groups])]
    parts += [] if legs.rows is None else [(legs.rows, legs.tops)]
    rows, tops = map(jnp.concatenate, zip(*parts))
    per_share, cap = forwards[legs.group % forwards.size], legs.cap[legs.group]
    size = jax.lax.stop_gradient(jnp.max(cap * per_share))
    size, rows = jnp.where(size > 0, size, 1.0), rows / per_share
    scales = jax.lax.stop_gradient(divide(1.0, jnp.max(jnp.abs(rows), axis=1)))
    unit, most = size / per_share, jnp.minimum(legs.limit, cap)
    upper = jnp.where((legs.limit < cap) | (cap == 0), most / unit, jnp.inf)
    tops = jnp.where(scales > 0, jnp.minimum(tops * scales / size, 1 + jnp.sum(most / unit)), 1.0)
    return _Polytope(size, unit, rows * scales[:, None], tops, upper, most / unit)


def least_risk(
    problem: Any,
    prices: Matrix,
    probabilities: Vector | None,
    fixings: Fixings | None,
    width: int,
    tolerance: Scalar,
) -> Optimum:
    """Solve a problem on these outcomes of its market. At most `width` assets have quotes."""
    market, measure, quotes, horizon = problem.market, problem.measure, problem.quotes, problem.horizon
    assets = jnp.broadcast_to(quotes.asset, len(quotes))
    optioned = jnp.unique(assets, size=width, fill_value=jnp.max(assets))
    sample = prices[:SLOPE_POINTS] if getattr(market, "shock_count", int)() else prices
    legs = legs_of(problem, optioned, lambda proxies: price_slopes(sample, probabilities, proxies))
    polytope, discount = _polytope(problem, legs, optioned), market.discount(horizon)
    # Values count from the book's mean, which keeps digits for their differences.
    base = book_values(market, problem.book, horizon, prices, fixings)
    centre = jax.lax.stop_gradient(jnp.mean(base) if probabilities is None else probabilities @ base)
    base, loss_at_centre = base - centre, loss_at(market, problem.book, horizon, centre)
    bare_floor = tail_weights(measure, base, probabilities) @ base
    unhedged_risk = loss_at_centre - discount * bare_floor

    def signed(amounts: Vector) -> Vector:
        return jnp.sum((legs.sign * amounts).reshape(-1, len(quotes)), axis=0)

    payoffs = jax.lax.stop_gradient(Payoffs.of(market, quotes, horizon, prices, fixings, optioned)).under(
        measure
    )
    fixed = jax.lax.stop_gradient(
        _Objective(measure, probabilities, payoffs, base, bare_floor, discount, legs.price, polytope)
    )
    first = fixed.plane_at(
        jnp.zeros(legs.sign.size), (jnp.zeros_like(base), jnp.zeros(len(quotes))), legs.sign
    )
    scale = jax.lax.stop_gradient(jnp.maximum(jnp.abs(unhedged_risk) / polytope.size, 1e-3))
    search = minimise(
        lambda x, memory: fixed.plane_at(x, memory, legs.sign),
        first,
        *fixed.polytope[2:],
        tolerance=jax.lax.stop_gradient(jnp.maximum(tolerance, 400 * epsilon())) * scale,
        pool=min(legs.sign.size + 8, 32 + width),
    )

    count, vertex = search.x.size, search.vertex
    in_use = ((search.x > 0) | vertex.basis.holds()[:count]).reshape(-1, len(quotes)).any(axis=0)
    limited = problem.limit is not None or problem.sellable is not None
    traded = jnp.argsort(~in_use)[: len(quotes) if limited else vertex.values.size]

    def residuals(values: Vector) -> Vector:
        """Each constraint's residual at these values of the basis. A plane that does not bind has a slack."""
        point = vertex.point(polytope.upper, values)
        x, height, slacks = point[:count], point[count], point[count + 1 :]
        trade = Book(0 * problem.book.shares, quotes.take(traded), signed(x * polytope.unit)[traded])
        hedged = base + book_values(market, trade, horizon, prices, fixings)
        floors = _floors(
            lambda x: tail_weights(measure, fixed.values_at(x, legs.sign), probabilities) @ hedged, search
        )
        risks = legs.price @ (x * polytope.unit) + loss_at_centre - discount * floors
        return slacks + jnp.concatenate([polytope.rows @ x - polytope.tops, risks / polytope.size - height])

    point = vertex.point(polytope.upper, _with_derivatives(residuals, vertex.values, vertex.inverse))
    moves = point - jax.lax.stop_gradient(point)
    amounts = (search.x + moves[:count]) * polytope.unit
    risk = jax.lax.stop_gradient(unhedged_risk) + (search.value + moves[count]) * polytope.size
    return Optimum(
        signed(amounts) + 0.0,
        traded,
        legs.price @ amounts,
        jnp.where(jnp.isnan(search.x[0]), jnp.nan, risk),
        unhedged_risk,
        (search.value - search.bound).clip(0) * polytope.size,
        jnp.all((first.slope >= 0) | (legs.limit == 0)),
    )


class _Objective(NamedTuple):
    """The risk that a trade adds, as a share of the polytope's size."""

    measure: Any
    probabilities: Vector | None
    payoffs: Payoffs
    base: Vector
    bare_floor: Scalar
    discount: Scalar
    price: Vector
    polytope: _Polytope

    def values_at(self, x: Vector, sign: Vector) -> Vector:
        """The hedged book in each outcome."""
        quantity = (sign * x * self.polytope.unit).reshape(-1, self.payoffs.column.size).sum(axis=0)
        return self.payoffs.added(self.base, quantity)

    def plane_at(self, x: Vector, memory: tuple[Vector, Vector], sign: Vector) -> Plane:
        """`memory` has the last weights, and each quote's mean under them."""
        values = self.values_at(x, sign)
        # The weights are held fixed in what the measure closes over too.
        weights = jax.lax.stop_gradient(tail_weights(self.measure, values, self.probabilities))
        size, unit = self.polytope[:2]
        means = self.payoffs.weighed(weights, memory)
        slope = (self.price - self.discount * sign * jnp.tile(means, sign.size // means.size)) * unit / size
        value = slope @ x - self.discount * (weights @ self.base - self.bare_floor) / size
        return Plane(value, slope, (weights, means))


def _floors(floor_by: Callable[[Vector], Scalar], search: Search) -> Vector:
    """The floor under the weights of each plane that binds, from the point where it touches."""
    binds = ~search.vertex.basis.holds()[-search.heights.size :]
    order = jnp.argsort(~binds)

    @checkpoint
    def one(slot: Any) -> Scalar:
        zero = jnp.zeros((), search.heights.dtype)
        return jax.lax.cond(unvmap_any(binds[slot]), lambda: floor_by(search.points[slot]), lambda: zero)

    return jax.lax.map(one, order)[jnp.argsort(order)]


def _with_derivatives(residuals: Callable[[Vector], Vector], root: Vector, inverse: Matrix) -> Vector:
    """Give a root of linear equations its first derivatives, in what they close over."""
    evaluate, inputs = hoist_closure(residuals, root)

    def refuse(*_: Any) -> Any:
        raise ValueError("best_order has no second derivatives: on given outcomes, its optimum is a corner")

    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Vector, Vector]:
        (root, inverse, inputs), last_order = primals, custom_jvp(lambda inverse, _: inverse)
        last_order.defjvp(refuse)
        changes = {index: change for index, change in tangents[2].items() if not is_zero(change)}
        moving = {index: inputs[index] for index in changes}
        change = jax.jvp(lambda moved: evaluate(inputs | moved, root), (moving,), (changes,))[1]
        return root, -last_order(inverse, moving) @ change

    known = custom_jvp(lambda root, inverse, inputs: root)
    known.defjvp(derivative, symbolic_zeros=True)
    return known(root, inverse, inputs)
