"""European options: calls, puts, their combinations, and any payoff."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_real, epsilon
from jaxrisk.core.checks import FINITE, POSITIVE, Model, fixed, number, require, same_length
from jaxrisk.core.internals import function_identity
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
    """A European call, which pays (S - strike)+. Add, subtract and scale options to build a `Spread`.

    Args:
        strike: its price.
        expiry: in years.

    Example:
        >>> float(jr.Call(100, 1).payoff(112.0))
        12.0
    """

    strike: Scalar = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)

    def legs(self) -> Legs:
        return Legs(as_real(self.strike)[..., None], jnp.ones(1), jnp.zeros(1))


class Put(Option):
    """A European put, which pays (strike - S)+. Add, subtract and scale options to build a `Spread`.

    Args:
        strike: its price.
        expiry: in years.

    Example:
        >>> float(jr.Put(100, 1).payoff(88.0))
        12.0
    """

    strike: Scalar = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)

    def legs(self) -> Legs:
        return Legs(as_real(self.strike)[..., None], jnp.zeros(1), jnp.ones(1))


class Spread(Option):
    """So many calls and so many puts at each strike, all of one expiry.

    Args:
        strikes: of the legs.
        calls: how many at each strike; negative if sold.
        puts: the same for puts.
        expiry: in years.

    Example:
        >>> float((jr.Call(100, 1) - jr.Call(110, 1)).payoff(125.0))
        10.0
    """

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
    """Any payoff of the final price. The good-deal bounds take it.

    Args:
        payoff: a function in `jax.numpy`. Its argument is an array of possible final prices, not a path, and
            it must act on each entry alone.
        expiry: in years.

    Example:
        >>> digital = jr.Claim(lambda price: 1.0 * (price > 100), expiry=1)
        >>> digital.payoff(np.array([90, 110])).tolist()
        [0.0, 1.0]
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


class Digital(Model):
    """It pays 1 if the price ends above the strike; or for a put, below it.

    Args:
        strike: its price.
        expiry: in years.
        call: False for a put.

    Example:
        >>> jr.Digital(100, 1).payoff(np.array([90, 110])).tolist()
        [0.0, 1.0]
    """

    strike: Scalar = number(POSITIVE)
    expiry: Scalar = number(POSITIVE)
    call: bool = fixed(default=True, kw_only=True)

    def payoff(self, spot: Scalar) -> Scalar:
        """What it pays at expiry."""
        return jnp.where(spot > self.strike if self.call else spot < self.strike, 1.0, 0.0)


European = Option | Claim | Digital
