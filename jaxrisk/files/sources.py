"""Text files, workbooks and pandas frames, as rows of text."""

import codecs
import collections
import csv
import datetime
import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from jaxrisk.files.errors import listed

MOST_BYTES = 2**29
MOST_CELLS = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LIMITS = f"the limits are {MOST_BYTES >> 20} MiB and {MOST_CELLS:,} cells"


class Rows(NamedTuple):
    """The rows that are not blank, with their line numbers."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","
    sheet: str = ""


def read_rows(source: Any, sheet: str | None = None) -> list[Rows]:
    """One set of rows for a text file or a frame, and one for each sheet of a workbook."""
    if hasattr(source, "calls") and hasattr(source, "puts"):  # what yfinance's option_chain returns
        import pandas

        source = pandas.concat([source.calls, source.puts])
    if hasattr(source, "to_csv"):
        return [_split("the data frame", source.to_csv(index=source.index.dtype.kind not in "iu"), ",")]
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source is {type(source).__name__}, but must be a path or a pandas frame")
    name, data = str(source), read_bytes(source)
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _workbook(name, data, sheet)
    return [_split(name, decode(name, data))]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A whole file, within the limit."""
    try:
        file = Path(path).expanduser()
        large = file.stat().st_size > MOST_BYTES
        with file.open("rb") as stream:
            data = b"" if large else stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if large or len(data) > MOST_BYTES:
        raise ValueError(f"{path} is too large: {_LIMITS}")
    return data


def decode(name: str, data: bytes) -> str:
    """Text, from any of the encodings that people's tools write."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "mac-roman"]:
        try:
            text = data.decode(encoding).rstrip("\x1a\x00")
        except UnicodeError:
            continue
        if "\x00" not in text:
            return text.replace("\ufeff", "")
    raise ValueError(f"{name} is neither text nor an Excel workbook; unpack it, or save it as CSV")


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


def _split(name: str, text: str, delimiter: str | None = None) -> Rows:
    skipped = 0
    if declared := re.match(r'"?sep=(.)"?[\r\n]+', text, re.I):
        delimiter, text, skipped = declared[1], text[declared.end() :], 1
    delimiter = delimiter or _delimiter(text)
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MOST_CELLS:
        raise ValueError(f"{name} is too large: {_LIMITS}")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 0
    try:
        for row in reader:
            if reader.line_num > line + 5:
                raise csv.Error("a quotation mark is never closed")
            row = [cell.strip() for cell in row]
            if any(row):
                rows.append(row)
                lines.append(line + 1 + skipped)
            line = reader.line_num
    except csv.Error as error:
        raise ValueError(f"{name}, line {line + 1 + skipped}: {error}") from None
    if not rows:
        raise ValueError(f"{name} is empty")
    return Rows(name, rows, lines, delimiter)


def _check_inflation(name: str, data: bytes) -> None:
    """A workbook is held as a full rectangle, so one far cell can be as large as a zip bomb."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError(f"{name} is an archive, but not an .xlsx workbook; unpack it, or save it as CSV")
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise ValueError(f"{name} is too large once unpacked: {_LIMITS}")
        for member in archive.namelist():
            content = archive.read(member)
            letters = set(re.findall(rb"\sr\s*=\s*[\"']([A-Za-z]+)\d", content))
            numbers = set(re.findall(rb"\sr\s*=\s*[\"'][A-Za-z]*(\d{1,12})", content))
            width = max(
                (sum(26**i * (c - 64) for i, c in enumerate(reversed(x.upper()))) for x in letters), default=0
            )
            if width * max(map(int, numbers), default=0) > MOST_CELLS:
                raise ValueError(f"{name} has a sheet that is too large: {_LIMITS}")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent keeps 1.234 from being taken for thousands.
        return str(int(cell)) if cell.is_integer() else re.sub(r"^(-?\d+\.\d{3})$", r"\1e0", repr(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def _workbook(name: str, data: bytes, sheet: str | None) -> list[Rows]:
    from python_calamine import CalamineWorkbook

    try:
        if data[:2] == b"PK":
            _check_inflation(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = [title for title in book.sheet_names if sheet is None or title.lower() == sheet.lower()]
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in chosen}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the Rust reader's panics are not Exceptions
        if str(error).startswith(name):
            raise
        raise ValueError(f"{name} is a damaged workbook: {error}") from None
    if not chosen:
        raise ValueError(f"{name} has no sheet {sheet!r}; --sheet can be {listed(book.sheet_names)}")
    found = []
    for title, cells in sheets.items():
        numbered = [
            (line, row) for line, raw in enumerate(cells, 1) if any(row := [_text(cell) for cell in raw])
        ]
        if numbered:
            found.append(
                Rows(name, [row for _, row in numbered], [line for line, _ in numbered], sheet=title)
            )
    if not found:
        raise ValueError(f"{name} is empty")
    return found
