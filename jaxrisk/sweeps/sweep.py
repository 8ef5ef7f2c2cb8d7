"""A function over the product of some axes, from a laptop to a cluster."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import xarray

from jaxrisk.core.arrays import as_plain, precision
from jaxrisk.core.checks import FINITE, POSITIVE, NotTraceable, one_of
from jaxrisk.files.types import Path
from jaxrisk.sweeps.best_cells import Cells, Ranking
from jaxrisk.sweeps.chunks import Job
from jaxrisk.sweeps.cluster import run_on
from jaxrisk.sweeps.progress import progress as show_progress

MOST_IN_MEMORY = 2**32  # bytes of results
MOST_POINTS = 10**11
_MOST_UNTRACED = 10_000  # points, each of which is a solve outside JAX

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    store: Path | None = None,
    client: "Client | None" = None,
    derivatives: Sequence[str] = (),
    static: Sequence[str] = (),
    memory: float = 2**28,
    overwrite: bool = False,
    progress: bool = False,
    fields: Sequence[str] | None = None,
    best: int | None = None,
    minimise: str | None = None,
    maximise: str | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
) -> xarray.Dataset:
    """Call a function with one keyword an axis, over their product.

    Args:
        function: any pure JAX function, returning a result, a dictionary of arrays or one array ("value").
            One that solves an order on HiGHS is called a point at a time, for up to 10,000 points.
        axes: the values of each keyword.
        store: a folder for Zarr. Chunks go there as they finish. The same call resumes after a stop, and
            recomputes any that are damaged.
        client: a `dask.distributed` client to run the chunks on.
        derivatives: axes along which to differentiate every field, as "d_strike_d_vol".
        static: axes that must reach the function as plain values, and so compile once for each. Names and
            objects always do, and so do whole numbers that the function cannot take traced, such as steps.
        memory: bytes that the chunks in flight may use, by an estimate from the traced function.
        overwrite: replace a sweep that is already in the store.
        progress: show a bar once the work has taken two seconds.
        fields: keep only these. What they do not need is never computed.
        best: keep only so many cells, which are chosen on the device. A cell with no answer is left out.
        minimise: the field or axis whose lowest values are the best.
        maximise: the same for the highest.
        at_most: for `best`, upper limits on fields or axes.
        at_least: lower limits.

    Returns:
        An xarray dataset, with a variable for each field. One with an axis's name becomes "result_" and that
        name. With `best`, its one dimension is "rank", the axes are variables too, and `within_limits` counts
        the cells that were.

    Example:
        >>> def hedge(vol, level):
        ...     return jr.optimal_put(jr.Stock(100, 0.08, vol, 0.03), jr.ES(level), horizon=1)
        >>> found = jr.sweep(hedge, {"vol": [0.1, 0.2], "level": [0.95, 0.99]})
        >>> print(f"{found.strike.sel(vol=0.2, level=0.95).item():.2f}")
        77.05
    """
    POSITIVE.check("memory", memory)
    job = _job(function, axes, _names("static", static, axes), _names("derivatives", derivatives, axes))
    if math.prod(job.shape) > MOST_POINTS:
        raise ValueError(f"the grid has {math.prod(job.shape):,} points, but the limit is {MOST_POINTS:,}")
    if best is None and (minimise or maximise or at_most or at_least):
        raise ValueError(
            "minimise, maximise, at_most and at_least choose among cells; say how many with best"
        )
    if best is not None and store is not None:
        raise ValueError("best keeps a few cells, and needs no store; give one or the other")
    ranking = (
        None if best is None else Ranking(as_plain(best), minimise, maximise, at_most or {}, at_least or {})
    )
    job, wanted = _narrowed(job, fields, ranking)
    shapes = {name: x for name, x in job.fields().items() if name in wanted}
    job.plan(memory)

    labels = {name: _labels(values, axes[name]) for name, values in job.axes.items()}

    def dataset(make: Callable[[tuple[int, ...], Any], np.ndarray]) -> xarray.Dataset:
        variables = {
            name: (
                (*job.axes, *(f"{name}_{axis}" for axis in range(x.ndim))),
                make(job.shape + x.shape, x.dtype),
            )
            for name, x in shapes.items()
        }
        return xarray.Dataset(variables, labels, {"axes": list(job.axes), "fields": list(shapes)})

    def compute(todo: Sequence[int], label: str = "Sweeping") -> Generator[tuple[int, Any], None, None]:
        with show_progress(label, len(todo), shown=progress) as advance:
            for done in job.run(todo) if client is None else run_on(client, job, todo):
                yield done
                advance()

    if ranking is not None:
        return _ranked(ranking.of_all(cells for _, cells in compute(range(job.tiling.size))), labels, wanted)
    if store is not None:
        from jaxrisk.sweeps.store import Store

        layout = dataset(lambda shape, dtype: np.broadcast_to(np.zeros((), dtype), shape))
        with Store(store, layout, job.chunk, job.fingerprint(), overwrite=overwrite) as kept:
            job.chunk = kept.chunk
            todo = kept.resume(lambda done: compute(job.sample(done), "Checking the store"))
            with contextlib.closing(compute(todo)) as chunks:
                for index, block in chunks:
                    kept.write(index, block)
            return kept.dataset()
    size = math.prod(job.shape) * sum(x.size * x.dtype.itemsize for x in shapes.values())
    if size > MOST_IN_MEMORY:
        raise ValueError(
            f"the results would take {size / 2**30:,.0f} GiB, but the limit in memory is "
            f"{MOST_IN_MEMORY >> 30} GiB; give a store, or keep less with fields or best"
        )
    found = dataset(np.empty)
    arrays = {name: found[name].values for name in shapes}
    # Most of a copy's time goes on the first touch of each page, which threads can share.
    with ThreadPoolExecutor() as threads:
        for index, block in compute(range(job.tiling.size)):
            places = [array[job.tiling.region(index)] for array in arrays.values()]
            list(threads.map(np.copyto, places, map(block.get, arrays)))
    return found


def _narrowed(job: Job, fields: Sequence[str] | None, ranking: Ranking | None) -> tuple[Job, list[str]]:
    """The job that computes no more than is needed, and the fields that are wanted of it."""
    every = job.fields()
    wanted = list(every) if fields is None else [fields] if isinstance(fields, str) else list(fields)
    for name in wanted or [None]:
        one_of("a field", name, tuple(every))
    needed = []
    if ranking is not None:
        axes = [name for name, values in job.axes.items() if _kind(values) in "iuf"]
        ranking.check([*axes, *(name for name, x in every.items() if not x.shape)])
        needed = [*ranking.names, "status"]
    if fields is None:
        return dataclasses.replace(job, ranking=ranking), wanted
    return dataclasses.replace(job, kept=(*wanted, *needed), ranking=ranking, compiled={}), wanted


def _ranked(cells: Cells, labels: Mapping[str, np.ndarray], wanted: list[str]) -> xarray.Dataset:
    places = np.unravel_index(cells.place, [values.size for values in labels.values()])
    columns = {name: values[at] for (name, values), at in zip(labels.items(), places)}
    columns |= {name: cells.fields[name] for name in wanted}
    variables = {
        name: (("rank", *(f"{name}_{i}" for i in range(x.ndim - 1))), x) for name, x in columns.items()
    }
    facts = {"axes": ["rank"], "fields": list(columns), "within_limits": cells.allowed}
    return xarray.Dataset(variables, {"rank": np.arange(1, cells.place.size + 1)}, facts)


def _names(argument: str, names: Sequence[str], axes: Mapping[str, Any]) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    if unknown := [name for name in names if name not in axes]:
        raise ValueError(f"{argument} names {unknown[0]!r}, but the axes are {', '.join(axes)}")
    return names


def _kind(values: Sequence[Any]) -> str:
    """NumPy's letter for the type of an axis of single numbers, and "O" for any other."""
    plain = isinstance(values, np.ndarray) or all(isinstance(x, int | float | np.number) for x in values)
    return np.asarray(values).dtype.kind if plain and np.ndim(values) == 1 else "O"


