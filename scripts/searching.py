"""What the two grid-search scripts share: their options, and the run itself."""

import argparse
import sys
from pathlib import Path
from typing import Any

from jaxrisk.cli.runtime import answer


def parser(
    description: str | None, fixed: dict[str, float], axes: dict[str, tuple[float, float, int]]
) -> argparse.ArgumentParser:
    """An option for each fixed input, and one for each axis."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    for name, default in fixed.items():
        options.add_argument(
            f"--{name.replace('_', '-')}",
            type=float,
            default=default,
            metavar="X",
            help="in years" if name == "horizon" else "a plain number",
        )
    for name, default in axes.items():
        options.add_argument(
            f"--{name}s",
            type=float,
            nargs=3,
            default=default,
            metavar=("START", "STOP", "COUNT"),
            help="an axis",
        )
    options.add_argument(
        "--folder", type=Path, default=Path("output"), help="for the tables and the heat maps"
    )
    return options


def axis(start: float, stop: float, count: float) -> dict[str, Any]:
    """As a search takes it."""
    return {"start": start, "stop": stop, "count": int(count)}


def given(**limits: float | None) -> dict[str, float]:
    """The limits that were set."""
    return {name: limit for name, limit in limits.items() if limit is not None}


def search(folder: Path, question: str, **settings: Any) -> int:
    """Run one search as `jaxrisk sweep` does, and return its exit code."""
    folder.mkdir(parents=True, exist_ok=True)
    flags = {"output": folder / f"{question}.csv", "plot": folder / f"{question}.png", "store": None}

    def run(request: Any) -> Any:
        from jaxrisk.cli.sweep import run_search
        from jaxrisk.sweeps.grid_search import GridSearch

        return run_search(GridSearch(question, **settings), request)

    return answer(run, flags, sys.argv)
