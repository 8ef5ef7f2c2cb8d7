"""The success sets of a continuous hedge, in units of the strike (Chan, chapter 3).

With k = (drift - rate) / vol², the best set is where S^k / (call + surplus × S) is highest. That is (0, b)
for k <= 1, and (a, b) with (c, ∞) above that. As the capital falls, the sets give up ever more prices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, epsilon, tiny
from jaxrisk.core.internals import unvmap_any
from jaxrisk.core.tuning import computed_once, log, only_if
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import decay_integral, divide
from jaxrisk.numerics.roots import find_root

FAR = 600.0  # a log price that stands for infinity


class Ends(NamedTuple):
    """The logs of a, b and c. Where the set is (0, b), the other two are None."""

    low: Any
    high: Scalar
    tail: Any


class Parts(NamedTuple):
    """Means over a success set A."""

    chance: Scalar  # P(A)
    asset: Scalar  # E[S; A]
    won: Scalar  # E[call; A]
    lost: Scalar  # E[call; not A]


def _score(law: Lognormal, end: Scalar) -> Scalar:
    return (end - law.log_mean) * (1 / law.log_std)


@jax.jit
def parts(law: Lognormal, ends: Ends) -> Parts:
    """Each is a sum of asset and cash digitals."""

    def tails(end: Scalar) -> Any:
        return normal.tails(_score(law, end)), normal.tails(_score(law, end) - law.log_std)

    def between(start: Any, stop: Any) -> tuple[Scalar, Scalar]:
        """The probability and the asset's part, each from the nearer tail."""
        chance, share = (jnp.where(a[1] < 0.5, a[1] - b[1], b[0] - a[0]) for a, b in zip(start, stop))
        return chance, law.mean() * share

    def call(start: Any, stop: Any) -> Scalar:
        chance, asset = between(start, stop)
        return asset - chance

    bottom, top = ((0.0, 1.0),) * 2, ((1.0, 0.0),) * 2
    money, high = tails(0.0), tails(ends.high)
    low = bottom if ends.low is None else tails(ends.low)
    tail = top if ends.tail is None else tails(ends.tail)
    paying = jax.tree.map(lambda a, b: jnp.where(ends.high > 0, a, b), high, money)
    chance, asset = (near + far for near, far in zip(between(low, high), between(tail, top)))
    return Parts(chance, asset, call(money, paying) + call(tail, top), call(paying, tail))


@jax.jit
def claim_above(law: Lognormal, surplus: Scalar, end: Scalar) -> Scalar:
    """E[call + surplus × S; log S > end], for an end at or above the strike."""
    score = _score(law, end)
    return (1 + surplus) * law.mean() * normal.cdf(law.log_std - score) - normal.cdf(-score)


class Budget(NamedTuple):
    """How the mean of call + weight × S under a law is split between a success set and the rest."""

    law: Lognormal
    weight: Scalar
    kept: Scalar
    given_up: Scalar

    def below(self, end: Scalar) -> Scalar:
        """The part below an end that is at most the strike."""
        return self.weight * self.law.mean() * normal.cdf(_score(self.law, end) - self.law.log_std)

    def end_with(self, share: Scalar) -> Scalar:
        """The end with this share of the asset's mean below it."""
        score = normal.quantile(jnp.clip(share, tiny(), 1 - epsilon()))
        return self.law.log_mean + self.law.log_std * (score + self.law.log_std)


@jax.jit
def gentle_ends(budget: Budget) -> Ends:
    """(0, b): in closed form below the strike, and by a root above it."""
    law, weight, kept, given_up = budget
    short = kept < budget.below(0.0)
    whole = jnp.where(short, weight * law.mean(), kept + given_up)
    plain = budget.end_with(kept / whole)

    def excess(end: Scalar) -> Scalar:
        return jnp.where(short, end, log(given_up / jnp.maximum(claim_above(law, weight, end), tiny())))

    # At the money, the claim's part above an end falls off as a Rayleigh law's tail does.
    paying = claim_above(law, weight, 0.0)
    hazard = weight * normal.pdf(_score(law, 0.0)) / paying
    rayleigh = law.log_std * (jnp.sqrt(hazard**2 + 2 * log(paying / given_up).clip(0)) - hazard)
    guess = jnp.where(short, 0.0, jnp.fmax(plain, rayleigh))
    root = find_root(excess, guess, 0.0, scale=law.log_std, halley=True)
    return Ends(None, jnp.where(short, plain, root), None)


