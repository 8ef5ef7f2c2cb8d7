"""Claims that depend on the path.

Without `dates`, `price` watches the path all the time, and `dynamic_hedge` on each of its trading dates.
"""

from collections.abc import Callable
from typing import TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector
from jaxrisk.core.checks import POSITIVE, fixed, number, one_of
from jaxrisk.core.internals import function_identity, is_traced
from jaxrisk.instruments.dates import OnOption, Scheduled
from jaxrisk.instruments.options import European, Option

_BARRIERS = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")
_TRADING_DAYS = 252


class Barrier(OnOption):
    """A European claim that dies, or comes to life, once the price is at or past a level.

    Args:
        option: a call, a put, a spread, a `Digital` or a `Claim`.
        level: the barrier.
        kind: "down-and-out", "down-and-in", "up-and-out" or "up-and-in".
        dates: on which the price is watched, in years. By default it always is.

    Example:
        >>> claim = jr.Barrier(jr.Call(100, 0.5), 90, "down-and-out")
        >>> print(f"{jr.price(jr.Stock(100, 0.08, 0.2, 0.03), claim).price:.4f}")
        5.9166
    """

    option: European
    level: Scalar = number(POSITIVE)
    kind: str = fixed()
    dates: Vector = number(POSITIVE.each(), default=None, kw_only=True)

    def check(self) -> None:
        one_of("kind", self.kind, _BARRIERS)
        if not isinstance(self.option, European):
            raise ValueError(f"option is {type(self.option).__name__}, but must be a European claim")
        super().check()

    @property
    def side(self) -> float:
        """1 if the claim's life is spent above the level, and -1 if below."""
        return 1.0 if self.kind.startswith("down") else -1.0

    @property
    def knocks_in(self) -> bool:
        """Whether it pays only if the level has been touched."""
        return self.kind.endswith("in")

    def touches(self, spot: Scalar) -> Flags:
        """Whether a price is at or past the level."""
        return spot <= self.level if self.side > 0 else spot >= self.level


def is_always_watched(claim: object) -> TypeGuard[Barrier]:
    """Whether it is a barrier with no dates of its own."""
    return isinstance(claim, Barrier) and claim.dates is None


class Asian(OnOption):
    """An option on the arithmetic mean of the price, paid at expiry.

    Args:
        option: a call, a put or a spread.
        dates: of the prices in the mean, in years. By default it is over the whole life.

    Example:
        >>> claim = jr.Asian(jr.Put(100, 1), dates=[0.25, 0.5, 0.75, 1])
        >>> print(f"{jr.price(jr.Stock(100, 0.08, 0.2, 0.03), claim).price:.3f}")
        4.485
    """

    option: Option
    dates: Vector = number(POSITIVE.each(), default=None, kw_only=True)

    def check(self) -> None:
        if not isinstance(self.option, Option):
            raise ValueError(f"option is {type(self.option).__name__}, but must be a Call, a Put or a Spread")
        super().check()


class Lookback(Scheduled):
    """A call on the highest price, or a put on the lowest.

    With no strike, the call buys at the lowest price and the put sells at the highest.

    Args:
        strike: its price, or None for one that floats.
        expiry: in years.
        call: False for a put.
        dates: on which the price is watched, in years, besides today. By default it always is.
        extreme: the highest or lowest price so far, whichever it pays on. By default it is today's.

    Example:
        >>> print(f"{jr.price(jr.Stock(100, 0.08, 0.2, 0.03), jr.Lookback(None, 1, call=False)).price:.3f}")
        15.313
    """

    strike: Scalar | None = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)
    call: bool = fixed(default=True, kw_only=True)
    dates: Vector = number(POSITIVE.each(), default=None, kw_only=True)
    extreme: Scalar = number(POSITIVE, default=None, kw_only=True)

    @property
    def side(self) -> float:
        """1 if it pays on the highest price, and -1 if on the lowest."""
        return 1.0 if self.call == (self.strike is not None) else -1.0

    def so_far(self, spot: Scalar) -> Scalar:
        """The extreme that counts today."""
        if self.extreme is None:
            return spot
        return jnp.where(self.side * (self.extreme - spot) >= 0, self.extreme, spot)

    def paid(self, extreme: Scalar, last: Scalar) -> Scalar:
        """The payoff, from the extreme and the price at expiry."""
        if self.strike is None:
            return jnp.maximum(self.side * (extreme - last), 0.0)
        return jnp.maximum(self.side * (extreme - self.strike), 0.0)

    def on(self, prices: Matrix) -> Vector:
        """The payoff of each path, from prices [date, path]."""
        extreme = self.side * jnp.maximum(
            jnp.max(self.side * prices, axis=0), self.side * self.so_far(prices[0])
        )
        return self.paid(extreme, prices[-1])


class PathClaim(Scheduled):
    """Any function of the path, paid at expiry.

    Args:
        payoff: a function in `jax.numpy`, from one path's prices, today's first, to a number.
        expiry: in years.
        dates: of the later prices, in years. By default, `price` takes 252 a year.

    Example:
        >>> widest = jr.PathClaim(lambda path: path.max() - path.min(), expiry=1)
        >>> float(widest.payoff(np.array([100, 120, 105])))
        20.0
    """

    payoff: Callable[[Vector], Scalar] = eqx.field(static=True)
    expiry: Scalar = number(POSITIVE)
    dates: Vector = number(POSITIVE.each(), default=None)
    _identity: str | None = eqx.field(static=True, init=False, repr=False, default=None)

    def __init__(self, payoff: Callable[[Vector], Scalar], expiry: Scalar, *, dates: Vector = None) -> None:
        self.payoff, self.expiry, self.dates = payoff, expiry, dates
        self._identity = function_identity(payoff)

    def daily(self) -> "PathClaim":
        """The claim with a date for each trading day, unless it has its own."""
        if self.dates is not None:
            return self
        if is_traced(self.expiry) or np.ndim(self.expiry):
            raise ValueError("a PathClaim whose expiry is traced, or an array, needs its dates")
        days = max(round(_TRADING_DAYS * float(self.expiry)), 1)
        return PathClaim(self.payoff, self.expiry, dates=self.expiry * np.arange(1, days + 1) / days)

    def on(self, prices: Matrix) -> Vector:
        """The payoff of each path, from prices [date, path]."""
        try:
            found = jnp.asarray(jax.vmap(self.payoff, 1)(prices), dtype=float)
        except jax.errors.JAXTypeError as error:
            raise ValueError("payoff must be written in jax.numpy, with jnp.where for any `if`") from error
        if found.ndim != 1:
            raise ValueError(f"payoff gives shape {found.shape[1:]} for one path, but must give one number")
        return found


OnPath = Barrier | Asian | Lookback | PathClaim
