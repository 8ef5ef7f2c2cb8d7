"""Arguments as people type them, such as "1%" or "6m", or as Python's own values.

Each reader takes an argument's name, for its messages, and its value. One that is not given stays None.
"""

import datetime
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.files.cells import decimal_marks, read_number, read_term
from jaxrisk.files.dated import DAY, as_day
from jaxrisk.files.dialect import current_dialect
from jaxrisk.files.output import HTML, check_target, same_file
from jaxrisk.files.series import symbol_key
from jaxrisk.messages import arg, listed

OUTPUTS = ("output", "report", "plot", "store")


def given_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are not None, False or an empty list."""
    return {
        name: value
        for name, value in arguments.items()
        if value is not None and value is not False and (type(value) not in (list, tuple) or value)
    }


def refuse(reason: str, /, **arguments: Any) -> None:
    """Raise if any of these arguments is given, since it would be ignored."""
    for name in given_among(arguments):
        raise ValueError(f"{arg(name)} does not apply {reason}")


def taken_by(function: Callable[..., Any], given: Mapping[str, Any], reason: str = "") -> dict[str, Any]:
    """The arguments that a function's signature names. With a reason, any other is refused for it."""
    names = inspect.signature(function).parameters
    if reason:
        refuse(reason, **{name: value for name, value in given.items() if name not in names})
    return {name: value for name, value in given.items() if name in names}


def several(value: Any) -> list[Any]:
    """The values of an argument that may be repeated. What yfinance gives for a chain is one named tuple."""
    values = value if type(value) in (list, tuple) else [] if value is None else [value]
    return [os.fspath(one) if isinstance(one, os.PathLike) else one for one in values]


def single(name: str, value: Any) -> Any:
    """The value of an argument that may be given only once."""
    if len(values := several(value)) > 1:
        raise ValueError(f"{arg(name)} is given {len(values)} times, but one is needed here")
    return values[0] if values else None


def as_name(name: str, value: Any) -> Any:
    """A name or a path."""
    if not isinstance(value := single(name, value), str | None):
        raise ValueError(f"{arg(name)} is a {type(value).__name__}, but must be a name or a path")
    return value


def as_choice(name: str, value: Any, *choices: str) -> str:
    """One of some names, by default the first."""
    if (chosen := (as_name(name, value) or choices[0]).strip().lower()) not in choices:
        raise ValueError(f"{arg(name)} is {value!r}, but must be {', '.join(choices[:-1])} or {choices[-1]}")
    return chosen


def _in_percent(value: Any) -> bool:
    return isinstance(value, str) and "%" in value


def as_number(name: str, value: Any, *, least: float = -np.inf, positive: bool = False, of: float = 1) -> Any:
    """A number, or text with a currency sign, thousands marks or a decimal comma; or a percentage `of`."""
    if (value := single(name, value)) is None:
        return None
    if isinstance(value, str):
        marks = decimal_marks(value.strip())
        number = read_number(value.strip(), marks if len(marks) == 1 else current_dialect().decimal or ".")
    else:
        is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
        number = float(value) if is_number and np.isfinite(value) else None
    if number is None:
        raise ValueError(f"{arg(name)} is {value!r}, which is not a number")
    number = number / 100 * of if _in_percent(value) else number
    if number < least or (positive and number <= 0):
        allowed = "above zero" if positive else f"at least {least:g}"
        raise ValueError(f"{arg(name)} is {value}, but must be {allowed}")
    return number


def as_count(name: str, value: Any, *, least: int = 1) -> Any:
    """A whole number."""
    if (number := as_number(name, value, least=least)) is None:
        return None
    if number % 1 or number >= 2**31:
        raise ValueError(f"{arg(name)} is {value}, but must be a whole number below {2**31:,}")
    return int(number)


def as_decimal(
    name: str, value: Any, *, most: float = 0.3, least: float = -np.inf, positive: bool = False
) -> Any:
    """A rate. Above `most` it needs its percent sign, since 8 for 8% is the likelier meaning."""
    number, value = as_number(name, value, least=least, positive=positive), single(name, value)
    if value is not None and not _in_percent(value) and abs(number) > most:
        raise ValueError(
            f"{arg(name)} is {value}, which as a decimal is {number:.0%}; "
            f"write {value}% or {100 * number:g}%, whichever you mean"
        )
    return number


