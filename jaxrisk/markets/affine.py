"""What Heston, Merton and Bates share: laws from a characteristic function, and other premia for risk."""

import abc
import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import unchecked
from jaxrisk.laws.fourier import Fourier
from jaxrisk.markets.carry import Rate
from jaxrisk.markets.paths import Process
from jaxrisk.numerics.contours import Complex, Contours


class Affine(Process):
    """Its parameters price options. A field `real_x`, where it is given, replaces `x` in the real world."""

    nodes: ClassVar[int]  # on each contour, for prices to 1e-12 of the forward

    @abc.abstractmethod
    def exponent(self, u: Complex, horizon: Scalar) -> tuple[Complex, Any]:
        """log E[exp(iu log(S / forward))] under the pricing law, and a smooth bound on its real part."""

    def _with_real(self, kept: bool) -> Self:
        names = [field.name for field in dataclasses.fields(self) if field.name.startswith("real_")]
        given = {
            name.removeprefix("real_"): x for name in names if kept and (x := getattr(self, name)) is not None
        }
        return unchecked(self, **given, **dict.fromkeys(names))

    def priced(self) -> Self:
        return self._with_real(False)

    def real_world(self) -> Self:
        """The process whose own parameters are those of this one's real world."""
        return self._with_real(True)

    def contours(self, horizon: Scalar, nodes: int | None = None) -> Contours:
        """The rule that inverts the pricing law."""
        fixed = jax.lax.stop_gradient((self, horizon))
        return Contours.of(
            lambda u: self.exponent(u, horizon)[0],
            lambda u: fixed[0].exponent(u, fixed[1])[1],
            nodes or self.nodes,
        )

    def law(self, horizon: Scalar) -> Fourier:
        return _law(self.real_world(), self.drift, horizon)

    def pricing_law(self, horizon: Scalar) -> Fourier:
        return _law(self.priced(), self.rate, horizon)


@jax.jit
def _law(market: Affine, total_return: Rate, horizon: Scalar) -> Fourier:
    if is_batch((market, horizon), 0):
        raise ValueError(
            f"this {type(market).__name__} is a batch, which solvers take; for its laws, use vmap"
        )
    mean = market.mean(total_return, horizon)
    return Fourier.of(mean, market.contours(horizon), market.typical_vol(horizon) * jnp.sqrt(horizon))
