"""The `solver` decorator: write a function for one valid problem, get the library's whole contract.

The wrapped function checks concrete input, is compiled, and broadcasts its scalar parameters. A failed
element becomes NaN, in its derivatives too, without touching its neighbours or their gradients.
"""

import dataclasses
import functools
import inspect
import reprlib
import typing
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import as_plain, widened, with_exact_products
from jaxrisk.core.batching import broadcast, leaf_ranks
from jaxrisk.core.checks import Model, Rule, check_kind, same_order, tidy
from jaxrisk.core.derivatives import stand_in_for, without_derivatives
from jaxrisk.core.internals import hoist_closure, is_zero
from jaxrisk.core.precision import as_float32, at_callers_precision
from jaxrisk.core.programs import compiled
from jaxrisk.core.results import Result, Status, failed
from jaxrisk.core.tuning import blocks_under_vmap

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
        kinds = {name: _model_kinds(one.annotation) for name, one in signature.parameters.items()}
        kinds = {name: allowed for name, allowed in kinds.items() if allowed}

        @with_exact_products
        def whole(arguments: dict[str, Any], single: bool) -> Any:
            ranks = [
                rank
                for name in sorted(arguments)
                for rank in leaf_ranks(arguments[name], rules[name].rank if name in rules else None)
            ]
            answer = broadcast(functools.partial(_guarded, function, rules), widened(arguments), ranks)
            return as_float32(answer) if single else answer

        for part in ("__module__", "__name__", "__qualname__"):
            setattr(whole, part, getattr(function, part))
        run = compiled(whole)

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
            for name, allowed in kinds.items():
                if not isinstance(arguments[name], Model):
                    check_kind(name, arguments[name], *allowed)
            if check is not None:  # it may have better advice on a model of the wrong kind
                with jax.ensure_compile_time_eval():
                    check(**arguments)
            for name, allowed in kinds.items():
                check_kind(name, arguments[name], *allowed)
            return blocks_under_vmap(functools.partial(at_callers_precision, run), arguments)

        return call

    return decorate


def _number(name: str, value: Any, rule: Rule) -> Any:
    try:
        array = tidy(rule.convert(value))
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {reprlib.repr(value)}, but must be {rule.allowed}") from None
    rule.check(name, array)
    return array


def _model_kinds(annotation: Any) -> tuple[type, ...]:
    """The classes that an annotation allows, if they are models. Any other model would be used in part."""
    parts = typing.get_args(annotation) or (annotation,)
    models = [part for part in parts if part is not type(None)]
    return parts if all(inspect.isclass(part) and issubclass(part, Model) for part in models) else ()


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

    evaluate, inputs = hoist_closure(attempt)
    (good, answer), source = _without_failed_gradients(evaluate, inputs), stand_in_for(inputs)

    def finished(tree: Any, keep: Any = good, estimate: bool = False) -> Any:
        def one(x: Any) -> Any:
            unknown = without_derivatives(jnp.where(keep, x, jnp.nan), source)
            return jnp.where(keep & (x == 0 if estimate else x == x), x, unknown)

        return jax.tree.map(lambda x: one(x) if eqx.is_inexact_array(x) else x, tree)

    if not isinstance(answer, Result):
        return finished(answer)
    marks = {field.name: field.metadata for field in dataclasses.fields(answer)}
    fields = {
        name: finished(value, valid if "kept" in marks[name] else good, "estimate" in marks[name])
        for name, value in answer.as_dict().items()
    }
    return type(answer)(**fields)


def _without_failed_gradients(evaluate: Callable[..., Any], inputs: dict[int, Any]) -> tuple[Any, Any]:
    """Run `evaluate`, which returns (good, answer), and let no derivative through unless it is good.

    Masking the answer is not enough: in reverse mode a zero cotangent times a NaN slope is NaN, and
    lands on parameters shared with the neighbours. So the mask goes on the inputs' tangents.
    """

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
