"""Monte Carlo, for the claims and markets that have no better method.

Between dates a Brownian bridge stands for the path, and early exercise follows a regression (Longstaff and
Schwartz, 2001). European puts and the gains of a delta hedge are control variates. The error is four standard
errors, and what changes in a second run with half the steps and a simpler regression.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector, tiny
from jaxrisk.core.differences import differenced
from jaxrisk.instruments.dates import ROUNDING
from jaxrisk.instruments.early_exercise import American, Early
from jaxrisk.instruments.options import Option
from jaxrisk.instruments.path_claims import Asian, Barrier, Lookback, OnPath, is_always_watched
from jaxrisk.markets.paths import Process
from jaxrisk.numerics import normal
from jaxrisk.pricing.american import exercised_today
from jaxrisk.pricing.valuation import Valuation

_GROUPS, _PATHS, _STEPS = 32, 2**16, 128
_MOST_PRICES = 2**24  # in one array


class _Sample(NamedTuple):
    """Paths under the pricing law, on today and the dates that the claim looks at, and then at its expiry."""

    dates: Vector
    prices: Matrix
    variances: Matrix

    @classmethod
    def draw(cls, market: Process, claim: OnPath | Early, key: Key, steps: int) -> "_Sample":
        """It takes at least so many steps, however few the dates."""
        if claim.dates is None:
            dates = claim.expiry * np.linspace(0, 1, steps + 1)
        else:  # a last step of no length would have no normal to draw
            last = jnp.maximum(claim.expiry, claim.dates[-1] * (1 + ROUNDING))
            dates = jnp.hstack([0.0, claim.dates, last])
        parts = -(-steps // (dates.size - 1))
        fine = jnp.append(dates[:-1, None] + jnp.diff(dates)[:, None] * np.arange(parts) / parts, dates[-1])
        count = min(_PATHS, _MOST_PRICES // fine.size // _GROUPS * _GROUPS)
        moves = market.priced().moves(jnp.diff(fine), key, count)
        return cls(dates, market.grown(fine, moves.logs, market.rate)[::parts], moves.variances[::parts])

    def bridge_variances(self) -> Matrix:
        return (self.variances[1:] + self.variances[:-1]) / 2 * jnp.diff(self.dates)[:, None] + tiny()


def _payoff(claim: OnPath, sample: _Sample, key: Key) -> Vector:
    prices = sample.prices
    watched = prices if claim.dates is None else prices[:-1]
    if isinstance(claim, Barrier):
        clear = ~claim.touches(watched[1:])
        if claim.dates is None:
            away = jnp.maximum(claim.side * jnp.log(prices / claim.level), 0)
            clear = -jnp.expm1(-2 * away[1:] * away[:-1] / sample.bridge_variances())
        alive = jnp.prod(clear, axis=0)
        return claim.option.payoff(prices[-1]) * (1 - alive if claim.knocks_in else alive)
    if isinstance(claim, Asian):
        return claim.option.payoff(_mean(claim, prices))
    if not isinstance(claim, Lookback):
        return claim.on(watched)
    logs = claim.side * jnp.log(watched)
    if claim.dates is None:
        reach = 2 * sample.bridge_variances() * jax.random.exponential(key, logs[1:].shape, jnp.float32)
        logs = (logs[1:] + logs[:-1] + jnp.sqrt(jnp.diff(logs, axis=0) ** 2 + reach)) / 2
    best = jnp.maximum(logs.max(axis=0), claim.side * jnp.log(claim.so_far(prices[0])))
    return claim.paid(jnp.exp(claim.side * best), prices[-1])


def _mean(claim: Asian, prices: Matrix) -> Vector:
    return jnp.mean((prices[1:] + prices[:-1]) / 2 if claim.dates is None else prices[1:-1], axis=0)


def _exercised(market: Process, claim: Early, sample: _Sample, degree: int) -> tuple[Vector, Vector]:
    """What each path pays in today's money, and what a delta hedge has gained on it by then."""
    strike, discounts = claim.option.strike, market.discount(sample.dates)
    forwards, jumps = market.forward(sample.dates), market.typical_vol(claim.expiry) ** 2
    variances = jnp.broadcast_to(sample.variances, sample.prices.shape)

    def back(state: tuple[Vector, Vector], today: tuple[Any, ...]) -> tuple[tuple[Vector, Vector], None]:
        (cash, gains), (date, discount, forward, price, variance, gain) = state, today
        width = jnp.sqrt((variance + jumps) / 2 * (sample.dates[-1] - date))
        score = claim.sign * (jnp.log(price / strike * forwards[-1] / forward) / width + width / 2)
        gains += claim.sign * normal.cdf(score) * gain
        paid = discount * claim.sign * (price - strike)
        weights = (paid > 0) / (jnp.sum(paid > 0) + 1)
        depth, spread = (_standardised(x, weights) for x in (paid, jnp.sqrt(variance)))
        time_value = width * (normal.pdf(score) - score * normal.cdf(-score))
        terms = [depth**power for power in range(degree + 1)]
        terms = jnp.stack(
            [*terms, _standardised(time_value, weights), *(spread * x for x in terms[:-1]), spread**2]
        )
        moments = terms * weights @ terms.T + 1e-9 * np.eye(len(terms))
        held = jnp.linalg.solve(moments, terms @ (weights * (cash - gains))) @ terms
        stops = (paid > jnp.maximum(held, 0)) & (date > 0) & (jnp.sum(paid > 0) > 10 * len(terms))
        return (jnp.where(stops, paid, cash), jnp.where(stops, 0.0, gains)), None

    cash = discounts[-1] * claim.option.payoff(sample.prices[-1])
    earlier = (x[:-1] for x in (sample.dates, discounts, forwards, sample.prices, variances))
    inputs = *earlier, market.gains(sample.dates, sample.prices)
    return jax.lax.scan(back, (cash, jnp.zeros_like(cash)), inputs, reverse=True)[0]


