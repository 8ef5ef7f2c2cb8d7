"""Finite differences, for a vol that depends on the price and on time, with curves and cash dividends.

Each step is a two-stage implicit Runge-Kutta step, which damps a payoff's kinks. Kinks and jumps are smoothed
over one cell by a kernel of the fourth order, so the error does not depend on where they fall, and the price
has second derivatives. Three grids, each with half the spacing and a quarter of the time step of the last,
are extrapolated.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, tiny
from jaxrisk.core.internals import checkpoint
from jaxrisk.core.tuning import solve_tridiagonal
from jaxrisk.instruments.dates import ROUNDING
from jaxrisk.instruments.early_exercise import American, Early
from jaxrisk.instruments.options import Digital, Option
from jaxrisk.instruments.path_claims import Barrier, is_always_watched
from jaxrisk.markets.paths import Diffusion
from jaxrisk.numerics import normal
from jaxrisk.pricing.valuation import Valuation

_CELLS, _STEPS = 128, 32  # of the coarsest grid, which has one more step for each event
_STAGE = 1 - 0.5**0.5
_BLUR = 0.8  # the kernel's width, in cells
_LAYER = 2.0  # and that of the layer over which an American option's value leaves its payoff
Gridded = Option | Digital | Early | Barrier


def _smooth_ramp(x: Vector, width: Vector, above: bool = False) -> Vector:
    """max(x, 0). One that stays `above` that is only of the second order."""
    score = jnp.clip(x / width, -30, 30)
    return x * normal.cdf(score) + width * normal.pdf(score) / (1 if above else 2)


def _smooth_step(x: Vector, width: Vector) -> Vector:
    """1 where x is positive, and else 0."""
    score = jnp.clip(x / width, -30, 30)
    return normal.cdf(score) + score * normal.pdf(score) / 2


def _blur(values: Vector) -> Vector:
    """How far they move over the kernel's width."""
    return jax.lax.stop_gradient(_BLUR * jnp.abs(jnp.gradient(values)) + tiny() ** 0.25)  # pyright: ignore[reportArgumentType]


class _Event(enum.IntEnum):
    """What happens at the end of a step."""

    NOTHING = 0
    DIVIDEND = 1
    DATE = 2  # one of the claim's


class _Steps(NamedTuple):
    """The coarsest grid's steps. Each is a part of the time between two events, in an angle from 0 to 1."""

    start: Vector  # of that time
    end: Vector
    first_angle: Vector
    last_angle: Vector
    event: Any
    amount: Vector  # of a dividend

    @classmethod
    def of(cls, market: Diffusion, claim: Gridded) -> "_Steps":
        """A dividend comes before a date that it shares. Those after the expiry get steps of no length."""
        cash, dates, expiry = market.payments(), getattr(claim, "dates", None), claim.expiry
        groups = [
            *([] if cash is None else [(cash.times, _Event.DIVIDEND * (cash.times <= expiry), cash.amounts)]),
            (market.vol_dates(), _Event.NOTHING, 0.0),
            *([] if dates is None else [(dates, _Event.DATE, 0.0)]),
            (jnp.atleast_1d(expiry), _Event.NOTHING, 0.0),
        ]
        times, events, amounts = map(jnp.concatenate, zip(*(jnp.broadcast_arrays(*one) for one in groups)))
        order = jnp.argsort(times := jnp.where(times < expiry, times, expiry))
        ends, starts = times[order], jnp.append(0.0, times[order][:-1])
        shares = jnp.cumsum(jnp.sqrt(jax.lax.stop_gradient(ends - starts)))
        last = jnp.round(_STEPS * shares / shares[-1]) + np.arange(1, ends.size + 1)
        first, places = jnp.append(0.0, last[:-1]), np.arange(_STEPS + ends.size)
        own = jnp.sum(places[:, None] >= last, axis=1)
        opening, closing = ((places + more - first[own]) / (last - first)[own] for more in (0, 1))
        event = jnp.where(places + 1 == last[own], events[order][own], _Event.NOTHING)
        return cls(starts[own], ends[own], opening, closing, event, amounts[order][own])

    def times(self, shares: Vector) -> Vector:
        """Through one step. They crowd towards events, where values change fastest."""
        angles = self.first_angle + shares * (self.last_angle - self.first_angle)
        return self.end - (self.end - self.start) * jnp.cos(np.pi / 2 * angles) ** 2


