"""Listed options, with the prices at which they can be traded."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Integers, Scalar, Vector, as_real, library_for
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, Model, Rule, number, same_length, whole_numbers
from jaxrisk.core.internals import is_traced

_INDEX = "an asset's index: 0, 1, 2 and so on"
_BOUGHT = Rule(NONNEGATIVE.test, "zero or more, and finite: an option can be sold only if it has a bid", 1)


def _flags(name: str, allowed: str, **options: Any) -> Any:
    """Declare a field with true or false for each contract."""
    rule = Rule(lambda x: (x == 0) | (x == 1), allowed, 1)

    def convert(flags: Any) -> Any:
        if is_traced(flags) and jnp.asarray(flags).dtype != bool:
            raise ValueError(f"{name} is traced, so it must be an array of booleans")
        flags = rule.enforce(name, rule.convert(flags))
        return flags if flags is None else (flags if is_traced(flags) else np.asarray(flags)) == 1

    return eqx.field(converter=convert, metadata={"rule": rule}, kw_only=True, **options)


class _Fields:
    """Not a pytree, so that it fixes no order of fields."""

    strike: Vector
    bid: Vector
    ask: Vector
    call: Flags
    asset: Integers
    expiry: Vector
    american: Flags
    future: Flags = None  # see `WithFutures`


class Listed(_Fields, Model):
    """What `Quotes` and `Puts` share, so that every solver takes either."""

    def check(self) -> None:
        same_length(len(self), "strikes", ask=self.ask, bid=self.bid)
        same_length(len(self), "strikes", or_one=True, call=self.call, asset=self.asset, expiry=self.expiry)
        same_length(len(self), "strikes", or_one=True, american=self.american)

    def __len__(self) -> int:
        return as_real(self.strike).shape[-1]

    @property
    def mid(self) -> Vector:
        """Half way from the bid to the ask; without a bid, the ask."""
        return self.ask if self.bid is None else (self.bid + self.ask) / 2

    def take(self, chosen: Any) -> Self:
        """The contracts at some indices, or under a mask."""

        def pick(values: Any) -> Any:
            return values if values is None or values.shape[-1] == 1 != len(self) else values[..., chosen]

        return type(self)(**{one.name: pick(getattr(self, one.name)) for one in dataclasses.fields(self)})

    def cost(self, quantity: Vector) -> Scalar:
        """What a trade costs, with purchases at the ask and sales, which are negative, at the bid."""
        quantity, where = as_quantity(self, quantity), library_for(self, quantity).where
        return (quantity * (self.ask if self.bid is None else where(quantity < 0, self.bid, self.ask))).sum(
            -1
        )


class Quotes(Listed):
    """Calls and puts that can be traded, with one entry a contract and prices per share.

    Args:
        strike: of each contract.
        bid: at which it is sold; None if none can be.
        ask: at which it is bought.
        call: True for a call. This and those after it may be one value for all.
        asset: the index of its underlying, in a joint market.
        expiry: in years; None is the horizon. An option that outlives the horizon is valued there by
            Black-Scholes, at the implied volatility of today's mid quote.
        american: True for an option whose value before its expiry includes early exercise.

    Example:
        >>> quotes = jr.Quotes([90, 110], bid=[2.6, 5.0], ask=[2.8, 5.4], call=[False, True])
        >>> print(f"{quotes.cost([100, -100]):.0f}")
        -220
    """

    strike: Vector = number(POSITIVE.each())
    bid: Vector = number(NONNEGATIVE.each())
    ask: Vector = number(NONNEGATIVE.each())
    call: Flags = _flags("call", "True for a call, or False for a put", default=False)
    asset: Integers = whole_numbers("asset", _INDEX, default=0, kw_only=True)
    expiry: Vector = number(POSITIVE.each(), default=None, kw_only=True)
    american: Flags = _flags("american", "True or False", default=None)

    def check(self) -> None:
        super().check()
        if self.bid is not None and not is_traced(self.ask):
            Rule(lambda bid: bid <= self.ask, "at most the ask").check("bid", self.bid)

    def consistent(self) -> Flags:
        return self.bid is None or (self.bid <= self.ask).all(axis=-1)


class WithFutures(Quotes):
    """`Quotes` of which some are futures. Each stands as an option that is free, and must be exercised.

    A sale is a put at the forward price, and a purchase a call.
    """

    future: Flags = _flags("future", "True or False")


def futures_among(quotes: Listed) -> np.ndarray:
    """Whether each of some concrete quotes is a future."""
    return np.broadcast_to(False if quotes.future is None else quotes.future, len(quotes))


class Puts(Listed):
    """`Quotes` of puts alone, for which the asks are enough.

    Args:
        strike: of each put.
        ask: its price per share.
        asset: the index of its underlying, in a joint market.
        bid: without it, no put can be sold.
        expiry: in years; None is the horizon.
        american: as in `Quotes`.

    Example:
        >>> len(jr.Puts([80, 90], [0.9, 2.8]))
        2
    """

    strike: Vector = number(POSITIVE.each())
    ask: Vector = number(NONNEGATIVE.each())
    asset: Integers = whole_numbers("asset", _INDEX, default=0)
    bid: Vector = number(NONNEGATIVE.each(), default=None, kw_only=True)
    expiry: Vector = number(POSITIVE.each(), default=None, kw_only=True)
    american: Flags = _flags("american", "True or False", default=None)
    call: ClassVar[Any] = np.zeros(1, bool)  # pyright: ignore[reportIncompatibleVariableOverride]


def refuse_american(quotes: Listed) -> None:
    """Raise if quotes that are to be fitted may hold a premium for early exercise."""
    if quotes.american is not None:
        raise ValueError("the quotes are american, but the fit is to European prices; give the chain itself")


def dated(quotes: Any, horizon: Scalar) -> Any:
    """Any quotes, with the horizon as their expiry if they give none."""
    if quotes is None or quotes.expiry is not None:
        return quotes
    return dataclasses.replace(quotes, expiry=as_real(horizon)[..., None])


def as_quantity(quotes: Listed, quantity: Vector) -> Vector:
    """Quantities to trade, checked: one for each contract, and negative only where there is a bid."""
    rule = _BOUGHT if quotes.bid is None else FINITE.each()
    quantity = rule.enforce("quantity", rule.convert(quantity))
    same_length(len(quotes), type(quotes).__name__.lower(), quantity=quantity)
    return quantity


def spread_paid(quotes: Listed, quantity: Vector) -> Scalar:
    """What a trade costs beyond its value at the mid, where a book marks it."""
    return quotes.cost(quantity) - (quantity * quotes.mid).sum(-1)
