"""Caps and swaptions: their prices from quoted volatilities, and under a Gaussian short rate.

One curve both discounts and projects, accruals are the times between dates, and the notional is one.
"""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, as_real
from jaxrisk.core.checks import POSITIVE, Model, Rule, fixed, number, one_of, same_length
from jaxrisk.core.derivatives import nan_unless
from jaxrisk.markets.base import Dated
from jaxrisk.markets.curve import RATE
from jaxrisk.markets.short_rates import ShortRate
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import time_value

_VOL_RULES = {
    "normal": Rule(
        lambda x: (x > 0) & (x < 0.06), "a decimal, such as 0.009 for a normal vol of 90 basis points"
    ),
    "black": Rule(lambda x: (x > 0.02) & (x < 4), "a decimal, such as 0.25 for a Black vol of 25%"),
}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def _schedule(start: np.ndarray, end: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Each quote's dates from start to end, any short period first, padded at the front with the start."""
    counts = np.maximum(np.ceil((end - start) / period - 0.05), 1)
    back = np.arange(counts.max(), -1, -1)
    return np.where(back < counts[:, None], end[:, None] - back * period[:, None], start[:, None])


class RateOptions(Model):
    """Quoted options on rates, one entry each.

    `strike` None is at the money; `call` False is a floor or receiver.
    """

    dates: Any
    call: Flags
    vol: Vector = number(POSITIVE.each())
    strike: Vector = number(RATE.each())
    kind: str = fixed(default="normal")

    def check(self) -> None:
        one_of("kind", self.kind, tuple(_VOL_RULES))
        same_length(len(self.dates), "quotes", vol=self.vol, strike=self.strike)
        _VOL_RULES[self.kind].check("vol", self.vol)

    def consistent(self) -> Flags:
        return _VOL_RULES[self.kind].test(self.vol)

    def _periods(self, curve: Dated) -> tuple[Matrix, Matrix, Vector, Vector]:
        """Discount factors at the dates, each period's share of the annuity, the par rate and the strike."""
        discounts = curve.discount(self.dates)
        annuities = jnp.diff(self.dates) * discounts[:, 1:]
        par = (discounts[:, 0] - discounts[:, -1]) / jnp.sum(annuities, axis=-1)
        return discounts, annuities, par, par if self.strike is None else self.strike

    def _quoted(self, forward: Matrix, strike: Vector, expiry: Matrix, shift: Vector) -> Matrix:
        """Bachelier's or Black's undiscounted price, with one row a quote."""
        forward, strike = forward + jnp.reshape(shift, (-1, 1)), (strike + shift)[:, None]
        deviation = self.vol[:, None] * jnp.sqrt(expiry)
        gain = jnp.where(self.call[:, None], 1, -1) * (forward - strike)
        if self.kind == "normal":
            return gain * normal.cdf(gain / deviation) + deviation * normal.pdf(gain / deviation)
        call_in_money = forward >= strike
        intrinsic = jnp.where(call_in_money == self.call[:, None], gain, 0.0)
        return jnp.where(
            (forward > 0) & (strike > 0), intrinsic + time_value(forward, strike, deviation), jnp.nan
        )

    @abc.abstractmethod
    def quoted_prices(self, curve: Dated, shift: Vector = 0.0) -> Vector:
        """The prices that the quoted volatilities stand for. A `shift` is added to rates and strikes."""

    @abc.abstractmethod
    def prices(self, model: ShortRate) -> Vector:
        """The prices under a short rate."""


class Caps(RateOptions):
    """Quotes of caps or floors, at flat vols.

    On a term rate, such as Euribor, the first period is already fixed, and is left out as the market does. On
    SOFR or €STR a caplet looks backward: it pays on the rate compounded over its period, so the first one
    counts, and the quoted vol runs to the period's end.

    Args:
        maturity: of each, in years.
        vol: each quote, as a decimal.
        strike: each one's rate; None is at the money.
        period: years between fixings.
        kind: "normal" or "black", for the vols.
        call: False for a floor.
        backward: True for an overnight rate.

    Example:
        >>> print(f"{jr.Caps([5], [0.01]).quoted_prices(jr.Curve([1, 10], [0.97, 0.7]))[0]:.4f}")
        0.0261
    """

    backward: bool = fixed(default=False)

    def __init__(
        self,
        maturity: Vector,
        vol: Vector,
        strike: Vector = None,
        *,
        period: Vector = 0.25,
        kind: str = "normal",
        call: Flags = True,
        backward: bool = False,
    ) -> None:
        maturity, period, self.call = np.broadcast_arrays(
            np.atleast_1d(as_real(maturity)), as_real(period), call
        )
        POSITIVE.check("period", period)
        first, self.backward = 0 * period if backward else period, bool(backward)
        Rule(lambda x: x > 1.05 * first, "positive" if backward else "longer than one period").check(
            "maturity", maturity
        )
        self.dates, self.vol, self.strike, self.kind = _schedule(first, maturity, period), vol, strike, kind

    def quoted_prices(self, curve: Dated, shift: Vector = 0.0) -> Vector:
        discounts, annuities, par, strike = self._periods(curve)
        live = annuities > 0
        forwards = jnp.where(live, -jnp.diff(discounts) / jnp.where(live, annuities, 1.0), par[:, None])
        expiries = jnp.where(live, self.dates[:, 1:] if self.backward else self.dates[:, :-1], 1.0)
        return jnp.sum(annuities * self._quoted(forwards, strike, expiries, shift), axis=-1)

    def prices(self, model: ShortRate) -> Vector:
        """A caplet is a put on a zero-coupon bond."""
        discounts, annuities, _, strike = self._periods(model)
        live, start = jnp.diff(self.dates) > 0, self.dates[:, :-1]
        end = jnp.where(live, self.dates[:, 1:], start + 1)

        def variance(start: Scalar, end: Scalar) -> Scalar:
            later = jnp.where(start > 0, start, end / 2)
            before = jnp.where(start > 0, jnp.sum(model.loadings(later, end[None]) ** 2), 0.0)
            return before + model.accruing_variance(start, end) if self.backward else before

        deviation = jnp.sqrt(jax.vmap(jax.vmap(variance))(start, end))
        paid, received = discounts[:, :-1], discounts[:, 1:] + strike[:, None] * annuities
        sign = jnp.where(self.call, 1, -1)[:, None]
        score = jnp.log(paid / received) / deviation + deviation / 2
        caplets = sign * (paid * normal.cdf(sign * score) - received * normal.cdf(sign * (score - deviation)))
        return jnp.sum(jnp.where(live, caplets, 0.0), axis=-1)


class Swaptions(RateOptions):
    """Quotes of European swaptions.

    Args:
        expiry: of each, in years.
        tenor: the length of its swap.
        vol: each quote, as a decimal.
        strike: each one's rate; None is at the money.
        period: years between fixed payments.
        kind: "normal" or "black", for the vols.
        call: True for a payer, False for a receiver.

    Example:
        >>> print(f"{jr.Swaptions([1], [5], [0.01]).quoted_prices(jr.Curve([1, 10], [0.97, 0.7]))[0]:.4f}")
        0.0174
    """

    def __init__(
        self,
        expiry: Vector,
        tenor: Vector,
        vol: Vector,
        strike: Vector = None,
        *,
        period: Vector = 1.0,
        kind: str = "normal",
        call: Flags = True,
    ) -> None:
        terms = np.atleast_1d(as_real(expiry)), as_real(tenor), as_real(period)
        for name, value in zip(("expiry", "tenor", "period"), terms):
            POSITIVE.check(name, value)
        expiry, tenor, period, self.call = np.broadcast_arrays(*terms, call)
        self.dates = _schedule(expiry, expiry + tenor, period)
        self.vol = vol
        self.strike = strike
        self.kind = kind

    def quoted_prices(self, curve: Dated, shift: Vector = 0.0) -> Vector:
        _, annuities, par, strike = self._periods(curve)
        return (
            jnp.sum(annuities, axis=-1) * self._quoted(par[:, None], strike, self.dates[:, :1], shift)[:, 0]
        )

    def prices(self, model: ShortRate) -> Vector:
        """A payer swaption is a put on a coupon bond, struck at par."""
        discounts, annuities, _, strike = self._periods(model)
        values = (strike[:, None] * annuities).at[:, -1].add(discounts[:, -1])
        loadings = jax.vmap(model.loadings)(self.dates[:, 0], self.dates[:, 1:])
        payers = discounts[:, 0] * jax.vmap(_put_at_par)(values / discounts[:, :1], loadings)
        return payers - jnp.where(self.call, 0.0, discounts[:, 0] - jnp.sum(values, axis=-1))


def _put_at_par(forwards: Vector, loadings: Matrix) -> Scalar:
    """Jamshidian's decomposition, at each quadrature node of any other factors.

    A negative strike makes the coupons negative, which `SumOfLognormals` does not allow.
    """
    along = jax.lax.stop_gradient(forwards @ loadings)
    along /= jnp.linalg.norm(along)
    slopes, means, weights = loadings @ along, forwards[None], np.ones(1)
    if along.size == 2:
        across = loadings @ jnp.stack([-along[1], along[0]])
        means = forwards * jnp.exp(across * (_NODES[:, None] - across / 2))
        weights = _WEIGHTS / _WEIGHTS.sum()
    elif along.size > 2:
        others = loadings @ jax.lax.stop_gradient(jnp.linalg.qr(along[:, None], mode="complete")[0][:, 1:])
        places = np.indices((_NODES.size,) * (along.size - 1)).reshape(along.size - 1, -1).T
        means = forwards * jnp.exp(_NODES[places] @ others.T - jnp.sum(others**2, axis=-1) / 2)
        weights = np.prod(_WEIGHTS[places] / _WEIGHTS.sum(), axis=-1)

    def newton(z: Vector, means: Matrix, slopes: Vector) -> Vector:
        terms = means * jnp.exp(slopes * (z[:, None] - slopes / 2))
        total = jnp.sum(terms, axis=-1)
        return z - jnp.log(total) * total / jnp.sum(terms * slopes, axis=-1)

    fixed = jax.lax.stop_gradient((means, slopes))
    before = newton(newton(jnp.zeros(weights.size), *fixed), *fixed)
    # The price is stationary in z, so one differentiable step gives its second derivatives too.
    z = newton(before, means, slopes)
    price = weights @ (normal.cdf(z) - jnp.sum(means * normal.cdf(z[:, None] - slopes), axis=-1))
    # Its error is the density times the square of what the last step leaves, which is that step squared.
    return nan_unless(weights @ (normal.pdf(z) * (z - before) ** 4) < 1e-6, price)