def as_level(value: Any) -> float:
    """The confidence level, by default 0.95. That is the same as 95 and 95%."""
    level = 0.95 if value is None else as_number("level", value)
    level = round(level / 100 if level >= 50 else level, 12)
    if 0.5 <= level < 1:
        return level
    tail, advice = level / 100 if level > 1 else level, "write it as 0.95 or 95%"
    if 0 < tail < 0.5:
        advice = f"for the worst {100 * tail:g}%, write {arg('level', round(1 - tail, 6))}"
    raise ValueError(f"{arg('level')} is {value}, but is a confidence level, from 0.5 to below 1; {advice}")


def as_years(name: str, value: Any) -> Any:
    """Years, from 30d, 6m, 1y, a time span, or a plain number of years."""
    if (value := single(name, value)) is None:
        return None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        years = float(np.timedelta64(value) / DAY) / 365
    elif isinstance(value, str) and not decimal_marks(value.strip()):
        years = read_term(value)
    else:
        years = as_number(name, value)
    if years is None or not 0 < years <= 100:
        raise ValueError(
            f"{arg(name)} is {value!r}, but must be a term of up to 100 years, such as 30d, 6m or 1y"
        )
    return years


def as_date(name: str, value: Any) -> Any:
    """A date, in the order of day and month that the dialect gives."""
    return as_day(single(name, value), name, current_dialect().date_order)


def as_sources(value: Any) -> list[tuple[str | None, Any]]:
    """Files or frames, each with the symbol that SYMBOL=FILE or a dictionary's key gives it."""
    if isinstance(value, Mapping):
        return [(str(symbol), *several([source])) for symbol, source in value.items()]

    def named(source: Any) -> tuple[str | None, Any]:
        is_text = isinstance(source, str) and not os.path.exists(source)
        found = is_text and re.fullmatch(r"(/?[\w^.\- ]{1,40})=(.+)", source)
        return (found[1], found[2]) if found else (None, source)

    return [named(source) for source in several(value)]


def as_pairs(value: Any) -> list[tuple[str, Any]]:
    """SYMBOL=VALUE or a dictionary, as pairs. A value alone has an empty symbol."""
    if isinstance(value, Mapping) or hasattr(value, "iloc"):
        return [(str(symbol), "None" if one is None else one) for symbol, one in value.items()]
    parts = [one.rpartition("=") if isinstance(one, str) else ("", "", one) for one in several(value)]
    return [(symbol, one) for symbol, _, one in parts]


def by_asset(name: str, value: Any, assets: Sequence[str], form: str) -> dict[int, Any]:
    """SYMBOL=VALUE or a dictionary, by each asset's index. One asset alone needs no symbol."""
    pairs = as_pairs(value)
    if len(assets) == 1:
        if len({symbol for symbol, _ in pairs}) > 1:
            raise ValueError(f"{arg(name)} names several assets, but there is only one")
        return {0: pairs[-1][1]} if pairs else {}
    places = {symbol_key(asset): place for place, asset in enumerate(assets)}
    for symbol, one in pairs:
        if symbol_key(symbol) not in places:
            text = f"{symbol}={one}" if symbol else one
            raise ValueError(
                f"{arg(name)} is {text!r}, but must be SYMBOL={form} for one of {listed(assets)}"
            )
    return {places[symbol_key(symbol)]: one for symbol, one in pairs}


def files_among(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """The files that each argument names: an output, or an input that exists."""
    found = {}
    for name, value in given.items():
        sources = several(value) if name in OUTPUTS else [source for _, source in as_sources(value)]
        # What a reader returns knows its file.
        paths = (getattr(source, "source", source) for source in sources)
        found[name] = [
            x
            for x in paths
            if isinstance(x, str) and (name in OUTPUTS or os.path.isfile(os.path.expanduser(x)))
        ]
    return found


def check_outputs(
    files: Mapping[str, Sequence[str]], suffixes: Sequence[str] = (), roles: Sequence[str] = OUTPUTS
) -> None:
    """Raise unless each output among those can be written and harms no other. The suffixes are `output`'s."""
    formats = {"output": suffixes, "report": HTML, "plot": ()}
    for role in roles:
        for path in files.get(role, ()):
            for name in (x for x in files if x != role and any(same_file(path, other) for other in files[x])):
                what = f"given to {arg(name)}" if name in OUTPUTS else "an input"
                raise ValueError(f"{path} is also {what}, and would be overwritten; choose another name")
            if role in formats:
                check_target(path, formats[role])
