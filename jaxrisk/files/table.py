"""The one table reader under every format: it finds the body, and reads columns as numbers or dates."""

import abc
import collections
import copy
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, is_remark, key, read_number
from jaxrisk.files.dates import ORDERS, readings
from jaxrisk.files.dialect import Dialect, current_dialect
from jaxrisk.files.errors import Dropped, NotThisKind
from jaxrisk.files.grid import Distinct
from jaxrisk.files.sources import Rows, read_rows
from jaxrisk.files.types import Source
from jaxrisk.files.vocabulary import NAMES
from jaxrisk.messages import arg, listed

if TYPE_CHECKING:
    import pandas

Read = TypeVar("Read")
TITLE_ROWS = 60  # a header is looked for this far down
_TOTAL = re.compile(r"(grand )?totals?:?|sum|average", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.A)


class Layout(NamedTuple):
    """Which column of a file was taken for what."""

    taken: dict[str, str]
    ignored: tuple[str, ...]


def read_one(
    source: Source, reader: Callable[..., Read], *arguments: Any, by_role_only: bool = False
) -> Read:
    """Apply a reader to the one sheet that is of its kind, in the current dialect.

    With `by_role_only`, a column that is named without a role is taken to be meant for another file.
    """
    found, refusal, dialect = {}, None, copy.copy(current_dialect())
    if by_role_only:
        dialect.column = None
    for rows in read_rows(source, dialect.sheet):
        try:
            found[rows.sheet] = reader(rows, dialect, *arguments)
        except NotThisKind as error:
            refusal = refusal or error
    whole = [one for one in found.values() if all(_covers(one, other) for other in found.values())]
    if found and not whole:
        raise ValueError(
            f"{source} has several such sheets; choose one with {arg('sheet')}: {listed(list(found))}"
        )
    if not found:
        raise refusal or NotThisKind(f"{source} is empty")
    return whole[0]


def _covers(one: Any, other: Any) -> bool:
    """Whether a reading has all that another does, as a whole curve has its short end."""
    return one is other or (hasattr(one, "_covers") and one._covers(other))


def find_row(source: Rows, test: Callable[[list[str]], Any], start: int = 0) -> int | None:
    """The first row near the top that passes a test."""
    rows = source.head[start : start + TITLE_ROWS]
    return next((index for index, (_, row) in enumerate(rows, start) if test(row)), None)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_data(row: list[str]) -> bool:
    return _filled(row) > 1 and any(decimal_marks(cell) for cell in row)


