"""Text files, workbooks, archives, JSON, Parquet and pandas frames, as rows of text."""

import codecs
import collections
import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

from jaxrisk.files.archives import LIMITS, MOST_CELLS, is_workbook, read_bytes, unpacked
from jaxrisk.files.cells import key
from jaxrisk.files.errors import listed
from jaxrisk.files.nested import frame_text, json_rows, parquet_text
from jaxrisk.files.vocabulary import KNOWN
from jaxrisk.files.workbooks import Numbered, sheets_of

HEAD_ROWS = 300
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NATIONAL = ("cp932", "gb18030", "cp949", "cp1251", "cp1250")


class Rows:
    """The rows that are not blank, with their line numbers. Text is split only as far as it is looked at."""

    def __init__(self, name: str, content: str | Numbered, delimiter: str = ",", sheet: str = "") -> None:
        self.name, self.delimiter, self.sheet, self._content = name, delimiter, sheet, content
        self.file: Path | None = None  # one that has just this text, in ASCII

    @property
    def text(self) -> str:
        """Of a text file; otherwise empty."""
        return self._content if isinstance(self._content, str) else ""

    @functools.cached_property
    def head(self) -> Numbered:
        """The first rows."""
        if not self.text:
            return self._numbered[:HEAD_ROWS]
        found = list(itertools.islice(self._split(self.text[: 2**18], whole=False), HEAD_ROWS + 1))
        return found[:HEAD_ROWS] if len(found) > HEAD_ROWS else self._numbered[:HEAD_ROWS]

    @functools.cached_property
    def _numbered(self) -> Numbered:
        return list(self._split(self._content)) if isinstance(self._content, str) else self._content

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        """Every row."""
        return [row for _, row in self._numbered]

    @functools.cached_property
    def lines(self) -> list[int]:
        """Where each starts."""
        return [line for line, _ in self._numbered]

    def part(self, start: int, stop: int | None = None) -> "Rows":
        """Some of the rows."""
        return Rows(self.name, self._numbered[start:stop], self.delimiter, self.sheet)

    def _split(self, text: str, whole: bool = True) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=self.delimiter, skipinitialspace=True)
        line = 0
        try:
            for row in reader:
                # A legal notice is one long cell, whose lines do not look like rows.
                if reader.line_num > line + 5 and whole and not _is_notice(row, self.delimiter):
                    raise csv.Error("a quotation mark is never closed")
                row = [cell.strip() for cell in row]
                if any(row):
                    yield line + 1, row
                line = reader.line_num
        except csv.Error as error:
            raise ValueError(f"{self.name}, line {line + 1}: {error}") from None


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
    name, stored = str(source), read_bytes(source)
    files = unpacked(name, stored)
    if len(files) > 1 and sheet is not None:
        if not (chosen := [x for x in files if sheet.lower() in (x.lower(), PurePath(x).stem.lower())]):
            raise ValueError(f"{name} has no file {sheet!r}; --sheet can be {listed(list(files))}")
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
    text, file = found[0].text, Path(source).expanduser().absolute()
    if files.get("") is stored and text.isascii() and len(text) == len(stored) and stored[:4] != b"PAR1":
        found[0].file = file if file.is_file() else None
    return found


def _of_bytes(name: str, data: bytes, sheet: str | None) -> list[Rows]:
    if is_workbook(data):
        return [Rows(name, rows, sheet=title) for title, rows in sheets_of(name, data, sheet).items()]
    if data[:4] == b"PAR1":
        return [_of_text(name, parquet_text(name, data), ",")]
    text = decode(name, data)
    if re.match(r'\s{0,99}(\{\s*["}]|\[\s*[\[\]{])', text):
        return [Rows(name, list(enumerate(json_rows(name, text), 1)))]
    return [_of_text(name, text)]


def decode(name: str, data: bytes) -> str:
    """Text, from any of the encodings that people's tools write."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    national = (encoding for encoding in _NATIONAL if _spells_a_name(data[:2000], encoding))
    for encoding in encodings or itertools.chain(["utf-8"], national, ["cp1252", "mac-roman"]):
        try:
            text = data.decode(encoding).rstrip("\x1a\x00")
        except UnicodeError:
            continue
        if "\x00" not in text:
            return text.replace("\ufeff", "")
    raise ValueError(f"{name} is not text, a workbook, Parquet or an archive of those; save it as CSV")


def _spells_a_name(head: bytes, encoding: str) -> bool:
    """Whether a known header appears under this encoding, and not under the western one."""

    def names(encoding: str) -> set[str]:
        return KNOWN.intersection(map(key, re.split(r"[,;|\t\r\n]", head.decode(encoding, "replace"))))  # pyright: ignore

    return bool(names(encoding) - names("cp1252"))


def _delimiter(text: str) -> str:
    lines = [line for line in text[:200_000].splitlines()[:200] if line.strip() and line[0] != "#"]
    agreeing = {}
    for delimiter in "\t;|,":
        try:
            widths = collections.Counter(
                len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            )
        except csv.Error:
            continue
        agreeing[delimiter] = sum(count for width, count in widths.items() if width > 1)
    # Commas also live inside numbers, so any other mark that splits most lines wins.
    most = max(agreeing.values(), default=0)
    return next((mark for mark, count in agreeing.items() if count and count >= 0.6 * most), " ")


def _of_text(name: str, text: str, delimiter: str | None = None) -> Rows:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.I):
        delimiter, text = declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(text)
    ends = (text.count(mark) for mark in "\n\r" if mark in text)
    if len(text) > MOST_CELLS and text.count(delimiter) + max(ends, default=0) > MOST_CELLS:
        raise ValueError(f"{name} is too large: {LIMITS}")
    if not (rows := Rows(name, text, delimiter)).head:
        raise ValueError(f"{name} is empty")
    return rows