@jax.jit
def steep_ends(power: Scalar, surplus: Scalar, budget: Budget) -> Ends:
    """(a, b) and (c, ∞). The width of the gap, log(c / b), gives all three in closed form."""
    law, weight, kept, given_up = budget
    steepness, has_surplus = power - 1, surplus > 0
    log_surplus, shift = log(jnp.where(has_surplus, surplus, 1.0)), jnp.log1p(surplus)
    cheap, paying = budget.below(0.0), claim_above(law, weight, 0.0)

    def ends(width: Scalar) -> Ends:
        # With y = (1 + surplus) S, y^k / (y - 1) is the same at b and at c. This is log(y - 1) at b.
        level = (
            log(decay_integral(1.0, width) / (steepness * decay_integral(steepness, width)))
            - steepness * width
        )
        return ends_at(width, level)

    def ends_at(width: Scalar, level: Scalar) -> Ends:
        high = computed_once(log(1 + jnp.exp(computed_once(level))) - shift)
        low = (power * high - level + log_surplus) / steepness
        low = jnp.where(
            has_surplus, jnp.where((high <= 0) & (high + width >= 0), 0.0, low.clip(-FAR, 0)), -FAR
        )
        return Ends(low, high.clip(0), (high + width).clip(0, FAR))

    def split(at: Ends) -> tuple[Scalar, Scalar, Scalar]:
        """The budget's parts below a, in the gap, and on the set."""
        below = budget.below(at.low)
        high = claim_above(law, weight, at.high)
        tail = claim_above(law, weight, at.tail)
        near = jnp.where(at.low < 0, cheap - below, 0.0) + jnp.where(at.high > 0, paying - high, 0.0)
        return below, (high - tail).clip(0), near.clip(0) + tail

    narrowest = epsilon() ** 2
    no_gap = budget.below(ends_at(narrowest, -log(steepness)).low) >= given_up

    def excess(width: Scalar) -> Scalar:
        below, gap, held = split(ends(width))
        return jnp.where(no_gap, width - 1, log((below + gap) / given_up * (kept / held)))

    widest = 2 * FAR / jnp.minimum(steepness, 1)
    guess = jnp.where(no_gap, 1.0, law.log_std + 1 / steepness)
    scale = law.log_std * jnp.minimum(steepness, 1)
    found = ends(jnp.where(no_gap, narrowest, find_root(excess, guess, narrowest, widest, scale=scale)))
    # The budget gives a as well. It does so alone if there is no gap, and more exactly if k is near one.
    below, gap, _ = split(found)
    gap = jnp.where(no_gap, 0.0, gap)
    by_budget = no_gap | ((found.high > 0) & (below > steepness * given_up))
    low = budget.end_with(jnp.where(by_budget, divide(given_up - gap, weight * law.mean()), 0.5))
    high, tail = (jnp.where(no_gap, FAR, end) for end in found[1:])
    return Ends(jnp.where(by_budget, low.clip(max=0), found.low), high, tail)


def steep_slopes(power: Scalar, surplus: Scalar, pricing: Lognormal, real: Lognormal, ends: Ends) -> Any:
    """How the real `asset` and `lost` change with the surplus, at the same capital, where there is a gap.

    At each end, money buys the same probability. The ends share what must be given up as their densities
    over their steepness do, and the set also shifts from where the surplus is most of the claim.
    """
    logs, one_interval = jnp.stack(ends), ends.high <= 0
    free = jnp.stack([~one_interval, ~one_interval, True])
    prices, calls = jnp.exp(logs), jnp.where(logs > 0, jnp.expm1(logs), 0.0)
    claims = jnp.where(logs > -FAR, calls + surplus * prices, 1.0)
    steepness = jnp.where(free, jnp.abs(power - 1 - jnp.where(logs > 0, 1 / claims, 0.0)), 1.0)
    log_weights = jnp.where(free, -(_score(real, logs) ** 2) / 2 - jnp.log(steepness), -jnp.inf)
    shares, in_surplus = jax.nn.softmax(log_weights), prices / claims
    shifted = (
        normal.PEAK / real.log_std * jnp.exp(log_weights) * ((in_surplus - in_surplus[:, None]) @ shares)
    )
    end, claim = (jnp.where(one_interval, x[2], x[1]) for x in (logs, claims))
    bought = jnp.exp((_score(pricing, end) ** 2 - _score(real, end) ** 2) / 2) / claim
    gained = shifted - shares * bought * parts(pricing, ends).asset
    return gained @ prices, -gained @ calls


def by_regime(power: Scalar, gentle: Callable[[], Any], steep: Callable[[Scalar], Any]) -> Any:
    """The answer for the power's regime. A batch runs a regime only if some element is in it."""
    is_steep = power > 1 + epsilon() ** 0.6
    answers = (
        only_if(unvmap_any(is_steep), lambda: steep(jnp.where(is_steep, power, 2.0)), gentle),
        only_if(unvmap_any(~is_steep), gentle, gentle),
    )
    return jax.tree.map(lambda a, b: jnp.where(is_steep, a, b), *answers)
