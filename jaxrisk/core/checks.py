"""Rules for inputs, stated once: they raise on concrete values and give a mask on traced ones."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import as_real
from jaxrisk.core.internals import is_traced


@dataclasses.dataclass(frozen=True)
class Rule:
    """What a number may be. `rank` counts the trailing axes that belong to one problem."""

    test: Callable[[Any], Any]
    allowed: str
    rank: int = 0

    def each(self, rank: int = 1) -> "Rule":
        """The same rule for each entry of a vector or matrix."""
        return dataclasses.replace(self, rank=rank)

    def check(self, name: str, value: Any) -> None:
        """Raise if a concrete value breaks the rule."""
        if value is None or is_traced(value):
            return
        value = np.asarray(value)
        good = np.asarray(self.test(value))
        if not good.all():
            where = np.unravel_index(np.argmin(good), good.shape)
            entry = f"[{', '.join(map(str, where))}]" if value.ndim else ""
            found = np.broadcast_to(value, good.shape)[where]
            raise ValueError(f"{name}{entry} is {found:g}, but must be {self.allowed}")


FINITE = Rule(lambda x: (x > -np.inf) & (x < np.inf), "a finite number")
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "positive and finite")
NONNEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "zero or more, and finite")
FRACTION = Rule(lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
PROBABILITY = Rule(lambda x: (x > 0) & (x < 1), "strictly between 0 and 1")
LEVEL = Rule(PROBABILITY.test, "strictly between 0 and 1 (0.95 looks at the worst 5%)")
CORRELATION = Rule(lambda x: (x >= -1) & (x <= 1), "between -1 and 1")
UNCHECKED = Rule(lambda x: True, "anything")


def number(rule: Rule = FINITE, **options: Any) -> Any:
    """A field that holds numbers under a rule."""

    def convert(value: Any) -> Any:
        value = as_real(value)
        return value[None] if rule.rank == 1 and value is not None and value.ndim == 0 else value

    return eqx.field(converter=convert, metadata={"rule": rule}, **options)


class Model(eqx.Module):
    """An immutable pytree whose `number` fields are checked when it is built."""

    def __check_init__(self) -> None:
        for name, rule, value in self._numbers():
            if value.ndim < rule.rank or 0 in value.shape[value.ndim - rule.rank :]:
                kind = "vector" if rule.rank == 1 else "matrix"
                raise ValueError(f"{name} has shape {value.shape}, but must be a {kind} with entries")
            rule.check(name, value)
        self.check()

    def _numbers(self) -> Iterator[tuple[str, Rule, Any]]:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "rule" in field.metadata and value is not None:
                yield field.name, field.metadata["rule"], value

    def check(self) -> None:
        """Raise if the fields do not fit together. Traced values are left to `consistent`."""

    def consistent(self) -> Any:
        """The traced counterpart of `check`."""
        return True

    def valid(self) -> Any:
        """Whether this model, and each model inside it, keeps its rules."""
        good = jnp.all(jnp.asarray(self.consistent()))
        for _, rule, value in self._numbers():
            good &= jnp.all(jnp.asarray(rule.test(value)))
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, Model):
                    good &= part.valid()
        return good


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
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} is {value!r}, but must be a whole number from {least:,} to {most:,}")
