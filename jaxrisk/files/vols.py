"""Quotes of caps and swaptions: a list, a swaption matrix, or a history of cap volatilities."""

import dataclasses
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, read_term, word
from jaxrisk.files.curves import terms_of
from jaxrisk.files.dated import as_day
from jaxrisk.files.dialect import Dialect, in_dialect
from jaxrisk.files.errors import Dropped, NotThisKind
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Layout, Table, Tabular, find_row, read_one
from jaxrisk.files.term_rows import rate_unit, term_row
from jaxrisk.files.types import Columns, Day, Source
from jaxrisk.messages import arg

if TYPE_CHECKING:
    from jaxrisk.markets.curve import Curve
    from jaxrisk.markets.rate_options import RateOptions

_TERM = ("maturity", "tenor", "term")
_PAIR = re.compile(r"(\d+ ?[a-z]+?) ?x ?(\d+ ?[a-z]+)", re.I)
_ARRAYS = ("expiry", "tenor", "period", "call", "strike", "vol", "price", "shift")


@dataclasses.dataclass(frozen=True, eq=False)
class VolQuotes(Tabular):
    """Quotes of caps or swaptions. The arrays have one entry a quote, in years and decimals.

    Attributes:
        source: the file's name.
        instrument: "caps" or "swaptions".
        kind: "normal" or "black".
        expiry: zero for a cap.
        tenor: a swap's length, or a cap's maturity.
        period: between payments.
        call: false for a floor or a receiver.
        strike: None is at the money.
        vol: None where the file has prices.
        price: per unit of notional, where the file has no volatility.
        as_of: the quotes' date, or None.
        dropped: what was left out, by reason.
        notes: what had to be assumed.
        layout: which column was `taken` for what, and which were `ignored`.
        backward: whether they are caps on an overnight rate, as the file's name or headers show.
        accrual: of such a rate in a year of 365 days: 365 / 360 for SOFR and €STR.
        shift: what Black's formula adds to rates and strikes; None if they are not shifted.

    Example:
        >>> jr.read_vols("examples/swaption_normal_vols.csv").tenor.size
        12
    """

    source: str
    instrument: str
    kind: str
    expiry: np.ndarray
    tenor: np.ndarray
    period: np.ndarray
    call: np.ndarray
    strike: np.ndarray | None
    vol: np.ndarray | None
    price: np.ndarray | None
    as_of: np.datetime64 | None
    dropped: Dropped
    notes: tuple[str, ...]
    layout: Layout | None = None
    backward: bool = False
    accrual: float = 1.0
    shift: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "VolQuotes":
        """Some of the quotes."""
        return dataclasses.replace(
            self, **{name: x[chosen] for name in _ARRAYS if (x := getattr(self, name)) is not None}
        )

    def options(self, curve: "Curve") -> "RateOptions":
        """The quotes as `Caps` or `Swaptions`. The curve turns prices and shifted vols into normal ones."""
        from jaxrisk.markets.rate_options import Caps, Swaptions
        from jaxrisk.numerics.roots import find_root

        def quoted(vol: Any, kind: str) -> "RateOptions":
            if self.instrument == "caps":
                terms: Any = {"period": self.period, "kind": kind, "call": self.call}
                scale = self.accrual if self.backward else 1.0
                strike = None if self.strike is None else scale * self.strike
                vol = vol * (scale if kind == "normal" else 1.0)
                return Caps(self.tenor, vol, strike, **terms, backward=self.backward)
            return Swaptions(
                self.expiry, self.tenor, vol, self.strike, period=self.period, kind=kind, call=self.call
            )

        if self.price is None and self.shift is None:
            return quoted(self.vol, self.kind)
        price = (
            self.price if self.shift is None else quoted(self.vol, "black").quoted_prices(curve, self.shift)
        )
        return quoted(
            find_root(
                lambda vol: quoted(vol, "normal").quoted_prices(curve) - price,
                np.full(self.tenor.size, 0.01),
                1e-6,
                0.06,
                scale=0.01,
            ),
            "normal",
        )

    def columns(self) -> dict[str, np.ndarray]:
        """The tidy table."""
        sides = ("cap", "floor") if self.instrument == "caps" else ("payer", "receiver")
        values = {
            name: getattr(self, name) for name in ("expiry", "tenor", "period", "strike", "vol", "price")
        }
        filled = {name: np.full(self.tenor.size, np.nan) if x is None else x for name, x in values.items()}
        return {
            "instrument": np.where(self.call, *sides),
            **filled,
            "vol_kind": np.full(self.tenor.size, self.kind),
        }


