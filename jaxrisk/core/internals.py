"""Every use of JAX's and Equinox's internals, which may change in any release of theirs.

`tests/core/test_internals.py` states what is assumed of each, and keeps them out of the other modules.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from equinox.internal import unvmap_any as _unvmap_any
from jax.core import Tracer, eval_context, eval_jaxpr
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Literal, get_opaque_trace_state
from jax.interpreters.partial_eval import dce_jaxpr

checkpoint = jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
# The options that choose XLA's older code generator for the CPU. Other releases refuse them.
OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None


def is_traced(*trees: Any) -> bool:
    """Whether any number in the arguments is being traced, and so has no value yet."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def outside_any_trace() -> Any:
    """A context in which JAX computes at once on concrete values, even while a caller is being traced."""
    return eval_context()


def inside_a_trace() -> bool:
    """Whether a caller is being traced. Under `jit`, that holds for calls on concrete values too."""
    state = get_opaque_trace_state()
    with eval_context():
        return state != get_opaque_trace_state()


def unvmap_any(condition: Any) -> Any:
    """Whether the condition holds for any element of the `vmap`s around it, as one unbatched flag."""
    return _unvmap_any(condition)


def is_zero(tangent: Any) -> bool:
    """Whether a custom derivative's tangent is known to be zero, under `symbolic_zeros=True`."""
    return isinstance(tangent, SymbolicZero)


def hoist_closure(function: Callable[..., Any], *example: Any) -> tuple[Callable[..., Any], dict[int, Any]]:
    """Trace a function once, and make what it closes over an argument, which custom derivatives need.

    Returns it as `evaluate(inputs, *arguments)`, and the traced `inputs` it holds.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    inputs = {index: value for index, value in enumerate(closed.consts) if is_traced(value)}
    fixed = [None if index in inputs else value for index, value in enumerate(closed.consts)]
    # JAX does not prune inside a while loop, where most of these functions end up.
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
    structure = jax.tree.structure(shapes)

    def evaluate(inputs: dict[int, Any], *arguments: Any) -> Any:
        constants = [inputs.get(index, value) for index, value in enumerate(fixed)]
        return structure.unflatten(eval_jaxpr(jaxpr, constants, *arguments))

    return evaluate, inputs


def _bare(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _programs(program: Any, seen: set[int]) -> Iterator[Any]:
    """A program and all those inside it, once each."""
    seen.add(id(program))
    yield program
    for equation in _bare(program).eqns:
        for value in equation.params.values():
            for part in value if isinstance(value, tuple | list) else (value,):
                if hasattr(part, "eqns") and id(part) not in seen:
                    yield from _programs(part, seen)


def largest_array(traced: Any) -> int:
    """The most numbers in any one array of a computation, from `jax.jit(function).trace(...)`."""
    equations = (equation for program in _programs(traced.jaxpr, set()) for equation in _bare(program).eqns)
    return max([1, *(getattr(result.aval, "size", 0) for each in equations for result in each.outvars)])


def identity(traced: Any, text: str | None = None) -> str | None:
    """A hash of a traced computation with all its data, or None if they cannot be known.

    JAX leaves large constants out of a program's `text`, so they are hashed beside it. What a callback, a
    foreign function, a mutable array or an outer trace will supply is unknown.
    """
    text = str(traced.jaxpr) if text is None else text
    if re.search(r"custom_call @\w*python", text):
        return None
    digest = hashlib.sha256(f"{text}{traced.out_tree}".encode())
    for program in _programs(traced.jaxpr, set()):
        equations = _bare(program).eqns
        if any(re.search("callback|ffi_call", equation.primitive.name) for equation in equations):
            return None
        operands = [
            *(operand for equation in equations for operand in equation.invars),
            *_bare(program).outvars,
        ]
        literals = [operand.val for operand in operands if isinstance(operand, Literal)]
        for constant in [*getattr(program, "consts", ()), *literals]:
            if is_traced(constant) or isinstance(constant, jax.Ref):
                return None
            if isinstance(constant, jax.Array) and jax.numpy.issubdtype(constant.dtype, jax.dtypes.prng_key):
                constant = jax.random.key_data(constant)
            digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def function_identity(function: Callable[[Any], Any]) -> str | None:
    """`identity` for a user's function of an array, as it reads its globals now.

    JAX keys compiled code on the function alone. A model that also holds this notices a changed global.
    """
    try:
        return identity(jax.jit(lambda x: function(x)).trace(np.ones(2)))
    except (TypeError, ValueError, IndexError):
        return None
