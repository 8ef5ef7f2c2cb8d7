"""How readers complain. A flag that a message names, such as --date-order, is a keyword in Python."""

import dataclasses
import warnings
from typing import SupportsInt


class DataWarning(UserWarning):
    """Something in a file that would corrupt a fit, or a reading that had to be assumed.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jr.DataWarning):
        ...     len(jr.read_history("examples/prices.csv").assets)
        4
    """


class NotThisKind(ValueError):
    """The table is not of the kind that a reader looks for."""


def warn(message: str) -> None:
    """Raise a `DataWarning`."""
    warnings.warn(message, DataWarning, stacklevel=3)


def counted(count: SupportsInt, noun: str) -> str:
    """A count with its noun, as in 1 row or 2 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str] | tuple[str, ...], most: int = 12) -> str:
    """The first few names."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclasses.dataclass
class Dropped:
    """How many rows or values were left out, by reason."""

    reasons: dict[str, int] = dataclasses.field(default_factory=dict)

    def add(self, reason: str, count: SupportsInt = 1) -> None:
        """Count more rows as left out for a reason."""
        if count:
            self.reasons[reason] = self.reasons.get(reason, 0) + int(count)

    def __str__(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.reasons.items()) or "none"
