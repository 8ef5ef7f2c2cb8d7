"""Roots of rising functions, entry by entry, differentiated implicitly."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxrisk.core.arrays import Scalar, epsilon
from jaxrisk.core.closures import opened
from jaxrisk.numerics.elementary import divide

Function = Callable[[Scalar], Scalar]
_MOST_STEPS = 150


class Root(NamedTuple):
    """The last iterate, and whether it is a root."""

    value: Scalar
    converged: Any


def with_slope(function: Function, x: Scalar) -> tuple[Scalar, Scalar]:
    """The value and the derivative of a function that acts on each entry alone."""
    x = jnp.asarray(x, dtype=float)
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def frozen(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """The function, traced once, with what it closes over held constant for differentiation."""
    evaluate, inputs = opened(function, *example)
    return functools.partial(evaluate, jax.lax.stop_gradient(inputs))


def implicit(function: Function, root: Scalar, *, stationary: bool = False, coupled: bool = False) -> Scalar:
    """Give a known root of `function` its derivatives, of every order, in what the function closes over.

    With `stationary` it is a root of the function's slope, and with `coupled` the minimum of a function of a
    vector. Unlike `lax.custom_root`, this traces no derivative until one is asked for, which keeps nested
    solvers quick to compile.
    """
    root = jax.lax.stop_gradient(jnp.asarray(root, dtype=float))
    evaluate, inputs = opened(function, root)

    def residual(inputs: dict[int, Any], x: Scalar) -> Scalar:
        at = functools.partial(evaluate, inputs)
        return jax.grad(at)(x) if coupled else with_slope(at, x)[1] if stationary else at(x)

    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
        x, inputs = known(*primals), primals[1]
        changes = {
            index: change for index, change in tangents[1].items() if not isinstance(change, SymbolicZero)
        }
        change = jax.jvp(
            lambda moved: residual(inputs | moved, x),
            ({index: inputs[index] for index in changes},),
            (changes,),
        )[1]
        if coupled:  # a direction that nothing pins down does not move
            return x, -jnp.linalg.pinv(
                jax.jacfwd(residual, 1)(inputs, x), rtol=epsilon() ** 0.75, hermitian=True
            ) @ change
        return x, change * divide(-1.0, with_slope(lambda x: residual(inputs, x), x)[1])

    known = jax.custom_jvp(lambda root, _: root)
    known.defjvp(derivative, symbolic_zeros=True)
    return known(root, inputs)


def search(
    function: Function, guess: Scalar, low: Scalar = -jnp.inf, high: Scalar = jnp.inf, *, scale: Scalar = 1.0
) -> Root:
    """Find where `function` rises through zero, with no derivatives.

    Newton's steps are kept while they stay in the bracket and shrink; otherwise the bracket is halved,
    or, while one side is open, a stride that starts at `scale` is doubled. `scale` is also the distance
    over which the function bends, and sets the tolerance.
    """
    guess, low, high, scale = jnp.broadcast_arrays(
        *(jax.lax.stop_gradient(jnp.asarray(x, dtype=float)) for x in (guess, low, high, scale))
    )

    newton = frozen(lambda x: with_slope(function, x), guess)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, low, high, last, stride, done, count = state
        value, slope = newton(x)
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        move = jnp.where(value == 0, 0.0, -value / slope)
        closed = jnp.isfinite(high - low)
        inside = (x + move >= low) & (x + move <= high) & jnp.isfinite(slope)
        trusted = inside & (jnp.abs(move) <= jnp.where(closed, 0.7 * last, stride))
        fallback = jnp.where(closed, 0.5 * (low + high), jnp.where(value < 0, x + stride, x - stride))
        new = jnp.where(trusted, x + move, fallback)
        # Newton's error squares, so a small step is the last; bisection has to go all the way.
        rounding = 2 * epsilon() * (jnp.abs(x) + scale)
        enough = jnp.abs(new - x) <= rounding + jnp.where(trusted, epsilon() ** 0.6 * scale, 0.0)
        last = jnp.where(trusted, jnp.abs(move), high - low)
        stop = done | enough | jnp.isnan(new)
        return jnp.where(done, x, new), low, high, last, 2 * stride, stop, count + 1

    start = (jnp.clip(guess, low, high), low, high, high - low, 2 * scale, jnp.isnan(guess), 0)
    x, *_, done, _ = jax.lax.while_loop(lambda s: ~jnp.all(s[-2]) & (s[-1] < _MOST_STEPS), step, start)
    return Root(x, done & jnp.isfinite(x))


def find_root(
    function: Function, guess: Scalar, low: Scalar = -jnp.inf, high: Scalar = jnp.inf, *, scale: Scalar = 1.0
) -> Scalar:
    """The point where `function` rises through zero, differentiable, and NaN if the search fails."""
    root = search(function, guess, low, high, scale=scale)
    return implicit(function, jnp.where(root.converged, root.value, jnp.nan))
