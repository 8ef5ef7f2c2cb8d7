"""A table of positions: which rows are holdings, and which column is what, by names and by what adds up."""

import html
import itertools
import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, is_missing, is_remark, key
from jaxrisk.files.contracts import Contract
from jaxrisk.files.currencies import CODES, currency_in, read_currency
from jaxrisk.files.dates import readings
from jaxrisk.files.dialect import Dialect
from jaxrisk.files.errors import NotThisKind
from jaxrisk.files.futures import read_future
from jaxrisk.files.grid import Grid
from jaxrisk.files.sources import Rows
from jaxrisk.files.table import Table
from jaxrisk.files.vocabulary import MAYBE, NAMES, SIDES, WORDS, class_of
from jaxrisk.messages import arg, listed

# Of quantity × price to the value: shares; a bond or pence; an option.
FACTORS = (1.0, 0.01, 100.0)
_THIRTY_SECONDS = re.compile(r"(\d{1,3})([-:'])([0-2]\d|3[01])([0-7+]?)")
_SIZE = re.compile("multipl|contractsize|lotsize|pointvalue|(shares|units)per|deliverable")
_NO_SIDE = re.compile("term|period|gain|tax|rating|recommend|analyst|consensus|signal|duration|size|cap")
_PAST = re.compile(
    "cost|paid|purchase|buy|avg|average|open|begin|prior|previous|gain|loss|chang|chg|einstand"
)


def adds_up(quantity: Any, price: Any, value: Any, factor: Any = 1.0) -> Any:
    """Whether the value is the product, to the rounding of a price and a day's stale quote."""
    product = np.abs(quantity * price * factor)
    return np.abs(product - np.abs(value)) <= 0.02 * product + 0.0051 * (1 + np.abs(quantity * factor))


