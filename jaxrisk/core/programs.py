"""`compiled`: Equinox's `filter_jit`, whose programs a later process runs without tracing them again.

A program is found by all that its trace could depend on: the function's name, the source and the versions,
the processor, JAX's settings, the arguments' shapes, and whatever else they hold. Only jaxrisk's own code is
covered by that, so a call with anyone else's function or class is compiled in the usual way.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import re
import threading
import types
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxrisk import cache
from jaxrisk.core.internals import cleared_with_jax, compile_afresh, inside_a_trace, is_traced, processor

Function = TypeVar("Function", bound=Callable[..., Any])

_VERSIONED = {"jaxrisk", "jax", "jaxlib", "equinox", "optax", "numpy", "builtins", "copyreg"}
_NO_EFFECT = re.compile("cache|_log|traceback|platforms|default_device|explain")  # of JAX's settings
_WATCHING = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


class _KnownCode(pickle.Pickler):
    """It names functions and classes, and refuses those whose code could change under the same name."""

    def reducer_override(self, part: Any) -> Any:
        named = part if isinstance(part, type | types.FunctionType) else type(part)
        if str(named.__module__).partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError(f"{named} is not part of jaxrisk")
        return NotImplemented


def _described(value: Any) -> bytes | None:
    """Bytes that are the same only for the same value, in any process; None if there are none."""
    pickler = _KnownCode(stream := io.BytesIO())
    pickler.fast = True  # so that they do not depend on which parts are one object
    try:
        pickler.dump(value)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return stream.getvalue()


@functools.cache
def _settings_that_matter() -> list[str]:
    return sorted(name for name in jax.config.values if not _NO_EFFECT.search(name))


def _surroundings() -> str | None:
    """The settings that shape a program; None if they call for JAX's own way."""
    values = jax.config.values
    if not values["jax_enable_compilation_cache"] or any(values[name] for name in _WATCHING):
        return None
    if jax.device_count() > 1 or values["jax_default_device"] not in (None, jax.devices()[0]):
        return None
    return repr([values[name] for name in _settings_that_matter()])


def _lies_elsewhere(array: Any) -> bool:
    """Whether it is traced, or on another device than the default one, for which programs are stored."""
    return isinstance(array, jax.Array) and (is_traced(array) or array.device != jax.devices()[0])


def _apart(tree: Any) -> tuple[list[Any], Any]:
    """Its arrays; and its structure and leaves, with an ellipsis for each of those."""
    leaves, structure = jax.tree.flatten(tree)
    rest = [... if eqx.is_array(leaf) else leaf for leaf in leaves]
    return [leaf for leaf, other in zip(leaves, rest) if other is ...], (rest, structure)


def _together(arrays: Any, others: Any) -> Any:
    (rest, structure), each = others, iter(arrays)
    return structure.unflatten([next(each) if leaf is ... else leaf for leaf in rest])


@cleared_with_jax
@functools.lru_cache(maxsize=256)
def _slot(description: bytes) -> tuple[list[Any], Any]:
    """Where this process holds a program, once it has one; and a lock, so that one thread makes it."""
    return [], threading.Lock()


def _load(key: str) -> tuple[Any, Any] | None:
    if (stored := cache.read(key)) is None:
        return None
    executable, outputs, calls_lapack = pickle.loads(stored)
    if calls_lapack:  # JAX links LAPACK when it first lowers a call to it
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(1))
    return deserialize_and_load(*executable), jax.tree.flatten(pickle.loads(outputs))


def _build(
    key: str, function: Callable[..., Any], arrays: list[Any], others: Any, options: Any
) -> tuple[Any, Any]:
    outputs = []

    def flat(*arrays: Any) -> list[Any]:
        arguments, keywords = _together(arrays, others)
        found, rest = _apart(function(*arguments, **keywords))
        outputs.append(rest)
        return found

    flat.__name__ = f"stored_{function.__name__}"
    lowered = jax.jit(flat, compiler_options=options).lower(*arrays)
    program, calls = compile_afresh(lowered), set(re.findall(r"custom_call @(\w+)", lowered.as_text()))
    # An answer without its arrays is stored, since Equinox's structures do not survive pickling.
    leaves, structure = outputs[0]
    described = _described(structure.unflatten(leaves))
    if described and all(name.startswith(("lapack", "cu")) for name in calls):
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            cache.write(key, pickle.dumps((serialize(program), described, "lapack" in "".join(calls))))
    return program, outputs[0]


def compiled(function: Function, options: dict[str, Any] | None = None) -> Function:
    """Compile a function of a module. Arrays among its arguments are traced, and all else is fixed.

    The compiler's `options` hold only where the call is not itself being traced.
    """
    plain, name = eqx.filter_jit(function), f"{function.__module__}.{function.__qualname__}"
    unstored = eqx.filter_jit(function, compiler_options=options) if options else plain  # pyright: ignore[reportCallIssue]
    if not name.startswith("jaxrisk.") or "<" in name:
        return plain  # pyright: ignore[reportReturnType]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if inside_a_trace():
            return plain(*arguments, **keywords)
        arrays, others = _apart((arguments, keywords))
        if (settings := _surroundings()) is None or any(map(_lies_elsewhere, arrays)):
            return unstored(*arguments, **keywords)
        shapes = [(x.shape, str(x.dtype), getattr(x, "weak_type", False)) for x in arrays]
        if (description := _described((name, settings, options, shapes, others))) is None:
            return unstored(*arguments, **keywords)
        slot, lock = _slot(description)
        with lock:
            if not slot:
                machine = repr((cache.software(), cache.compiler_flags(), processor()))
                key = hashlib.sha256(description + machine.encode()).hexdigest()
                slot.append(_load(key) or _build(key, function, arrays, others, options))
        program, outputs = slot[0]
        return _together(program(*arrays), outputs)

    return call  # pyright: ignore[reportReturnType]
