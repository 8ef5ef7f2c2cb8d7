"""A history of one asset's prices and implied vols, on which any option can be marked on any day."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, library_for
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, Model, fixed, number, same_length
from jaxrisk.core.tuning import computed_once
from jaxrisk.numerics.black import time_value

# The nodes are evenly spaced, the tenors in their roots, so none is searched for. A table with fewer has
# the same first and last.
_ROOT_STEP, _LOWEST, _STEP = 0.07, -2.0, 0.04
TENORS = (_ROOT_STEP * np.arange(1, 26)) ** 2
DISTANCES = _LOWEST + _STEP * np.arange(71)  # log(strike / spot) / √tenor


def _between(table: Matrix, years: Scalar, distance: Scalar) -> Scalar:
    """A table [tenor, distance], linear between its nodes and flat beyond them."""
    rows, columns = table.shape
    row = jnp.clip((jnp.sqrt(years) / _ROOT_STEP - 1) * ((rows - 1) / (TENORS.size - 1)), 0, rows - 1)
    column = jnp.clip((distance - _LOWEST) * ((columns - 1) / (DISTANCES[-1] - _LOWEST)), 0, columns - 1)
    top, left = jnp.minimum(row.astype(int), rows - 2), jnp.minimum(column.astype(int), columns - 2)
    flat, corner, across = table.ravel(), top * columns + left, column - left
    near, far = (flat[at] + across * (flat[at + 1] - flat[at]) for at in (corner, corner + columns))
    return computed_once(near + (row - top) * (far - near))


class Day(eqx.Module):
    """One day's surface."""

    spot: Scalar
    rate: Scalar
    carry: Scalar
    vols: Matrix
    spreads: Matrix
    per_year: int = eqx.field(static=True)

    def forward(self, years: Scalar) -> Scalar:
        """The forward price."""
        return self.spot * jnp.exp(self.carry * years)

    def distance(self, strike: Scalar, years: Scalar) -> Scalar:
        """A strike's place among the `DISTANCES`."""
        return computed_once(jnp.log(strike / self.spot) / jnp.sqrt(years))

    def vol(self, strike: Scalar, years: Scalar) -> Scalar:
        """The implied vol."""
        return _between(self.vols, years, self.distance(strike, years))

    def quote(self, strike: Scalar, years: Scalar, call: bool) -> tuple[Scalar, Scalar]:
        """An option's mid price, and half of its spread. One with no time left settles for nothing."""
        is_live = years > 1e-9
        years = jnp.where(is_live, years, 1.0)
        forward, sign = self.forward(years), 1 if call else -1
        outer = time_value(forward, strike, self.vol(strike, years) * jnp.sqrt(years))
        mid = jnp.exp(-self.rate * years) * (outer + jnp.maximum(sign * (forward - strike), 0))
        half = mid * _between(self.spreads, years, self.distance(strike, years)) / 2
        return jnp.where(is_live, mid, jnp.maximum(sign * (self.spot - strike), 0)), is_live * half


class SurfaceHistory(Model):
    """One asset on each trading day, as `surface_history` and `simulate_surfaces` build it.

    Args:
        day: each one's number, counted from 1970; `dates` has them as dates.
        spot: the price that options are struck on.
        total: the same with dividends reinvested, on any scale.
        rate: what cash earns from that day, continuously compounded.
        carry: the forward's growth a year.
        vols: implied [day, tenor, distance]. The tenors' roots are evenly spaced from 0.07 to 1.75, and the
            distances, log(strike / spot) / √tenor, from -2 to 0.8.
        spreads: the ask less the bid, as a share of the mid, on such axes too.
        per_year: trading days, by which tenors and rolls are counted.
        longest: the longest tenor that its quotes can price, in years.

    Example:
        >>> history = jr.SurfaceHistory.flat(100 * np.exp(0.001 * np.arange(253)), vol=0.2)
        >>> print(f"{history.price(0, strike=90, years=1):.2f}")
        3.59
    """

    day: Vector = number(FINITE.each())
    spot: Vector = number(POSITIVE.each())
    total: Vector = number(POSITIVE.each())
    rate: Vector = number(FINITE.each())
    carry: Vector = number(FINITE.each())
    vols: Matrix = number(POSITIVE.each(3))
    spreads: Matrix = number(NONNEGATIVE.each(3))
    per_year: int = fixed(default=252)
    longest: float = fixed(default=3.0)

    def check(self) -> None:
        series = {name: getattr(self, name) for name in ("spot", "total", "rate", "carry")}
        same_length(count := self.day.shape[-1], "days", **series)
        for name, shape in (("vols", self.vols.shape), ("spreads", self.spreads.shape)):
            if len(shape) < 3 or shape[-3] != count or min(shape[-3:]) < 2:
                raise ValueError(
                    f"{name} has shape {shape}, but must have {count} days, and two or more of each"
                )

    @classmethod
    def flat(cls, spot: Vector, vol: Vector, *, rate: float = 0.0, spread: float = 0.0) -> "SurfaceHistory":
        """From paths [..., day] of a price with no dividend, and one vol for all options, or one a day."""
        spot = jnp.asarray(spot, float)
        count, nodes = spot.shape[-1], np.ones((spot.shape[-1], 2, 2))
        rates, vols = rate * np.ones(count), jnp.asarray(vol)[..., None, None] * nodes
        return cls(np.arange(count) * 365.25 / 252, spot, spot, rates, rates, vols, spread * nodes)

    @property
    def dates(self) -> np.ndarray:
        """The days as dates."""
        return np.asarray(self.day).astype(int).astype("datetime64[D]")

    def years(self) -> Scalar:
        """From the first day to the last."""
        return (self.day[-1] - self.day[0]) / 365.25

    def interest(self) -> Vector:
        """The growth of cash from each day to the next."""
        library = library_for(self)
        return library.exp(self.rate * library.diff(self.day, append=self.day[-1]) / 365)

    def days(self, start: int | None, stop: int | None = None) -> "SurfaceHistory":
        """The history from one place up to another."""
        series: list[Any] = [
            x[..., start:stop] for x in (self.day, self.spot, self.total, self.rate, self.carry)
        ]
        series += [x[..., start:stop, :, :] for x in (self.vols, self.spreads)]
        return SurfaceHistory(*series, per_year=self.per_year, longest=self.longest)

    def on(self, place: Any) -> Day:
        """The surface of the day in this place, or of the days in several."""
        own = (jax.device_put(x[place]) for x in (self.spot, self.rate, self.carry, self.vols, self.spreads))
        return Day(*own, per_year=self.per_year)

    def price(self, place: int, strike: Scalar, years: Scalar, *, call: bool = False) -> Scalar:
        """The mid price of a put, or of a call, on the day in this place."""
        return self.on(place).quote(jnp.asarray(strike, float), jnp.asarray(years, float), call)[0]