def read_vols(
    source: Source,
    *,
    as_of: Day | None = None,
    vol_kind: str | None = None,
    rates: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> VolQuotes:
    """Read quotes of caps or swaptions.

    Args:
        source: a path, or a pandas frame.
        as_of: picks a date from a history; by default, the latest.
        vol_kind: "normal" or "black", where the file does not show it.
        rates: whether strikes are "percent" or "decimal", where the file does not show it.
        column: maps roles to columns, as in `{"vol": "Mid"}`.
        decimal: "." or ",", where the file does not show its decimal mark.
        date_order: "mdy", "dmy" or "ymd", where its dates do not show that.
        sheet: picks one from a workbook or an archive.

    Returns:
        The quotes, whose `options(curve)` is what `calibrate` takes.

    Example:
        >>> jr.read_vols("examples/swaption_normal_vols.csv").instrument
        'swaptions'
    """
    with in_dialect(decimal, date_order, sheet, column):
        return read_one(source, vols_from, as_day(as_of), vol_kind, rates)


def vols_from(
    source: Rows,
    dialect: Dialect,
    as_of: np.datetime64 | None = None,
    vol_kind: str | None = None,
    rates: str | None = None,
) -> VolQuotes:
    """The quotes in some rows."""
    if vol_kind not in (None, "normal", "black"):
        raise ValueError(f"{arg('vol_kind')} is {vol_kind!r}, but must be normal or black")
    notes: list[str] = []
    listed = find_row(source, lambda row: dialect.has("vol", row) and dialect.has("term", row, _TERM))
    priced = find_row(source, lambda row: any(_PAIR.fullmatch(cell) for cell in row))
    matrix = find_row(
        source, lambda row: 2 <= sum(bool(read_term(cell)) for cell in row) >= sum(map(bool, row)) - 2
    )
    own_date, hints = None, ""
    if listed is not None:
        table = Table(source, source.rows[listed], listed + 1, dialect)
        quotes = _list(table, rates, notes)
        hints = word(table.header[table.roles["vol"]])
    elif priced:
        table = Table(source, source.rows[priced - 1], priced, dialect)
        quotes, vol_kind = _prices(table, rates, notes), "normal"
        own_date = None if (column := table.find("curvedate", "date")) is None else table.dates(column)[0]
    elif matrix is not None and any(
        read_term(cell) for row in source.rows[matrix + 1 : matrix + 3] for cell in row
    ):
        table = Table(source, source.rows[matrix], matrix + 1, dialect)
        quotes = _matrix(table, notes)
    else:
        try:
            row = term_row(source, dialect, as_of, vols=True)
        except NotThisKind:
            raise NotThisKind(f"{source.name} has no cap or swaption volatilities by term") from None
        table, own_date, hints = row.table, row.as_of, row.hints
        quotes = {"tenor": np.round(row.terms * 4) / 4, "vol": row.values}
    instrument = "swaptions" if "expiry" in quotes else "caps"
    size = quotes["tenor"].size
    if "period" not in quotes:
        notes.append(
            "fixed legs are taken to pay yearly"
            if instrument == "swaptions"
            else "caplets are taken to be quarterly"
        )
    defaults = {
        "expiry": np.zeros(size),
        "period": np.full(size, 1.0 if "expiry" in quotes else 0.25),
        "call": np.ones(size, bool),
    }
    quotes = dict.fromkeys(_ARRAYS) | defaults | quotes
    present = ~np.isnan(np.sum([x for x in quotes.values() if x is not None], axis=0))
    table.dropped.add("missing quotes", np.count_nonzero(~present))
    if not present.any():
        raise ValueError(f"{table.name} has no quotes with values")
    if quotes["vol"] is not None:
        around = " ".join([hints, word(table.stem), *(word(" ".join(row)) for row in table.titles)])
        if any(
            re.search(r"\d ?%$", cell)
            for column in table.roles.values()
            if column != table.roles.get("strike")
            for cell in table.sample(column, 5)
        ):
            around += " in percent"
        if (shifts := _shifts(table, around, rates, notes)) is not None:
            quotes["shift"], around = shifts * np.ones(size), f"black {around}"
        vol_kind, unit = _vol_unit(
            table.name, float(np.median(quotes["vol"][present])), around, vol_kind, notes
        )
        quotes["vol"] = quotes["vol"] * unit
    names = " ".join(
        [table.name.rpartition("/")[2], *table.header, *(" ".join(row) for row in table.titles)]
    ).lower()
    backward = instrument == "caps" and bool(re.search(r"sofr|[e€]str|sonia|saron|\btona\b|uscnsq", names))
    arrays: Any = quotes
    found = VolQuotes(
        table.name,
        instrument,
        vol_kind or "normal",
        **arrays,
        as_of=own_date,
        dropped=table.dropped,
        notes=tuple(notes),
        layout=table.layout(),
        backward=backward,
        accrual=365 / 360 if backward and not re.search("sonia|tona", names) else 1.0,
    ).take(present)
    return found.take(np.lexsort([found.tenor, found.expiry, ~found.call]))


def _vol_unit(name: str, typical: float, hints: str, kind: str | None, notes: list[str]) -> tuple[str, float]:
    """Normal or Black, and what one unit in the file is worth."""
    if re.search(r"\b(bps?|basis points?) (a |per )?day\b|\bdaily (bps?|basis)", hints) and kind != "black":
        notes.append("its volatilities are in basis points a day, of which a year has 252")
        return "normal", 1e-4 * 252**0.5
    if kind is None and re.search("black|lognormal|log normal", hints):
        kind = "black"
    elif kind is None and (re.search(r"norm|\bbps?\b|bachelier|uscn", hints) or typical < 0.03):
        kind = "normal"
    elif kind is None and hints.endswith(" in percent") and not 3 <= typical <= 8:
        kind = "normal" if typical < 3 else "black"
        notes.append(f"volatilities near {typical:g}% are read as {kind}; {arg('vol_kind')} says otherwise")
    elif kind is None:
        if not (typical > 60 or 0.1 < typical < 0.45):
            raise ValueError(
                f"{name}: volatilities near {typical:g} could be normal or Black; "
                f"give {arg('vol_kind', 'normal')} or {arg('vol_kind', 'black')}"
            )
        kind = "normal" if typical > 60 else "black"
        reading = "normal, in basis points" if kind == "normal" else "Black, in decimals"
        notes.append(f"volatilities near {typical:g} are read as {reading}; {arg('vol_kind')} says otherwise")
    if hints.endswith(" in percent"):
        return kind, 0.01
    if kind == "black":
        return kind, 0.01 if typical > 4 else 1.0
    return kind, 1e-4 if typical > 5 else 0.01 if typical > 0.05 else 1.0


def _shifts(table: Table, around: str, rates: str | None, notes: list[str]) -> np.ndarray | None:
    """Each quote's shift, from a column or a title. Vols that are called shifted must give it."""
    if (column := table.role("shift")) is not None and table.sample(column):
        values = np.nan_to_num(table.numbers(column))
        hints = word(table.header[column] + table.texts(column)[0])
        if not values.any():
            return None
        in_points = re.search(r"\bbps?\b", word(table.header[column]))
        return values * (
            1e-4 if in_points else rate_unit(table.name, "the shifts", values.max(), hints, rates, notes)
        )
    titles = " ".join(cell for row in (*table.titles, table.header) for cell in row).lower()
    size = r"(\d+(?:[.,]\d+)?) ?(%|bp)"
    if found := re.search(rf"shift(?:ed)?\W*(?:by |of )?{size}", titles) or re.search(
        rf"{size}\w? shift", titles
    ):
        return np.array(float(found[1].replace(",", ".")) * (0.01 if found[2] == "%" else 1e-4))
    if re.search(r"\b(shifted|displaced)\b", around):
        raise ValueError(
            f"{table.name} has shifted vols, but not their shift; add a title such as 'shift 3%'"
        )
    return None


def _strikes(table: Table, rates: str | None, notes: list[str]) -> dict[str, np.ndarray]:
    column = table.role("strike", ("strike", "strikepct", "strikerate", "strike%"))
    if column is None or all(cell.lower() == "atm" for cell in table.texts(column)):
        return {}
    values, hints = table.numbers(column), word(table.header[column] + " " + table.texts(column)[0])
    return {
        "strike": values
        * rate_unit(table.name, "the strikes", np.nanmax(np.abs(values), initial=0), hints, rates, notes)
    }


def _calls(table: Table) -> np.ndarray:
    """Caps and payers, unless some cell of the row says otherwise."""
    return np.array(
        [not any(re.match(r"fl(oo)?r|(long )?receiver", cell, re.I) for cell in row) for row in table.rows]
    )


def _list(table: Table, rates: str | None, notes: list[str]) -> dict[str, np.ndarray]:
    term, vol = table.role("term", _TERM) or 0, table.role("vol") or 0
    table.trim(lambda row: term < len(row) and (read_term(row[term]) or decimal_marks(row[term])))
    quotes = {"tenor": terms_of(table, term), "vol": table.numbers(vol), "call": _calls(table)} | _strikes(
        table, rates, notes
    )
    if (column := table.role("expiry", ("expiry", "optionexpiry"))) is not None:
        quotes["expiry"] = terms_of(table, column)
    if (column := table.take("period", table.find("freq", "frequency", "period"))) is not None:
        period = terms_of(table, column)
        quotes["period"] = np.where(period > 1, 1 / np.maximum(period, 1), period)  # 4 a year, or 0.25 years
    return quotes


def _matrix(table: Table, notes: list[str]) -> dict[str, np.ndarray]:
    labels = next((index for row in table.rows[:2] for index, cell in enumerate(row) if read_term(cell)), 0)
    table.trim(lambda row: labels < len(row) and read_term(row[labels]))
    columns = [index for index, cell in enumerate(table.header) if index != labels and read_term(cell)]
    down, across = np.meshgrid(
        terms_of(table, labels), np.array([read_term(table.header[index]) for index in columns])
    )
    # No swap is shorter than a year, which shows the expiries more surely than the corner's label does.
    is_turned = table.keys[labels] in ("tenor", "swaptenor")
    if (down.min() < 1) != (across.min() < 1):
        is_turned = across.min() < 1
    if is_turned:
        notes.append("its rows are taken for the swaps' tenors, and its columns for the expiries")
    expiry, tenor = (across, down) if is_turned else (down, across)
    table.roles |= {"terms": labels} | {f"vol {table.header[index]}": index for index in columns}
    return {
        "expiry": expiry.ravel(),
        "tenor": tenor.ravel(),
        "vol": np.concatenate([table.numbers(index) for index in columns]),
    }


def _prices(table: Table, rates: str | None, notes: list[str]) -> dict[str, np.ndarray]:
    """Swaptions named as 1Y x 5Y, with a premium."""
    pair = next(index for index, cell in enumerate(table.rows[0]) if _PAIR.fullmatch(cell))
    table.trim(lambda row: pair < len(row) and _PAIR.fullmatch(row[pair]))
    table.keep(
        [not any(re.match("bermudan|american", cell, re.I) for cell in row) for row in table.rows],
        "swaptions that are not European",
    )
    premium = table.find("premiumpct", "premium%")
    if premium is None or not table.rows:
        raise ValueError(
            f"{table.name} lists swaptions, but has no volatility, and no premium_pct of a European one"
        )
    parts = [
        _PAIR.fullmatch(cell) or table.fail(row, pair, "is not a swaption such as 1Y x 5Y")
        for row, cell in enumerate(table.texts(pair))
    ]
    expiry, tenor = (np.array([read_term(found[part]) for found in parts], float) for part in (1, 2))
    table.roles |= {"swaption": pair, "premium": premium}
    return {
        "expiry": expiry,
        "tenor": tenor,
        "price": table.numbers(premium) / 100,
        "call": _calls(table),
    } | _strikes(table, rates, notes)
