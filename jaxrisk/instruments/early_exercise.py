"""Options that may be exercised before their expiry."""

from typing import Any, ClassVar

from jaxrisk.core.arrays import Vector
from jaxrisk.core.checks import POSITIVE, check_kind, number
from jaxrisk.instruments.dates import OnOption
from jaxrisk.instruments.options import Call, Put


class Early(OnOption):
    """What `American` and `Bermudan` share."""

    option: Call | Put

    def check(self) -> None:
        check_kind("option", self.option, Call, Put)
        super().check()

    @property
    def sign(self) -> float:
        """Exercise pays this, times the price less the strike."""
        return 1.0 if isinstance(self.option, Call) else -1.0


class American(Early):
    """A call or a put that may be exercised at any time, today included.

    Args:
        option: a `Call` or a `Put`.

    Example:
        >>> print(f"{jr.price(jr.Stock(100, 0.08, 0.2, 0.03), jr.American(jr.Put(100, 1))).price:.4f}")
        6.7430
    """

    dates: ClassVar[Any] = None  # pyright: ignore[reportIncompatibleVariableOverride]


class Bermudan(Early):
    """A call or a put that may be exercised on some dates, and at its expiry.

    Args:
        option: a `Call` or a `Put`.
        dates: rising, in years.

    Example:
        >>> claim = jr.Bermudan(jr.Put(100, 1), dates=[0.5, 1])
        >>> print(f"{jr.price(jr.Stock(100, 0.08, 0.2, 0.03), claim).price:.3f}")
        6.590
    """

    dates: Vector = number(POSITIVE.each())
