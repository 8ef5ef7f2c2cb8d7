"""What jaxrisk assumes of JAX's and Equinox's internals. If one fails, mend `jaxrisk/core/internals.py`."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk.core import internals
from jaxrisk.core.tuning import quickly_compiled
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")  # a deprecation is the notice of a change


def test_no_other_module_uses_them():
    private = (
        r"(equinox|eqx)\.(internal|_)|jax\.(_|core|extend|interpreters|custom_derivatives)|\.(jaxpr|eqns)\b"
    )
    users = [path.name for path in (ROOT / "jaxrisk").rglob("*.py") if re.search(private, path.read_text())]
    assert users == ["internals.py"]


def test_none_is_deprecated():
    path = ROOT / "jaxrisk/core/internals.py"
    exec(compile(path.read_text(), path, "exec"), scope := {})
    assert "identity" in scope


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacfwd, jax.jacrev])
def test_tracers_are_recognised(transform):
    seen = []
    transform(lambda x: seen.append(internals.is_traced({"x": [1, x]})) or x)(jnp.ones(2))
    assert seen == [True] and not internals.is_traced(jnp.ones(2), 1.0, np.ones(2))


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacfwd, jax.jacrev])
def test_a_trace_is_noticed_with_no_tracer_at_hand(transform):
    seen, double = [], quickly_compiled(lambda x: 2 * x)
    transform(lambda x: seen.append(internals.inside_a_trace()) or x * double(1.0))(jnp.ones(2))
    assert seen == [True] and not internals.inside_a_trace() and double(3.0) == 6


def test_only_the_innermost_vmap_has_a_size():
    seen = []

    def look(*values):
        seen.append([internals.mapped_size(value) for value in values])
        return sum(values)

    jax.vmap(lambda x: jax.vmap(lambda y: look(x, y, 1.0))(jnp.ones(3)))(jnp.ones(2))
    jax.vmap(jax.grad(look))(jnp.ones(2))
    jax.vmap(jax.jit(look))(jnp.ones(2))
    assert seen == [[0, 3, 0], [0], [0]]


def test_unvmap_any_keeps_a_branch_a_branch():
    def choose(x):
        return jax.lax.cond(internals.unvmap_any(x > 0), lambda: x + 1, lambda: x - 1)

    batched = jax.vmap(jax.vmap(choose))
    assert batched(jnp.array([[0, 1]])).tolist() == [[1, 2]] and batched(jnp.array([[0, 0]])).tolist() == [
        [-1, -1]
    ]


def test_an_input_that_does_not_move_has_a_symbolic_zero():
    seen, add = [], jax.custom_jvp(lambda x, y: x + y)

    def slope(primals, tangents):
        seen.append([*map(internals.is_zero, tangents)])
        return add(*primals), tangents[0]

    add.defjvp(slope, symbolic_zeros=True)
    jax.grad(add)(1.0, 2.0)
    assert seen == [[False, True]]


def test_opened_exposes_traced_inputs_and_drops_dead_code():
    def outer(scale):
        evaluate, inputs = internals.hoist_closure(
            lambda x: (jnp.sin(x), x * scale + np.arange(500.0))[1], 1.0
        )
        assert len(inputs) == 1
        return evaluate({index: 2 * value for index, value in inputs.items()}, 3.0)

    np.testing.assert_array_equal(jax.jit(outer)(5.0), 30 + np.arange(500))
    assert "sin" not in str(jax.make_jaxpr(outer)(5.0))


def loop(data):
    """The data are inside a call, inside a branch, inside a loop."""

    def body(_, x):
        return jax.lax.cond(x > 0, jax.jit(lambda: jnp.sum(jnp.outer(x * data, jnp.ones(3)))), lambda: x)

    return jax.jit(lambda x: jax.lax.fori_loop(0, 2, body, x)).trace(1.0)


@pytest.mark.parametrize("size", [1, 5000])
@pytest.mark.parametrize("library", [np, jnp])
def test_identity_covers_the_data(size, library):
    programs = [loop(library.asarray(np.append(np.ones(size), last))) for last in (1, 1, 1 + 1e-15)]
    for hashes in (
        [internals.identity(traced) for traced in programs],
        [internals.identity(traced, traced.lower().as_text()) for traced in programs],
    ):
        assert hashes[0] == hashes[1] != hashes[2] and None not in hashes


def test_identity_is_unknown_with_a_callback_or_a_mutable_array():
    held = jax.new_ref(jnp.ones(()))
    for function in (lambda x: jax.pure_callback(np.sin, x, x), lambda x: x * held[...]):
        assert internals.identity(jax.jit(function).trace(1.0)) is None


def test_concrete_work_is_done_at_once_outside_any_trace():
    def function(x):
        with internals.outside_any_trace():
            total = float(jax.jit(jnp.sum)(jnp.arange(3.0)))
        return x * total

    assert jax.jit(function)(2.0) == 6


def test_the_largest_array_is_found_at_any_depth():
    assert internals.largest_array(loop(np.ones(70))) == 210


def test_a_program_is_the_same_whether_jax_shares_a_function_or_repeats_it():
    def identity_with(first, second):
        traced = jax.jit(lambda x: first(x) + second(2 * x)).trace(1.0)
        return internals.identity(traced, traced.lower().as_text())

    def made(scale):
        return jax.jit(lambda x: jax.numpy.sin(scale * x))

    shared = made(3.0)
    assert (
        identity_with(shared, shared)
        == identity_with(made(3.0), made(3.0))
        != identity_with(shared, made(4.0))
    )
