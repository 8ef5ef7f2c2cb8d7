"""The one table reader under every format: it finds the body, and reads columns as numbers or dates."""

import collections
import copy
import dataclasses
import functools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import PurePath
from typing import Any, NoReturn, TypeVar

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, key, read_number
from jaxrisk.files.dates import ORDERS, readings
from jaxrisk.files.errors import Dropped, NotThisKind, listed
from jaxrisk.files.sources import Rows, read_rows

Read = TypeVar("Read")
TITLE_ROWS = 60  # a header is looked for this far down
_TOTAL = re.compile(r"(grand )?totals?:?|sum|average", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.A)


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What settles a file that could be read two ways."""

    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "mdy", "dmy" or "ymd"
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal is {self.decimal!r}, but must be . or ,")
        if self.date_order not in (None, *ORDERS):
            raise ValueError(f"--date-order is {self.date_order!r}, but must be mdy, dmy or ymd")


def read_one(source: Any, dialect: Dialect, read: Callable[[Rows], Read]) -> Read:
    """Apply a reader to the one sheet that is of its kind."""
    found, refusal = {}, None
    for rows in read_rows(source, dialect.sheet):
        try:
            found[rows.sheet] = read(rows)
        except NotThisKind as error:
            refusal = refusal or error
    if len(found) > 1:
        raise ValueError(f"{source} has several such sheets; choose one with --sheet: {listed(list(found))}")
    if not found:
        raise refusal or NotThisKind(f"{source} is empty")
    return next(iter(found.values()))


def find_row(source: Rows, test: Callable[[list[str]], Any]) -> int | None:
    """The first row near the top that passes a test."""
    return next((index for index, row in enumerate(source.rows[:TITLE_ROWS]) if test(row)), None)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_data(row: list[str]) -> bool:
    return _filled(row) > 1 and any(decimal_marks(cell) for cell in row)


class Table:
    """A header and the rows under it, without titles, footers, comments or repeats of the header."""

    def __init__(self, source: Rows, header: list[str], start: int, dialect: Dialect) -> None:
        self.source, self.header, self.dialect, self.dropped = source, header, dialect, Dropped()
        self.keys, self.titles = [key(cell) for cell in header], source.rows[: max(start - 1, 0)]
        self.name = f"{source.name}, sheet {source.sheet}" if source.sheet else source.name
        self.rows, self.lines = source.rows[start:], source.lines[start:]
        self.keep(
            [
                row != header
                and row[0][:1] != "#"
                and (len(row) > 1 and _filled(row) > 1 or _is_lone_value(row))
                for row in self.rows
            ],
            "rows of text",
        )
        if self.rows and _TOTAL.fullmatch(next(filter(None, self.rows[-1]))):
            self.keep([True] * (len(self.rows) - 1), "row of totals")
        if not self.rows:
            raise ValueError(f"{self.name} has a header, but no rows under it")

    @property
    def stem(self) -> str:
        """The file's own name, which may say what its cells do not."""
        return PurePath(self.source.name).stem

    def keep(self, kept: Iterable[Any], reason: str) -> None:
        """Drop the other rows, and count them."""
        chosen = [index for index, good in enumerate(kept) if good]
        self.dropped.add(reason, len(self.rows) - len(chosen))
        self.rows, self.lines = [self.rows[i] for i in chosen], [self.lines[i] for i in chosen]

    def part(self, rows: Iterable[int], cells: Mapping[int, Any]) -> "Table":
        """Some rows as a table of their own, with some columns' cells replaced by entries of those arrays."""
        part, rows = copy.copy(self), list(rows)
        part.rows = [
            [str(cells[j][i]) if j in cells else x for j, x in enumerate(self.rows[i])] for i in rows
        ]
        part.lines, part.dropped = [self.lines[i] for i in rows], Dropped()
        return part

    def trim(self, belongs: Callable[[list[str]], Any]) -> None:
        """Drop the rows at either end that do not belong, and check that the rest line up."""
        first, last = 0, len(self.rows)
        while last and not belongs(self.rows[last - 1]):
            last -= 1
        while first < last and not belongs(self.rows[first]) and not _is_data(self.rows[first]):
            first += 1
        if first == last:
            raise ValueError(f"{self.name}, line {self.lines[0]}: no row from here on could be read")
        self.keep((first <= index < last for index in range(len(self.rows))), "rows of text")
        usual = collections.Counter(map(len, self.rows)).most_common(1)[0][0]
        always_full = len(self.rows) > 3 and all(row[-1] for row in self.rows if len(row) == usual)
        if always_full and len(self.rows[-1]) < usual:
            self.keep([True] * (len(self.rows) - 1), "last row cut short")
        for row, line in zip(self.rows, self.lines):
            if any(row[len(self.header) :]) or (always_full and len(row) < usual and len(self.rows) >= 20):
                expected = min(usual, len(self.header))
                raise ValueError(
                    f"{self.name}, line {line}: {len(row)} cells where {expected} are expected; "
                    "is a separator stray or missing?"
                )

    def all(self, names: Collection[str]) -> list[int]:
        """The columns that have one of these names."""
        return [index for index, name in enumerate(self.keys) if name in names]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that there is."""
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    def named(self, name: str) -> int:
        """The column that --column names."""
        column = self.find(key(name))
        if column is None:
            raise ValueError(
                f"{self.name} has no column {name!r}; --column can be {listed([x for x in self.header if x])}"
            )
        return column

    def texts(self, column: int) -> list[str]:
        """A column's cells."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def fail(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise, saying where."""
        cell = self.texts(column)[row]
        title = f" ({self.header[column][:40]})" if self.header[column] else ""
        raise ValueError(
            f"{self.name}, line {self.lines[row]}, column {column + 1}{title}: {cell[:60]!r} {problem}"
        )

    @functools.cached_property
    def decimal(self) -> str | None:
        """The file's decimal mark, if any cell shows it."""
        sample = self.rows[:: max(1, len(self.rows) * len(self.header) // 2000)]
        return self.dialect.decimal or _shown_mark(cell for row in sample for cell in row)

    def numbers(self, column: int) -> np.ndarray:
        """A column as numbers, with NaN where it says that there is none."""
        cells = self.texts(column)
        if self.source.delimiter == "," and self.decimal != "," and (plain := _all_plain(cells)) is not None:
            return plain
        distinct = list(dict.fromkeys(cells))
        mark = self.dialect.decimal or _shown_mark(distinct[:200]) or _shown_mark(distinct) or self.decimal
        values = {}
        for cell in distinct:
            value = _plain(cell) if mark == "." else None
            if value is None:
                value = np.nan if is_missing(cell) else read_number(cell, mark or ".")
            if value is None:
                hint = f" with {mark!r} as its decimal mark (--decimal)" if decimal_marks(cell) else ""
                self.fail(cells.index(cell), column, f"is not a number{hint}")
            if mark is None and self.source.delimiter != "," and read_number(cell, ",") not in (None, value):
                advice = "say which the file uses with --decimal . or --decimal ,"
                self.fail(cells.index(cell), column, f"may have a decimal mark or a thousands mark; {advice}")
            values[cell] = value
        return np.array([values[cell] for cell in cells])

    def dates(
        self, column: int, *, future: bool = False, settle: Callable[[np.ndarray], Any] | None = None
    ) -> np.ndarray:
        """A column as days, with NaT where there is none. `settle` can rule out an order of day and month."""
        cells = self.texts(column)
        if all(_ISO.fullmatch(cell) and "17" <= cell < "2251" for cell in cells):
            try:
                return np.array(cells, dtype="datetime64[D]")
            except ValueError:
                pass  # the slow way says where
        read = {
            cell: readings(cell, future=future, serial=True)
            for cell in dict.fromkeys(cells)
            if not is_missing(cell)
        }
        orders = list(ORDERS)
        if self.dialect.date_order and all(self.dialect.date_order in found for found in read.values()):
            orders = [self.dialect.date_order]
        for cell, found in read.items():
            if not (orders := [order for order in orders if order in found]):
                problem = "has day and month in another order than the dates above it"
                self.fail(cells.index(cell), column, problem if found else "is not a date")
        options: list[np.ndarray] = []
        for order in orders:
            numbers = {cell: found[order].toordinal() - 719163 for cell, found in read.items()}
            days = np.array(
                [numbers.get(cell, np.iinfo(np.int64).min) for cell in cells], dtype=np.int64
            ).view("datetime64[D]")
            if not any(np.array_equal(days, other, equal_nan=True) for other in options):
                options.append(days)
        options = [days for days in options if settle is None or len(options) == 1 or settle(days)] or options
        if len(options) > 1:
            row = int(np.argmax((options[0] != options[1]) & ~np.isnat(options[0])))
            advice = f"say which with --date-order {' or '.join(orders)}"
            self.fail(row, column, f"may be {options[0][row]} or {options[1][row]}; {advice}")
        return options[0]


def _plain(cell: str) -> float | None:
    """The fast way, for the usual cell."""
    try:
        value = float(cell)
    except ValueError:
        return None
    return value if abs(value) < 1e100 and "_" not in cell else None


def _all_plain(cells: list[str]) -> np.ndarray | None:
    """The fast way, for a column of nothing but usual cells."""
    try:
        values = np.array(list(map(float, cells)))
    except ValueError:
        return None
    return values if np.all(np.abs(values) < 1e100) and "_" not in "".join(cells) else None


def _is_lone_value(row: list[str]) -> bool:
    """A date with nothing beside it is a row with missing values, not a remark."""
    return _filled(row) == 1 and bool(readings(row[0]))


def _shown_mark(cells: Iterable[str]) -> str | None:
    marks = collections.Counter(decimal_marks(cell) for cell in cells if "." in cell or "," in cell)
    return max(".,", key=marks.__getitem__) if marks["."] or marks[","] else None


def as_frame(columns: dict[str, Any]) -> Any:
    """A tidy table as a pandas frame."""
    import pandas

    return pandas.DataFrame(columns)
