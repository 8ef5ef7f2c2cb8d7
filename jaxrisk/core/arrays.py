"""Array types, and what depends on the precision in force."""

from typing import Any, TypeAlias

import jax
import numpy as np
from jaxtyping import Float

from jaxrisk.core.internals import is_traced

# Any array type serves: Python numbers, lists, NumPy or JAX. Leading axes broadcast.
Scalar: TypeAlias = Float[Any, "*batch"]
Vector: TypeAlias = Float[Any, "*batch n"]
Matrix: TypeAlias = Float[Any, "*batch n m"]


def precision() -> np.finfo:
    """The limits of the float type that JAX is set to."""
    return np.finfo(jax.dtypes.canonicalize_dtype(np.float64))


def epsilon() -> float:
    """The gap between 1 and the next float."""
    return float(precision().eps)


def tiny() -> float:
    """A positive number whose square and reciprocal are still normal floats."""
    return 16 * float(precision().tiny) ** 0.5


def as_real(value: Any) -> Any:
    """A float array. Concrete values stay in NumPy, so that building a model compiles nothing."""
    if value is None:
        return None
    if isinstance(value, jax.Array) or (isinstance(value, list | tuple) and is_traced(value)):
        return jax.numpy.asarray(value, dtype=float)
    return np.asarray(value, dtype=float)
