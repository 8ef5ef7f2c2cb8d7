"""Rules for inputs, stated once. A concrete value that breaks one raises; a traced one becomes NaN.

NaN breaks every rule in turn, so the fault reaches whatever is built on it, and a solver reports it.
"""

import copy
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, as_plain, as_real, is_frame
from jaxrisk.core.batching import leaf_ranks
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.display import as_call, with_numbers
from jaxrisk.core.internals import is_traced, outside_any_trace
from jaxrisk.core.tuning import stays_on_device


class NotTraceable(ValueError):
    """A solver outside JAX was given traced numbers. `sweep` then gives it plain ones, a point at a time."""


def require(good: Any, value: Any, complaint: Callable[[], str]) -> Any:
    """The value, if a condition holds. If not, raise; or, where the condition is traced, give NaN."""
    if is_traced(good):
        return nan_unless(good, value)
    if not np.asarray(good).all():
        raise ValueError(complaint())
    return value


@dataclasses.dataclass(frozen=True)
class Rule:
    """What the numbers in a `number` field may be.

    Args:
        test: true for each allowed entry of an array, from NumPy or JAX. It must be false for NaN.
        allowed: the same in words, to end "must be".
        rank: how many trailing axes belong to one problem.
        by_column: whether a frame has one problem a column, where an array has one a row.
        models: the classes of model that may stand in the numbers' place, as a curve does for a rate.

    Example:
        >>> jr.Rule(lambda x: x > 0, "positive").check("size", [1, -2])
        Traceback (most recent call last):
        ValueError: size[1] is -2, but must be positive
    """

    test: Callable[[Any], Any]
    allowed: str
    rank: int = 0
    by_column: bool = False
    models: tuple[type, ...] = ()

    def each(self, rank: int = 1) -> "Rule":
        """The same rule for each entry of a vector or matrix."""
        return dataclasses.replace(self, rank=rank)

    def sample(self) -> "Rule":
        """The same rule for each observation in a series."""
        return dataclasses.replace(self, rank=1, by_column=True)

    def convert(self, value: Any) -> Any:
        """Any array type as floats, of which float32 is kept. One number stands for a vector of one."""
        if isinstance(value, self.models):
            return value
        if (
            self.rank == 1
            and isinstance(value, list | tuple)
            and any(isinstance(x, self.models) for x in value)
        ):
            for part in value:
                check_kind("an entry of a list of curves", part, *self.models)
            return tuple(value)
        array = as_real(value, keep_float32=True)
        array = array.T if self.by_column and is_frame(value) else array
        return array[None] if self.rank == 1 and array is not None and array.ndim == 0 else array

    def enforce(self, name: str, value: Any) -> Any:
        """The value, once checked; if it is traced, with NaN in each problem that breaks the rule."""
        self.check(name, value)
        if not is_traced(value) or (good := self.test(value)) is True:
            return value
        return nan_unless(jnp.all(good, tuple(range(-self.rank, 0))), value, self.rank)

    def check(self, name: str, value: Any) -> None:
        """Raise if a concrete value breaks the rule."""
        if value is None or self is UNCHECKED or isinstance(value, self.models) or is_traced(value):
            return
        if stays_on_device(value):
            with outside_any_trace():
                if _all_pass(self.test, value):
                    return
        value = np.asarray(value)
        with np.errstate(invalid="ignore"):
            good = np.asarray(self.test(value))
        if not good.all():
            where = np.unravel_index(np.argmin(good), good.shape)
            entry = f"[{', '.join(map(str, where))}]" if value.ndim else ""
            found = np.broadcast_to(value, good.shape)[where]
            raise ValueError(f"{name}{entry} is {found:g}, but must be {self.allowed}")


@functools.partial(jax.jit, static_argnums=0)
def _all_pass(test: Callable[[Any], Any], value: Any) -> Any:
    return jnp.all(test(value))


