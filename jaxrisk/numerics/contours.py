"""Fourier inversion for a log price, on a contour that bends away from the real line.

    ξ(y) = -i/2 + b (sinh(y + iω) - i sin ω)

The trapezoid rule in y converges exponentially, however slowly the characteristic function decays
(Boyarchenko and Levendorskii, "Sinh-acceleration", 2019). Strikes above the forward take the contour that
bends down, and those below it the one that bends up, so that the strike's own factor decays too. Both cross
at -i/2, where the characteristic function of any price with a mean is finite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, epsilon

Complex = Any
_ANGLES = np.array([0.25, 0.12, 0.06, 0.03, 0.01, 0.0])
_SIDES = np.array([1.0, -1.0])


class Contours(NamedTuple):
    """The nodes ξ on both contours, [side, node], and the rule's weight times φ(ξ) at each."""

    nodes: Complex
    terms: Complex

    @classmethod
    def of(
        cls, exponent: Callable[[Complex], Complex], ceiling: Callable[[Complex], Any], count: int
    ) -> "Contours":
        """`exponent` is log φ for log(S / forward). `ceiling` bounds its real part, without oscillating."""
        angle, reach = jax.lax.stop_gradient(_shape(ceiling))
        scale = 0.45 / jnp.minimum(5.6 * jnp.arcsinh(reach / 3) / count, 0.25)
        step, tilt = jnp.arcsinh(reach / scale) / (count - 1), angle * _SIDES[:, None]
        y = step * np.arange(count) + 1j * tilt
        nodes = -0.5j + scale * (jnp.sinh(y) - 1j * jnp.sin(tilt))
        weights = scale * jnp.cosh(y) * step * np.append(0.5, np.ones(count - 1)) / np.pi
        return cls(nodes, weights * jnp.exp(exponent(nodes)))

    def _summands(self, log_strike: Scalar, factors: Complex) -> Any:
        k = log_strike[..., None]
        nodes, terms = (jnp.where(k > 0, x[1], x[0]) for x in (self.nodes, self.terms * factors))
        phase = k * nodes.real
        return jnp.exp(k * nodes.imag) * (terms.real * jnp.cos(phase) + terms.imag * jnp.sin(phase))

    def _factors(self, capped: bool) -> Complex:
        return 1 / (self.nodes * (self.nodes + 1j)) if capped else -1j / self.nodes

    def integral(self, log_strike: Scalar, capped: bool = False) -> Scalar:
        """P(S > K) at log(K / forward); or if `capped`, E[min(S, K)] / K."""
        return jnp.sum(self._summands(log_strike, self._factors(capped)), axis=-1)

    def prices(self, log_strikes: Vector) -> Vector:
        """The capped integral as one product, whose derivatives in the model share the strikes' factors."""
        k, terms = log_strikes[:, None], self.terms * self._factors(True)
        nodes, above = jnp.where(k > 0, self.nodes[1], self.nodes[0]), k[:, 0] > 0
        size, phase = jnp.exp(k * nodes.imag), k * nodes.real
        both = (size * jnp.cos(phase)) @ terms.real.T + (size * jnp.sin(phase)) @ terms.imag.T
        return jnp.where(above, both[:, 1], both[:, 0])

    def error(self, log_strike: Scalar, capped: bool = False) -> Scalar:
        """A bound on that integral's error: the rule on every other node has about its square root."""
        summands = self._summands(log_strike, self._factors(capped))
        coarse = jnp.abs(summands @ (-1.0) ** np.arange(summands.shape[-1]))
        sizes = jnp.abs(summands)
        # That holds only on a contour that could be bent well away from the line.
        bent = self.nodes[0, -1].imag + 0.5 > 0.05 * self.nodes[0, -1].real
        return (
            4 * coarse ** jnp.where(bent, 1.4, 1.0)
            + 64 * epsilon() * jnp.sum(sizes, axis=-1)
            + 64 * sizes[..., -1]
        )


def _shape(ceiling: Callable[[Complex], Any]) -> tuple[Scalar, Scalar]:
    """The widest angle around which φ stays bounded, and how far out it has vanished."""
    probes = np.geomspace(1, 1e7, 48)
    rays = np.exp(1j * _ANGLES[:, None, None, None] * np.array([1, 2])[:, None, None] * _SIDES[:, None])
    sizes = jnp.max(jnp.nan_to_num(ceiling(-0.5j + rays * probes), nan=jnp.inf), axis=2)
    gone = sizes[:, 0] < np.log(epsilon())
    reach = jnp.min(jnp.where(gone, probes, probes[-1]), axis=-1)
    bounded = jnp.all((sizes[:, 1] < 1) | (reach[:, None] < probes), axis=-1) & jnp.any(gone, axis=-1)
    best = jnp.argmax(bounded.at[-1].set(True))
    return jnp.asarray(_ANGLES)[best], reach[best]
