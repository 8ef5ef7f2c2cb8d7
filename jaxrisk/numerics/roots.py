"""Roots of rising functions, entry by entry, differentiated implicitly.

Optimistix has Newton's method and bisection, but not one guarded by the other, which the flat tails of a cdf
need; and its bisection needs a closed bracket.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, epsilon
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import custom_jvp, hoist_closure, is_zero, product_or_zero, unvmap_any
from jaxrisk.core.tuning import kept_for_gradient
from jaxrisk.numerics.elementary import divide

Function = Callable[[Scalar], Scalar]
_MOST_STEPS = 150


class Root(NamedTuple):
    """The last iterate, and whether it is a root."""

    value: Scalar
    converged: Flags


class _Bracket(NamedTuple):
    x: Scalar
    low: Scalar
    high: Scalar
    last: Scalar  # the last step's length, and zero once the search is done
    steps: Any


def with_slope(function: Function, x: Scalar) -> tuple[Scalar, Scalar]:
    """The value and the derivative of a function that acts on each entry alone."""
    x = jnp.asarray(x, dtype=float)
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def held_constant(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """The function, traced once, with what it closes over held constant for differentiation."""
    evaluate, inputs = hoist_closure(function, *example)
    return functools.partial(evaluate, jax.lax.stop_gradient(inputs))


def implicit(function: Function, root: Scalar, *, coupled: bool = False) -> Scalar:
    """Give a known root of `function` its derivatives, of every order, in what the function closes over.

    With `coupled` it is the minimum of a function of a vector, to second order. Unlike `lax.custom_root`,
    this traces no derivative until one is asked for, which keeps nested solvers quick to compile.
    """
    root = kept_for_gradient(jax.lax.stop_gradient(jnp.asarray(root, dtype=float)))
    evaluate, inputs = hoist_closure(function, root)

    def residual(inputs: dict[int, Any], x: Scalar) -> Scalar:
        at = functools.partial(evaluate, inputs)
        return jax.grad(at)(x) if coupled else at(x)

    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
        x, inputs = known(*primals), primals[1]
        changes = {index: change for index, change in tangents[1].items() if not is_zero(change)}
        change = jax.jvp(
            lambda moved: residual(inputs | moved, x),
            ({index: inputs[index] for index in changes},),
            (changes,),
        )[1]
        if coupled:
            return x, -_inverse(jax.jacfwd(residual, 1)(inputs, x)) @ change
        return x, product_or_zero(divide(-1.0, with_slope(lambda x: residual(inputs, x), x)[1]), change)

    known = custom_jvp(lambda root, _: root)
    known.defjvp(derivative, symbolic_zeros=True)
    return known(root, inputs)


def _inverse(curvature: Any) -> Any:
    """A direction that nothing pins down does not move. Beside one, `pinv`'s own derivative is noise."""
    fixed = jax.lax.stop_gradient(curvature)
    inverse = jnp.linalg.pinv(fixed, rtol=epsilon() ** 0.75, hermitian=True)
    return inverse - first_order(inverse @ (curvature - fixed) @ inverse)


def search(
    function: Function,
    guess: Scalar,
    low: Scalar = -jnp.inf,
    high: Scalar = jnp.inf,
    *,
    scale: Scalar = 1.0,
    halley: bool = False,
    residual: float | None = None,
) -> Root:
    """Find where `function` rises through zero, with no derivatives.

    Newton's steps are kept while they stay in the bracket and shrink; otherwise the bracket is halved,
    or, while one side is open, a stride that starts at `scale` is doubled. `scale` is also the distance
    over which the function bends, and sets the tolerance. `halley` adds the curvature to each step, which
    pays where the function is smooth and its derivatives are cheap. Where the function has cliffs, a short
    step is no sign of a root: give `residual`, and one ends the search only within that of zero.
    """
    guess, low, high, scale = jnp.broadcast_arrays(
        *(jax.lax.stop_gradient(jnp.asarray(x, dtype=float)) for x in (guess, low, high, scale))
    )

    def newton(x: Scalar) -> tuple[Scalar, Scalar]:
        if not halley:
            return with_slope(function, x)
        (value, slope), (_, bend) = with_slope(lambda x: with_slope(function, x), x)
        return value, slope * jnp.clip(1 - value * bend / (2 * slope * slope), 0.5, 2)

    evaluate = held_constant(newton, guess)
    # The error squares or cubes, so a small step is the last; bisection has to go all the way.
    small = epsilon() ** (0.38 if halley else 0.55) * scale

    def step(state: _Bracket) -> _Bracket:
        x, low, high, last, count = state
        value, slope = evaluate(x)
        # All that follows reads this one array: the sign is the value's, and the size that of Newton's step.
        back = jnp.where(jnp.isnan(value), jnp.inf, value) / jnp.where(
            (slope > 0) & (slope < jnp.inf), slope, 1.0 * (value == 0)
        )
        low, high = jnp.where(back < 0, x, low), jnp.where(back < 0, high, x)
        closed, stride = jnp.isfinite(high - low), scale * jnp.exp2(count + 1.0)
        inside = (x - back >= low) & (x - back <= high)
        trusted = inside & (jnp.abs(back) <= jnp.where(closed, 0.7 * last, stride))
        rounding, enough = 2 * epsilon() * (jnp.abs(x) + scale), small
        if residual is not None:
            near = jnp.abs(value) <= residual
            trusted, enough = trusted & (near | (jnp.abs(back) > 2 * rounding)), jnp.where(near, small, 0.0)
        fallback = jnp.where(closed, 0.5 * (low + high), jnp.where(back < 0, x + stride, x - stride))
        new = jnp.where(trusted, x - back, fallback)
        moving = jnp.abs(new - x) > rounding + jnp.where(trusted, enough, 0.0)
        length = jnp.where(moving & (last > 0), jnp.where(trusted, jnp.abs(back), high - low), 0.0)
        return _Bracket(jnp.where(last > 0, new, x), low, high, length, count + 1)

    def unfinished(state: _Bracket) -> Any:
        return unvmap_any(jnp.any(state.last > 0)) & (state.steps < _MOST_STEPS)

    width = jnp.where(jnp.isnan(guess), 0.0, jnp.abs(high - low))
    end = jax.lax.while_loop(unfinished, step, _Bracket(jnp.clip(guess, low, high), low, high, width, 0))
    return Root(end.x, (end.last == 0) & jnp.isfinite(end.x))


def find_root(function: Function, guess: Scalar, *bracket: Scalar, **options: Any) -> Scalar:
    """The point where `function` rises through zero, differentiable, and NaN if `search` fails."""
    root = search(function, guess, *bracket, **options)
    return implicit(function, jnp.where(root.converged, root.value, jnp.nan))


def plain_root(
    function: Callable[..., np.ndarray], low: Any, high: Any, terms: tuple[Any, ...]
) -> np.ndarray:
    """Where `function(x, *terms)` of NumPy arrays rises through zero, or else the end that comes nearest."""
    from scipy.optimize import elementwise

    close = {"xrtol": epsilon() ** 0.75}
    found = elementwise.find_root(function, (low, high), args=terms, tolerances=close)
    at_low, at_high = found.f_bracket
    return np.select([found.success, at_low > 0, at_high < 0], [found.x, low, high], np.nan)


def bisect(is_over: Callable[[Any], Any], low: Any, high: Any) -> np.ndarray:
    """Where a test of NumPy arrays turns true. For a cheap one, this is sooner done than importing SciPy."""
    found = (low + high) / 2
    for share in 0.5 ** np.arange(2, 60):
        found = found + np.where(is_over(found), -share, share) * (high - low)
    return found