FINITE = Rule(lambda x: (x > -np.inf) & (x < np.inf), "a finite number")
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "positive and finite")
NONNEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "zero or more, and finite")
FRACTION = Rule(lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
PROBABILITY = Rule(lambda x: (x > 0) & (x < 1), "strictly between 0 and 1")
LEVEL = Rule(PROBABILITY.test, "strictly between 0 and 1 (0.95 looks at the worst 5%)")
CORRELATION = Rule(lambda x: (x >= -1) & (x <= 1), "between -1 and 1")
VOL = Rule(lambda x: (x > 0) & (x < 10), "positive, and a decimal under 10: write 0.2 for 20 percent")
FLAT_RATE = Rule(lambda x: abs(x) < 1, "a decimal between -1 and 1: write 0.05 for 5 percent")
UNCHECKED = Rule(lambda x: True, "anything")


def number(rule: Rule | None = None, *, rank: int | None = None, **options: Any) -> Any:
    """Declare a traced field of your own market, law or measure.

    Its value becomes a float array that is checked when the model is built. It is a leaf of the pytree, so
    it has gradients, broadcasts over leading axes, and never recompiles.

    Args:
        rule: what the numbers may be; by default, anything finite.
        rank: the axes of one problem: 0 for a number, 1 for a vector, 2 for a matrix. By default, the rule's.
        **options: for `dataclasses.field`, such as `default`.

    Returns:
        The field.

    Example:
        >>> class WorstOf(jr.Measure):
        ...     draws: float = jr.number(jr.Rule(lambda x: x >= 1, "at least 1"))
        ...     def weight(self, u):
        ...         return 1 - (1 - u) ** self.draws
        >>> WorstOf([1, 2]).weight(0.5).tolist()
        [0.5, 0.75]
    """
    rule = rule or FINITE
    rule = rule if rank is None else rule.each(rank)
    return eqx.field(converter=rule.convert, metadata={"rule": rule}, **options)


def whole_numbers(name: str, allowed: str, **options: Any) -> Any:
    """Declare a vector of counts or indices. Those have no NaN, so a traced value that is none becomes -1."""
    rule = Rule(lambda x: (x >= 0) & (x % 1 == 0), allowed, 1)

    def convert(value: Any) -> Any:
        value = rule.enforce(name, rule.convert(value))
        return (jnp.nan_to_num(value, nan=-1) if is_traced(value) else np.asarray(value)).astype(int)

    return eqx.field(converter=convert, metadata={"rule": rule}, **options)


def fixed(**options: Any) -> Any:
    """A field that holds a count, a switch or a name. A new value compiles anew."""
    return eqx.field(static=True, converter=as_plain, **options)


class Model(eqx.Module):
    """An immutable pytree whose `number` fields are checked when it is built."""

    # Equinox would wrap each bound method in a new module, which takes longer than most methods do.
    __getattribute__ = object.__getattribute__

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        same_order([*args, *kwargs.values()])
        return super().__new__(cls, *args, **kwargs)

    def __check_init__(self) -> None:
        settle = functools.partial(object.__setattr__, self)
        for field in dataclasses.fields(self):
            if "rule" not in field.metadata and not field.metadata.get("static"):
                settle(field.name, tidy(getattr(self, field.name)))
        for name, rule, value in _numbers(self):
            if value.ndim < rule.rank or 0 in value.shape[value.ndim - rule.rank :]:
                kind = "vector" if rule.rank == 1 else "matrix"
                raise ValueError(f"{name} has shape {value.shape}, but must be a {kind} with entries")
            if rule.by_column:  # a sample is too long to copy, so its law looks for faults itself
                rule.check(name, value)
            elif value.dtype.kind == "f":
                settle(name, rule.enforce(name, value))
        with jax.ensure_compile_time_eval():  # or a JAX array that jit closes over could not be looked at
            self.check()
        floats = [(name, rule, value) for name, rule, value in _numbers(self) if value.dtype.kind == "f"]
        traced = [(name, rule, value) for name, rule, value in floats if is_traced(value)]
        if traced and (good := self.consistent()) is not True:
            ranks = zip(jax.tree.leaves(self), leaf_ranks(self, None))
            batch = max(leaf.ndim - rank for leaf, rank in ranks if rank is not None)
            good = jnp.all(good, tuple(range(batch, jnp.ndim(good))))
            for name, rule, value in traced:
                settle(name, nan_unless(good, value, rule.rank))

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.repr}
        return as_call(
            type(self).__name__, {name: with_numbers(x) for name, x in values.items() if x is not None}
        )

    def check(self) -> None:
        """Raise if the fields do not fit together. Traced values are left to `consistent`."""

    def consistent(self) -> Flags:
        """The traced counterpart of `check`."""
        return True

    def valid(self) -> Flags:
        """Whether this model, and each model inside it, keeps its rules."""
        good = jnp.all(jnp.asarray(self.consistent()))
        for _, rule, value in _numbers(self):
            good &= jnp.all(jnp.asarray(rule.test(value)))
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, Model):
                    good &= part.valid()
        return good


