"""The `solver` decorator: write a function for one valid problem, get the library's whole contract.

The wrapped function checks concrete input, is compiled, broadcasts its scalar parameters, and turns a
failed element into NaN without touching its neighbours or their gradients.
"""

import dataclasses
import functools
import inspect
import reprlib
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import as_plain, precision, with_exact_products
from jaxrisk.core.batching import broadcast, leaf_ranks
from jaxrisk.core.checks import Model, Rule, same_order, tidy
from jaxrisk.core.internals import hoist_closure, is_zero
from jaxrisk.core.results import Result, Status, failed

Parameters = ParamSpec("Parameters")
Answer = TypeVar("Answer")


def solver(
    check: Callable[..., None] | None = None, **rules: Rule
) -> Callable[[Callable[Parameters, Answer]], Callable[Parameters, Answer]]:
    """Decorate a function of models and of the numbers named in `rules`.

    `check` gets all arguments by name before compilation, and raises if they do not fit together.
    """

    def decorate(function: Callable[Parameters, Answer]) -> Callable[Parameters, Answer]:
        signature = inspect.signature(function)
        kinds = {
            name: one.annotation
            for name, one in signature.parameters.items()
            if inspect.isclass(one.annotation) and issubclass(one.annotation, Model)
        }

        @with_exact_products
        def compiled(arguments: dict[str, Any]) -> Any:
            ranks = [
                rank
                for name in sorted(arguments)
                for rank in leaf_ranks(arguments[name], rules[name].rank if name in rules else None)
            ]
            return broadcast(functools.partial(_guarded, function, rules), arguments, ranks)

        compiled.__name__ = function.__name__
        run = eqx.filter_jit(compiled)

        @functools.wraps(function)
        def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Answer:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            arguments = dict(bound.arguments)
            same_order(arguments.values())
            for name, value in arguments.items():
                arguments[name] = (
                    _number(name, value, rules[name]) if name in rules else tidy(as_plain(value))
                )
            for name, kind in kinds.items():
                if not isinstance(arguments[name], Model):
                    raise ValueError(
                        f"{name} is {type(arguments[name]).__name__}, but must be a {kind.__name__}"
                    )
            if check is not None:
                with jax.ensure_compile_time_eval():
                    check(**arguments)
            if precision().bits == 32:
                _warn_of_float32()
            return run(arguments)

        return call

    return decorate


def _number(name: str, value: Any, rule: Rule) -> Any:
    try:
        array = rule.convert(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {reprlib.repr(value)}, but must be {rule.allowed}") from None
    rule.check(name, array)
    return array


@functools.cache
def _warn_of_float32() -> None:
    warnings.warn(
        "jaxrisk is running in float32, which keeps about five digits. For float64, start with: "
        'jax.config.update("jax_enable_x64", True)',
        stacklevel=3,
    )


def _guarded(function: Callable[..., Any], rules: dict[str, Rule], arguments: dict[str, Any]) -> Any:
    valid = jnp.asarray(True)
    for name, value in arguments.items():
        if isinstance(value, Model):
            valid &= value.valid()
        elif name in rules and value is not None:
            valid &= jnp.all(jnp.asarray(rules[name].test(value)))

    def attempt() -> tuple[Any, Any]:
        answer = function(**arguments)
        if not isinstance(answer, Result):
            return valid, answer
        status = jnp.where(valid, answer.status, Status.INVALID_INPUT).astype(jnp.int8)
        return ~failed(status), eqx.tree_at(lambda result: result.status, answer, status)

    good, answer = _without_failed_gradients(attempt)

    def blank(tree: Any, keep: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(keep, x, jnp.nan) if eqx.is_inexact_array(x) else x, tree)

    if not isinstance(answer, Result):
        return blank(answer, good)
    kept = {field.name for field in dataclasses.fields(answer) if field.metadata.get("kept")}
    fields = answer.as_dict().items()
    return type(answer)(**{name: blank(value, valid if name in kept else good) for name, value in fields})


def _without_failed_gradients(attempt: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any]:
    """Run `attempt`, which returns (good, answer), and let no derivative through unless it is good.

    Masking the answer is not enough: in reverse mode a zero cotangent times a NaN slope is NaN, and
    lands on parameters shared with the neighbours. So the mask goes on the inputs' tangents.
    """
    evaluate, inputs = hoist_closure(attempt)

    @with_exact_products
    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        (inputs,), (changes,) = primals, tangents
        changes = {index: change for index, change in changes.items() if not is_zero(change)}
        moving = {index: inputs[index] for index in changes}
        outputs, linear = jax.linearize(lambda moved: evaluate(inputs | moved), moving)
        return outputs, linear({index: jnp.where(outputs[0], change, 0) for index, change in changes.items()})

    isolated = jax.custom_jvp(evaluate)
    isolated.defjvp(derivative, symbolic_zeros=True)
    return isolated(inputs)
