"""Tricks that answer XLA's habits, each beside the plain form that it stands for and what that would cost.

The costs were measured on two AMD EPYC cores, with JAX 0.10.2 in float64, by putting the plain form in its
place. Two whole algorithms are chosen for the same reason: those of `numerics.normal` and
`numerics.selection`.
"""

import functools
import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxrisk.core.arrays import Function, Scalar, Vector, epsilon, with_exact_products
from jaxrisk.core.internals import (
    OLDER_GENERATOR,
    checkpoint,
    custom_jvp,
    hoist_closure,
    is_traced,
    mapped_size,
    outside_any_trace,
)
from jaxrisk.core.programs import compiled

_CACHED_PROBLEMS = 2**16
_FIXED_BLOCK = 256
_SMALL_BLOCK = 2048


def quickly_compiled(function: Function) -> Function:
    """`compiled` with XLA's older code generator for the CPU, where JAX still has it.

    Plain form: `compiled`. With it, a first `dynamic_hedge` takes 1.3 times as long, start included; later
    ones take a fifth less.
    """
    return compiled(with_exact_products(function), OLDER_GENERATOR)


def polynomial(coefficients: Sequence[Any], x: Scalar) -> Scalar:
    """A polynomial, lowest power first, by Estrin's scheme, whose short chains keep the CPU's units busy.

    Plain form: Horner's rule, with which a million strikes take 1.5 times as long.
    """
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2])]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@custom_jvp
@jax.jit
def log(x: Scalar) -> Scalar:
    """The natural logarithm, to an ulp or two, as arithmetic: x = 2^e m, and log m = 2 atanh((m-1)/(m+1)).

    Plain form: `jnp.log`, which in float64 calls the C library, so the loop around it is not vectorised.
    A million strikes then take 1.5 times as long, and a million prices 1.8 times.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = exponent * math.log(2) + ratio * polynomial([2 / odd for odd in range(1, 22, 2)], ratio * ratio)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] / primals[0]))


@jax.custom_jvp
def computed_once(x: Scalar) -> Scalar:
    """x, behind a division, which keeps XLA from copying the chain of operations into each of its users.

    Plain form: `x`, with which a million prices take 1.5 times as long, and strikes compile a third slower.
    """
    return x / jnp.where(jnp.isnan(x), 2.0, 1.0)


computed_once.defjvp(lambda primals, tangents: (computed_once(primals[0]), tangents[0]))


def short_sum(terms: Vector) -> Scalar:
    """A sum over the last axis, written out if it is short, since XLA fuses that and not a reduction.

    Plain form: `jnp.sum(terms, axis=-1)`, with which the best hedges of 2,000 spreads take 1.2 times as long.
    """
    size = terms.shape[-1]
    return sum(terms[..., index] for index in range(size)) if size <= 4 else jnp.sum(terms, axis=-1)


def only_if(needed: Any, compute: Callable[[], Any], like: Callable[[], Any]) -> Any:
    """The answer of `compute`, or else, at no cost, zeros of the shapes that `like` returns.

    Plain form: `compute()`, with which 10,000 continuous hedges take four times as long.
    """
    return jax.lax.cond(needed, compute, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(like)))


def stays_on_device(value: Any) -> bool:
    """Whether to check an array where it lies, and fetch only the verdict.

    Plain form: `np.asarray(value)`, which compiles nothing, so a short array gets it. On an H100 it makes a
    plain call on 1e8 values 69 times as long as its kernel.
    """
    return isinstance(value, jax.Array) and value.size > _CACHED_PROBLEMS


def on_a_cpu() -> bool:
    """Whether the default device is one. Unlike `on_cpu_or_else`, asking this traces only one form."""
    chosen = jax.config.jax_default_device or jax.default_backend()  # pyright: ignore[reportAttributeAccessIssue]
    return getattr(chosen, "platform", chosen) == "cpu"


def unrolled_steps() -> int:
    """How many steps of a long scan with little in each to write out, since a GPU launches kernels to loop.

    Plain form: one, which a CPU gets. With that, and with `select` in place of `select_by_sorting`, an H200
    takes twice as long over a Gaussian lattice.
    """
    return 1 if on_a_cpu() else 10


def on_cpu_or_else(cpu: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """One of two forms of a computation, chosen when it is compiled for a device."""
    return jax.lax.platform_dependent(cpu=cpu, default=other)


def fading_sums(factor: Scalar, terms: Any) -> Any:
    """y[t] = terms[t] + factor × y[t-1], along the first axis.

    Plain form: the loop, which a CPU gets. A GPU launches kernels for each of its steps: on an H100 a GARCH
    fit then takes 1.6 s an asset, and with a parallel scan 8.6 ms for 50 assets.
    """

    def in_turn() -> Any:
        return jax.lax.scan(lambda y, term: (term + factor * y,) * 2, jnp.zeros_like(terms[0]), terms)[1]

    def in_parallel() -> Any:
        sums, fade, reach = terms, factor, 1
        while reach < len(sums):  # each pass doubles the days that a sum covers
            earlier = jnp.concatenate([jnp.zeros_like(sums[:reach]), sums[:-reach]])
            sums, fade, reach = sums + fade * earlier, fade * fade, 2 * reach
        return sums

    return on_cpu_or_else(in_turn, in_parallel)


def solve_tridiagonal(lower: Vector, diagonal: Vector, upper: Vector, right: Vector) -> Vector:
    """Equations with a strong diagonal. A GPU takes them by parallel cyclic reduction.

    Plain form: `jax.lax.linalg.tridiagonal_solve`, which a CPU gets. With it, an H200 takes six times as long
    to fit a surface to SPX.
    """
    if on_a_cpu():
        return jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, right[:, None])[:, 0]

    def before(x: Vector, reach: int = 1) -> Vector:
        return jnp.pad(x[:-reach], (reach, 0))

    def after(x: Vector, reach: int = 1) -> Vector:
        return jnp.pad(x[reach:], (0, reach))

    def reduced(lower: Vector, upper: Vector, right: Vector) -> Vector:
        lower, upper, right, reach = lower / diagonal, upper / diagonal, right / diagonal, 1
        while reach < right.size:  # each pass doubles the distance to the unknowns left in an equation
            pivot = 1 - lower * before(upper, reach) - upper * after(lower, reach)
            right = (right - lower * before(right, reach) - upper * after(right, reach)) / pivot
            lower, upper = -lower * before(lower, reach) / pivot, -upper * after(upper, reach) / pivot
            reach *= 2
        return right

    return jax.lax.custom_linear_solve(
        lambda x: lower * before(x) + diagonal * x + upper * after(x),
        right,
        lambda _, x: reduced(lower, upper, x),
        lambda _, x: reduced(before(upper), after(lower), x),
    )


def sums_by_place(
    count: int, places: Any, parts: Callable[..., Any], *matrices: Any
) -> tuple[Vector, Vector]:
    """Add each entry of the two `parts` of some matrices to its place. A CPU takes a row at a time.

    Plain form: the whole matrices at once, which a GPU gets. Their temporaries leave the cache, and 50 rows
    of 50,000 take five times as long.
    """

    def add(sums: Any, rows: Any) -> tuple[Any, None]:
        at = (x.at[rows[0]] for x in sums)
        return tuple(x.add(part, mode="promise_in_bounds") for x, part in zip(at, parts(*rows[1:]))), None

    zeros, rows = (jnp.zeros(count),) * 2, (places, *matrices)
    return on_cpu_or_else(lambda: jax.lax.scan(add, zeros, rows)[0], lambda: add(zeros, rows)[0])


def kept_for_gradient(root: Any) -> Any:
    """Mark the end of a search. The gradient of `vmap_in_blocks` keeps these, and recomputes the rest."""
    return checkpoint_name(root, "root")


def vmap_in_blocks(
    function: Callable[..., Any], axes: tuple[int | None, ...], values: list[Any], shape: tuple[int, ...]
) -> Any:
    """Map over the first axis of a batch: on a CPU a block at a time, so that temporaries stay in the cache.

    Plain form: `jax.vmap(function, axes)(*values)`, which a GPU and a small batch get. With it, a million
    strikes take 2.5 times as long.
    """
    size = shape[0]
    if size == 1 or math.prod(shape) <= 2 * _CACHED_PROBLEMS or not on_a_cpu():
        return jax.vmap(function, axes, axis_size=size)(*values)
    most = max(1, _CACHED_PROBLEMS // math.prod(shape[1:]))
    rows = next((rows for rows in range(most, most // 2, -1) if size % rows == 0), most)
    spare = -size % rows

    def stacked(value: Any) -> Any:
        value = jnp.pad(value, [(0, spare)] + [(0, 0)] * (value.ndim - 1), "edge") if spare else value
        return value.reshape(-1, rows, *value.shape[1:])

    @jax.jit
    def block(parts: list[Any]) -> Any:
        return jax.vmap(function, axes)(*(x if part is None else part for x, part in zip(values, parts)))

    def apart(numbered: tuple[Any, list[Any]]) -> Any:
        """The branch keeps XLA from fusing the work into the write of its answer, which has one thread."""
        number, parts = numbered
        return only_if(number >= 0, lambda: block(parts), lambda: block(parts))

    blocks = [None if axis is None else stacked(value) for axis, value in zip(axes, values)]
    policy = jax.checkpoint_policies.save_only_these_names("root")
    answers = jax.lax.map(checkpoint(apart, policy=policy), (jnp.arange((size + spare) // rows), blocks))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], answers)


def blocks_under_vmap(function: Callable[[Any], Any], tree: Any) -> Any:
    """Call a function of a pytree, so that a caller's long `vmap` becomes `vmap_in_blocks`.

    Plain form: `function(tree)`, with which `jit(vmap(optimal_put))` takes twice as long on a million.
    """
    if mapped_size(tree) <= 2 * _CACHED_PROBLEMS or not on_a_cpu():
        return function(tree)
    evaluate, inputs = hoist_closure(lambda: function(tree))

    def of_inputs(*values: Any) -> Any:
        return evaluate(dict(zip(inputs, values)))

    # The rule is applied at once, so no derivative ever meets `custom_vmap`, which has none in reverse.
    blocked = jax.custom_batching.custom_vmap(of_inputs)

    @blocked.def_vmap
    def in_blocks(size: int, varies: list[bool], *values: Any) -> tuple[Any, Any]:
        found = vmap_in_blocks(of_inputs, tuple(0 if own else None for own in varies), [*values], (size,))
        return found, jax.tree.map(lambda _: True, found)

    return blocked(*inputs.values())


def aligned_empty(rows: int, columns: int) -> np.ndarray:
    """A matrix of floats that starts on a multiple of 64 bytes, which XLA's CPU reads where it lies.

    Plain form: `np.empty`, which each compiled call copies: 200 MB for the scenarios of 500 assets.
    """
    spare = np.empty(rows * columns + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)


def padded_places(count: int, least: int) -> np.ndarray:
    """0 to count - 1, with the last repeated up to `least` times a power of four.

    Plain form: `np.arange(count)`. Each new length compiles anew, which takes about a second.
    """
    while least < count:
        least *= 4
    return np.minimum(np.arange(least), count - 1)


def fixed_blocks(count: int, size: int) -> np.ndarray:
    """0 to count - 1 in rows of one size, with the last repeated to fill them."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