def _labels(values: Sequence[Any], given: Any) -> np.ndarray:
    if _kind(values) in "biuf":
        return np.asarray(given)
    return np.array([x if isinstance(x, str) else _label(x) for x in values], dtype=object)


def _label(value: Any) -> str:
    """A class or a function by its name, and a model by its name and numbers."""
    leaves = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(value)]
    return getattr(value, "__name__", None) or (
        str(value) if leaves in ([], [value]) else f"{type(value).__name__}({str(leaves)[1:-1]})"
    )


def _job(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    static: tuple[str, ...],
    derivatives: tuple[str, ...],
) -> Job:
    if not axes:
        raise ValueError("axes is empty, but must name at least one")
    values: dict[str, Any] = {}
    for name, given in axes.items():
        if (
            isinstance(given, str)
            or not hasattr(given, "__len__")
            or getattr(given, "ndim", 1) == 0
            or not len(given)
        ):
            raise ValueError(f"axis {name} is {given!r}, but must be a list of values")
        values[name] = np.asarray(given) if hasattr(given, "dtype") else list(given)
    kinds = {name: _kind(given) for name, given in values.items()}
    for name in (name for name in values if kinds[name] == "f"):
        FINITE.check(name, np.where(np.isinf(values[name]), 0, values[name]))
    static = (*static, *(name for name in values if kinds[name] not in "iuf"))
    if both := [name for name in derivatives if name in static]:
        raise ValueError(f"derivatives names {both[0]!r}, which is static, and so has none")

    def job(static: tuple[str, ...]) -> Job:
        plain = {
            name: given.tolist() if isinstance(given, np.ndarray) else given
            for name, given in values.items()
            if name in static
        }
        ready = {
            name: plain[name] if name in static else np.asarray(given, precision().dtype)
            for name, given in values.items()
        }
        return Job(
            function,
            ready,
            tuple(name for name in values if name in static),
            derivatives,
            precision().bits == 64,
        )

    def failure(candidate: Job) -> Exception | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                candidate.fields()
        except (TypeError, ValueError, IndexError) as error:
            return error
        return None

    error = failure(first := job(static))
    if isinstance(error, NotTraceable) and not derivatives and math.prod(first.shape) <= _MOST_UNTRACED:
        return job(tuple(values))
    counts = {name for name in values if kinds[name] in "iu"} - {*static, *derivatives}
    if error is None or not counts:
        return first
    needed = [name for name in counts if len(counts) == 1 or failure(job((*static, *counts - {name})))]
    return job((*static, *needed))
