"""A job's options, as people type them or as Python's own values.

Messages name an option by its flag. A call from Python respells them with `as_keywords`.
"""

import datetime
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, read_number, read_term
from jaxrisk.files.dated import DAY, as_day
from jaxrisk.files.dialect import Dialect
from jaxrisk.files.errors import listed
from jaxrisk.files.series import symbol_key

_FLAG = re.compile(
    r"(?<![\w/.=-])--([a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    r"(?: (\d[\d.-]*(?<!\.)|\S+=(?:FILE|NAME)|[.,](?= |$)|"
    r"(?:historical|market|lognormal|es|t|garch|bootstrap|percent|decimal|normal|black|[mdy]{3})\b))?"
)


def as_flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.rstrip("_").replace("_", "-")


def as_keywords(text: str) -> str:
    """A message with `max_risk` for --max-risk, and `level=0.95` for --level 0.95."""

    def keyword(found: re.Match[str]) -> str:
        name, value = found[1].replace("-", "_"), found[2]
        if name == "help" or value is None:
            return "`help(jaxrisk.hedge)`" if name == "help" else f"`{name}`"
        return f"`{name}={value}`" if re.fullmatch(r"\d[\d.]*", value) else f'`{name}="{value}"`'

    return _FLAG.sub(keyword, text)


def _in_percent(value: Any) -> bool:
    return isinstance(value, str) and "%" in value


def _plain(value: Any) -> Any:
    """A path as text, and several values as a list. What yfinance gives for a chain is one named tuple."""
    if type(value) in (list, tuple):
        return list(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Options:
    """The options that are given, each read on demand. A reader returns its default for any other."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        given = {name: _plain(x) for name, x in options.items() if x is not None and x is not False}
        self.given: dict[str, Any] = {name: x for name, x in given.items() if not isinstance(x, list) or x}
        self.dialect = Dialect(
            self.text("decimal"), self.text("date_order"), self.text("sheet"), self.given.get("column")
        )

    def has(self, names: str) -> bool:
        """Whether any of these options is given."""
        return any(name in self.given for name in names.split())

    def refuse(self, names: str, reason: str) -> None:
        """Raise if any of these options is given, since it would be ignored."""
        if unused := [name for name in names.split() if name in self.given]:
            raise ValueError(f"{as_flag(unused[0])} does not apply {reason}")

    def one(self, name: str) -> Any:
        """An option that may be given once, as it is."""
        value = self.given.get(name)
        if isinstance(value, list) and len(value) > 1:
            raise ValueError(f"{as_flag(name)} is given {len(value)} times, but one is needed here")
        return value[0] if isinstance(value, list) else value

    def text(self, name: str) -> Any:
        """An option that is a name or a path."""
        if not isinstance(value := self.one(name), str | None):
            raise ValueError(f"{as_flag(name)} is a {type(value).__name__}, but must be a name or a path")
        return value

    def sources(self, name: str) -> list[tuple[str | None, Any]]:
        """Files or frames, each with the symbol that SYMBOL=FILE or a dictionary's key gives it."""
        value = self.given.get(name, [])
        if isinstance(value, Mapping):
            return [(str(symbol), _plain(source)) for symbol, source in value.items()]

        def named(source: Any) -> tuple[str | None, Any]:
            is_text = isinstance(source, str) and not os.path.exists(source)
            found = is_text and re.fullmatch(r"([\w^.\- ]{1,40})=(.+)", source)
            return (found[1], found[2]) if found else (None, source)

        return [named(source) for source in (value if isinstance(value, list) else [value])]

    def by_asset(self, name: str, assets: Sequence[str]) -> dict[int, "Options"]:
        """An option given as SYMBOL=VALUE or a dictionary: for each asset's place, the option on its own."""
        given, found, keys = self.given.get(name, []), {}, [symbol_key(asset) for asset in assets]
        if isinstance(given, Mapping) or hasattr(given, "iloc"):
            entries = [(f"{symbol}={value}", str(symbol), value) for symbol, value in given.items()]  # pyright: ignore
        else:
            texts = given if isinstance(given, list) else [given]
            entries = [(x, *x.rpartition("=")[::2]) if isinstance(x, str) else (x, "", x) for x in texts]
        if len(assets) == 1 < len({symbol for _, symbol, _ in entries}):
            raise ValueError(f"{as_flag(name)} names several assets, but there is only one")
        for text, symbol, value in entries:
            if len(assets) > 1 and symbol_key(symbol) not in keys:
                form = {"spot": "PRICE", "vol": "RATE", "proxy": "SYMBOL:BETA"}.get(name, "AMOUNT")
                raise ValueError(
                    f"{as_flag(name)} is {text!r}, but must be SYMBOL={form} for one of "
                    f"{listed(list(assets))}"
                )
            place = keys.index(symbol_key(symbol)) if len(assets) > 1 else 0
            found[place] = Options(
                {name: "None" if value is None else value, "decimal": self.text("decimal")}
            )
        return found

    def parse(self, name: str, value: Any) -> float:
        """A number, or text with any currency sign, thousands marks, decimal comma or percent sign."""
        if isinstance(value, str):
            marks = decimal_marks(value.strip())
            number = read_number(value.strip(), marks if len(marks) == 1 else self.dialect.decimal or ".")
        else:
            single = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
            number = float(value) if single and np.isfinite(value) else None
        if number is None:
            raise ValueError(f"{as_flag(name)} is {value!r}, which is not a number")
        return number / 100 if _in_percent(value) else number

    def number(
        self,
        name: str,
        default: Any = None,
        *,
        least: float = -np.inf,
        positive: bool = False,
        of: float = 1.0,
    ) -> Any:
        """A percentage is `of` that amount."""
        if (given := self.one(name)) is None:
            return default
        value = self.parse(name, given) * (of if _in_percent(given) else 1)
        if value < least or (positive and value <= 0):
            allowed = "above zero" if positive else f"at least {least:g}"
            raise ValueError(f"{as_flag(name)} is {given}, but must be {allowed}")
        return value

    def whole(self, name: str, default: Any = None, *, least: int = 1) -> Any:
        """An option that is a count."""
        value = self.number(name, least=least)
        if value is not None and (value % 1 or value >= 2**31):
            raise ValueError(
                f"{as_flag(name)} is {self.one(name)}, but must be a whole number below {2**31:,}"
            )
        return default if value is None else int(value)

    def rate(self, name: str, default: Any = None, *, most: float = 0.3, **limits: Any) -> Any:
        """A rate. Above `most` it needs its percent sign, since 8 for 8% is the likelier meaning."""
        value, given = self.number(name, **limits), self.one(name)
        if given is not None and not _in_percent(given) and abs(value) > most:
            raise ValueError(
                f"{as_flag(name)} is {given}, which as a decimal is {value:.0%}; "
                f"write {given}% or {100 * value:g}%, whichever you mean"
            )
        return default if value is None else value

    def level(self) -> float:
        """The confidence level. 95, 95% and 0.95 are one level."""
        level = self.number("level", 0.95)
        level = round(level / 100 if level >= 50 else level, 12)
        if 0.5 <= level < 1:
            return level
        tail, advice = level / 100 if level > 1 else level, "write it as 0.95 or 95%"
        if 0 < tail < 0.5:
            advice = f"for the worst {100 * tail:g}%, write --level {1 - tail:g}"
        raise ValueError(
            f"--level is {self.one('level')}, but is a confidence level, from 0.5 to below 1; {advice}"
        )

    def term(self, name: str, default: Any = None) -> Any:
        """Years, from 30d, 6m, 1y, a time span, or a plain number of years."""
        if (given := self.one(name)) is None:
            return default
        if isinstance(given, datetime.timedelta | np.timedelta64):
            years = float(np.timedelta64(given) / DAY) / 365
        elif isinstance(given, str) and not decimal_marks(given.strip()):
            years = read_term(given)
        else:
            years = self.parse(name, given)
        if years is None or not 0 < years <= 100:
            raise ValueError(
                f"{as_flag(name)} is {given!r}, but must be a term of up to 100 years, such as 30d, 6m or 1y"
            )
        return years

    def day(self, name: str) -> Any:
        """An option that is a date."""
        given = self.one(name)
        if given != given or not isinstance(given, str | datetime.date | np.datetime64 | None):
            raise ValueError(f"{as_flag(name)} is {given!r}, which is not a date; write it as YYYY-MM-DD")
        return as_day(given, as_flag(name), self.dialect.date_order)

    def choice(self, name: str, *choices: str) -> str:
        """One of some names, by default the first."""
        if (chosen := (self.text(name) or choices[0]).strip().lower()) not in choices:
            allowed = f"{', '.join(choices[:-1])} or {choices[-1]}"
            raise ValueError(f"{as_flag(name)} is {self.text(name)!r}, but must be {allowed}")
        return chosen
