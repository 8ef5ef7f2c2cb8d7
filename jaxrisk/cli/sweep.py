"""`jaxrisk sweep`: a grid search from a TOML file. The grid-search scripts end here too."""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxrisk.cli.flags import Sweep
from jaxrisk.core.results import status_names
from jaxrisk.files.output import atomically
from jaxrisk.files.settings import read_settings
from jaxrisk.report.page import Page, Section
from jaxrisk.sweeps.export import check_table_name, export_sweep
from jaxrisk.sweeps.grid_search import GridSearch
from jaxrisk.sweeps.sweep import sweep

_SHOWN = 10
_HIDDEN = ("status", "floor", "unhedged_floor", "least_target", "error", "gap")


def run(flags: Sweep) -> Page:
    """Read the search, and run it."""
    if output := flags.output:
        check_table_name(output)
    if (plot := flags.plot) and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError("--plot needs a name that ends in .png, .svg or .pdf")
    path, optional = flags.file, ("fixed", "at_most", "at_least", "minimise", "maximise")
    settings = read_settings(path, ("question", "axes"), optional)
    try:
        search = search_of(flags, settings, Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return run_search(search, flags)


def search_of(flags: Sweep, settings: dict[str, Any], folder: Path) -> GridSearch:
    """The search that some settings describe. Any files that they name are found from a folder."""
    outputs = {"output": flags.output, "plot": flags.plot}
    if settings["question"] == "portfolio":
        from jaxrisk.jobs.order_search import order_search

        return order_search(settings, folder, outputs)
    if settings["question"] == "strategy":
        from jaxrisk.jobs.strategy_search import strategy_search

        return strategy_search(settings, folder, outputs)
    return GridSearch(**settings)


def run_search(search: GridSearch, flags: Sweep) -> Page:
    """Sweep, save the table and the heat map, and show the best cells."""
    output, plot, store, scheduler = flags.output, flags.plot, flags.store, flags.scheduler
    if plot and len(search.axes) < 2:
        raise ValueError("--plot needs two axes or more")
    options: dict[str, Any] = {
        "store": store,
        "overwrite": flags.overwrite,
        "progress": True,
        "static": list(search.axes.keys() & {"steps"}),
    }
    ranking, whole = search.ranking(_SHOWN), output or plot or store
    if not whole:  # only the best cells leave the device
        options |= {name: getattr(ranking, name) for name in ("minimise", "maximise", "at_most", "at_least")}
        options["best"] = _SHOWN
    with _client(scheduler) if scheduler else contextlib.nullcontext() as client:
        found = sweep(search.function, search.values(), client=client, **options)
    if output:
        export_sweep(found, output)
    best, allowed = (
        search.best(found, _SHOWN)
        if whole
        else ({str(x): found[x].values for x in found}, found.within_limits)
    )
    best["status"] = status_names(best["status"])
    if plot:
        _heat_map(search, found, best, plot)
    shown = {name: values for name, values in best.items() if name not in _HIDDEN}
    rows = [
        [(f"{x:,.0f}" if abs(x) >= 1e4 else f"{x:.5g}") if isinstance(x, float) else str(x) for x in row]
        for row in zip(*shown.values())
    ]
    cells = math.prod(map(len, search.values().values()))
    saved = ", ".join(filter(None, (output, plot, store)))
    lead = f"{allowed:,} of {cells:,} cells have an answer within the limits."
    lead += f" Saved: {saved}." if saved else ""
    section = Section(
        f"The {'highest' if search.maximise else 'lowest'} {ranking.goal}", table=[list(shown), *rows]
    )
    data = {
        "cells": cells,
        "within_limits": allowed,
        "best": [dict(zip(best, row)) for row in zip(*best.values())],
    }
    return Page("Sweep", lead, [section] if rows else [], data, failed=not rows)


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    """Dask's own log is kept quiet, since it tells of a lost scheduler in pages of tracebacks."""
    try:
        from distributed import Client

        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        client = Client(address, timeout="10s")
    except ImportError:
        raise ValueError('--scheduler needs the extra: pip install "jaxrisk[cluster]"') from None
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=5)


def _heat_map(search: GridSearch, found: Any, best: dict[str, Any], path: str) -> None:
    """Over the first two axes, with any others at the best cell."""
    from matplotlib.figure import Figure

    from jaxrisk.report.plots import plot_heat_map

    others = list(search.axes)[2:]
    rest = {name: best[name][0] if best[name].size else found[name].values[0] for name in others}
    values = found[goal if (goal := search.ranking(1).goal) in found.data_vars else search.asked.goal]
    values = values.isel({name: list(found[name].values).index(value) for name, value in rest.items()})
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    strides = [-(-size // 1000) for size in values.shape]
    title = [f"{search.question}: {values.name}", *(f"{name} = {value}" for name, value in rest.items())]
    ax = plot_heat_map(figure.add_subplot(), values[:: strides[0], :: strides[1]])
    ax.set_title(", ".join(title), parse_math=False)
    with atomically(path) as temporary:
        figure.savefig(temporary, dpi=130)
