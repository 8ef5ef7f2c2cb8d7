"""Array types, and what depends on the precision in force."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrisk.core.internals import is_traced

# Any array type serves: Python numbers, lists, NumPy or JAX. Leading axes broadcast.
Scalar: TypeAlias = Float[Any, "*batch"]
Vector: TypeAlias = Float[Any, "*batch n"]
Matrix: TypeAlias = Float[Any, "*batch n m"]
Flags: TypeAlias = Bool[Any, "..."]
Integers: TypeAlias = Int[Any, "..."]
Key: TypeAlias = jax.Array  # from `jax.random.key`
Function = TypeVar("Function", bound=Callable[..., Any])


def precision() -> np.finfo:
    """The limits of the float type that JAX is set to."""
    return np.finfo(jax.dtypes.canonicalize_dtype(np.float64))


def epsilon() -> float:
    """The gap between 1 and the next float."""
    return float(precision().eps)


def tiny() -> float:
    """A positive number whose square and reciprocal are still normal floats."""
    return 16 * float(precision().tiny) ** 0.5


def with_exact_products(function: Function) -> Function:
    """Trace a function's matrix products at full precision. A GPU's default in float32 keeps three digits."""

    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return traced  # pyright: ignore[reportReturnType]


def is_float32(value: Any) -> bool:
    """Whether it is an array whose maker chose single precision."""
    return getattr(value, "dtype", None) == np.float32 and not getattr(value, "weak_type", False)


def widened(tree: Any) -> Any:
    """A pytree with its float32 arrays in the precision that JAX is set to."""
    return jax.tree.map(lambda leaf: as_real(leaf) if is_float32(leaf) else leaf, tree)


def as_real(value: Any, *, keep_float32: bool = False) -> Any:
    """A float array. Concrete values stay in NumPy, so that building a model compiles nothing."""
    if value is None:
        return None
    if isinstance(value, jax.Array) and value.dtype == precision().dtype and not value.weak_type:
        return value
    if keep_float32 and is_float32(value) and not isinstance(value, np.ma.MaskedArray):
        return value if isinstance(value, jax.Array) else np.asarray(value)
    if isinstance(value, jax.Array) or (isinstance(value, list | tuple) and is_traced(value)):
        return jax.numpy.asarray(value, dtype=float)
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    array = np.asarray(value)
    if array.dtype.kind in "mMc":  # NumPy would read 30 days as 30 years
        raise ValueError(f"a {array.dtype} is not a plain real number; give times in years")
    try:
        return np.asarray(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the entries of a {type(value).__name__} are not all numbers: {error}") from None


def library_for(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, and otherwise NumPy, which compiles nothing."""
    return jax.numpy if is_traced(values) else np


def library_of(*values: Any) -> Any:
    """`jax.numpy` if any value is an array of JAX's, and otherwise NumPy.

    It suits a method that a user may call under `jit` on a model that is closed over. There, arithmetic on
    JAX's arrays is traced though they are concrete.
    """
    return jax.numpy if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)) else np


def held_fixed(tree: Any) -> Any:
    """`stop_gradient`, which leaves what is concrete in NumPy."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def loop(library: Any, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """`jax.lax.while_loop`; or for NumPy, Python's own."""
    if library is not np:
        return jax.lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def as_plain(value: Any) -> Any:
    """A count or a switch from NumPy or JAX as Python's own, which compilation treats as fixed."""
    single = (
        isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0 and not is_traced(value)
    )
    return value.item() if single and getattr(value.dtype, "kind", "O") in "iubU" else value


def is_frame(value: Any) -> bool:
    """Whether it is a table with named columns, as pandas and Polars have."""
    return hasattr(value, "columns") and len(getattr(value, "shape", ())) == 2
