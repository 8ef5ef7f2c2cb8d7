"""Contracts: calls, puts, their combinations, any payoff, and lists of quoted puts."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_real, epsilon
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, Model, Rule, number, require, same_length
from jaxrisk.core.internals import function_identity, is_traced
from jaxrisk.laws.position import Legs


class _Expiring:
    """Not a pytree, so that it fixes no order of fields."""

    expiry: Scalar


class Option(_Expiring, Model):
    """A European option with a piecewise-linear payoff. Add, subtract and scale them to build spreads."""

    def legs(self) -> Legs:
        """The calls and puts that it is made of."""
        raise NotImplementedError

    def payoff(self, spot: Scalar) -> Scalar:
        """What it pays at expiry."""
        return self.legs()(spot)

    def __mul__(self, factor: Scalar) -> "Spread":
        legs, factor = self.legs(), jnp.expand_dims(jnp.asarray(factor), -1)
        return Spread(legs.strikes, factor * legs.calls, factor * legs.puts, self.expiry)

    __rmul__ = __mul__

    def __neg__(self) -> "Spread":
        return self * -1.0

    def __sub__(self, other: "Option") -> "Spread":
        return self + -other

    def __add__(self, other: "Option") -> "Spread":
        with jax.ensure_compile_time_eval():
            expiry = require(
                self.expiry == other.expiry,
                self.expiry,
                lambda: f"the expiries are {self.expiry} and {other.expiry}, but legs must share one",
            )
        pairs = list(zip(self.legs()[:3], other.legs()[:3]))
        batch = np.broadcast_shapes(*(part.shape[:-1] for pair in pairs for part in pair))
        strikes, calls, puts = (
            jnp.concatenate([jnp.broadcast_to(part, batch + part.shape[-1:]) for part in pair], axis=-1)
            for pair in pairs
        )
        return Spread(strikes, calls, puts, expiry)


class Call(Option):
    """Pays (S - strike)+ after `expiry` years."""

    strike: Scalar = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)

    def legs(self) -> Legs:
        return Legs(as_real(self.strike)[..., None], jnp.ones(1), jnp.zeros(1))


class Put(Option):
    """Pays (strike - S)+ after `expiry` years."""

    strike: Scalar = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)

    def legs(self) -> Legs:
        return Legs(as_real(self.strike)[..., None], jnp.zeros(1), jnp.ones(1))


class Spread(Option):
    """So many calls and so many puts at each strike, such as `Call(100, 1) - Call(110, 1)` makes."""

    strikes: Vector = number(POSITIVE.each())
    calls: Vector = number(FINITE.each())
    puts: Vector = number(FINITE.each())
    expiry: Scalar = number(POSITIVE)

    def check(self) -> None:
        same_length(self.strikes.shape[-1], "strikes", calls=self.calls, puts=self.puts)

    def legs(self) -> Legs:
        return Legs(*map(as_real, (self.strikes, self.calls, self.puts)))


_PRICES = np.geomspace(1e-4, 1e7, 8192)


class Claim(Model):
    """Pays `payoff(S)` after `expiry` years, for any function in `jax.numpy`. Good-deal bounds take it.

    S is an array of possible final prices, not a path, and the function must act on each entry alone.
    """

    payoff: Callable[[Scalar], Scalar] = eqx.field(static=True)
    expiry: Scalar = number(POSITIVE)
    _identity: str | None = eqx.field(static=True, init=False, repr=False, default=None)

    def __init__(self, payoff: Callable[[Scalar], Scalar], expiry: Scalar) -> None:
        self.payoff, self._identity = payoff, function_identity(payoff)
        self.expiry = require(
            _acts_on_each(payoff),
            as_real(expiry),
            lambda: (
                "payoff must give one value for each final price, from that price alone. Its argument is "
                "not a path, so a maximum, a mean or an index over it has no meaning"
            ),
        )


def _acts_on_each(payoff: Callable[[Scalar], Scalar]) -> Any:
    """Whether prices pay the same together as they do one at a time."""
    with jax.ensure_compile_time_eval():
        prices = jnp.asarray(_PRICES)
        together = jnp.asarray(payoff(prices), dtype=float)
        if together.shape != prices.shape:
            return False
        try:
            alone = jax.vmap(lambda price: jnp.asarray(payoff(price[None]), dtype=float))(prices).ravel()
        except jax.errors.JAXTypeError as error:
            raise ValueError("payoff must be written in jax.numpy, with jnp.where for any `if`") from error
        slack = epsilon() ** 0.5
        return jnp.all(jnp.isclose(together, alone, rtol=slack, atol=slack * prices, equal_nan=True))


_INDEX = Rule(lambda x: (x >= 0) & (x % 1 == 0), "an asset's index: 0, 1, 2 and so on", 1)


def _as_index(asset: Any) -> Any:
    """Whole numbers have no NaN, so a traced value that is no index becomes -1."""
    asset = _INDEX.enforce("asset", _INDEX.convert(asset))
    return (jnp.nan_to_num(asset, nan=-1) if is_traced(asset) else np.asarray(asset)).astype(int)


class Puts(Model):
    """Listed puts, one entry each, with prices per share. Without `expiry` they end at the horizon."""

    strike: Vector = number(POSITIVE.each())
    ask: Vector = number(NONNEGATIVE.each())
    asset: Any = eqx.field(converter=_as_index, metadata={"rule": _INDEX}, default=0)
    bid: Vector = number(NONNEGATIVE.each())
    expiry: Vector = number(POSITIVE.each())

    def __init__(
        self, strike: Vector, ask: Vector, asset: Any = 0, *, bid: Vector = None, expiry: Vector = None
    ) -> None:
        self.strike, self.ask, self.asset, self.bid, self.expiry = strike, ask, asset, bid, expiry

    def check(self) -> None:
        same_length(len(self), "strikes", ask=self.ask, bid=self.bid)
        same_length(len(self), "strikes", or_one=True, asset=self.asset, expiry=self.expiry)

    def __len__(self) -> int:
        return as_real(self.strike).shape[-1]

    def take(self, chosen: Any) -> "Puts":
        """The puts at some indices, or under a mask."""

        def pick(values: Any) -> Any:
            return values if values is None or values.shape[-1] == 1 != len(self) else values[..., chosen]

        return Puts(
            pick(self.strike), pick(self.ask), pick(self.asset), bid=pick(self.bid), expiry=pick(self.expiry)
        )
