"""What every pricing method returns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector


class Valuation(NamedTuple):
    """A value, and signed terms whose norm covers its error. Their derivatives do the same for its Greeks."""

    value: Scalar
    deviations: Vector

    @classmethod
    def of(cls, value: Scalar, *deviations: Vector) -> "Valuation":
        """From any number of deviations, or of vectors of them."""
        return cls(jnp.asarray(value, dtype=float), jnp.hstack([jnp.zeros(0), *deviations]))

    def error(self) -> Scalar:
        """The estimated bound."""
        return jnp.linalg.norm(jax.lax.stop_gradient(self.deviations), axis=-1)

    def times(self, factor: Scalar) -> "Valuation":
        """The estimate of so many."""
        return Valuation(factor * self.value, factor * self.deviations)

    def plus(self, other: "Valuation") -> "Valuation":
        """The estimate of a sum. Both errors may have one sign, and the root of 2 allows for that."""
        scale = 2**0.5 if self.deviations.size and other.deviations.size else 1.0
        return Valuation.of(self.value + other.value, scale * self.deviations, scale * other.deviations)
