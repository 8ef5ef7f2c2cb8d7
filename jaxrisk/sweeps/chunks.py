"""A function over a product of axes, cut into equal blocks that share one compilation."""

import dataclasses
import functools
import math
import operator
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import with_exact_products
from jaxrisk.core.internals import identity, largest_array
from jaxrisk.core.results import Result
from jaxrisk.sweeps.best_cells import Cells, Ranking
from jaxrisk.sweeps.fingerprint import Fingerprint

Block = dict[str, np.ndarray]
_MOST_POINTS = 2**17  # in a chunk on a CPU, where more fall out of the cache
_PROBE = 2**16  # numbers in an array, from which it is worth asking whether every point has its own
_SAMPLE = 12  # chunks that are recomputed to recognise a store


def _named(answer: Any, prefix: str = "") -> dict[str, Any]:
    """The arrays in a result, a dictionary or a named tuple, by name."""
    if isinstance(answer, Result):
        parts = answer.as_dict()
    elif dataclasses.is_dataclass(answer):
        parts = {
            field.name: getattr(answer, field.name)
            for field in dataclasses.fields(answer)
            if not field.metadata.get("static")
        }
    elif isinstance(answer, tuple | list):
        parts = dict(zip(getattr(answer, "_fields", [f"value_{i}" for i in range(len(answer))]), answer))
    elif isinstance(answer, Mapping):
        parts = answer
    else:
        return {} if answer is None else {prefix[:-1] or "value": jnp.asarray(answer)}
    return {name: x for key, part in parts.items() for name, x in _named(part, f"{prefix}{key}_").items()}


_recent: dict[str, Any] = {}


def _compile(traced: Any) -> Any:
    """A repeated sweep reuses its code.

    The key is the program with its data, since a function's globals may have changed.
    """
    lowered = traced.lower()
    text = lowered.as_text()
    if (key := identity(traced, text)) is None:
        return lowered.compile()
    source, executable = _recent.pop(key, (None, None))
    # Compiled code can share memory with the caller's arrays, which may since have been changed in place.
    if source is None or identity(source, text) != key:
        source, executable = traced, lowered.compile()
    _recent[key] = source, executable
    for stale in list(_recent)[:-8]:
        _recent.pop(stale, None)
    return executable