class PositionTable(Table):
    """Its rows keep the totals. `sections` has the title that each stands under, if any."""

    def __init__(
        self, source: Rows, header: list[str], dialect: Dialect, account: str, start: int = 1
    ) -> None:
        self.account = account
        super().__init__(source, header, start, dialect)
        self._find_names()
        self._read_32nds()
        self._drop_lots()
        self._keep_one_day()
        self._find_numbers()
        self._find_terms()

    def _find_body(self, start: int) -> None:
        rows, lines, self.sections, section = [], [], {}, ""
        for row, line in zip(self.source.rows[start:], self.source.lines[start:].tolist()):
            filled = [cell for cell in row if cell]
            if self.header[1:2] == ["Header"] and row[:2] != [self.header[0], "Data"]:
                continue
            if is_remark(row[0]) or not any(decimal_marks(cell) or currency_in(cell) for cell in row):
                # A holding must never vanish as a remark would.
                ticker = re.fullmatch(r"[A-Z^][A-Z.-]{0,5}", filled[0]) and key(filled[0]) not in (
                    "total",
                    "end",
                    "cash",
                )
                if (
                    ticker
                    and (len(filled) == 1 or len(row) >= len(self.header) - 1)
                    and not class_of(filled[0])
                ):
                    raise ValueError(f"{self.name}, line {line}: {filled[0]} has no quantity")
                section = filled[0] if len(filled) == 1 and len(filled[0]) < 30 else section
                self.dropped.add("rows of text")
            elif any(row[len(self.header) :]):
                raise ValueError(
                    f"{self.name}, line {line}: {len(row)} cells where {len(self.header)} are expected; "
                    "is a separator stray or missing?"
                )
            else:
                rows.append(
                    [html.unescape(x) if "&" in x else x for x in row] + [""] * (len(self.header) - len(row))
                )
                lines.append(line)
                self.sections[line] = section
        self._realign(rows, lines)
        self.rows, self.lines = Grid.of(rows), np.array(lines, int)

    def cells(self, role: str) -> list[str]:
        """A role's cells, which are empty where they are missing, or where there is no such column."""
        if role not in self.roles:
            return [""] * self.size
        return ["" if is_missing(cell) else cell for cell in self.texts(self.roles[role])]

    def amounts(self, role: str) -> np.ndarray:
        """A role's numbers, or NaN. Where there is no price, it is the middle of any bid and ask."""
        if role == "price" and role not in self.roles and {"bid", "ask"} <= self.roles.keys():
            return ((np.abs(self.amounts("bid")) + np.abs(self.amounts("ask"))) / 2).round(10)
        return self.numbers(self.roles[role]) if role in self.roles else np.full(self.size, np.nan)

    def _realign(self, rows: list[list[str]], lines: list[int]) -> None:
        """A row of cash may leave out its description, so that its amount stands there."""
        for column in self.candidates("description")[:1]:
            for row, line in zip(rows, lines):
                if (
                    column
                    and key(row[0]) == "cash"
                    and decimal_marks(row[column])
                    and row[column + 1 : column + 2] == ["1"]
                ):
                    row[column:] = ["", *row[column:-1]]
                    self.notes.append(f"line {line} has no description, so its cells are read one column on")

    def _find_names(self) -> None:
        names = self.candidates("symbol")
        # "Security" or "Stock" may be a long name, beside a column of tickers.
        spaced = {i: 2 * sum(" " in x for x in self.sample(i)) > len(self.sample(i)) for i in names}
        self.take(
            "symbol",
            min(names, key=lambda i: (not self.sample(i), spaced[i] and names[0] != i), default=None),
        )
        self.role("identifier")
        self.take("description", next((i for i in self.candidates("description") if i in self.spare()), None))
        self.take("account", next((i for i in self.candidates("account") if self.sample(i)), None))

    def _read_32nds(self) -> None:
        """A bond at 99-16+ is at 99 and 16.5 32nds. A third digit is eighths of one; for a future, tenths."""
        rows = list(self.rows)
        for column, (row, name) in itertools.product(
            self.candidates("price"), zip(rows, self.cells("symbol"))
        ):
            if not (found := _THIRTY_SECONDS.fullmatch(row[column])):
                continue
            contract = (future := read_future(name)) and Contract.of_future(future.root)
            in_tenths = bool(contract and contract.unit == "32nds")
            if in_tenths or found[2] != "'" or not found[4].isdigit():  # 1'250 is a thousand in Switzerland
                part = 0.5 if found[4] == "+" else int(found[4] or 0) / (10 if in_tenths else 8)
                price = int(found[1]) + (int(found[3]) + np.ceil(8 * part) / 8) / 32
                row[column] = str(price).replace(".", self.decimal or ".")
        self.rows, self._distinct = Grid.of(rows), {}

    def _drop_lots(self) -> None:
        """A lot is known by a column that says so, a date or nothing for its name, or its own date."""
        names = self.cells("symbol")
        lots = np.array(
            [
                bool(row and name[:1].isdigit() and not name.isdigit() and readings(name))
                for row, name in enumerate(names)
            ]
        )
        if self.role("level") is not None:
            marked = np.array([key(cell) in WORDS["lots"] for cell in self.cells("level")])
            lots |= marked & ~marked.all()
        numeric = list(filter(self.holds_numbers, self.candidates("quantity")))
        quantities = [self.numbers_if_any(i) for i in numeric[:1]]
        dated = [i for i in self.spare() if any(map(readings, filter(_may_be_a_date, self.sample(i))))]
        nameless = lots | np.array([not (x or y) for x, y in zip(names, self.cells("description"))], bool)
        marks = [[bool(_may_be_a_date(x) and readings(x)) for x in self.texts(column)] for column in dated]
        for quantity, marked in itertools.product(quantities, [*marks, nameless]):
            lots |= _under_summaries(np.where(nameless, "", names), quantity, marked)
        self.keep(~lots, "lots, which their summaries hold")

    def _keep_one_day(self) -> None:
        dates = [i for i in self.candidates("date") if self.holds_dates(i)]
        long = (
            dates
            and len(self.distinct(dates[0]).cells) >= 20
            and self.size >= 10 * len(set(self.cells("symbol")))
        )
        if long and "quantity" not in self.dialect.roles:
            raise NotThisKind(f"{self.name} has each symbol on many dates, so it is not one day's holdings")
        if (
            (column := self.role("snapshot")) is not None
            and self.holds_dates(column)
            and len(set(self.sample(column, self.size))) > 1
        ):
            days = self.dates(column)
            self.notes.append(
                f"it has the positions of several days, and those of {np.nanmax(days)} are read"
            )
            self.keep(~(days < np.nanmax(days)), "rows of earlier days")

    def _numeric(self, role: str, names: Any = None) -> list[int]:
        found = [i for i in self.candidates(role, names) if i in self.spare()]
        # DEGIRO's header stands over the currency, and the amount has none.
        found = [i + 1 if self._holds_codes(i) and self.header[i + 1 : i + 2] == [""] else i for i in found]
        return [i for i in found if self.holds_numbers(i) or self.mapped(role) == i]

    def _holds_codes(self, column: int) -> bool:
        units = [read_currency(cell) for cell in self.sample(column)]
        return bool(units) and all(unit and unit[0] in CODES for unit in units)

    def _find_numbers(self) -> None:
        """The quantity, the price and the value: of the columns so named, those that add up in most rows."""
        sure, prices = self._numeric("quantity"), self._numeric("price")
        stated = [
            i
            for i in self.spare()
            if re.fullmatch("(value|waarde|valor|wert|valeur)(in|en)[a-z]{3}", self.keys[i])
        ]
        values = self._numeric("value") or stated
        ambiguous = self._numeric("value", MAYBE["value"]) if sure and not values else []
        quantities = sure or self._numeric("quantity", MAYBE["quantity"])
        unnamed = [
            i for i in self.spare() if self.holds_numbers(i) and i not in (*quantities, *prices, *values)
        ]
        columns = {i: self.numbers_if_any(i) for i in (*quantities, *prices, *values, *ambiguous, *unnamed)}

        def agreeing(three: tuple[int, ...]) -> int:
            quantity, price, value = (columns[i] for i in three)
            good = np.any([adds_up(quantity, price, value, x) for x in FACTORS], axis=0)
            return int(np.sum(good & (value != 0) & (quantity * price != 0))) if len(set(three)) == 3 else 0

        def best(*options: list[int], most_rows: bool = False) -> tuple[int, ...] | None:
            found = max(itertools.product(*options), key=agreeing, default=None)
            least = (
                max(0.8 * np.count_nonzero(columns[found[0]] * columns[found[2]] != 0) - 2, 2)
                if found and most_rows
                else 1
            )
            return found if found and agreeing(found) >= min(least, self.size) else None

        found = best(quantities, prices, values or ambiguous)
        if found is None and not sure:  # a column of any name is the quantity, if it adds up
            found = best(unnamed, prices, values, most_rows=True)
        if found is None and not prices:
            found = best(
                quantities, [i for i in unnamed if not _PAST.search(self.keys[i])], values, most_rows=True
            )
        if found is None and not sure and quantities:
            self._refuse_ambiguity(quantities[0], unnamed, bool(prices and values))
        for role, column in zip(
            ("quantity", "price", "value"), found or self._by_name(quantities, prices, values, columns)
        ):
            self.take(role, column)

    def _refuse_ambiguity(self, ambiguous: int, unnamed: list[int], could_add_up: bool) -> None:
        """A name such as "Weight" or "Amount" is the quantity only if nothing else could be."""
        rivals = [i for i in unnamed if not _PAST.search(self.keys[i])]
        if rivals or could_add_up:
            raise ValueError(
                f"{self.name}: nothing shows that {self.title(ambiguous)!r} is the quantity; name it with "
                f"{arg('column', 'quantity=NAME')}, from "
                f"{listed([self.title(i) for i in (ambiguous, *rivals)])}"
            )

    def _by_name(
        self, quantities: list[int], prices: list[int], values: list[int], columns: dict[int, np.ndarray]
    ) -> tuple[Any, ...]:
        """Where nothing adds up, or can. Two columns that differ, and are as good, are not chosen between."""
        if not quantities:
            for column in self.candidates("quantity", (*NAMES["quantity"], *MAYBE["quantity"])):
                self.numbers(column)  # says which cell is no number
            raise NotThisKind(
                f"{self.name} has no column of quantities; name it with {arg('column', 'quantity=NAME')}, "
                f"from {listed([self.title(i) for i in self.spare()])}"
            )
        for role, found in (("quantity", quantities), ("price", prices)):
            others = [
                i for i in found[1:] if not np.array_equal(columns[i], columns[found[0]], equal_nan=True)
            ]
            rivals = [
                i
                for i in others
                if self.keys[i] == self.keys[found[0]]
                or (role == "quantity" and self.keys[found[0]] not in ("quantity", "qty"))
            ]
            if rivals:
                both = " or ".join(arg("column", f"{role}={self.title(i)}") for i in (found[0], rivals[0]))
                raise ValueError(
                    f"{self.name} has two columns that could be the {role}; say which with {both}"
                )
        for column in () if prices else self.candidates("price"):
            if any(re.search(r"\d", cell) for cell in self.sample(column)) and not self.holds_dates(column):
                self.numbers(column)  # says which cell is no number
        return quantities[0], next(iter(prices), None), next(iter(values), None)

    def _find_side(self) -> None:
        """A column of longs and shorts, by any name but a holding period's. Each of its cells must be one."""
        words, named = {*WORDS["long"], *WORDS["short"]}, self.candidates("side")
        for column in dict.fromkeys([*named, *self.spare()]):
            cells = {key(cell): cell for cell in self.sample(column, self.size)}
            if column in named:
                is_side = bool(cells.keys() & words) and column in self.spare()
            else:  # letters alone could be anything, such as a share's class
                telling = cells.keys() in ({"l", "s"}, {"b", "s"}) or any(len(x) > 3 for x in cells)
                is_side = telling and cells.keys() <= words and not _NO_SIDE.search(self.keys[column])
            if is_side:
                self.take("side", column)
                for cell in (cell for name, cell in cells.items() if name not in words):
                    self.fail(self.row_of(column, cell), column, "is neither long nor short")
                return

    def _find_terms(self) -> None:
        self._find_side()
        sided = {i: [x.lower() in SIDES for x in self.sample(i, self.size)] for i in self.spare()}
        typed = [i for i in self.candidates("type") if any(sided.get(i, ()))]
        typed += [i for i, cells in sided.items() if cells and all(cells) and self.candidates("strike")]
        self.take("type", next(iter(typed), None))
        self.take("class", next((i for i in self.candidates("class") if self.sample(i)), None))
        for role in ("strike", "expiry", "lot"):
            self.take(
                role,
                next((i for i in self.candidates(role) if role == "expiry" or self.holds_numbers(i)), None),
            )
        sized = (i for i in self.spare() if _SIZE.search(self.keys[i]) and self.holds_numbers(i))
        self.take("lot", self.roles.get("lot", next(sized, None)))
        for side in () if "price" in self.roles else ("bid", "ask"):
            self.take(side, next(iter(self._numeric(side, (side, f"{side}price"))), None))
        self.role("underlying", ("underlying", "underlyingsymbol"))
        coded = [i for i in self.spare() if self._holds_codes(i)]
        beside = [i for i in coded if i + 1 in (self.roles.get("value"), self.roles.get("price"))]
        self.take("currency", next(iter(self.candidates("currency") or beside or coded), None))


def _under_summaries(names: np.ndarray, quantity: np.ndarray, dated: Any) -> np.ndarray:
    """The runs of rows with a lot's mark, such as a date, that add up to the unmarked one above them."""
    lots = np.zeros(len(names), bool)
    for summary in (row for row, name in enumerate(names) if name and not dated[row]):
        end = summary + 1
        while end < len(names) and dated[end] and names[end] in ("", names[summary]):
            end += 1
        lots[summary + 1 : end] = np.isclose(quantity[summary + 1 : end].sum(), quantity[summary])
    return lots


def _may_be_a_date(cell: str) -> bool:
    return len(cell) > 5 and not decimal_marks(cell) or bool(re.fullmatch(r"20\d{6}", cell))
