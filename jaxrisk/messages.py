"""What the library tells its caller: notes, inputs with their sources, and the names and figures in them.

Code reports notes and inputs as it would to a logger, and the enclosing `collect` keeps them.
"""

import contextlib
import contextvars
import dataclasses
import math
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, SupportsFloat, SupportsInt, TypeVar

Value = TypeVar("Value")
_AS_FLAGS = contextvars.ContextVar[bool | None]("as_flags", default=None)
_KEYWORDS = contextvars.ContextVar[Mapping[str, str] | None]("keywords", default=None)


def as_flag(name: str) -> str:
    """A keyword as the command spells it: `max_risk` is --max-risk, and `yield_` is --yield."""
    return f"--{name.rstrip('_').replace('_', '-')}"


def arg(name: str, value: object = None) -> str:
    """Spell an argument, with a value if one is suggested: `level=0.95`, or --level 0.95."""
    if _AS_FLAGS.get():
        return as_flag(name) + ("" if value is None else f" {shlex.quote(str(value))}")
    name = (_KEYWORDS.get() or {}).get(name, name)
    if value is None:
        return f"`{name}`"
    return f'`{name}="{value}"`' if isinstance(value, str) else f"`{name}={value}`"


@contextlib.contextmanager
def spelt_as_flags(flags: bool = True) -> Iterator[None]:
    """Within this block, `arg` gives flags; or with False, keywords again."""
    token = _AS_FLAGS.set(flags)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


@contextlib.contextmanager
def known_as(**keywords: str) -> Iterator[None]:
    """Within this block, `arg` gives a function's own keywords for some flags, unless a command called it."""
    token = _KEYWORDS.set(keywords if _AS_FLAGS.get() is None else None)
    try:
        yield
    finally:
        _KEYWORDS.reset(token)


def counted(count: SupportsInt, noun: str) -> str:
    """A count with its noun, as in 1 row or 2 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first few names."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def amount(value: SupportsFloat) -> str:
    """Money or a price, with about four digits or to the cent."""
    value = float(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    for least, digits in ((1_000, ",.0f"), (1, ",.2f"), (1e-3, ".4f"), (5e-9, ".2e")):
        if abs(value) >= least:
            return format(value, digits)
    return "0"


def figure(value: SupportsFloat) -> str:
    """A strike or a quantity, without needless zeros."""
    if math.isnan(value := float(value)):
        return "-"
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 10 else f"{value:.4g}"


def in_years(years: float) -> str:
    """A length of time, in years."""
    return "1 year" if years == 1 else f"{years:.4g} years"


def in_days(years: float) -> str:
    """A length of time, in calendar days."""
    return counted(round(365 * years), "day")


def percent(value: SupportsFloat, digits: int = 1) -> str:
    """A fraction, in percent."""
    return f"{round(float(value), digits + 2) + 0.0:,.{digits}%}" if math.isfinite(value) else amount(value)


def as_rate(value: SupportsFloat) -> str:
    """A rate or a vol, to a basis point."""
    return percent(value, 2)


class DataWarning(UserWarning):
    """Something in a file that would corrupt a fit, or a reading that had to be assumed.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jr.DataWarning):
        ...     len(jr.read_history("examples/prices.csv").assets)
        4
    """


class Note(str):
    """A line that starts with "note: ", or with "warning: " if what it tells may spoil the answer."""

    @property
    def is_warning(self) -> bool:
        """Whether it is a warning."""
        return self.startswith("warning: ")

    @property
    def text(self) -> str:
        """The line without its first word."""
        return self.partition(": ")[2]


@dataclasses.dataclass(frozen=True)
class Argument:
    """The source of an input that the caller gave. It is spelt only when it is shown."""

    name: str
    remark: str = ""

    def __str__(self) -> str:
        return arg(self.name) + self.remark


class Input(NamedTuple):
    """One thing that an answer rests on."""

    value: Any
    source: str | Argument
    shown: str


class Log(NamedTuple):
    """What has been reported during one step."""

    inputs: dict[str, Input]
    notes: list[Note]


_LOG = contextvars.ContextVar[Log | None]("log", default=None)


@contextlib.contextmanager
def collect(*, raise_warnings: bool = True) -> Iterator[Log]:
    """Keep what is reported within the block. The outermost block ends by raising its warnings."""
    log = Log({}, [])
    token = _LOG.set(log)
    try:
        yield log
    finally:
        _LOG.reset(token)
    for line in log.notes:
        if line.is_warning and raise_warnings and _LOG.get() is None:
            warnings.warn(line.text, DataWarning, stacklevel=6)


def repeat(inputs: Mapping[str, Input], notes: Sequence[Note]) -> None:
    """Report again what an earlier step collected."""
    if (log := _LOG.get()) is not None:
        log.inputs.update(inputs)
        log.notes.extend(line for line in dict.fromkeys(notes) if line not in log.notes)


def note(text: str) -> None:
    """Report something that was assumed or left out."""
    repeat({}, [Note(f"note: {text}")])


def warn(text: str) -> None:
    """Report something that may spoil the answer. Outside `collect`, it is raised at once."""
    if _LOG.get() is None:
        warnings.warn(text, DataWarning, stacklevel=3)
    repeat({}, [Note(f"warning: {text}")])


def record(
    name: str, value: Value, source: str | Argument | None = None, shown: Callable[[Any], str] | str = figure
) -> Value:
    """Report an input, and hand it back. With no source, it came from the argument of the same name."""
    text = shown if isinstance(shown, str) else shown(value)
    repeat({name: Input(value, Argument(name) if source is None else source, text)}, [])
    return value


def given_or(
    name: str,
    given: Value | None,
    default: Value,
    source: str = "default",
    shown: Callable[[Any], str] | str = figure,
) -> Value:
    """Record and return an argument if it is given, and otherwise a default that comes from `source`."""
    return record(name, default, source, shown) if given is None else record(name, given, None, shown)