class Tiling(NamedTuple):
    """A grid cut into chunks, which are numbered with the last axis fastest."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """Chunks along each axis."""
        return tuple(-(-size // length) for size, length in zip(self.shape, self.chunk))

    @property
    def size(self) -> int:
        """How many chunks there are."""
        return math.prod(self.counts)

    def region(self, index: int) -> tuple[slice, ...]:
        """Where a chunk lies in the grid."""
        places = np.unravel_index(index, self.counts)
        return tuple(
            slice(int(i) * length, min((int(i) + 1) * length, size))
            for i, length, size in zip(places, self.chunk, self.shape)
        )


@dataclasses.dataclass
class Job:
    """All that a worker needs. Static axes take one value a chunk, and compile once for each."""

    function: Callable[..., Any]
    axes: dict[str, Any]
    static: tuple[str, ...]
    derivatives: tuple[str, ...]
    x64: bool
    kept: tuple[str, ...] | None = None  # the fields that are computed; by default, all
    ranking: Ranking | None = None  # with it, a chunk gives only its best `Cells`
    chunk: tuple[int, ...] = ()
    compiled: dict[Any, Any] = dataclasses.field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The whole grid's shape."""
        return tuple(map(len, self.axes.values()))

    @property
    def tiling(self) -> Tiling:
        """Its chunks, once they are planned."""
        return Tiling(self.shape, self.chunk)

    @property
    def traced(self) -> list[str]:
        """The axes that are not static."""
        return [name for name in self.axes if name not in self.static]

    def _choice(self, index: int) -> tuple[int, ...]:
        return tuple(
            part.start for name, part in zip(self.axes, self.tiling.region(index)) if name in self.static
        )

    def point(self, choice: tuple[int, ...]) -> Callable[..., dict[str, Any]]:
        """The function of the traced axes, for one value of each static one, with its fields named."""
        if ("point", choice) in self.compiled:
            return self.compiled["point", choice]
        fixed = {name: self.axes[name][place] for name, place in zip(self.static, choice)}

        def fields(**given: Any) -> dict[str, Any]:
            # An axis and a field cannot share a name in a dataset.
            return {
                f"result_{name}" if name in self.axes else name: x
                for name, x in _named(self.function(**fixed, **given)).items()
            }

        def point(*values: Any) -> dict[str, Any]:
            given = dict(zip(self.traced, values))
            if not self.derivatives:
                return fields(**given)
            found, linear = jax.linearize(
                lambda x: fields(**given | dict(zip(self.derivatives, x))),
                jnp.stack([given[name] for name in self.derivatives]),
            )
            slopes = jax.vmap(
                lambda change: {name: x for name, x in linear(change).items() if x.dtype.kind == "f"}
            )(jnp.eye(len(self.derivatives)))
            return found | {
                f"d_{name}_d_{axis}": jnp.where(jnp.isnan(found[name]), jnp.nan, slope[i])
                for i, axis in enumerate(self.derivatives)
                for name, slope in slopes.items()
            }

        def wanted(*values: Any) -> dict[str, Any]:
            return OrderedDict(
                (name, x) for name, x in point(*values).items() if name in (self.kept or [name])
            )

        return self.compiled.setdefault(("point", choice), jax.jit(with_exact_products(wanted)))

    def choices(self) -> Iterable[tuple[int, ...]]:
        """Every combination of the static axes."""
        return np.ndindex(*(len(self.axes[name]) for name in self.static))

    def _trace(self, choice: tuple[int, ...]) -> Any:
        return self.point(choice).trace(*(self.axes[name][0] for name in self.traced))  # pyright: ignore[reportFunctionMemberAccess]

    def fields(self) -> dict[str, Any]:
        """The shape and type of each field at one point."""
        found = [
            {name: jax.ShapeDtypeStruct(x.shape, x.dtype) for name, x in self._trace(choice).out_info.items()}
            for choice in self.choices()
        ]
        if any(other != found[0] for other in found):
            raise ValueError(
                f"the result's fields or their shapes change along {', '.join(self.static)}; "
                "return the same ones"
            )
        return found[0]

    def fingerprint(self) -> Fingerprint:
        """What a store knows its own sweep by."""
        return Fingerprint.of(map(self._trace, self.choices()))

    def plan(self, memory: float) -> None:
        """Choose the chunk: as long as the memory allows, from the last axis back."""
        numbers = max(16 * self._largest_of_a_point(choice) for choice in self.choices())
        numbers += 4 * sum(math.prod(x.shape) for x in self.fields().values())
        room = max(int(memory / (8 * numbers * jax.local_device_count())), 1)
        room = min(
            room,
            _MOST_POINTS if jax.default_backend() == "cpu" else room,
            -(-math.prod(self.shape) // jax.local_device_count()),
        )
        lengths = []
        for name, size in reversed(list(zip(self.axes, self.shape))):
            lengths.append(1 if name in self.static else -(-size // -(-size // min(size, room))))
            room = max(room // lengths[-1], 1)
        self.chunk = tuple(reversed(lengths))

    def _largest_of_a_point(self, choice: tuple[int, ...]) -> int:
        """Data that all points share, such as scenarios, take their room only once."""
        largest = largest_array(self._trace(choice))
        if largest <= _PROBE or not self.traced or jax.default_backend() == "cpu":
            return largest
        values = (np.full(1024, self.axes[name][0]) for name in self.traced)
        return largest_array(jax.jit(jax.vmap(self.point(choice))).trace(*values)) // 1024

    def _best_cells(
        self, choice: tuple[int, ...], fields: dict[str, Any], values: list[Any], sizes: Any
    ) -> Cells:
        """The best cells of a chunk that has so many places along each traced axis, and then padding."""
        assert self.ranking is not None
        fixed = {name: self.axes[name][place] for name, place in zip(self.static, choice)}
        columns = fixed | dict(zip(self.traced, jnp.meshgrid(*values, indexing="ij", sparse=True))) | fields
        wanted = {
            name: jnp.asarray(columns[name]) for name in (*self.ranking.names, "status") if name in columns
        }
        scores = jnp.broadcast_to(self.ranking.scores(wanted), [value.size for value in values])
        for axis, places in enumerate(jnp.indices(scores.shape, sparse=True)):
            scores = jnp.where(places < sizes[axis], scores, jnp.inf)
        return self.ranking.of_chunk(scores, fields)

    def _kernel(self, choice: tuple[int, ...]) -> Any:
        """Maps one axis at a time, so that work which does not vary along one is shared; a chunk a device."""
        mapped, count = self.point(choice), len(self.traced)
        for axis in reversed(range(count)):
            mapped = jax.vmap(mapped, tuple(0 if other == axis else None for other in range(count)))

        def on_device(*values: Any) -> Any:
            *along, sizes = (value[0] for value in values)
            fields = mapped(*along)
            answer = fields if self.ranking is None else self._best_cells(choice, fields, along, sizes)
            return jax.tree.map(lambda x: x[None], answer)

        mesh = jax.sharding.Mesh(np.array(jax.local_devices()), "chunks")
        each = jax.sharding.PartitionSpec("chunks")
        sharded = functools.partial(jax.shard_map, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
        return jax.jit(sharded(on_device) if count and mesh.size > 1 else on_device)

    def _start(self, group: list[int]) -> Any:
        regions = list(map(self.tiling.region, group + group[-1:] * (jax.local_device_count() - len(group))))
        values = []
        for axis, (name, length) in enumerate(zip(self.axes, self.chunk)):
            if name not in self.static:
                places = [region[axis].start + np.arange(length) for region in regions]
                values.append(np.take(self.axes[name], places, mode="clip"))
        sizes = [
            [x.stop - x.start for name, x in zip(self.axes, one) if name not in self.static]
            for one in regions
        ]
        values.append(np.array(sizes, np.int32))
        choice = self._choice(group[0])
        if choice not in self.compiled:
            self.compiled[choice] = _compile(self._kernel(choice).trace(*values))
        return jax.copy_to_host_async(self.compiled[choice](*values))

    def _finish(self, group: list[int], answer: Any) -> Iterator[tuple[int, Any]]:
        arrays = jax.tree.map(np.asarray, answer)
        for place, index in enumerate(group):
            if self.ranking is not None:
                cells = jax.tree.map(operator.itemgetter(place), arrays)
                within = zip(self.tiling.region(index), np.unravel_index(cells.place, self.chunk))
                places = np.ravel_multi_index(
                    [part.start + at for part, at in within], self.shape, mode="clip"
                )
                yield index, cells._replace(place=places)
                continue
            kept = tuple(
                None if name in self.static else slice(part.stop - part.start)
                for name, part in zip(self.axes, self.tiling.region(index))
            )
            yield index, {name: x[(place, *kept)] for name, x in arrays.items()}

    def _by_choice(self, indices: Iterable[int]) -> list[list[int]]:
        groups: dict[tuple[int, ...], list[int]] = {}
        for index in indices:
            groups.setdefault(self._choice(index), []).append(index)
        return list(groups.values())

    def sample(self, indices: Iterable[int]) -> list[int]:
        """A few of these chunks, from the first to the last, for every value of the static axes."""
        groups = self._by_choice(indices)
        count = max(_SAMPLE // max(len(groups), 1), 2)
        return sorted({own[round(at)] for own in groups for at in np.linspace(0, len(own) - 1, count)})

    def run(self, indices: Iterable[int]) -> Iterator[tuple[int, Any]]:
        """Each chunk's `Block` of fields, or its best `Cells`.

        Each batch starts before the last is handed over, so that storing overlaps it.
        """
        devices, waiting = jax.local_device_count(), None
        for group in (
            own[start : start + devices]
            for own in self._by_choice(indices)
            for start in range(0, len(own), devices)
        ):
            started = group, self._start(group)
            yield from self._finish(*waiting) if waiting else ()
            waiting = started
        yield from self._finish(*waiting) if waiting else ()
