"""A scan of strikes that misses no peak, by branch and bound.

A put's mean payoff and its gain are both convex in the strike. So between two strikes the payoff lies above
its tangents, and the gain below its chord. No strike there can beat the point where the tangents meet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.internals import unvmap_any
from jaxrisk.hedging.setting import Setting
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import frozen

HIGHEST_SCORE = 6.0
_SCORES = np.array([-8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 3.5, HIGHEST_SCORE])


class PutAt(NamedTuple):
    """A put's mean payoff and its gain, each after its slope in the strike."""

    log_strike: Scalar
    chance: Scalar
    payoff: Scalar
    weight: Scalar
    gain: Scalar

    @classmethod
    def of(cls, setting: Setting, log_strike: Scalar) -> "PutAt":
        """Evaluate both laws."""
        strike = jnp.exp(log_strike)
        return cls(log_strike, *setting.pricing.cdf_and_put(strike), *setting.tail.weight_and_gain(strike))

    def descent(self, whole: Any) -> Scalar:
        """Positive where a higher strike is worse, on a scale of -1 to 1."""
        up = self.weight * jnp.where(whole, 1.0, self.payoff)
        down = self.chance * jnp.where(whole, 1.0, self.gain)
        return divide(down - up, down + up)

    def best_case(self) -> tuple[Vector, Vector]:
        """For puts in order: the payoff and the gain that bound each gap between two."""
        width, rise = jnp.diff(jnp.exp(self.log_strike)), jnp.diff(self.chance)
        along = jnp.clip(divide(self.chance[1:] - divide(jnp.diff(self.payoff), width), rise, 0.5), 0, 1)
        return self.payoff[:-1] + along * width * self.chance[:-1], self.gain[:-1] + along * jnp.diff(
            self.gain
        )


class _Scanning(NamedTuple):
    puts: PutAt  # in order of strike, and NaN in the places not yet used
    upcoming: Scalar  # the log strike to try next; NaN once no gap has promise
    count: Any


def scan(setting: Setting, special: Vector, promise: Callable[[PutAt], Vector]) -> PutAt:
    """Puts at the `special` log strikes and across the law, and then in the gaps with the most `promise`.

    It ends when no gap's promise is positive, or when its room is used up, as it is where strikes tie. A
    law with atoms gets more room, since each can make a peak. The law is evaluated in one place only.
    """
    landmarks = jnp.log(setting.pricing.landmarks(jnp.asarray(_SCORES)))
    first = jax.lax.stop_gradient(jnp.concatenate([special, landmarks]))
    room = 400 if setting.atoms else 112
    evaluate = frozen(lambda log_strike: PutAt.of(setting, log_strike), first[0])
    places = np.arange(room)

    def advance(state: _Scanning) -> _Scanning:
        new, known = evaluate(state.upcoming), state.puts.log_strike
        place = jnp.where(jnp.isnan(state.upcoming), room, jnp.sum(known < state.upcoming))
        puts = jax.tree.map(
            lambda old, x: jnp.where(places < place, old, jnp.where(places == place, x, jnp.roll(old, 1))),
            state.puts,
            new,
        )
        hopes, count = jax.lax.stop_gradient(promise(puts)), state.count + 1
        gap = jnp.argmax(jnp.where(hopes > 0, hopes, 0.0))
        middle = jnp.where(hopes[gap] > 0, (puts.log_strike[gap] + puts.log_strike[gap + 1]) / 2, jnp.nan)
        return _Scanning(puts, jnp.where(count < first.size, first[count % first.size], middle), count)

    def unfinished(state: _Scanning) -> Any:
        return (state.count < first.size) | (unvmap_any(~jnp.isnan(state.upcoming)) & (state.count < room))

    empty = PutAt(*[jnp.full(room, jnp.nan)] * 5)
    return jax.lax.while_loop(unfinished, advance, _Scanning(empty, first[0], 0)).puts
