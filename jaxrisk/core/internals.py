"""Every use of JAX's and Equinox's internals, which may change in any release of theirs.

`tests/core/test_internals.py` states what is assumed of each, and keeps them out of the other modules.
"""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from equinox.internal import unvmap_any as _unvmap_any
from jax.core import Tracer, eval_context, eval_jaxpr
from jax.custom_derivatives import SymbolicZero
from jax.extend.backend import register_backend_cache
from jax.extend.core import Literal, Primitive, find_top_trace, get_opaque_trace_state
from jax.interpreters import ad, batching, mlir, xla
from jax.interpreters.partial_eval import dce_jaxpr

checkpoint = jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
# The options that choose XLA's older code generator for the CPU. Other releases refuse them.
OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")


def is_traced(*trees: Any) -> bool:
    """Whether any number in the arguments is being traced, and so has no value yet."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def mapped_size(tree: Any) -> int:
    """The length of the innermost trace, if that is a `vmap` and a pytree varies along it; or else 0."""
    for leaf in jax.tree.leaves(tree):
        mapped = isinstance(leaf, Tracer) and getattr(leaf, "batch_dim", None) is not None
        if mapped and leaf._trace is find_top_trace(()):
            return leaf._trace.axis_data.size
    return 0


def outside_any_trace() -> Any:
    """A context in which JAX computes at once on concrete values, even while a caller is being traced."""
    return eval_context()


def inside_a_trace() -> bool:
    """Whether a caller is being traced. Under `jit`, that holds for calls on concrete values too."""
    state = get_opaque_trace_state()
    with eval_context():
        return state != get_opaque_trace_state()


def cleared_with_jax(cached: Any) -> Any:
    """A function under `lru_cache`, which `jax.clear_caches` is to empty too."""
    register_backend_cache(cached, cached.__name__)
    return cached


def compile_afresh(lowered: Any) -> Any:
    """Compile a program, and keep it out of JAX's own cache. Its name must be one that nothing else has.

    A program that XLA has loaded from that cache would be serialised without its kernels.
    """
    from jax._src.config import persistent_cache_min_compile_time_secs

    with persistent_cache_min_compile_time_secs(np.inf):
        return lowered.compile()


def processor() -> tuple[int, str]:
    """What JAX's own cache tells the default devices' instruction sets apart by, and the version of CUDA."""
    from jax._src.lib import xla_client  # pyright: ignore[reportPrivateImportUsage]

    devices = jax.devices()
    return xla_client.get_topology_for_devices(devices).fingerprint(), devices[0].client.platform_version


def unvmap_any(condition: Any) -> Any:
    """Whether the condition holds for any element of the `vmap`s around it, as one unbatched flag."""
    return _unvmap_any(condition)


def is_zero(tangent: Any) -> bool:
    """Whether a custom derivative's tangent is known to be zero, under `symbolic_zeros=True`."""
    return isinstance(tangent, SymbolicZero)


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`, whose rule also holds in a second derivative through a loop.

    JAX 0.10 drops the rules in a `scan` that it has linearised, and then differentiates the bare function. So
    that function is itself given the rule, inside one operation that JAX cannot open.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        inner = jax.custom_jvp(function)
        super().__init__(_sealed(inner))
        self._inner = inner

    def defjvp(self, jvp: Any, symbolic_zeros: bool = False) -> Any:
        self._inner.defjvp(jvp, symbolic_zeros)
        return super().defjvp(jvp, symbolic_zeros)


def _sealed(function: Callable[..., Any]) -> Callable[..., Any]:
    trace = jax.make_jaxpr(function, return_shape=True)

    @functools.wraps(function, updated=())
    def call(*arguments: Any) -> Any:
        program, shapes = trace(*arguments)
        return jax.tree.structure(shapes).unflatten(
            _SEALED.bind(*jax.tree.leaves(arguments), program=program)
        )

    return call


def _run(*operands: Any, program: Any) -> list[Any]:
    return eval_jaxpr(program.jaxpr, program.consts, *operands)


def _batch_sealed(operands: Any, axes: Any, *, program: Any) -> tuple[list[Any], list[int]]:
    batched = jax.vmap(functools.partial(_run, program=program), tuple(axes))
    return _sealed(batched)(*operands), [0] * len(program.out_avals)


def _slope_sealed(operands: Any, tangents: Any, *, program: Any) -> Any:
    changes = {place: one for place, one in enumerate(tangents) if not isinstance(one, ad.Zero)}
    return jax.jvp(_of_some(program, operands), ({place: operands[place] for place in changes},), (changes,))


def _of_some(program: Any, operands: Any) -> Callable[[dict[int, Any]], list[Any]]:
    """A program as a function of some of its operands, by their places."""
    return lambda some: _run(*(dict(enumerate(operands)) | some).values(), program=program)


def _call_primitive(name: str, run: Any, lower: Any, batch: Any, slope: Any) -> Any:
    """A new operation that stands for a `program`."""
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(run)
    primitive.def_abstract_eval(lambda *_, program: program.out_avals)
    mlir.register_lowering(primitive, lower)
    batching.primitive_batchers[primitive] = batch
    ad.primitive_jvps[primitive] = slope
    return primitive


_SEALED = _call_primitive("sealed", _run, mlir.lower_fun(_run), _batch_sealed, _slope_sealed)


def _elementwise(name: str, function: Callable[[Any, Any], Any]) -> Any:
    """A new operation on two arrays of one shape, whose derivatives are still to be given."""
    primitive = Primitive(name)

    def batched(pair: Any, axes: Any) -> tuple[Any, int]:
        moved = (x if axis is None else jax.numpy.moveaxis(x, axis, 0) for x, axis in zip(pair, axes))
        return primitive.bind(*jax.numpy.broadcast_arrays(*moved)), 0

    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda first, _: first.update(weak_type=False))
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    batching.primitive_batchers[primitive] = batched
    return primitive


_PRODUCT = _elementwise("product_or_zero", lambda a, b: jax.numpy.where((a == 0) | (b == 0), 0, a * b))
_UNKNOWN_SLOPE = _elementwise("with_unknown_slope", lambda value, _: value)


def product_or_zero(left: Any, right: Any) -> Any:
    """left × right, where zero times NaN is zero. JAX takes it as linear in each, so it works in reverse."""
    return _PRODUCT.bind(*jax.numpy.broadcast_arrays(left, right))


def with_unknown_slope(value: Any, source: Any) -> Any:
    """The value, whose derivatives of every order are NaN in `source`, and zero in all else."""
    return _UNKNOWN_SLOPE.bind(*jax.numpy.broadcast_arrays(value, source.astype(value.dtype)))


def _transposed_product(cotangent: Any, left: Any, right: Any) -> tuple[Any, Any]:
    if isinstance(cotangent, ad.Zero):
        return None, None
    if ad.is_undefined_primal(left):
        return product_or_zero(cotangent, right), None
    return None, product_or_zero(left, cotangent)


def _unknown_slope(change: Any, _: Any, source: Any) -> Any:
    return product_or_zero(with_unknown_slope(jax.numpy.full_like(source, np.nan), source), change)


ad.defjvp(_PRODUCT, lambda t, _, b: product_or_zero(t, b), lambda t, a, _: product_or_zero(a, t))
ad.primitive_transposes[_PRODUCT] = _transposed_product
ad.defjvp(_UNKNOWN_SLOPE, None, _unknown_slope)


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


def float64_on() -> Any:
    """A context with float64 on, which may share NumPy arrays with code that has it off.

    JAX remembers each such array at the precision in which it first met it. So where float64 is off, JAX is
    from now on told to convert them anew.
    """
    if not jax.enable_x64.value:
        from jax._src.literals import TypedNdArray

        xla.canonicalize_dtype_handlers[np.ndarray] = lambda array: TypedNdArray(
            np.asarray(array, jax.dtypes.canonicalize_dtype(array.dtype))
        )
    return jax.enable_x64(True)


def in_float64(function: Callable[[], Any]) -> Any:
    """Call a function with float64 on, though it is off for the caller. It may return no 64-bit array.

    JAX differentiates, batches and compiles a traced call later, when the setting is the caller's again. So
    the call becomes one operation, each of whose rules turns float64 on.
    """
    with float64_on():
        if not inside_a_trace():
            return function()
        evaluate, inputs = hoist_closure(function)
        whole = jax.make_jaxpr(lambda *values: evaluate(dict(zip(inputs, values))), return_shape=True)
        program, shapes = whole(*inputs.values())
    return jax.tree.structure(shapes).unflatten(_IN_FLOAT64.bind(*inputs.values(), program=program))


def _run_in_float64(*operands: Any, program: Any) -> list[Any]:
    with float64_on():
        return _run(*operands, program=program)


def _lower_in_float64(*arguments: Any, program: Any) -> Any:
    with float64_on():
        return mlir.lower_fun(_run_in_float64)(*arguments, program=program)


def _batch_in_float64(operands: Any, axes: Any, *, program: Any) -> tuple[list[Any], list[int]]:
    batched = jax.vmap(functools.partial(_run_in_float64, program=program), tuple(axes))
    return in_float64(lambda: batched(*operands)), [0] * len(program.out_avals)


def _slope_in_float64(operands: Any, tangents: Any, *, program: Any) -> tuple[list[Any], list[Any]]:
    changes = {place: one for place, one in enumerate(tangents) if not isinstance(one, ad.Zero)}
    moving, floats = {place: operands[place] for place in changes}, _floats_of(program)

    def slopes() -> dict[int, Any]:
        found = jax.linearize(_of_some(program, operands), moving)[1](changes)
        return {place: found[place] for place in floats}

    found = in_float64(slopes)
    zeros = (ad.Zero(one.to_tangent_aval()) for one in program.out_avals)
    return _IN_FLOAT64.bind(*operands, program=program), [found.get(*pair) for pair in enumerate(zeros)]


def _floats_of(program: Any) -> list[int]:
    return [at for at, one in enumerate(program.out_avals) if jax.numpy.issubdtype(one.dtype, np.floating)]


def _transpose_in_float64(cotangents: Any, *operands: Any, program: Any) -> list[Any]:
    linear = {place: one.aval for place, one in enumerate(operands) if ad.is_undefined_primal(one)}
    given = {place: one for place, one in enumerate(cotangents) if not isinstance(one, ad.Zero)}

    def asked(some: dict[int, Any]) -> dict[int, Any]:
        outputs = _of_some(program, operands)(some)
        return {place: outputs[place] for place in given}

    zeros = {place: np.zeros(one.shape, one.dtype) for place, one in linear.items()}
    found = in_float64(lambda: jax.vjp(asked, zeros)[1](given)[0])
    return [found.get(place) for place in range(len(operands))]


_IN_FLOAT64 = _call_primitive(
    "in_float64", _run_in_float64, _lower_in_float64, _batch_in_float64, _slope_in_float64
)
ad.primitive_transposes[_IN_FLOAT64] = _transpose_in_float64


def _bare(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def intercepted(function: Callable[[Any], Any], argument: Any, perform: Callable[..., Any]) -> Any:
    """Call a function of one array, with `perform(name, operation, *operands)` doing each of its operations.

    The calls that it makes are opened. Its loops and branches are not: each is one operation.
    """

    def run(program: Any, arguments: list[Any]) -> list[Any]:
        bare = _bare(program)
        values = dict(zip([*bare.constvars, *bare.invars], [*getattr(program, "consts", ()), *arguments]))

        def read(variables: Any) -> list[Any]:
            return [one.val if isinstance(one, Literal) else values[one] for one in variables]

        for equation in bare.eqns:
            primitive, settings, operands = equation.primitive, equation.params, read(equation.invars)
            if primitive.name in _CALLS:
                results = run(settings.get("call_jaxpr") or settings["jaxpr"], operands)
            else:
                results = perform(primitive.name, functools.partial(primitive.bind, **settings), *operands)
                results = results if primitive.multiple_results else [results]
            values |= zip(equation.outvars, results)
        return read(bare.outvars)

    return run(jax.make_jaxpr(function)(argument), [argument])[0]


def _inner(program: Any) -> Iterator[Any]:
    """The programs that one calls."""
    for equation in _bare(program).eqns:
        for value in equation.params.values():
            yield from (
                x for x in (value if isinstance(value, tuple | list) else (value,)) if hasattr(x, "eqns")
            )


def _programs(program: Any, seen: set[int]) -> Iterator[Any]:
    """A program and all those inside it, once each."""
    seen.add(id(program))
    yield program
    for part in _inner(program):
        if id(part) not in seen:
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
    data = _data_hash(traced.jaxpr, {})
    return data and hashlib.sha256(f"{_code_hash(text)}{traced.out_tree}{data}".encode()).hexdigest()


def _code_hash(text: str) -> str:
    """Each function goes by its own code, since JAX shares one or repeats it as its caches allow."""
    head, *parts = re.split(
        r'\n *func\.func (?:private|public) @([\w.$-]+|"[^"]*")', text.rstrip().removesuffix("}")
    )
    bodies = dict(zip(parts[::2], parts[1::2]))

    @functools.cache
    def of(name: str) -> str:
        body = re.sub(r'@([\w.$-]+|"[^"]*")', lambda x: of(x[1]) if x[1] in bodies else x[0], bodies[name])
        return hashlib.sha256(body.strip().encode()).hexdigest()

    return head + of("main") if "main" in bodies else text


def _data_hash(program: Any, known: dict[int, str | None]) -> str | None:
    """Of a program's constants, and in order those of the programs that it calls."""
    if id(program) in known:
        return known[id(program)]
    equations, digest, known[id(program)] = _bare(program).eqns, hashlib.sha256(), None
    if any(re.search("callback|ffi_call", equation.primitive.name) for equation in equations):
        return None
    operands = [*(operand for equation in equations for operand in equation.invars), *_bare(program).outvars]
    literals = [operand.val for operand in operands if isinstance(operand, Literal)]
    for constant in [*getattr(program, "consts", ()), *literals]:
        if is_traced(constant) or isinstance(constant, jax.Ref):
            return None
        if isinstance(constant, jax.Array) and jax.numpy.issubdtype(constant.dtype, jax.dtypes.prng_key):
            constant = jax.random.key_data(constant)
        digest.update(np.asarray(constant).tobytes())
    if None not in (inner := [_data_hash(part, known) for part in _inner(program)]):
        digest.update(str(inner).encode())
        known[id(program)] = digest.hexdigest()
    return known[id(program)]


def function_identity(function: Callable[[Any], Any]) -> str | None:
    """`identity` for a user's function of an array, as it reads its globals now.

    JAX keys compiled code on the function alone. A model that also holds this notices a changed global.
    """
    try:
        return identity(jax.jit(lambda x: function(x)).trace(np.ones(2)))
    except (TypeError, ValueError, IndexError):
        return None
