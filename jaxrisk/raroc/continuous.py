"""RAROC of a call hedged continuously with too little capital (Chan, chapter 3).

The capital buys the claim (call + surplus × S) on a success set, and nothing off it. RAROC is
E[claim - call] / E[(call - claim)+] in the real world. With k = (drift - rate) / vol², the best set is
where S^k / (call + surplus × S) is highest: (0, b) for k <= 1, and (a, b) with (c, ∞) above that.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, PROBABILITY, Rule
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.minimise import minimise
from jaxrisk.numerics.roots import find_root
from jaxrisk.options import Call

_FAR = 60.0  # a normal score with no probability beyond it


class ContinuousRaroc(Result):
    """The success set is the prices at expiry in (low, high), and those above `tail`, which may be
    infinite.
    """

    raroc: Scalar
    success: Scalar  # its real-world probability
    capital: Scalar
    surplus: Scalar
    low: Scalar
    high: Scalar
    tail: Scalar


def claim_parts(ends: Vector, log_forward: Scalar, log_std: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """P(A), E[S; A], E[call; A] and E[call; not A], for a strike of 1 and the logs of the set's ends."""
    low, high, tail = (ends - log_forward) / log_std + log_std / 2
    money = -log_forward / log_std + log_std / 2

    far, above = jnp.maximum(tail, _FAR + log_std), jnp.maximum(jnp.stack([high, tail]), money)
    # All five intervals at once, under the law and under the one weighted by S.
    starts, stops = (
        jnp.stack([low, tail, money, above[1], above[0]]),
        jnp.stack([high, far, above[0], far, above[1]]),
    )
    shifts = jnp.stack([0 * log_std, log_std])[:, None]
    chances, assets = normal.between(starts - shifts, stops - shifts)
    assets *= jnp.exp(log_forward)
    calls = assets - chances
    return chances[0] + chances[1], assets[0] + assets[1], calls[2] + calls[3], calls[4]


class _Family(NamedTuple):
    """The success sets of one surplus, from all prices to none as `place` runs over the real line."""

    power: Scalar
    surplus: Scalar
    log_std: Scalar
    pricing: Scalar  # log(forward / strike)
    real: Scalar
    unit: Scalar  # today's value of one strike at expiry

    @classmethod
    def of(cls, stock: Stock, option: Call, surplus: Scalar) -> "_Family":
        moneyness, time = jnp.log(stock.spot / option.strike), option.expiry
        pricing, real = (moneyness + (growth - stock.dividend) * time for growth in (stock.rate, stock.drift))
        power = (stock.drift - stock.rate) / stock.vol**2
        return cls(
            power, surplus, stock.vol * jnp.sqrt(time), pricing, real, option.strike * stock.discount(time)
        )

    def _range(self) -> tuple[Scalar, Scalar]:
        reach = self.log_std * (_FAR / 2 + self.log_std)
        return jnp.minimum(jnp.minimum(self.pricing, self.real), 0) - reach, jnp.maximum(
            jnp.maximum(self.pricing, self.real), 0
        ) + reach

    def ends(self, place: Scalar) -> Vector:
        """The logs of a, b and c over the strike."""
        bottom, top = jax.lax.stop_gradient(self._range())
        t = self.log_std * jnp.sinh(place)
        steep = self.power > 1 + epsilon() ** 0.6
        gentle = jnp.stack([bottom, jnp.clip(-t, bottom, top), top])
        return jnp.where(
            steep, jax.lax.cond(unvmap_any(steep), lambda: self._steep_ends(t, steep), lambda: gentle), gentle
        )

    def _steep_ends(self, t: Scalar, steep: Any) -> Vector:
        bottom, top = jax.lax.stop_gradient(self._range())
        power, surplus = jnp.where(steep, self.power, 2.0), self.surplus
        has_surplus = surplus > 0
        # Below the strike the log ratio is a line of slope k - 1, so t is log a; its level there fixes b and
        # c.
        level = (power - 1) * t - jnp.where(has_surplus, jnp.log(jnp.where(has_surplus, surplus, 1.0)), 0.0)

        def ratio(u: Scalar) -> Scalar:
            return (power - 1) * u - jnp.log(surplus - jnp.expm1(-u)) - level

        turn = jax.lax.stop_gradient(
            jnp.clip(jnp.log(power / ((power - 1) * (1 + surplus))), epsilon() ** 2, top)
        )
        dips = ratio(turn) < 0
        wanted = jnp.stack([dips & ((t < 0) | ~has_surplus), dips & (ratio(top) > 0)])
        # The first root can lie within rounding of the strike, so both are sought in log u.
        signs, lows, highs = (
            jnp.array([-1.0, 1.0]),
            jnp.log(jnp.stack([epsilon() ** 2, turn])),
            jnp.log(jnp.stack([turn, top])),
        )
        roots = find_root(
            lambda v: jnp.where(wanted, signs * ratio(jnp.exp(v)), v - lows),
            highs - 0.1 * (highs - lows),
            lows,
            highs,
        )
        high = jnp.where(wanted[0], jnp.exp(roots[0]), jnp.where(dips, 0.0, turn))
        tail = jnp.where(wanted[1], jnp.exp(roots[1]), jnp.where(dips, top, turn))
        low = jnp.where(has_surplus, jnp.clip(t, bottom, 0.0), bottom)
        return jnp.stack([low, high, tail])

    def cost(self, ends: Vector) -> Scalar:
        _, asset, won, _ = claim_parts(ends, self.pricing, self.log_std)
        return self.unit * (won + self.surplus * asset)

    def full_cost(self) -> Scalar:
        bottom, top = self._range()
        return self.cost(jnp.stack([bottom, top, top]))

    def gain_over_loss(self, ends: Vector) -> Scalar:
        """1 + RAROC."""
        _, asset, _, lost = claim_parts(ends, self.real, self.log_std)
        return jnp.where(lost > 0, self.surplus * asset / jnp.where(lost > 0, lost, 1.0), jnp.inf)

    def affordable(self, capital: Scalar) -> tuple[Vector, Any]:
        """The set that the capital buys, and whether that is every price."""
        enough = capital >= self.full_cost() * (1 - 4 * epsilon())
        place = find_root(
            lambda place: jnp.where(enough, place, 1 - self.cost(self.ends(place)) / capital),
            0.0,
            -45.0,
            45.0,
        )
        bottom, top = jax.lax.stop_gradient(self._range())
        return jnp.where(enough, jnp.stack([bottom, top, top]), self.ends(place)), enough

    def result(self, ends: Vector, capital: Scalar, strike: Scalar, reachable: Any = True) -> ContinuousRaroc:
        bottom, top = self._range()
        prices = jnp.where(ends <= bottom, 0.0, jnp.where(ends >= top, jnp.inf, strike * jnp.exp(ends)))
        prices = jnp.where(ends[1] >= ends[2], prices.at[1:].set(jnp.inf), prices)
        spent = jnp.abs(self.cost(ends) / jnp.minimum(capital, self.full_cost()) - 1) < epsilon() ** 0.4
        status = jnp.where(reachable, jnp.where(spent, Status.OK, Status.NOT_CONVERGED), Status.UNREACHABLE)
        success = claim_parts(ends, self.real, self.log_std)[0]
        return ContinuousRaroc(status, self.gain_over_loss(ends) - 1, success, capital, self.surplus, *prices)


