"""`jaxrisk sweep`: a grid search from a TOML file. The grid-search scripts end here too."""

import contextlib
import math
from pathlib import Path
from typing import Any

from jaxrisk.cli.flags import Sweep
from jaxrisk.files.output import atomically
from jaxrisk.files.settings import read_settings
from jaxrisk.report.page import Page, Section
from jaxrisk.studies.export import check_table_name, export_sweep
from jaxrisk.studies.grid_search import GridSearch
from jaxrisk.studies.sweep import sweep

_SHOWN = 10
_HIDDEN = ("status", "floor", "unhedged_floor", "least_target", "error")


def run(flags: Sweep) -> Page:
    """Read the search, and run it."""
    settings = read_settings(
        flags.file, ("question", "axes"), ("fixed", "at_most", "at_least", "minimise", "maximise")
    )
    try:
        search = GridSearch(**settings)
    except ValueError as error:
        raise ValueError(f"{flags.file}: {error}") from None
    return run_search(search, flags)


def run_search(search: GridSearch, flags: Sweep) -> Page:
    """Sweep, save the table and the heat map, and show the best cells."""
    if flags.output:
        check_table_name(flags.output)
    if flags.plot and (
        len(search.axes) < 2 or Path(flags.plot).suffix.lower() not in (".png", ".svg", ".pdf")
    ):
        raise ValueError("--plot needs two axes or more, and a name that ends in .png, .svg or .pdf")
    with _client(flags.scheduler) if flags.scheduler else contextlib.nullcontext() as client:
        found = sweep(
            search.function,
            search.values(),
            store=flags.store,
            client=client,
            overwrite=flags.overwrite,
            static=list(search.axes.keys() & {"steps"}),
        )  # pyright: ignore[reportArgumentType]
    if flags.output:
        export_sweep(found, flags.output)
    best, allowed = search.best(found, _SHOWN)
    if flags.plot:
        _heat_map(search, found, best, flags.plot)
    cells, shown = (
        math.prod(found[name].size for name in search.axes),
        {name: values for name, values in best.items() if name not in _HIDDEN},
    )
    rows = [
        [f"{value:.5g}" if isinstance(value, float) else str(value) for value in row]
        for row in zip(*shown.values())
    ]
    saved = [name for name in (flags.output, flags.plot, flags.store) if name]
    lead = f"{allowed:,} of {cells:,} cells have an answer within the limits." + (
        f" Saved: {', '.join(saved)}." if saved else ""
    )
    sections = (
        [
            Section(
                f"The {'highest' if search.maximise else 'lowest'} {search.goal}", table=[list(shown), *rows]
            )
        ]
        if rows
        else []
    )
    return Page(
        "Sweep",
        lead,
        sections,
        {
            "cells": cells,
            "within_limits": allowed,
            "best": [dict(zip(best, row)) for row in zip(*best.values())],
        },
        failed=not rows,
    )


def _client(address: str) -> Any:
    try:
        from distributed import Client

        return Client(address, timeout="10s")
    except ImportError:
        raise ValueError('--scheduler needs the extra: pip install "jaxrisk[cluster]"') from None
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None


def _heat_map(search: GridSearch, found: Any, best: dict[str, Any], path: str) -> None:
    """Over the first two axes, with any others at the best cell."""
    from matplotlib.figure import Figure

    from jaxrisk.report.plots import plot_heat_map
    from jaxrisk.studies.grid_search import QUESTIONS

    rest = {
        name: best[name][0] if best[name].size else found[name].values[0] for name in list(search.axes)[2:]
    }
    values = found[search.goal if search.goal in found.data_vars else QUESTIONS[search.question][1]]
    values = values.isel({name: list(found[name].values).index(value) for name, value in rest.items()})
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    ax = plot_heat_map(
        figure.add_subplot(), values[:: -(-values.shape[0] // 1000), :: -(-values.shape[1] // 1000)]
    )
    ax.set_title(
        ", ".join(
            [f"{search.question}: {values.name}", *(f"{name} = {value}" for name, value in rest.items())]
        ),
        parse_math=False,
    )
    with atomically(path) as temporary:
        figure.savefig(temporary, dpi=130)
