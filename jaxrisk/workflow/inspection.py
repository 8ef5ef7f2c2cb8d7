"""Reading a file whose kind is not known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrisk.files.cells import read_term
from jaxrisk.files.chain import chain_from
from jaxrisk.files.curves import curve_from
from jaxrisk.files.errors import NotThisKind
from jaxrisk.files.history import History, history_from
from jaxrisk.files.holdings import holdings_from
from jaxrisk.files.sources import Rows, read_rows
from jaxrisk.files.vols import vols_from
from jaxrisk.workflow.request import Request


def readings_of(request: Request) -> list[tuple[str, Any]]:
    """Each kind that the file can be read as, with that reading. A workbook may hold several."""
    dialect, as_of, path = request.dialect, request.day("as_of"), request.text("file")
    column, rates = request.text("column"), request.text("rates")
    readers: dict[str, Callable[[Rows], Any]] = {
        "chain": lambda rows: chain_from(rows, dialect, request.one("expiry")),
        "vols": lambda rows: vols_from(rows, dialect, as_of, request.text("vol_kind"), rates),
        "curve": lambda rows: curve_from(rows, dialect, as_of, column, rates),
        "prices": lambda rows: history_from(rows, dialect, column),
        "holdings": lambda rows: holdings_from(rows, dialect),
    }
    kinds = [request.choice("kind", *readers)] if request.has("kind") else list(readers)
    found, refusal = [], None
    for rows in read_rows(path, dialect.sheet):
        own: dict[str, Any] = {}
        for kind in kinds:
            # A sheet of vols may carry its curve, and one yield by date is a history before it is a curve.
            one_yield = "curve" in own and own["curve"].times.size == 1
            if own and not (kind == "curve" and "vols" in own) and not (kind == "prices" and one_yield):
                continue
            try:
                own = {kind: readers[kind](rows)} | own if one_yield else own | {kind: readers[kind](rows)}
            except NotThisKind as error:
                refusal = error if request.has("kind") else None
            except ValueError:
                if not own:
                    raise
        found += own.items()
    if not found:
        known = "price history, option chain, yield curve, vol sheet or holdings"
        raise refusal or ValueError(f"{path} is no {known}; --kind says what a kind lacks")
    return found


def tidy_table(reading: Any) -> dict[str, Any]:
    """A reading's columns. A history of yields gains the discount factors of flat semi-annual par curves."""
    columns = reading.columns()
    if not (isinstance(reading, History) and reading.is_yield):
        return columns
    time = np.array([read_term(name) for name in columns["asset"]], float)
    return columns | {"time": time, "discount": (1 + columns["close"] / 200) ** (-2 * time)}
