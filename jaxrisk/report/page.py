"""An answer as people read it: a lead, then sections of sentences, a table and a plot."""

import dataclasses
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from jaxrisk.files.output import printable

_WIDTH = 100
_NUMBER = re.compile(r"[-+±]?[\d,.]+(e[-+]\d+)?%?|-|infinite|")


@dataclasses.dataclass
class Section:
    """`table` has its header first. `draw` takes a matplotlib axis, and is for the HTML report only."""

    title: str
    text: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    draw: Callable[[Any], Any] | None = None

    def numeric(self) -> list[bool]:
        """Which columns hold only numbers, and so align right."""
        return [all(_NUMBER.fullmatch(cell) for cell in column[1:]) for column in zip(*self.table)]


@dataclasses.dataclass
class Page:
    """`data` is the same answer for programs. `failed` marks a question that has no answer."""

    title: str
    lead: str
    sections: list[Section]
    data: dict[str, Any]
    failed: bool = False


def as_text(page: Page) -> str:
    """For a terminal or a log: plain text, which no file's contents can turn into anything else."""

    def wrapped(text: str, indent: str = "") -> list[str]:
        return textwrap.wrap(
            printable(text),
            _WIDTH,
            initial_indent=indent,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )

    lines = wrapped(page.lead)
    for section in (section for section in page.sections if section.table or not section.draw):
        rows = [[printable(cell).replace("\n", " ") for cell in row] for row in section.table]
        widths, right = [max(map(len, column)) for column in zip(*rows)], section.numeric()
        lines += ["", printable(section.title)]
        for row in filter(any, rows):
            lines.append(
                "  "
                + "  ".join(
                    cell.rjust(n) if r else cell.ljust(n) for cell, n, r in zip(row, widths, right)
                ).rstrip()
            )
        lines += [line for text in section.text for line in wrapped(text, "  ")]
    return "\n".join(lines)


def amount(value: Any) -> str:
    """Money or a price, with about four digits or to the cent."""
    value = float(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    size = abs(value)
    return (
        "0"
        if size < 5e-9
        else f"{value:,.0f}"
        if size >= 1_000
        else f"{value:,.2f}"
        if size >= 1
        else f"{value:.4f}"
        if size >= 1e-3
        else f"{value:.2e}"
    )


def figure(value: Any) -> str:
    """A strike or a quantity, without needless zeros."""
    return (
        f"{float(value):,.2f}".rstrip("0").rstrip(".")
        if abs(value) >= 10
        else "-"
        if math.isnan(value)
        else f"{float(value):.4g}"
    )


def term(years: float) -> str:
    """A length of time."""
    return "1 year" if years == 1 else f"{years:.4g} years"


def percent(value: Any, digits: int = 1) -> str:
    """A fraction, in percent."""
    return f"{round(float(value), digits + 2) + 0.0:,.{digits}%}" if math.isfinite(value) else amount(value)
