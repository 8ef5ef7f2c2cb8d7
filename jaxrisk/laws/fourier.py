"""The law of a price, from the characteristic function of its log."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, tiny
from jaxrisk.laws.base import Law
from jaxrisk.numerics import normal
from jaxrisk.numerics.contours import Contours
from jaxrisk.numerics.roots import find_root

_WIDEST = 60.0  # of log(price / forward)


class Fourier(Law):
    """Its probabilities are accurate in absolute terms, so a tail ends where it is lost in their error."""

    forward: Scalar
    contours: Contours
    logs: Vector  # of price / forward, across the range that is resolved
    scores: Vector  # the cdf there, as normal scores

    @classmethod
    def of(cls, forward: Scalar, contours: Contours, log_std: Scalar) -> "Fourier":
        """`log_std` is rough, and only lays out the table that finds the tails' ends."""
        fixed, width = jax.lax.stop_gradient((contours, log_std / 2))
        spacing = np.linspace(-1, 1, 129)
        logs = width * jnp.sinh(jnp.arcsinh(_WIDEST / width) * spacing) - 2 * width**2
        above = fixed.integral(logs)
        tails, middle = jnp.minimum(above, 1 - above), logs.size // 2
        lost = ~(tails > 4 * fixed.error(logs))
        places = np.arange(logs.size)
        first = jnp.max(jnp.where(lost & (above > 0.5) & (places < middle), places, 0))
        last = jnp.min(jnp.where(lost & (above < 0.5) & (places > middle), places, logs.size - 1))
        scores = jnp.where(above > 0.5, 1, -1) * normal.quantile(
            jnp.clip(jnp.where(lost, 0, tails), 1e-17, 0.5)
        )
        kept = jnp.clip(places, first, last)
        return cls(forward, contours, logs[kept], jax.lax.cummax(scores[kept]) + 1e-4 * spacing)

    def _placed(self, x: Scalar) -> tuple[Scalar, Any, Any]:
        """The nearest log(x / forward) in range, and whether x is below or above the range."""
        low, high = self.forward * jnp.exp(self.logs[np.array([0, -1])])
        below, above = x <= low, x >= high
        return jnp.log(jnp.where(below, low, jnp.where(above, high, x)) / self.forward), below, above

    @jax.jit
    def survival(self, x: Scalar) -> Scalar:  # pyright: ignore[reportIncompatibleMethodOverride]
        log, below, above = self._placed(x)
        return jnp.where(below, 1.0, jnp.where(above, 0.0, jnp.clip(self.contours.integral(log), 0, 1)))

    def cdf(self, x: Scalar) -> Scalar:
        return 1 - self.survival(x)

    def cdf_and_survival(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return 1 - (above := self.survival(x)), above

    @jax.jit
    def _capped(self, x: Scalar) -> Scalar:
        """E[min(X, x)]."""
        log, below, above = self._placed(x)
        most = jnp.minimum(x, self.forward)
        found = self.forward * jnp.exp(log) * self.contours.integral(log, capped=True)
        return jnp.where(below | (above & (log < _WIDEST / 2)) | (found > most), most, found)

    def put(self, strike: Scalar) -> Scalar:
        return strike - self._capped(strike)

    def partial_mean(self, x: Scalar) -> Scalar:
        _, below, above = self._placed(x)
        x = jnp.where(below | above, self.forward, x)
        found = jnp.maximum(self._capped(x) - x * self.survival(x), 0.0)
        return jnp.where(below, 0.0, jnp.where(above, self.forward, found))

    def mean(self) -> Scalar:
        return self.forward

    def landmarks(self, scores: Vector) -> Vector:
        return jax.lax.stop_gradient(self.forward) * jnp.exp(jnp.interp(scores, self.scores, self.logs))

    @jax.jit
    def quantile(self, u: Scalar) -> Scalar:  # pyright: ignore[reportIncompatibleMethodOverride]
        inside = (u > 0) & (u < 1)
        share = jnp.where(inside, u, 0.5)
        guess = jnp.interp(normal.quantile(jnp.maximum(share, tiny())), self.scores, self.logs)

        def excess(log: Scalar) -> Scalar:
            return 1 - self.contours.integral(log) - share

        found = find_root(excess, guess, self.logs[0], self.logs[-1], scale=self.spread())
        return jnp.select([inside, u == 0, u == 1], [self.forward * jnp.exp(found), 0.0, jnp.inf], jnp.nan)

    def noise(self, x: Scalar) -> tuple[Vector, Vector]:
        log = self._placed(x)[0]
        put = self.forward * jnp.exp(log) * self.contours.error(log, capped=True)
        return jax.lax.stop_gradient((self.contours.error(log)[..., None], put[..., None]))