class Table:
    """A header and the rows under it, without titles, footers, comments or repeats of the header."""

    def __init__(self, source: Rows, header: list[str], start: int, dialect: Dialect) -> None:
        self.source, self.header, self.dialect, self.dropped = source, header, dialect, Dropped()
        self.keys = [key(cell) for cell in header]
        self.titles = [row for _, row in source.head[: max(start - 1, 0)]]
        in_workbook = source.sheet and not source.name.endswith(f"/{source.sheet}")
        self.name = f"{source.name}, sheet {source.sheet}" if in_workbook else source.name
        self.roles: dict[str, int] = {}
        self.notes: list[str] = []
        self._distinct: dict[int, Distinct] = {}
        self._find_body(start)
        if not self.size:
            raise ValueError(f"{self.name} has a header, but no rows under it")

    def _find_body(self, start: int) -> None:
        self.rows, self.lines = self.source.rows[start:], self.source.lines[start:]
        (firsts, codes), is_data = self.distinct(0), self.rows.filled() > 1
        for row in np.flatnonzero(~is_data).tolist():
            is_data[row] = _is_lone_value(self.rows[row])
        suspects = [place for place, cell in enumerate(firsts) if cell[:1] == "#" or cell == self.header[0]]
        for row in np.flatnonzero(np.isin(codes, suspects)).tolist():
            is_data[row] &= self.rows[row] != self.header and not is_remark(self.rows[row][0])
        self.keep(is_data, "rows of text")
        if self.rows and _TOTAL.fullmatch(next(filter(None, self.rows[-1]))):
            self.keep(slice(-1), "row of totals")

    @property
    def size(self) -> int:
        """How many rows there are."""
        return len(self.lines)

    @property
    def stem(self) -> str:
        """The file's own name, which may say what its cells do not."""
        return PurePath(re.sub(r"\.(gz|bz2|xz)$", "", self.source.name)).stem

    def keep(self, kept: Any, reason: str) -> None:
        """Drop the rows that a mask or a slice leaves out, and count them."""
        chosen = np.arange(self.size)[kept if isinstance(kept, slice) else np.asarray(kept, bool)]
        self.dropped.add(reason, self.size - chosen.size)
        if chosen.size < self.size:
            self.rows, self.lines, self._distinct = self.rows[chosen], self.lines[chosen], {}

    def trim(self, belongs: Callable[[list[str]], Any]) -> None:
        """Drop the rows at either end that do not belong, and check that the rest line up."""
        first, last = 0, len(self.rows)
        while last and not belongs(self.rows[last - 1]):
            last -= 1
        while first < last and not belongs(self.rows[first]) and not _is_data(self.rows[first]):
            first += 1
        if first == last:
            raise ValueError(f"{self.name}, line {self.lines[0]}: no row from here on could be read")
        self.keep(slice(first, last), "rows of text")
        usual = int(np.argmax(np.bincount(widths := self.rows.widths)))
        always_full = self.size > 3 and self.rows.ends_filled()[widths == usual].all()
        if always_full and widths[-1] < usual:
            self.keep(slice(-1), "last row cut short")
        is_short = (self.rows.widths < usual) & always_full & (self.size >= 20)
        for row in np.flatnonzero(is_short | (self.rows.filled(len(self.header)) > 0))[:1]:
            raise ValueError(
                f"{self.name}, line {self.lines[row]}: {self.rows.widths[row]} cells where "
                f"{min(usual, len(self.header))} are expected; is a separator stray or missing?"
            )

    def all(self, names: Collection[str]) -> list[int]:
        """The columns that have one of these names."""
        return [index for index, name in enumerate(self.keys) if name in names]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that there is."""
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    def take(self, role: str, column: int | None) -> Any:
        """Record what a column is taken for, and hand it back."""
        if column is not None:
            self.roles[role] = column
        return column

    def mapped(self, role: str) -> int | None:
        """The column that the user gave a role."""
        return self.dialect.column_for(role, self.header)

    def candidates(self, role: str, names: Collection[str] | None = None) -> list[int]:
        """The columns with one of a role's names, the surest first; or only the one that the user gave it."""
        if (column := self.mapped(role)) is not None:
            return [column]
        others = {self.dialect.column_for(other, self.header) for other in self.dialect.roles}
        names = NAMES[role] if names is None else names
        return [i for name in names for i, own in enumerate(self.keys) if own == name and i not in others]

    def role(self, role: str, names: Collection[str] | None = None) -> int | None:
        """The surest of `candidates`, which is recorded."""
        return self.take(role, next(iter(self.candidates(role, names)), None))

    def spare(self) -> list[int]:
        """The columns that have no role so far."""
        return [column for column in range(len(self.header)) if column not in self.roles.values()]

    def title(self, column: int) -> str:
        """A column as --column can name it."""
        name = self.header[column]
        return name if name and self.keys.count(self.keys[column]) == 1 else f"#{column + 1}"

    def layout(self) -> Layout:
        """What has been taken so far."""
        taken = {role: self.header[column] or f"#{column + 1}" for role, column in self.roles.items()}
        return Layout(taken, tuple(self.header[column] for column in self.spare() if self.header[column]))

    def named(self, name: str) -> int:
        """The column that --column names."""
        column = self.find(key(name))
        if column is None:
            raise ValueError(
                f"{self.name} has no column {name!r}; {arg('column')} can be "
                f"{listed([x for x in self.header if x])}"
            )
        return column

    def distinct(self, column: int) -> Distinct:
        """A column's different cells, in the order in which they come."""
        if column not in self._distinct:
            self._distinct[column] = self.rows.distinct(column)
        return self._distinct[column]

    def texts(self, column: int) -> list[str]:
        """A column's cells."""
        return self.rows.cells_in(column).tolist()

    def sample(self, column: int, count: int = 50) -> list[str]:
        """The first few cells that have a value."""
        parts = (self.rows[start : start + 1000].cells_in(column) for start in range(0, self.size, 1000))
        return list(
            itertools.islice(itertools.filterfalse(is_missing, itertools.chain.from_iterable(parts)), count)
        )

    def holds_numbers(self, column: int) -> bool:
        """Whether most of its cells are numbers."""
        cells = self.sample(column)
        return 2 * sum(bool(decimal_marks(cell)) for cell in cells) > len(cells)

    def holds_dates(self, column: int) -> bool:
        """Whether its cells are dates."""
        cells = set(self.sample(column))
        return bool(cells) and all(map(readings, cells))

    def row_of(self, column: int, cell: str) -> int:
        """The first row that has this cell."""
        cells, codes = self.distinct(column)
        return int(np.argmax(codes == cells.index(cell)))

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
        cells, codes = self.distinct(column)
        if self.source.delimiter == "," and self.decimal != "," and (plain := _all_plain(cells)) is not None:
            return plain[codes]
        mark = self.dialect.decimal or _shown_mark(cells[:200]) or _shown_mark(cells) or self.decimal
        values = []
        for cell in cells:
            value = _plain(cell) if mark == "." else None
            if value is None:
                value = np.nan if is_missing(cell) else read_number(cell, mark or ".")
            if value is None:
                hint = f" with {mark!r} as its decimal mark ({arg('decimal')})" if decimal_marks(cell) else ""
                self.fail(self.row_of(column, cell), column, f"is not a number{hint}")
            if mark is None and self.source.delimiter != "," and read_number(cell, ",") not in (None, value):
                advice = f"say which the file uses with {arg('decimal', '.')} or {arg('decimal', ',')}"
                self.fail(
                    self.row_of(column, cell),
                    column,
                    f"may have a decimal mark or a thousands mark; {advice}",
                )
            values.append(value)
        return np.array(values, float)[codes]

    def numbers_if_any(self, column: int) -> np.ndarray:
        """`numbers` of a column that is only evidence, with NaN for any cell that is not one."""
        cells, codes = self.distinct(column)
        mark = self.dialect.decimal or _shown_mark(cells[:200]) or self.decimal or "."
        return np.array([read_number(cell, mark) for cell in cells], float)[codes]

    def dates(
        self, column: int, *, future: bool = False, settle: Callable[[np.ndarray], Any] | None = None
    ) -> np.ndarray:
        """A column as days, with NaT where there is none. `settle` can rule out an order of day and month."""
        cells, codes = self.distinct(column)
        if all(_ISO.fullmatch(cell) and "17" <= cell < "2251" for cell in cells):
            try:
                return np.array(cells, dtype="datetime64[D]")[codes]
            except ValueError:
                pass  # the slow way says where
        read = {cell: readings(cell, future=future, serial=True) for cell in cells if not is_missing(cell)}
        orders = list(ORDERS)
        if self.dialect.date_order and all(self.dialect.date_order in found for found in read.values()):
            orders = [self.dialect.date_order]
        for cell, found in read.items():
            if not (orders := [order for order in orders if order in found]):
                problem = "has day and month in another order than the dates above it"
                self.fail(self.row_of(column, cell), column, problem if found else "is not a date")

        def days_in(order: str) -> np.ndarray:
            numbers = [
                read[x][order].toordinal() - 719163 if x in read else np.iinfo(np.int64).min for x in cells
            ]
            return np.array(numbers, np.int64).view("datetime64[D]")

        options = {days.tobytes(): days for days in map(days_in, orders)}
        if len(options) > 1 and (shown := self.orders_shown(column) & set(orders)):
            options = {days.tobytes(): days for days in map(days_in, sorted(shown))}
        found = [days[codes] for days in options.values()]
        found = [days for days in found if settle is None or len(found) == 1 or settle(days)] or found
        if len(found) > 1:
            row = int(np.argmax((found[0] != found[1]) & ~np.isnat(found[0])))
            advice = f"say which with {arg('date_order')} {' or '.join(orders)}"
            self.fail(row, column, f"may be {found[0][row]} or {found[1][row]}; {advice}")
        return found[0]

    def orders_shown(self, apart_from: int | None = None) -> set[str]:
        """The orders of day and month that the other columns of dates allow. A file keeps to one."""
        others = (i for i in range(len(self.header)) if i != apart_from and self.holds_dates(i))
        found = (
            readings(cell, future=True) for column in others for cell in self.distinct(column).cells[:2000]
        )
        return set[str](ORDERS).intersection(*filter(None, found))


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


def as_frame(columns: dict[str, Any]) -> "pandas.DataFrame":
    """A tidy table as a pandas frame."""
    import pandas

    return pandas.DataFrame(columns)


class Tabular(abc.ABC):
    """What a reader returns."""

    @abc.abstractmethod
    def columns(self) -> dict[str, np.ndarray]:
        """The tidy table."""

    def to_pandas(self) -> "pandas.DataFrame":
        """The tidy table as a frame."""
        return as_frame(self.columns())
