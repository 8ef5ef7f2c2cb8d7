"""Numbers as people type them. What was understood is kept, so that the answer can say it back."""

import dataclasses
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, read_number, read_term
from jaxrisk.files.dated import as_day
from jaxrisk.files.table import Dialect
from jaxrisk.report.page import Section, figure, percent


def spelt(name: str) -> str:
    """A field's flag."""
    return "--" + name.replace("_", "-")


class Typed:
    """A command's flags, read on demand. Each reader returns its default for a flag that is not given."""

    def __init__(self, flags: Any) -> None:
        self.flags, self.used = flags, {}
        self.dialect = Dialect(*(getattr(flags, name, None) for name in ("decimal", "date_order", "sheet")))

    def given(self) -> set[str]:
        """The flags that ask for something, leaving out those about the output."""
        return {field.name for field in dataclasses.fields(self.flags) if getattr(self.flags, field.name)} - {
            "json",
            "report",
            "compare",
        }

    def refuse(self, names: str, reason: str) -> None:
        """Raise if any of these flags is given, since it would be ignored."""
        if unused := [name for name in names.split() if getattr(self.flags, name, None)]:
            raise ValueError(f"{spelt(unused[0])} does not apply {reason}")

    def text(self, name: str) -> str | None:
        """A flag that may be given once."""
        value = getattr(self.flags, name, None)
        if isinstance(value, list) and len(value) > 1:
            raise ValueError(f"{spelt(name)} is given {len(value)} times, but one is needed here")
        return (value[0] if value else None) if isinstance(value, list) else value

    def parse(self, name: str, text: str) -> float:
        """A number with any currency sign, thousands marks, decimal comma or percent sign."""
        marks = decimal_marks(text.strip())
        value = read_number(text.strip(), marks if len(marks) == 1 else self.dialect.decimal or ".")
        if value is None:
            raise ValueError(f"{spelt(name)} is {text!r}, which is not a number")
        return value / 100 if text.strip().endswith("%") else value

    def number(
        self,
        name: str,
        default: Any = None,
        *,
        least: float = -np.inf,
        positive: bool = False,
        of: float | None = None,
    ) -> Any:
        """With `of`, a percentage is of that amount."""
        if (text := self.text(name)) is None:
            return default
        value = self.parse(name, text) * (of if of is not None and "%" in text else 1)
        if value < least or (positive and value <= 0):
            raise ValueError(
                f"{spelt(name)} is {text}, but must be {'above zero' if positive else f'at least {least:g}'}"
            )
        return value

    def whole(self, name: str, default: Any = None, *, least: int = 1) -> Any:
        """A count."""
        value = self.number(name, least=least)
        if value is not None and (value % 1 or value >= 2**31):
            raise ValueError(
                f"{spelt(name)} is {self.text(name)}, but must be a whole number below 2,147,483,648"
            )
        return default if value is None else int(value)

    def rate(self, name: str, default: Any = None, *, most: float = 0.3, **limits: Any) -> Any:
        """A rate. Above `most` it needs its percent sign, since 8 for 8% is the likelier meaning."""
        value, text = self.number(name, **limits), self.text(name)
        if text is not None and "%" not in text and abs(value) > most:
            raise ValueError(
                f"{spelt(name)} is {text}, which as a decimal is {value:.0%}; "
                f"write {text}% or {100 * value:g}%, whichever you mean"
            )
        return default if value is None else value

    def level(self) -> float:
        """95, 95% and 0.95 are one level."""
        level = self.number("level", 0.95)
        level = round(level / 100 if level >= 50 else level, 12)
        if not 0.5 <= level < 1:
            tail = level / 100 if level > 1 else level
            advice = (
                f"for the worst {100 * tail:g}%, write --level {1 - tail:g}"
                if 0 < tail < 0.5
                else "write it as 0.95 or 95%"
            )
            raise ValueError(
                f"--level is {self.text('level')}, but is a confidence level, from 0.5 to below 1; {advice}"
            )
        return level

    def term(self, name: str, default: Any = None) -> Any:
        """Years, from 30d, 6m, 1y or a plain number of years."""
        if (text := self.text(name)) is None:
            return default
        years = self.parse(name, text) if decimal_marks(text.strip()) else read_term(text)
        if years is None or not 0 < years <= 100:
            raise ValueError(
                f"{spelt(name)} is {text!r}, but must be a term of up to 100 years, such as 30d, 6m or 1y"
            )
        return years

    def day(self, name: str) -> np.datetime64 | None:
        """A date."""
        return as_day(self.text(name), spelt(name), self.dialect.date_order)

    def choice(self, name: str, *choices: str) -> str:
        """One of some names, by default the first."""
        chosen = (self.text(name) or choices[0]).strip().lower()
        if chosen not in choices:
            raise ValueError(
                f"{spelt(name)} is {self.text(name)!r}, but must be {', '.join(choices[:-1])} or "
                f"{choices[-1]}"
            )
        return chosen

    def measure(self) -> tuple[Any, str]:
        """The measure, and its name for people."""
        from jaxrisk.measures import ES, VaR

        kind = VaR if self.choice("measure", "es", "var", "cvar", "tvar") == "var" else ES
        return kind(self.level()), f"{kind.__name__} {100 * self.level():g}%"

    def use(
        self,
        name: str,
        value: Any,
        otherwise: str = "default",
        *,
        shown: Any = figure,
        label: str | None = None,
    ) -> Any:
        """Record an input for the answer: from its flag if that is given, and else from `otherwise`."""
        source = spelt(name) if getattr(self.flags, name, None) and label is None else otherwise
        self.used[label or name] = (value, shown(value), source)
        return value

    def use_rate(self, name: str, value: Any, otherwise: str = "default") -> Any:
        """The same, shown in percent."""
        return self.use(name, value, otherwise, shown=lambda value: percent(value, 2))

    def inputs(self, *assumptions: str) -> Section:
        """What was used, and where it came from."""
        rows = [[name.replace("_", " "), shown, source] for name, (_, shown, source) in self.used.items()]
        return Section("Inputs and assumptions", assumptions, [["input", "value", "from"], *rows])

    def record(self) -> dict[str, Any]:
        """The same, for JSON."""
        return {name: {"value": value, "source": source} for name, (value, _, source) in self.used.items()}