def in_fixed_blocks(function: Callable[[np.ndarray], Any], count: int, size: int = _FIXED_BLOCK) -> Any:
    """Apply a function of places, which gives arrays with an entry each, to blocks of one length.

    Plain form: `function(np.arange(count))`, which compiles anew for each day's number of quotes.
    """
    with outside_any_trace():
        found = list(map(function, fixed_blocks(count, size)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


def remembered(function: Function) -> Function:
    """A function of small pytrees, which keeps its latest answers for concrete ones.

    Plain form: `function`, with which a report solves the same American options for each of its 20 orders.
    """
    answer = functools.lru_cache(maxsize=32)(lambda pickled, _: function(*pickle.loads(pickled)))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return function(*arguments)
        with outside_any_trace():
            return answer(pickle.dumps(jax.device_get(arguments)), epsilon())

    return call  # pyright: ignore[reportReturnType]


def solve_small(matrix: Any, right: Any) -> Any:
    """A few linear equations with a strong diagonal, by Gauss-Jordan elimination with no pivoting.

    Plain form: `jnp.linalg.solve`, which calls LAPACK for each problem of a batch. With it, 10,000 American
    puts take 1.2 times as long.
    """
    rows = jnp.column_stack([matrix, right])
    for place in range(len(rows)):
        pivot = rows[place, 1:] / rows[place, 0]
        rows = jnp.where(np.arange(len(rows))[:, None] == place, pivot, rows[:, 1:] - rows[:, :1] * pivot)
    return rows.reshape(right.shape)


def by_small_blocks(search: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A search with no derivatives, whose `vmap` takes one block at a time on a CPU.

    Plain form: `search`, with which 10,000 American puts take 1.5 times as long.
    """
    blocked = jax.custom_batching.custom_vmap(search)

    @blocked.def_vmap
    def in_blocks(size: int, varies: Any, problem: Any) -> tuple[Any, bool]:
        problem = jax.tree.map(
            lambda x, own: x if own else jnp.broadcast_to(x, (size, *x.shape)), problem, varies[0]
        )
        if size <= 2 * _SMALL_BLOCK or not on_a_cpu():
            return jax.vmap(search)(problem), True
        places = fixed_blocks(size, _SMALL_BLOCK)
        found = jax.lax.map(jax.vmap(search), jax.tree.map(lambda x: x[places], problem))
        return found.reshape(-1, *found.shape[2:])[:size], True

    return blocked