Copied = TypeVar("Copied", bound=Model)
_NO_NUMBERS = type(None), Model, tuple


def _numbers(model: Model) -> Iterator[tuple[str, Rule, Any]]:
    for field in dataclasses.fields(model):
        if "rule" in field.metadata and not isinstance(value := getattr(model, field.name), _NO_NUMBERS):
            yield field.name, field.metadata["rule"], value


def unchecked(model: Copied, /, **fields: Any) -> Copied:
    """A copy with other fields, which are taken as they are."""
    model = copy.copy(model)
    for name, value in fields.items():
        object.__setattr__(model, name, value)
    return model


def tidy(value: Any) -> Any:
    """Models with their numbers as float arrays again, after `jax.tree.map` or `tree_at` put others in."""
    if type(value) in (tuple, list):
        return type(value)(map(tidy, value))
    if not isinstance(value, Model):
        return value
    changes = {}
    for field in dataclasses.fields(value):
        part, rule = getattr(value, field.name), field.metadata.get("rule")
        if rule is None or any(isinstance(x, rule.models) for x in (part if type(part) is tuple else [part])):
            if isinstance(part, Model | tuple) and not _identical(new := tidy(part), part):
                changes[field.name] = new
        elif part is not None and not _is_ready(part, rule, field):
            changes[field.name] = field.metadata["converter"](part)
    if not changes:
        return value
    value = unchecked(value, **changes)
    value.__check_init__()
    return value


def _identical(new: Any, old: Any) -> bool:
    return all(map(_identical, new, old)) if isinstance(old, tuple) else new is old


def _is_ready(value: Any, rule: Rule, field: dataclasses.Field[Any]) -> bool:
    kinds = "f" if field.metadata["converter"] == rule.convert else "ib"
    return eqx.is_array(value) and value.ndim >= rule.rank and value.dtype.kind in kinds


def same_order(arguments: Iterable[Any]) -> None:
    """Raise if pandas objects have the same labels in different orders, since numbers pair by position."""
    axes = [
        list(axis) for value in arguments if hasattr(value, "iloc") for axis in value.axes if len(axis) > 1
    ]
    for first, second in itertools.combinations(axes, 2):
        if first != second and len(first) == len(second) and set(first) == set(second):
            place = next(at for at, label in enumerate(first) if label != second[at])
            raise ValueError(
                f"the labels are in different orders: one has {first[place]!r} where another has "
                f"{second[place]!r}. Numbers are paired by position, so reindex them alike"
            )


def same_length(length: int, of: str, *, or_one: bool = False, **vectors: Any) -> None:
    """Raise unless each vector has one entry for each of `length` things."""
    for name, vector in vectors.items():
        if vector is not None and vector.shape[-1] not in (length, 1 if or_one else length):
            raise ValueError(f"{name} has {vector.shape[-1]} entries, but there are {length} {of}")


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Raise unless a name is among the choices."""
    if value not in choices:
        raise ValueError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, choices))}")


def whole(name: str, value: Any, least: int, most: int) -> None:
    """Raise unless a count is a plain integer in range."""
    if not isinstance(as_plain(value), int) or not least <= value <= most:
        raise ValueError(f"{name} is {value!r}, but must be a whole number from {least:,} to {most:,}")


def check_kind(name: str, value: Any, *kinds: type) -> None:
    """Raise unless a value is of one of these classes."""
    if not isinstance(value, kinds):
        allowed = " or ".join(kind.__name__ for kind in kinds if kind is not type(None))
        article = "an" if allowed[0] in "AEIOU" else "a"
        raise ValueError(f"{name} is {type(value).__name__}, but must be {article} {allowed}")


def check_key(key: Any) -> None:
    """Raise unless it is one of JAX's random keys."""
    if not (isinstance(key, jax.Array | np.ndarray) and (key.shape == (2,) or "key" in str(key.dtype))):
        raise ValueError(f"key is {type(key).__name__}, but must be a random key, such as jax.random.key(0)")