def check_call(stock: Stock, option: Call, **_: Any) -> None:
    """Raise unless this is the thesis's setting."""
    if not isinstance(stock, Stock) or not isinstance(option, Call):
        given = f"{type(option).__name__} on a {type(stock).__name__}"
        raise ValueError(f"continuous hedges are for a Call on a Stock, but this is a {given}")


@solver(check_call, capital=POSITIVE, surplus=NONNEGATIVE)
def continuous_raroc(stock: Stock, option: Call, *, capital: Scalar, surplus: Scalar) -> ContinuousRaroc:
    """The success set that the capital buys, its probability and its RAROC.

    A surplus of zero is Föllmer and Leukert's quantile hedge, whose RAROC is -1. RAROC is infinite once
    the capital covers the call and the surplus.
    """
    family = _Family.of(stock, option, surplus)
    return family.result(family.affordable(capital)[0], capital, option.strike)


@solver(check_call, surplus=POSITIVE, target=Rule(lambda x: (x > -1) & (x < jnp.inf), "finite and above -1"))
def capital_for_raroc(stock: Stock, option: Call, *, surplus: Scalar, target: Scalar) -> ContinuousRaroc:
    """The least capital whose continuous hedge reaches the target RAROC."""
    family = _Family.of(stock, option, surplus)

    def shortfall(place: Scalar) -> Scalar:
        """On a scale of -1 to 1: the ratio itself is 0 or infinite over most of the range."""
        _, asset, _, lost = claim_parts(family.ends(place), family.real, family.log_std)
        return divide((1 + target) * lost - surplus * asset, (1 + target) * lost + surplus * asset)

    place = find_root(shortfall, -0.5, -45.0, 45.0)
    ends = jnp.where(jnp.abs(shortfall(place)) < epsilon() ** 0.4, family.ends(place), jnp.nan)
    return family.result(ends, family.cost(ends), option.strike)


@solver(check_call, capital=POSITIVE, success=PROBABILITY)
def best_surplus(stock: Stock, option: Call, *, capital: Scalar, success: Scalar) -> ContinuousRaroc:
    """The surplus with the highest RAROC, among those that succeed with at least this probability.

    RAROC can grow without bound as success vanishes, hence the constraint. The status is UNREACHABLE if
    even the quantile hedge succeeds less often.
    """

    def outcome(log_surplus: Scalar) -> tuple[Scalar, Scalar]:
        family = _Family.of(stock, option, jnp.exp(log_surplus))
        ends = family.affordable(capital)[0]
        return success - claim_parts(ends, family.real, family.log_std)[0], family.gain_over_loss(ends)

    least = jnp.log(epsilon()) / 2
    most = find_root(lambda s: outcome(s)[0], -3.0, least, -least)
    best = minimise(lambda s: -jnp.arctan(outcome(s)[1]), most + jnp.array([-4.0, 0.0]), 23)
    # Capital beyond the call's price pays for a surplus in every outcome, at no risk.
    spare = (capital - _Family.of(stock, option, jnp.zeros(())).full_cost()) / (
        stock.forward(option.expiry) * stock.discount(option.expiry)
    )
    family = _Family.of(stock, option, jnp.where(spare > 0, spare * (1 - epsilon() ** 0.5), jnp.exp(best)))
    return family.result(family.affordable(capital)[0], capital, option.strike, most > least + 1e-3)
