"""Text files, workbooks, archives, JSON, Parquet and pandas frames, as rows of text."""

import csv
import functools
import io
import os
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import charset_normalizer
import numpy as np

from jaxrisk.files.archives import LIMITS, MOST_CELLS, is_workbook, read_bytes, unpacked
from jaxrisk.files.cells import key
from jaxrisk.files.grid import Grid
from jaxrisk.files.nested import frame_text, json_rows, parquet_text
from jaxrisk.files.vocabulary import KNOWN
from jaxrisk.files.workbooks import Numbered, sheets_of
from jaxrisk.messages import arg, listed

HEAD_ROWS = 300
_ENCODINGS = ["utf_8", "cp1252", "cp932", "gb18030", "cp949", "cp1251", "cp1250"]
_ENCODINGS += ["utf_16", "utf_32", "utf_16_le", "utf_16_be", "mac_roman"]


class Rows:
    """The rows that are not blank, and the line on which each starts."""

    def __init__(
        self, name: str, rows: Grid, lines: np.ndarray, delimiter: str = ",", sheet: str = ""
    ) -> None:
        self.name, self.rows, self.lines, self.delimiter, self.sheet = name, rows, lines, delimiter, sheet

    @classmethod
    def of(cls, name: str, numbered: Numbered, delimiter: str = ",", sheet: str = "") -> "Rows":
        """From rows that have their line numbers."""
        lines = np.array([line for line, _ in numbered], int)
        return cls(name, Grid.of(row for _, row in numbered), lines, delimiter, sheet)

    @functools.cached_property
    def head(self) -> Numbered:
        """The first rows."""
        return list(zip(self.lines[:HEAD_ROWS].tolist(), self.rows))

    def part(self, start: int, stop: int | None = None) -> "Rows":
        """Some of the rows."""
        return Rows(self.name, self.rows[start:stop], self.lines[start:stop], self.delimiter, self.sheet)


def _split(name: str, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    breaks = {}

    def noting_breaks() -> Iterator[list[str]]:
        """A quoted cell may run over several lines. A legal notice does, but they do not look like rows."""
        line = 0
        for place, row in enumerate(reader):
            if reader.line_num > line + 5 and not _is_notice(row, delimiter):
                raise ValueError(f"{name}, line {line + 1}: a quotation mark is never closed")
            if reader.line_num > line + 1:
                breaks[place] = reader.line_num - line - 1
            line = reader.line_num
            yield row

    try:
        rows = Grid.of(noting_breaks() if '"' in text else reader)
    except csv.Error as error:
        raise ValueError(
            f"{name}, line {reader.line_num}: {error}; is a quotation mark never closed?"
        ) from None
    spans = np.ones(len(rows), int)
    spans[list(breaks)] += np.array(list(breaks.values()), int)
    kept = rows.filled() > 0
    return Rows(name, rows[kept], (1 + np.cumsum(spans) - spans)[kept], delimiter)


def _is_notice(row: list[str], delimiter: str) -> bool:
    lines = row[0].splitlines()
    tabular = sum(bool(re.search(rf"{re.escape(delimiter)}[-$]?\d", line)) for line in lines)
    return not any(row[1:]) and 5 * tabular <= len(lines) and row[0].count(" ") > 3 * len(lines)


def read_rows(source: Any, sheet: str | None = None) -> list[Rows]:
    """One set of rows for a file or a frame, and one for each sheet of a workbook or file of an archive."""
    if hasattr(source, "calls") and hasattr(source, "puts"):  # what yfinance's option_chain returns
        import pandas

        source = pandas.concat([source.calls, source.puts])
    if hasattr(source, "to_csv"):
        return [_of_text("the data frame", frame_text(source), ",")]
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source is {type(source).__name__}, but must be a path or a pandas frame")
    name = str(source)
    files = unpacked(name, read_bytes(source))
    if len(files) > 1 and sheet is not None:
        if not (chosen := [x for x in files if sheet.lower() in (x.lower(), PurePath(x).stem.lower())]):
            raise ValueError(f"{name} has no file {sheet!r}; {arg('sheet')} can be {listed(list(files))}")
        files, sheet = {member: files[member] for member in chosen}, None
    found, refusal = [], ValueError(f"{name} is empty")
    for member, data in files.items():
        try:
            own = _of_bytes(f"{name}/{member}" if member else name, data, sheet)
        except ValueError as error:
            if len(files) == 1 or "too large" in str(error):
                raise
            own, refusal = [], error
        for rows in own if len(files) > 1 else ():
            rows.sheet = rows.sheet or member
        found += own
    if not found:
        raise refusal
    return found


def _of_bytes(name: str, data: bytes, sheet: str | None) -> list[Rows]:
    if is_workbook(data):
        return [Rows.of(name, rows, sheet=title) for title, rows in sheets_of(name, data, sheet).items()]
    if data[:4] == b"PAR1":
        return [_of_text(name, parquet_text(name, data), ",")]
    text = decode(name, data)
    if re.match(r'\s{0,99}(\{\s*["}]|\[\s*[\[\]{])', text):
        return [Rows.of(name, list(enumerate(json_rows(name, text), 1)))]
    return [_of_text(name, text)]


def decode(name: str, data: bytes) -> str:
    """Bytes as text. A table of numbers has too few words to show its code page, but its headers do."""

    def rank(match: charset_normalizer.CharsetMatch) -> tuple[int, int]:
        headers = KNOWN.intersection(map(key, re.split(r"[,;|\t\r\n]", str(match)[:2000])))
        return -len(headers), min(map(_ENCODINGS.index, match.could_be_from_charset))

    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=10) if data else ()
    for match in sorted(matches, key=rank):
        text = str(match).rstrip("\x1a\x00")
        # Any bytes pass for UTF-16.
        if "\x00" not in text and (b"\x00" not in data or len(text.splitlines()) > 1):
            return text.replace("\ufeff", "")
    problem = "not text, a workbook, Parquet or an archive of those; save it as CSV" if data else "empty"
    raise ValueError(f"{name} is {problem}")


def _delimiter(text: str) -> str:
    """The first mark that is in most lines. Commas come last, since they also live in numbers and dates.

    CleverCSV and `csv.Sniffer` both take the commas of "Jan 08, 2024;990,00" for its separators.
    """
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].splitlines()[:200] if line[:1] != "#"]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    return next((mark for mark, count in counts.items() if count >= 0.6 * max(1, *counts.values())), " ")


def _of_text(name: str, text: str, delimiter: str | None = None) -> Rows:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.I):
        delimiter, text = declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(text)
    ends = (text.count(mark) for mark in "\n\r" if mark in text)
    if len(text) > MOST_CELLS and text.count(delimiter) + max(ends, default=0) > MOST_CELLS:
        raise ValueError(f"{name} is too large: {LIMITS}")
    if not (rows := _split(name, text, delimiter)).head:
        raise ValueError(f"{name} is empty")
    return rows