class _Nodes(NamedTuple):
    """Prices as multiples of the spot, whose logs are `scale` times the sinh of evenly spaced numbers."""

    low: Scalar
    high: Scalar
    scale: Scalar

    @classmethod
    def of(cls, market: Diffusion, claim: Gridded) -> "_Nodes":
        """They grow with the forward. For a barrier that is always watched they stay put, and end on it."""
        fixed, expiry = jax.lax.stop_gradient((market, claim.expiry))
        width, growth = fixed.typical_vol(expiry) * jnp.sqrt(expiry), fixed.log_growth(fixed.rate, expiry)
        paid = growth - jnp.log(fixed.forward(expiry) / fixed.spot)
        drift = growth if is_always_watched(claim) else 0.0
        reach, scale = jnp.minimum(market.tails * width, 6 * width + 3), 0.8 * width + (paid + abs(drift)) / 2
        low, high = jnp.minimum(drift, 0) - reach - 3 * paid, jnp.maximum(drift, 0) + reach
        if is_always_watched(claim):
            level = jnp.where(
                claim.touches(market.spot), -claim.side * width, jnp.log(claim.level / market.spot)
            )
            low, high = (jnp.maximum(level, low), high) if claim.side > 0 else (low, jnp.minimum(level, high))
        return cls(jnp.arcsinh(low / scale), jnp.arcsinh(high / scale), scale)

    def multiples(self, cells: int) -> Vector:
        return jnp.exp(
            self.scale * jnp.sinh(self.low + (self.high - self.low) * np.linspace(0, 1, cells + 1))
        )

    def read(self, values: Vector, at: Vector) -> Vector:
        """Interpolate by a cubic, and go on in a straight line below the lowest node."""
        multiples = self.multiples(cells := values.size - 1)
        inside = jnp.where(at < multiples[0], multiples[0], at)
        place = (jnp.arcsinh(jnp.log(inside) / self.scale) - self.low) / (self.high - self.low) * cells
        near = jnp.clip(place.astype(int) - 1, 0, cells - 3) + np.arange(4)[:, None]
        x, terms = multiples[near], list(values[near])
        for order in (1, 2, 3):  # Neville's scheme
            terms = [
                ((inside - x[k]) * terms[k + 1] - (inside - x[k + order]) * terms[k]) / (x[k + order] - x[k])
                for k in range(4 - order)
            ]
        return terms[0] + (at - inside) * (values[1] - values[0]) / (multiples[1] - multiples[0])


def _payoff(claim: Any, prices: Vector) -> Vector:
    if isinstance(claim, American):  # a dip under the payoff would be exercised
        return _smooth_ramp(claim.sign * (prices - claim.option.strike), _blur(prices), above=True)
    if isinstance(claim, Early | Barrier):
        return _payoff(claim.option, prices)
    if isinstance(claim, Digital):
        return _smooth_step((1 if claim.call else -1) * (prices - claim.strike), _blur(prices))
    legs = claim.legs()
    gaps = prices - legs.strikes[:, None]
    return legs.calls @ _smooth_ramp(gaps, _blur(prices)) + legs.puts @ _smooth_ramp(-gaps, _blur(prices))


def _step_back(values: Vector, multiples: Vector, variances: Vector, drift: Scalar, alive: Vector) -> Vector:
    """One step, in which the price has these relative variances and this drift."""
    gaps = jnp.diff(multiples)
    below, above, inner = jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1]), np.arange(values.size)
    spread = jnp.where((inner > 0) & (inner < values.size - 1), variances * multiples**2, 0.0)
    down = (spread - drift * multiples * above * np.append([0, *np.ones(values.size - 2)], 2)) / (
        below * (below + above)
    )
    up = (spread + drift * multiples * below * np.append([2, *np.ones(values.size - 2)], 0)) / (
        above * (below + above)
    )
    down, up = (_STAGE * alive * x for x in (down, up))

    def solve(right: Vector) -> Vector:
        return solve_tridiagonal(-down, 1 + down + up, -up, right)

    values = values * alive
    return solve(values + (1 - _STAGE) / _STAGE * (solve(values) - values))


def _with_early_exercise(held: Vector, paid: Vector, paid_later: Vector, variance_in_cells: Vector) -> Vector:
    """An American option's value, from what it is worth if `held` for a step and what is `paid` now.

    A plain maximum would tie the exercise boundary to the nodes, and spoil second derivatives. Here the gain
    from exercise over one step fades out as the value rises above the payoff, within a few cells.
    """
    gain, fading = paid - paid_later, jax.lax.stop_gradient(variance_in_cells / _LAYER**2)
    useful = (gain > tiny()) & (fading > 0)
    gain, fading = jnp.where(useful, gain, 1.0), jnp.where(useful, fading, 1.0)
    scale = jax.lax.stop_gradient(gain / fading)
    above = scale * jnp.logaddexp((held - paid) / scale, jnp.log(-jnp.expm1(-gain / scale)))
    return jnp.where(useful, paid + above, held)


