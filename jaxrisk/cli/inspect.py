"""`jaxrisk inspect`: what is read from any input file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrisk.cli.flags import Inspect
from jaxrisk.cli.runtime import note, note_reading, start_jax
from jaxrisk.cli.typed import Typed, spelt
from jaxrisk.files.chain import Chain, chain_from
from jaxrisk.files.curves import CurveQuotes, curve_from
from jaxrisk.files.errors import NotThisKind, counted, listed
from jaxrisk.files.history import History, history_from
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.output import as_csv
from jaxrisk.files.sources import Rows, read_rows
from jaxrisk.files.vols import VolQuotes, vols_from
from jaxrisk.report.page import Page, Section, figure

_SHOWN = 4  # rows at each end


def run(flags: Inspect) -> Page | str:
    """Try each kind in turn. A workbook may hold several; --csv prints the first."""
    typed = Typed(flags)
    if flags.csv:
        typed.refuse("json", "with --csv")
    if flags.file.lower().endswith(".json"):
        return _model(flags.file)
    found = _read(typed, flags)
    kind, first = found[0]
    for other, reading in found[1:]:
        same = reading.source == first.source
        note(
            f"{reading.source} can {'also ' if same else ''}be read as {other}; choose it with --kind {other}"
            + ("" if same else " and --sheet")
        )
    if isinstance(first, CurveQuotes) and first.quoted_as != "discount factors":
        start_jax()
    lead, facts = _DESCRIBE[kind](first)
    for message in getattr(first, "notes", ()):
        note(f"{first.source}: {message}")
    columns = first.columns()
    if isinstance(first, History) and first.is_yield:
        columns |= _yield_columns(first)
    count = len(next(iter(columns.values())))
    if flags.csv:
        note_reading(first.source, first.dropped)
        return as_csv(columns)
    places = range(count) if count <= 30 else [*range(_SHOWN), None, *range(count - _SHOWN, count)]
    rows = [["" if i is None else _cell(values[i]) for values in columns.values()] for i in places]
    sections = [
        Section(
            "Read",
            table=[
                ["", ""],
                *([name.replace("_", " "), _cell(value)] for name, value in facts.items()),
                ["left out", str(first.dropped)],
            ],
        ),
        Section(
            counted(count, "row") + (", the first and the last" if None in places else ""),
            table=[list(columns), *rows],
        ),
    ]
    return Page(
        first.source,
        f"{first.source}: {lead}",
        sections,
        {"kind": kind, "rows": count, **facts, "dropped": first.dropped.reasons},
    )


def _read(typed: Typed, flags: Inspect) -> list[tuple[str, Any]]:
    dialect, as_of = typed.dialect, typed.day("as_of")
    readers: dict[str, Callable[[Rows], Any]] = {
        "chain": lambda rows: chain_from(rows, dialect, flags.expiry),
        "vols": lambda rows: vols_from(rows, dialect, as_of, flags.vol_kind, flags.rates),
        "curve": lambda rows: curve_from(rows, dialect, as_of, flags.column, flags.rates),
        "prices": lambda rows: history_from(rows, dialect, flags.column),
        "holdings": lambda rows: holdings_from(rows, dialect),
    }
    kinds = [typed.choice("kind", *readers)] if flags.kind else list(readers)
    found, refusal = [], None
    for rows in read_rows(flags.file, dialect.sheet):
        own: dict[str, Any] = {}
        for kind in kinds:
            # A sheet of vols may carry its curve, and one yield by date is a history before it is a curve.
            one_yield = "curve" in own and own["curve"].times.size == 1
            if own and not (kind == "curve" and "vols" in own) and not (kind == "prices" and one_yield):
                continue
            try:
                own = {kind: readers[kind](rows)} | own if one_yield else own | {kind: readers[kind](rows)}
            except NotThisKind as error:
                refusal = error if flags.kind else None
            except ValueError:
                if not own:
                    raise
        found += own.items()
    if not found:
        raise refusal or ValueError(
            f"{flags.file} is no price history, option chain, yield curve, vol sheet or holdings; "
            "--kind says what a kind lacks"
        )
    return found


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else figure(value) if abs(value) >= 10 else f"{value:.6g}"
    return (
        "not in the file"
        if value is None
        else listed([str(x) for x in value])
        if isinstance(value, list)
        else str(value)
    )


def _prices(history: History) -> tuple[str, dict[str, Any]]:
    for message in (
        *history.warnings,
        *(concern for series in history.series if not history.is_yield for concern in series.concerns()),
    ):
        note(message, "warning")
    first, last = (
        min(series.dates[0] for series in history.series),
        max(series.dates[-1] for series in history.series),
    )
    what = (
        "a history of yields in percent, not of prices"
        if history.is_yield
        else f"a price history of {counted(len(history.series), 'asset')}"
    )
    return f"{what}, from {first} to {last}.", {"assets": history.assets, "first": first, "last": last}


def _yield_columns(history: History) -> dict[str, Any]:
    """A flat curve of semi-annual par yields has these discount factors."""
    from jaxrisk.files.cells import read_term

    columns = history.columns()
    time = np.array([read_term(name) for name in columns["asset"]], float)
    return {"time": time, "discount": (1 + columns["close"] / 200) ** (-2 * time)}


def _chain(chain: Chain) -> tuple[str, dict[str, Any]]:
    for name, what in (("spot", "spot"), ("as_of", "date"), ("lot", "contract size")):
        if getattr(chain, name) is None:
            note(f"{chain.source} does not give its {what}; {spelt(name)} supplies it to jaxrisk hedge")
    if chain.american:
        note("these options are American, and are treated as held to expiry")
    buyable, skipped = chain.buyable_puts()
    expiries, puts = np.unique(chain.expiry), int(np.sum(chain.kind == "put"))
    facts = {
        "underlying": chain.underlying,
        "spot": chain.spot,
        "as_of": chain.as_of,
        "lot": chain.lot,
        "expiries": list(expiries),
    }
    lead = f"an option chain of {counted(puts, 'put')} and {counted(chain.kind.size - puts, 'call')}."
    return lead, facts | {"puts_to_buy": buyable.ask.size, "puts_skipped": str(skipped)}


def _curve(quotes: CurveQuotes) -> tuple[str, dict[str, Any]]:
    return f"a yield curve of {counted(quotes.times.size, 'term')}, to {quotes.times[-1]:.3g} years.", {
        "as_of": quotes.as_of,
        "quoted_as": quotes.quoted_as,
    }


def _vols(quotes: VolQuotes) -> tuple[str, dict[str, Any]]:
    unit = "prices" if quotes.vol is None else f"{quotes.kind} volatilities"
    return f"{counted(quotes.tenor.size, 'quote')} of {quotes.instrument}, as {unit}.", {
        "as_of": quotes.as_of,
        "instrument": quotes.instrument,
        "vol_kind": quotes.kind,
    }


def _holdings(holdings: Holdings) -> tuple[str, dict[str, Any]]:
    return f"{counted(len(holdings.symbols), 'holding')}.", {"assets": list(holdings.symbols)}


_DESCRIBE: dict[str, Callable[[Any], tuple[str, dict[str, Any]]]] = {
    "prices": _prices,
    "chain": _chain,
    "curve": _curve,
    "vols": _vols,
    "holdings": _holdings,
}


def _model(path: str) -> Page:
    from jaxrisk.files.models import describe_model, load_dated_model

    model, as_of = load_dated_model(path)
    described = describe_model(model)
    rows = [[name, _cell(value)] for name, value in described["parameters"].items()]
    lead = f"{path}: a {described['model']} model" + (f" of {as_of}." if as_of else ".")
    return Page(
        path,
        lead,
        [Section("Parameters", table=[["", ""], *rows])],
        {"kind": "model", "as_of": as_of, **described},
    )
