"""Excel workbooks, as the text that their cells show."""

import datetime
import html
import io
import re
import zipfile
from typing import Any

from jaxrisk.files.archives import LIMITS, MOST_BYTES, MOST_CELLS
from jaxrisk.files.errors import listed

Numbered = list[tuple[int, list[str]]]  # the rows that are not blank, with their line numbers


def cell_text(cell: Any) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(cell, float):
        # The exponent keeps 1.234 from being taken for thousands.
        return str(int(cell)) if cell.is_integer() else re.sub(r"^(-?\d+\.\d{3})$", r"\1e0", repr(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def sheets_of(name: str, data: bytes, sheet: str | None) -> dict[str, Numbered]:
    """Each sheet that has cells, or only the one named."""
    from python_calamine import CalamineWorkbook

    try:
        percent = _survey(name, data) if data[:2] == b"PK" else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = [title for title in book.sheet_names if sheet is None or title.lower() == sheet.lower()]
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in chosen}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the Rust reader's panics are not Exceptions
        if str(error).startswith(name):
            raise
        raise ValueError(f"{name} is a damaged workbook or archive: {error}") from None
    if not chosen:
        raise ValueError(f"{name} has no sheet {sheet!r}; --sheet can be {listed(book.sheet_names)}")
    found = {}
    for title, cells in sheets.items():
        for row, column in percent.get(title, ()):
            if (
                row < len(cells)
                and column < len(cells[row])
                and isinstance(value := cells[row][column], int | float)
            ):
                cells[row][column] = cell_text(round(100.0 * value, 13)) + "%"
        rows = ((line, [cell_text(cell) for cell in raw]) for line, raw in enumerate(cells, 1))
        found[title] = [(line, row) for line, row in rows if any(row)]
    return {title: rows for title, rows in found.items() if rows}


def _column(letters: bytes) -> int:
    return sum(26**i * (c - 64) for i, c in enumerate(reversed(letters.upper())))


def _tags(content: bytes, tag: str) -> list[dict[str, str]]:
    """The attributes of each such tag, without their prefixes."""
    found = re.findall(rb"<(?:\w{1,20}:)?%b\s([^<>]{0,2000})" % tag.encode(), content)
    pairs = (
        re.findall(r"""(\w{1,40})\s*=\s*(["'])(.*?)\2""", text.decode(errors="replace")) for text in found
    )
    return [{name: html.unescape(value) for name, _, value in one} for one in pairs]


def _survey(name: str, data: bytes) -> dict[str, list[tuple[int, int]]]:
    """Check the sizes, and find each sheet's cells that are shown in percent, which Calamine does not tell.

    A workbook is held as a full rectangle, so one far cell can be as large as a zip bomb.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members, cells = archive.namelist(), 0
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise ValueError(f"{name} is too large once unpacked: {LIMITS}")
        for content in map(archive.read, members):
            letters = set(re.findall(rb"\sr\s*=\s*[\"']([A-Za-z]+)\d", content))
            numbers = set(re.findall(rb"\sr\s*=\s*[\"'][A-Za-z]*(\d{1,12})", content))
            cells += max(map(_column, letters), default=0) * max(map(int, numbers), default=0)
            if cells > MOST_CELLS:
                raise ValueError(f"{name} has a sheet that is too large: {LIMITS}")

        def part(path: str) -> bytes:
            return archive.read(path) if path in members else b""

        if not (styles := _percent_styles(part("xl/styles.xml"))):
            return {}
        paths = {
            x.get("Id"): x.get("Target", "")
            for x in _tags(part("xl/_rels/workbook.xml.rels"), "Relationship")
        }
        found = {}
        for sheet in _tags(part("xl/workbook.xml"), "sheet"):
            content = part("xl/" + paths.get(sheet.get("id"), "").removeprefix("/xl/"))
            shown = (x.get("r", "") for x in _tags(content, "c") if x.get("s") in styles)
            places = filter(None, (re.fullmatch(r"([A-Z]+)(\d+)", x) for x in shown))
            found[sheet.get("name", "")] = [(int(x[2]) - 1, _column(x[1].encode()) - 1) for x in places]
        return found


def _percent_styles(content: bytes) -> set[str]:
    """A percent sign in a number format multiplies by 100, unless it is quoted."""
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in _tags(content, "numFmt")}
    formats = {"9", "10"} | {
        number for number, code in codes.items() if "%" in re.sub(r'"[^"]*"|\\.', "", code)
    }
    styles = _tags(content.partition(b"cellXfs")[2].partition(b"cellXfs")[0], "xf")
    return {str(place) for place, style in enumerate(styles) if style.get("numFmtId") in formats}