def _before_event(market: Diffusion, claim: Gridded, nodes: _Nodes, step: _Steps, values: Vector) -> Vector:
    """The values just before a dividend or one of the claim's dates, from those just after."""
    frame = _frame(market, claim, step.end)
    prices = frame * nodes.multiples(values.size - 1)
    paid, dated = step.event == _Event.DIVIDEND, step.event == _Event.DATE
    if market.cash_dividends is not None:
        after = market.ex_dividend(prices, step.end, step.amount)
        alive = ~claim.touches(after) if is_always_watched(claim) and claim.side > 0 else 1
        values = jnp.where(paid, alive * nodes.read(values, after / frame), values)
    if isinstance(claim, Barrier) and claim.dates is not None:
        values *= jnp.where(dated, _smooth_step(claim.side * (prices - claim.level), _blur(prices)), 1.0)
    if isinstance(claim, Early):
        early = step.end < claim.expiry * (1 - ROUNDING)
        allowed = paid & (claim.sign > 0) if isinstance(claim, American) else dated & early
        gain = claim.sign * (prices - claim.option.strike) - values
        values += jnp.where(allowed, _smooth_ramp(gain, _blur(gain), above=isinstance(claim, American)), 0.0)
    return values


def _roll_back(
    market: Diffusion, claim: Gridded, nodes: _Nodes, steps: _Steps, variances: Any, level: int
) -> Scalar:
    """Today's value on one grid. A barrier is taken as knocking out."""
    multiples, alive = nodes.multiples(_CELLS << level), np.ones((_CELLS << level) + 1)
    if is_always_watched(claim):
        alive[0 if claim.side > 0 else -1] = 0
    cells = jnp.asarray(jnp.gradient(jnp.log(multiples))) ** 2

    def whole_step(values: Vector, inputs: tuple[_Steps, Vector]) -> tuple[Vector, None]:
        step, variances = inputs
        times = step.times(np.linspace(0, 1, 4**level + 1))
        frames, discounts = _frame(market, claim, times), market.discount(times)
        drifts = jnp.diff(market.log_growth(market.rate, times)) * is_always_watched(claim)

        def part(values: Vector, inputs: tuple[Scalar, ...]) -> tuple[Vector, None]:
            interval, drift, discount, *ends = inputs
            held = discount * _step_back(values, multiples, variances * interval, drift, alive)
            if not isinstance(claim, American):
                return held, None
            now, later = (claim.sign * (frame * multiples - claim.option.strike) for frame in ends)
            return _with_early_exercise(held, now, discount * later, variances * interval / cells), None

        parts = jnp.diff(times), drifts, discounts[1:] / discounts[:-1], frames[:-1], frames[1:]
        last = _before_event(market, claim, nodes, step, values)
        return jax.lax.scan(part, last, parts, reverse=True)[0], None

    last = _payoff(claim, _frame(market, claim, claim.expiry) * multiples)
    today = jax.lax.scan(checkpoint(whole_step), last, (steps, variances), reverse=True)[0]
    return nodes.read(today, jnp.ones(1))[0]


def _frame(market: Diffusion, claim: Gridded, time: Scalar) -> Scalar:
    """The price at a multiple of 1."""
    return market.spot * jnp.exp(market.log_growth(market.rate, time) * (not is_always_watched(claim)))


def grid_values(market: Diffusion, claim: Gridded, grids: int) -> list[Scalar]:
    """On each of so many grids, the value of a claim that is neither exercised nor knocked out today."""
    nodes, steps, finest = _Nodes.of(market, claim), _Steps.of(market, claim), 1 << (grids - 1)

    def at_middle(step: _Steps) -> Vector:
        time = jnp.mean(step.times(np.array([0.0, 1.0])))
        return market.local_variances(_frame(market, claim, time) * nodes.multiples(finest * _CELLS), time)

    variances = jax.lax.map(checkpoint(at_middle), steps)
    return [_roll_back(market, claim, nodes, steps, variances[:, :: finest >> at], at) for at in range(grids)]


def extrapolated(market: Diffusion, claim: Gridded) -> Valuation:
    """That value in the limit, by Richardson's rule."""
    coarse, middle, fine = grid_values(market, claim, 3)
    rough, value = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    return Valuation.of(value, 2 * (value - rough), value - fine)
