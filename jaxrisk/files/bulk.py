"""A long and regular table, split by pandas' parser. Any doubt about it falls back to the plain `Table`."""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxrisk.files.table import Distinct, Table

LEAST_CHARACTERS = 2**22  # below this, importing pandas takes longer than it saves


class Irregular(ValueError):
    """Only the plain table can tell what these rows are."""


def _without_spaces(text: str, end: int) -> int:
    while end and text[end - 1].isspace():
        end -= 1
    return end


class BulkTable(Table):
    """`rows` has only the first few. Columns of plain numbers are parsed at once, and the rest on demand."""

    def _find_body(self, start: int) -> None:
        import pandas

        head, width = self.source.head[start:], len(self.header)
        self.rows, text = [row for _, row in head], self.source.text
        end = _without_spaces(text, len(text))
        while (
            self.source.delimiter not in text[(last := text.rfind("\n", end - 10_000, end)) : end]
            and last > 0
        ):
            end = _without_spaces(text, last)
            self.dropped.add("rows of text")
        if len(head) < 100 or any(len(row) != len(self.rows[0]) or any(row[width:]) for row in self.rows):
            raise Irregular
        plain = self.decimal == "." or (self.decimal is None and self.source.delimiter == ",")
        options: dict[str, Any] = {"header": None, "skiprows": head[0][0] - 1, "skip_blank_lines": False}
        options |= {"keep_default_na": False, "na_values": [""], "low_memory": True}
        options["skipinitialspace"] = " " in text  # looking for spaces slows the parser
        with warnings.catch_warnings(action="error"):
            try:
                kinds: Any = {i: str for i in range(len(self.rows[0])) if self._is_code(i, plain)}
                # From a file, pandas parses on every core.
                whole = self.source.file if text[end:] in ("", "\n", "\r\n") else None
                stream = whole or io.BytesIO(text[:end].encode())
                frame = pandas.read_csv(
                    stream, sep=self.source.delimiter, dtype=kinds, compression=None, **options
                )
            except (ValueError, OSError, Warning) as error:
                raise Irregular from error
        self._columns = [frame[column] for column in frame]
        self.lines = head[0][0] + np.arange(len(frame))
        full = all(row[-1] for row in self.rows)
        if (full and self._columns[-1].isna().any()) or frame.iloc[:, width:].notna().any(axis=None):
            raise Irregular

    def _is_code(self, column: int, plain: bool) -> bool:
        """Whether pandas might take for numbers, or for true and false, what must stay as it is written."""
        cells = self.sample(column, 300)
        if all(re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", cell, re.I) for cell in cells):
            return not plain or any(re.match(r"0\d", cell) for cell in cells)
        return any(re.fullmatch(r"[-+\d.e]+|true|false|[-+]?inf\w*", cell, re.I) for cell in cells)

    def keep(self, kept: Iterable[Any], reason: str) -> None:
        raise Irregular

    def trim(self, belongs: Callable[[list[str]], Any]) -> None:
        if not belongs(self.rows[0]):
            raise Irregular

    def _distinguish(self, column: int) -> Distinct:
        if column >= len(self._columns):
            return Distinct([""], np.zeros(self.size, np.intp))
        codes, found = self._columns[column].factorize()
        if found.dtype.kind == "O":
            cells = list(map(str.strip, found.to_numpy(object).tolist()))
        else:
            cells = [str(x).removesuffix(".0") for x in found.tolist()]
        if codes.min() >= 0:
            return Distinct(cells, codes)
        return Distinct([*cells, ""], np.where(codes < 0, len(cells), codes))

    def as_written(self, column: int) -> np.ndarray:
        return np.require(self._columns[column].to_numpy(object, na_value=""), requirements="W")

    def numbers(self, column: int) -> np.ndarray:
        if column >= len(self._columns) or self._columns[column].dtype.kind not in "iuf":
            return super().numbers(column)
        if np.any(np.abs(values := self._columns[column].to_numpy(float, copy=True)) >= 1e100):
            raise Irregular
        return values