def _standardised(values: Vector, weights: Vector) -> Vector:
    centred = values - weights @ values / (jnp.sum(weights) + tiny())
    return centred / (jnp.sqrt(weights @ centred**2) + 1e-9 * jnp.abs(weights @ values) + tiny())


def _group_means(market: Process, claim: OnPath | Early, key: Key, fine: bool) -> Vector:
    """The price on each of several groups of paths."""
    paths, bridges = jax.random.split(key)
    sample = _Sample.draw(market, claim, paths, _STEPS if fine else _STEPS // 2)
    option, forwards, last = getattr(claim, "option", None), market.forward(sample.dates), sample.prices[-1]
    strikes = option.legs().strikes if isinstance(option, Option) else forwards[-1:]
    strikes = jnp.append(strikes, claim.level) if isinstance(claim, Barrier) else strikes
    puts = jnp.maximum(strikes[:, None] - last, 0) - market.pricing_law(claim.expiry).put(strikes)[:, None]
    controls = [*puts, last - forwards[-1], jnp.mean(sample.prices - forwards[:, None], axis=0)]
    if isinstance(claim, Early):
        values, gains = _exercised(market, claim, sample, 4 if fine else 2)
        controls.append(gains)
    else:
        values = market.discount(claim.expiry) * _payoff(claim, sample, bridges)
    controls = jnp.stack(controls) / market.spot
    centred = controls - controls.mean(axis=1, keepdims=True)
    # The ridge drops a control that only a few paths move, whose slope could be anything.
    moments = centred @ centred.T / values.size + 1e-7 * np.eye(len(controls))
    slopes = jnp.linalg.solve(moments, centred @ values / values.size)
    return jnp.mean((values - slopes @ controls).reshape(_GROUPS, -1), axis=1)


def simulated(market: Process, claim: OnPath | Early, key: Key | None) -> Valuation:
    """The estimate, with no derivatives of its own."""
    first, second = jax.random.split(jax.random.key(0) if key is None else key)
    means = _group_means(market, claim, first, True)
    coarse = _group_means(market, claim, second, False).mean()
    value = means.mean()
    found = Valuation.of(
        value, 4 * (means - value) / (_GROUPS * (_GROUPS - 1)) ** 0.5, 1.5 * (value - coarse)
    )
    return exercised_today(claim, market.spot, found) if isinstance(claim, American) else found


def bump_share(market: Process, claim: OnPath | Early) -> Scalar:
    """How far an input is bumped, as a share of itself."""
    return jnp.minimum(0.1 * market.typical_vol(claim.expiry) * jnp.sqrt(claim.expiry), 0.02)


def log_distance(claim: OnPath | Early, spot: Scalar) -> Scalar:
    """The spot's log, less that of any level beyond which the claim has other terms; or infinity."""
    if is_always_watched(claim):
        return jnp.log(spot / claim.level)
    if isinstance(claim, Lookback) and claim.extreme is not None:
        return jnp.log(spot / claim.so_far(spot)) - claim.side * tiny()
    return jnp.asarray(jnp.inf)


def is_valid(market: Process, claim: OnPath | Early) -> Any:
    """Whether inputs that may have been bumped keep their rules."""
    return market.valid() & claim.valid() & market.covers(claim.expiry)


def by_simulation(market: Process, claim: OnPath | Early, key: Key | None) -> Valuation:
    """The estimate, with derivatives by bumps that stay on one side of a barrier."""

    def flat() -> tuple[Vector, Any]:
        return jnp.hstack(simulated(market, claim, key)), is_valid(market, claim)

    room = jnp.maximum(0.45 * jnp.abs(log_distance(claim, market.spot)), 1e-4)
    found = differenced(flat, jnp.minimum(bump_share(market, claim), room))
    return Valuation(found[0], found[1:])
