"""Discount curves, from discount factors, zero rates or par yields."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector, as_real, library_for, library_of
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, Rule, number, require, same_length, whole
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.markets.base import Dated

RATE = Rule(lambda x: abs(x) < 0.75, "a decimal, such as 0.045 for 4.5%")
_DISCOUNT = Rule(lambda x: (x > 0) & (x < 3), "a discount factor, such as 0.95 (not per 100)", 1)


class Curve(Dated):
    """Discount factors, log-linear between their times and from 1 at time 0.

    Args:
        times: rising, in years.
        discounts: today's price of one unit of money at each.

    Example:
        >>> curve = jr.Curve.from_zero_rates([1, 10], [0.03, 0.04])
        >>> print(f"{curve.extended(12).zero_rate(12):.2%}")
        4.00%
    """

    times: Vector = number(NONNEGATIVE.each())
    discounts: Vector = number(_DISCOUNT)

    def check(self) -> None:
        same_length(self.times.shape[-1], "times", discounts=self.discounts)
        if not is_traced(self.times) and np.any(np.diff(self.times) <= 0):
            raise ValueError(f"times are {self.times}, but must rise")

    def consistent(self) -> Flags:
        return jnp.all(jnp.diff(self.times) > 0, axis=-1)

    def covers(self, horizon: Scalar) -> Flags:
        return horizon <= self.times[..., -1].min() * (1 + 1e-6)

    def horizons(self) -> str:
        return f"at most {np.min(self.times[..., -1]):g} years, where the curve ends: the curve is too short"

    def discount(self, horizon: Scalar) -> Scalar:
        horizon = as_real(horizon)
        self.check_horizon(horizon, "time")
        library, logs = library_of(self, horizon), _log_discount
        if is_batch(self):
            logs = library.vectorize(_log_discount, signature="(),(n),(n)->()")
        found = library.exp(logs(horizon, self.times, self.discounts))
        if library is np:
            return found
        return nan_unless(self.covers(horizon) & ~jnp.isnan(jnp.sum(self.discounts, axis=-1)), found)

    def zero_rate(self, time: Scalar) -> Scalar:
        """The continuously compounded rate to a time."""
        return -library_of(self, time).log(self.discount(time)) / as_real(time)

    def extended(self, time: Scalar) -> "Curve":
        """The curve carried on past its end to a later time, at its last zero rate."""
        last, time = self.times[..., -1:], as_real(time)[..., None]
        time = require(
            time > last, time, lambda: f"time must be after the curve's end, at {np.max(last):g} years"
        )
        times, discounts = (self.times, time), (self.discounts, self.discounts[..., -1:] ** (time / last))
        library = library_for(self, time)
        return Curve(library.concatenate(times, axis=-1), library.concatenate(discounts, axis=-1))

    @classmethod
    def from_zero_rates(cls, times: Vector, rates: Vector, *, frequency: int | None = None) -> "Curve":
        """The curve of some zero rates, compounded continuously or `frequency` times a year."""
        times, rates = as_real(times), RATE.enforce("rates", as_real(rates))
        if frequency is not None:
            POSITIVE.check("frequency", frequency)
            rates = frequency * library_of(rates).log1p(rates / frequency)
        return cls(times, library_of(times, rates).exp(-times * rates))

    @classmethod
    def from_par_yields(cls, times: Vector, yields: Vector, *, frequency: int = 2) -> "Curve":
        """Bootstrap the curve on which a bond with each coupon is worth par. The times must be concrete.

        Coupons fall `frequency` times a year, back from maturity, so a term within one period earns simple
        interest, as a bill does. The default is the US Treasury's.
        """
        times, yields = np.asarray(times, dtype=float), as_real(yields)
        whole("frequency", frequency, 1, 12)
        POSITIVE.check("times", times)
        yields = RATE.enforce("yields", yields)
        same_length(times.size, "times", yields=yields)
        dates = np.maximum(times[:, None] - np.arange(np.ceil(times.max() * frequency)) / frequency, 0.0)
        return cls(times, _bootstrap(times, yields, dates, np.minimum(dates, 1 / frequency)))


def _log_discount(horizon: Scalar, times: Vector, discounts: Vector) -> Scalar:
    library = library_of(horizon, times, discounts)
    return library.interp(horizon, library.append(0.0, times), library.append(0.0, library.log(discounts)))


@compiled
@functools.partial(jnp.vectorize, signature="(n),(n),(n,m),(n,m)->(n)")
def _bootstrap(times: Vector, yields: Vector, dates: Any, accruals: Any) -> Vector:
    def mispricing(logs: Vector) -> Vector:
        discounts = jnp.exp(jnp.interp(dates, jnp.append(0.0, times), jnp.append(0.0, logs)))
        return yields * jnp.sum(accruals * discounts, axis=-1) + jnp.exp(logs) - 1

    def newton(_: int, logs: Vector) -> Vector:
        return logs - jax.scipy.linalg.solve_triangular(
            jax.jacfwd(mispricing)(logs), mispricing(logs), lower=True
        )

    logs = jax.lax.fori_loop(0, 10, newton, -yields * times)
    return jnp.where(jnp.abs(mispricing(logs)) < 1e-5, jnp.exp(logs), jnp.nan)
