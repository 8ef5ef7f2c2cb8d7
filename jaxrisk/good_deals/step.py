"""One good-deal step: the highest mean over martingale densities in a box (Chan, section 5.3).

A target R on ES with tail α allows densities from 1/(1+R) to (α+R)/(α(1+R)). Without the martingale
condition that is a knapsack. Its multiplier is the hedge, and the dual is convex and piecewise linear in
that one number, so intersecting tangents ends exactly, in a few rounds.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import FINITE, POSITIVE, Rule, same_length
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Result, Status, explains_failure
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import on_a_cpu
from jaxrisk.good_deals.polytope import Polytope
from jaxrisk.laws.empirical import Empirical
from jaxrisk.measures import ES, Measure, VaR, bends_down
from jaxrisk.numerics.elementary import divide, within
from jaxrisk.numerics.selection import select, select_by_sorting
from jaxrisk.raroc.index import return_on_risk

TARGET = Rule(lambda x: x >= 0, "zero or more")


class Box(NamedTuple):
    """The pricing probabilities allowed: between `least` and `least + room`, with no mean `excess`."""

    least: Vector
    room: Vector
    excess: Vector  # the traded asset's return over cash, on each branch

    @classmethod
    def of(cls, probabilities: Vector, excess: Vector, share: Scalar, target: Scalar) -> "Box":
        """The box for ES on a tail of `share`. An infinite target allows every martingale measure."""
        endless = jnp.isinf(target)
        free = jnp.where(endless, 1.0, 1 - 1 / (1 + jnp.where(endless, 0.0, target)))
        return cls((1 - free) * probabilities, jnp.where(endless, 2.0, free * probabilities / share), excess)

    def most(self, values: Vector) -> Scalar:
        """A quick upper bound on the highest mean of values that are zero or more."""
        return self.least @ values + jnp.minimum(
            self.room @ values, (1 - jnp.sum(self.least)) * jnp.max(values)
        )

    def extremal(self, values: Vector) -> tuple[Scalar, Scalar, Vector]:
        """The function of that name."""
        return extremal(values, self)

    def vertices(self) -> Matrix:
        """The function of that name."""
        return vertices(self)


def allowed(probabilities: Vector, excess: Any, measure: Measure, target: Scalar) -> tuple[Any, Scalar]:
    """The pricing measures that a step's target allows, and the least target that allows any.

    That is NaN unless the measure is concave.
    """
    if isinstance(measure, ES) and excess.ndim == 1:
        return Box.of(probabilities, excess, 1 - measure.level, target), least_target(
            probabilities, excess, measure
        )
    # An infinite target allows every martingale measure, as the worst case does.
    polytope = Polytope(probabilities, excess, _Widened(measure, jnp.isinf(target)), 1 - 1 / (1 + target))
    return polytope, nan_unless(bends_down(measure), polytope._replace(measure=measure).least_target())


class _Widened(Measure):
    measure: Measure
    worst_case: Any

    def weight(self, u: Scalar) -> Scalar:
        return jnp.where(self.worst_case, 1.0 * (u > 0), self.measure.weight(u))


def has_arbitrage(excess: Any) -> Any:
    """Whether one proxy always beats cash, or never does."""
    return jnp.any((jnp.min(excess, axis=0) > 0) | (jnp.max(excess, axis=0) < 0))


def least_target(probabilities: Vector, excess: Vector, measure: ES) -> Scalar:
    """The RAROC of the traded asset, long or short. Below that target the box is empty."""
    probabilities, excess, measure = jax.lax.stop_gradient((probabilities, excess, measure))
    mean = probabilities @ excess
    profit = Empirical(jnp.where(mean < 0, -excess, excess), probabilities)
    return jnp.where(
        jnp.abs(mean) <= 8 * epsilon(),
        0.0,
        return_on_risk(jnp.abs(mean), -profit.worst_mean(1 - measure.level)),
    )


def _knapsack(gains: Vector, room: Vector, free: Scalar) -> tuple[Vector, Scalar]:
    """How full each branch is when the best are filled first, and the gain at the margin."""
    margin = -(select if on_a_cpu() else select_by_sorting)(-gains, room, free * (1 - 64 * epsilon()))
    margin = jnp.where(jnp.isfinite(margin), margin, jnp.max(gains))
    above, level = gains > margin, gains == margin
    part = divide(free - jnp.sum(room * above), jnp.sum(room * level))
    return jnp.where(above, 1.0, jnp.where(level, part, 0.0)), margin


def _unhedged(values: Vector, box: Box) -> tuple[Scalar, Scalar, Vector]:
    """`extremal` where nothing is traded."""
    probabilities = box.least + box.room * _knapsack(values, box.room, 1 - jnp.sum(box.least))[0]
    return probabilities @ values, jnp.zeros(()), probabilities


class _Tangents(NamedTuple):
    fills: Matrix  # two knapsacks, under which the traded asset gains and loses
    hedge: Scalar  # where their lines cross
    margin: Scalar
    done: Any
    rounds: Any


@jax.jit
def extremal(values: Vector, box: Box) -> tuple[Scalar, Scalar, Vector]:
    """The highest mean of `values`, the money hedge, and the probabilities that reach it, or else NaN."""
    fixed, (least, room, excess) = jax.lax.stop_gradient((values, box))
    free = 1 - jnp.sum(least)

    def lines(fills: Matrix) -> tuple[Vector, Vector]:
        probabilities = least + room * fills
        return probabilities @ fixed, probabilities @ excess

    def cut(last: _Tangents) -> _Tangents:
        means, drifts = lines(last.fills)
        hedge = divide(means[0] - means[1], drifts[0] - drifts[1])
        fill, margin = _knapsack(fixed - hedge * excess, room, free)
        mean, drift = lines(fill)
        # Rounding can make two tangents take turns for ever, so each late round allows for more of it.
        allowance = 4 * jnp.exp2(jnp.clip(last.rounds - 30, 0, 10).astype(float))
        rounding = allowance * epsilon() * jnp.max(jnp.abs(fixed) + jnp.abs(hedge * excess))
        done = ~(mean - hedge * drift > means[0] - hedge * drifts[0] + rounding)
        fills = jnp.where(jnp.stack([drift >= 0, drift < 0])[:, None], fill, last.fills)
        return _Tangents(fills, hedge, margin, done, last.rounds + 1)

    fills = jax.vmap(lambda gains: _knapsack(gains, room, free)[0])(jnp.stack([excess, -excess]))
    start = _Tangents(fills, jnp.zeros(()), jnp.zeros(()), False, 0)
    fills, hedge, margin, done, _ = jax.lax.while_loop(lambda x: ~x.done & (x.rounds < 200), cut, start)
    fills = jnp.where(done, fills, jnp.nan)
    drifts = lines(fills)[1]
    fill = fills[0] + jnp.clip(divide(drifts[0], drifts[0] - drifts[1]), 0, 1) * (fills[1] - fills[0])

    # Two branches sit at the margin. Solving the constraints for them gives derivatives of every order.
    distance = jnp.abs(fixed - hedge * excess - margin)
    first = jnp.argmin(distance)
    differs = jnp.abs(excess - excess[first]) > epsilon() ** 0.5 * jnp.max(jnp.abs(excess))
    second = jnp.argmin(jnp.where(differs, distance, jnp.inf))
    gap = jnp.where(jnp.any(differs), box.excess[second] - box.excess[first], 0.0)
    probabilities = _balance(box.least + box.room * fill, box.excess, first, second, gap)
    slope = divide(values[second] - values[first], gap)
    return probabilities @ values, hedge + slope - jax.lax.stop_gradient(slope), probabilities


def _balance(probabilities: Vector, excess: Vector, first: Any, second: Any, gap: Scalar) -> Vector:
    """Adjust two branches so that the probabilities sum to one and the excess has mean zero."""
    probabilities = probabilities.at[first].add(1 - jnp.sum(probabilities))
    moved = divide(-(probabilities @ excess), gap)
    return probabilities.at[second].add(moved).at[first].add(-moved)


def vertices(box: Box) -> Matrix:
    """Every corner of a box of four branches, padded to eight.

    Steps that share a box only choose among these.
    """
    size = box.least.size
    corners = [
        (np.insert(full, [first, second - 1], 0), first, second)
        for first, second in itertools.combinations(range(size), 2)
        for full in itertools.product([0.0, 1.0], repeat=size - 2)
    ]
    fills, first, second = map(np.array, zip(*corners))
    gaps = box.excess[second] - box.excess[first]
    gaps = jnp.where(jnp.abs(gaps) > epsilon() ** 0.5 * jnp.max(jnp.abs(box.excess)), gaps, 0.0)
    probabilities = jax.vmap(_balance, (0, None, 0, 0, 0))(
        box.least + box.room * fills, box.excess, first, second, gaps
    )
    slack = epsilon() ** 0.8
    inside = (gaps != 0) & jnp.all(
        (probabilities >= box.least - slack) & (probabilities <= box.least + box.room + slack), axis=-1
    )
    # Each side of the box cuts a plane in one edge at most, so few corners are left once repeats are gone.
    same = jnp.max(jnp.abs(probabilities[:, None] - probabilities), axis=-1) <= epsilon() ** 0.7
    inside &= ~jnp.any(jnp.tril(same, -1) & inside, axis=-1)
    return probabilities[jnp.nonzero(inside, size=2 * size, fill_value=jnp.argmax(inside))[0]]


def highest_mean(measures: Matrix, branches: list[Scalar]) -> Scalar:
    """The best of a few measures at each node. Written out, it fuses into one pass over the nodes."""
    means = (sum(row[index] * branch for index, branch in enumerate(branches)) for row in measures)
    return functools.reduce(jnp.maximum, means)


class PriceBounds(Result):
    """A range of prices, as `good_deal_limit` returns it.

    Attributes:
        bid: today's price below which buying is a good deal.
        ask: the same above which selling is.
        bid_hedge: units of the proxy sold by the buyer.
        ask_hedge: units held by the seller.
        least_target: the RAROC of the proxy itself. Below it the status is MARKET_IS_GOOD_DEAL, and only this
            field has a value.

    Example:
        >>> lattice = jr.GaussianLattice(jr.Stock(100, 0.08, 0.25, 0), jr.Stock(100, 0.06, 0.2, 0), 0.7)
        >>> print(f"{jr.good_deal_limit(lattice, jr.Call(100, 1), jr.ES(0.95), target=0.1).least_target:.3f}")
        0.145
    """

    bid: Scalar
    ask: Scalar
    bid_hedge: Scalar
    ask_hedge: Scalar
    least_target: Scalar = explains_failure()

    @property
    def message(self) -> str:
        least = np.max(np.where(np.asarray(self.status) == Status.MARKET_IS_GOOD_DEAL, self.least_target, 0))
        advice = (
            f"The least target that works is {least:.4g}."
            if least < np.inf
            else "It never loses in the measure's tail, so no target works."
        )
        return super().message.replace("Raise the target.", advice)


class StepBounds(PriceBounds):
    """What `good_deal_step` returns: `PriceBounds`, with hedges in money.

    Attributes:
        bid_measure: the pricing probabilities that give the bid.
        ask_measure: those that give the ask.

    Example:
        >>> bounds = jr.good_deal_step([0, 1], [0.5, 0.5], jr.ES(0.95), target=0.25)
        >>> np.array(bounds.ask_measure).round(6).tolist()
        [0.4, 0.6]
    """

    bid_measure: Vector = None
    ask_measure: Vector = None


def check_shortfall(measure: Any, **_: Any) -> None:
    """Raise unless the measure is expected shortfall."""
    if not isinstance(measure, ES):
        raise ValueError(f"measure is {type(measure).__name__}, but this needs ES")


def check_concave(measure: Any, **_: Any) -> None:
    """Raise unless the measure is coherent, as a good-deal bound needs."""
    known = not is_traced(measure) and not is_batch(measure)
    if isinstance(measure, VaR) or not isinstance(measure, Measure) or (known and not measure.is_concave()):
        raise ValueError(
            f"measure is {type(measure).__name__}, but good-deal bounds are defined for ES or a concave "
            "distortion"
        )


def workable(target: Scalar, least: Scalar, *prices: Scalar) -> Any:
    """The status of bounds at a target."""
    solved = jnp.where(jnp.isfinite(sum(prices)), Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(target >= least * (1 - 64 * epsilon()), solved, Status.MARKET_IS_GOOD_DEAL)
    return jnp.where(jnp.isnan(least), Status.INVALID_INPUT, status)


def _check_step(values: Vector, probabilities: Vector, measure: ES, excess: Vector | None, **_: Any) -> None:
    check_concave(measure)
    same_length(values.shape[-1], "values", probabilities=probabilities, excess=excess)
    if not is_traced(probabilities) and np.any(np.abs(np.sum(probabilities, axis=-1) - 1) > 1e-6):
        raise ValueError(f"probabilities sum to {np.sum(probabilities, axis=-1)}, but must sum to 1")


@solver(_check_step, values=FINITE.each(), probabilities=POSITIVE.each(), target=TARGET, excess=FINITE.each())
def good_deal_step(
    values: Vector, probabilities: Vector, measure: Measure, *, target: Scalar, excess: Vector | None = None
) -> StepBounds:
    """Undiscounted good-deal bounds over one step, with any number of branches (Chan, section 5.3).

        ask = the highest E[Z × values] with E[Z] = 1, E[Z × excess] = 0 and 1/(1+R) ≤ Z ≤ (α+R)/(α(1+R))

    Here R is the target, and α the measure's tail.

    Args:
        values: what is paid on each branch.
        probabilities: of the branches, in the real world.
        measure: `ES`, as in the formula; or any concave distortion.
        target: for this step. Infinity gives the no-arbitrage bounds.
        excess: the traded asset's gross return less that of cash. Without it the bounds are unhedged.

    Returns:
        The bounds, their hedges in money, and the probabilities that give them.

    Example:
        >>> print(f"{jr.good_deal_step([0, 1], [0.5, 0.5], jr.ES(0.95), target=0.25).ask:.2f}")
        0.60
    """
    normalised = probabilities / jnp.sum(probabilities)
    traded, excess = excess is not None, jnp.zeros_like(normalised) if excess is None else excess
    box, least = allowed(normalised, excess, measure, target)

    def highest(sign: Scalar) -> tuple[Scalar, Scalar, Vector]:
        if traded:
            return box.extremal(sign * values)
        if isinstance(box, Box):
            return _unhedged(sign * values, box)
        mean, _, probabilities = box._replace(excess=jnp.zeros((values.size, 0))).extremal(sign * values)
        return mean, jnp.zeros(()), probabilities

    (low, ask), (sold, held), measures = jax.lax.map(highest, jnp.array([-1.0, 1.0]))
    status = jnp.where(has_arbitrage(excess), Status.MARKET_IS_GOOD_DEAL, workable(target, least, low, ask))
    status = jnp.where(jnp.abs(jnp.sum(probabilities) - 1) <= 1e-6, status, Status.INVALID_INPUT)
    bid, ask = (within(price, jnp.min(values), jnp.max(values)) for price in (-low, ask))
    return StepBounds(status, bid, ask, -sold, held, least, *measures)
