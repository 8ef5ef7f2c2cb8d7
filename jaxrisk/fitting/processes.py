"""Calibration of Heston, Merton and Bates to listed options."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Vector, as_real
from jaxrisk.core.checks import FINITE, NONNEGATIVE, Model, number, one_of, same_length, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Status
from jaxrisk.core.solver import solver
from jaxrisk.fitting.short_rates import Calibration
from jaxrisk.instruments.quotes import Listed, refuse_american
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.heston import Heston
from jaxrisk.markets.jumps import Bates, Merton
from jaxrisk.markets.stock import Stock
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.numerics.least_squares import fit_in_box
from jaxrisk.numerics.roots import held_constant

_POOR_FIT = 0.1  # the root mean square of the errors in vol, as a share of the vol
_ROW = 32  # quotes of one expiry that share a contour


class _Range(NamedTuple):
    """One parameter's range. A variance or a vol starts at a multiple of the quotes' own."""

    low: float
    high: float
    starts: tuple[float, float]
    vol_power: int = 0


_RANGES = {
    "vol": _Range(0.01, 3, (0.5, 0.9), 1),
    "v0": _Range(1e-4, 4, (0.8, 0.5), 2),
    "kappa": _Range(0.01, 500, (2.0, 6.0)),
    "theta": _Range(1e-4, 4, (1.0, 0.6), 2),
    "xi": _Range(0.01, 30, (0.8, 1.5)),
    "rho": _Range(-0.99, 0.99, (-0.6, -0.3)),
    "intensity": _Range(0.001, 250, (0.3, 2.0)),
    "jump_mean": _Range(-3, 1, (-0.2, -0.05)),
    "jump_vol": _Range(0.02, 2, (0.15, 0.06)),
}
PROCESSES: dict[str, Any] = {"heston": Heston, "merton": Merton, "bates": Bates}


def parameters_of(model: Any) -> list[str]:
    """The names that a fit sets."""
    return [field.name for field in dataclasses.fields(model) if field.name in _RANGES]


class _Rows(Model):
    """Quotes in rows, each of one expiry. The last row of an expiry is filled with repeats."""

    places: Any  # [row, entry], among the quotes
    counted: Any  # false for a repeat
    back: Any  # each quote's place among the entries

    @classmethod
    def of(cls, quotes: Listed) -> "_Rows":
        """Lay out some quotes by expiry. With traced expiries, each quote has a row of its own."""
        if quotes.expiry is None:
            raise ValueError("the quotes need their expiry, in years")
        count = len(quotes)
        rows = [np.array([place]) for place in range(count)]
        if not is_traced(quotes.expiry) and quotes.expiry.ndim == 1:
            days = np.broadcast_to(quotes.expiry, count)
            groups = [np.flatnonzero(days == day) for day in np.unique(days)]
            rows = [group[at : at + _ROW] for group in groups for at in range(0, group.size, _ROW)]
        width = max(map(len, rows))
        places = np.array([np.resize(row, width) for row in rows])
        counted = np.arange(width) < np.array([[row.size] for row in rows])
        back = np.flatnonzero(counted)[np.argsort(places[counted])]
        return cls(places, counted, back)


class _Search(Model):
    """The parameters that are fitted, each in its range; and the values of the others."""

    free: tuple[str, ...] = eqx.field(static=True)
    bounded: tuple[str, ...] = eqx.field(static=True)  # by the user, so that a fit may end on the bound
    held: tuple[str, ...] = eqx.field(static=True)
    low: Vector = number(FINITE.each())
    high: Vector = number(FINITE.each())
    values: Vector = number(FINITE.each())  # of those held

    @classmethod
    def of(cls, model: Any, bounds: Mapping[str, Any], fixed: Mapping[str, Any]) -> "_Search":
        names = parameters_of(model)
        for argument, given in (("bounds", bounds), ("fixed", fixed)):
            for name in given:
                one_of(f"a name in {argument}", name, tuple(names))
        if not (free := tuple(name for name in names if name not in fixed)):
            raise ValueError("every parameter is fixed, so there is nothing to fit")
        if both := set(bounds) & set(fixed):
            raise ValueError(f"{min(both)} is both fixed and bounded")
        ranges = np.array([_range(name, bounds.get(name, (None, None))) for name in free])
        for end in ranges.T:  # the model itself knows what it allows
            model(spot=1.0, drift=0.0, rate=0.0, **dict(zip(free, end)), **fixed)
        values = as_real([*fixed.values()]) if fixed else None
        return cls(free, tuple(bounds), tuple(fixed), ranges[:, 0], ranges[:, 1], values)


def _range(name: str, given: Any) -> tuple[float, float]:
    """A parameter that is searched in logs cannot reach zero, so it keeps its usual least value."""
    if np.shape(given) != (2,):
        raise ValueError(
            f"the bounds of {name} are {given!r}, but must be the least and the most, or None for one"
        )
    usual = _RANGES[name]
    low = usual.low if given[0] is None or (usual.low > 0 and given[0] == 0) else given[0]
    high = usual.high if given[1] is None else given[1]
    if not low < high:
        raise ValueError(
            f"the bounds of {name} are {low:g} and {high:g}, but must rise; to hold it, use fixed"
        )
    return low, high


def _check(model: Any, stock: Any, quotes: Any, needed: int) -> None:
    """Raise unless the quotes can be fitted."""
    if not isinstance(stock, Stock) or not isinstance(quotes, Listed):
        raise ValueError(f"{model.__name__} is fitted to a Stock, for its spot and rates, and to Quotes")
    refuse_american(quotes)
    if len(quotes) < needed:
        raise ValueError(f"{len(quotes)} quotes cannot pin down {needed} parameters")
    if quotes.expiry is not None and not is_traced(stock, quotes) and np.ndim(stock.spot + quotes.mid) == 1:
        stock.check_horizon(quotes.expiry, "expiry")
        discount = np.asarray(stock.discount(quotes.expiry))
        asset, cash = discount * np.asarray(stock.forward(quotes.expiry)), discount * quotes.strike
        capped = np.where(quotes.call, asset, cash) - quotes.mid
        if np.any(bad := ~((capped > 0) & (capped < np.minimum(asset, cash)))):
            raise ValueError(
                f"the mid of quote {np.argmax(bad)} has no time value, or more than any vol gives"
            )


def fit_process(
    model: Any,
    stock: Any,
    quotes: Any,
    starts: int | None,
    weights: Any,
    bounds: Mapping[str, Any],
    fixed: Mapping[str, Any],
) -> Calibration:
    """Least squares in price over vega, which is the error in vol to first order, times the weights."""
    search = _Search.of(model, bounds, fixed)
    with jax.ensure_compile_time_eval():
        _check(model, stock, quotes, len(search.free))
    if starts is not None:
        whole("starts", starts, 1, 1000)
    unit = weights if isinstance(weights, str) else "vol"
    one_of("weights", unit, ("vol", "price", "spread"))
    if unit == "spread" and quotes.bid is None:
        raise ValueError("weights by spread need the quotes' bids")
    weights = as_real([1.0] if isinstance(weights, str) else weights)
    same_length(len(quotes), "quotes", or_one=True, weights=np.empty(np.shape(weights) or 1))
    return _fit(model, stock, quotes, _Rows.of(quotes), search, starts, unit, weights)


@solver(weights=NONNEGATIVE.each())
def _fit(
    model: Any,
    stock: Stock,
    quotes: Listed,
    rows: _Rows,
    search: _Search,
    starts: int | None,
    unit: str,
    weights: Vector,
) -> Calibration:
    columns = quotes.strike, quotes.expiry, quotes.mid, quotes.call, quotes.ask, weights
    strike, expiry, price, call, ask, weights = (
        jnp.broadcast_to(x, len(quotes))[rows.places] for x in columns
    )
    forward, discount = stock.forward(expiry), stock.discount(expiry)
    capped = jnp.where(call, forward, strike) - price / discount
    deviation = implied_log_std(forward, strike, jnp.minimum(forward, strike) - capped)
    logs, vols = jnp.log(strike / forward), deviation / jnp.sqrt(expiry)
    vega = forward * normal.pdf(deviation / 2 - logs / deviation) * jnp.sqrt(expiry)
    sizes = {"vol": vega, "price": jnp.mean(vega), "spread": (ask - price) / discount + 1e-4 * vega}[unit]
    scales, names = rows.counted * root_or_zero(weights) / sizes, search.free
    logged = np.array([_RANGES[name].low > 0 for name in names])

    def build(x: Vector) -> Affine:
        values = dict(zip(names, jnp.where(logged, jnp.exp(x), x)))
        values |= {name: search.values[place] for place, name in enumerate(search.held)}
        carry = {
            name: getattr(stock, name) for name in ("spot", "drift", "rate", "dividend", "cash_dividends")
        }
        return model(**carry, **values)

    def misses(x: Vector, nodes: int | None = None) -> Matrix:
        market = build(x)
        found = jax.vmap(lambda years, logs: market.contours(years, nodes).prices(logs))(expiry[:, 0], logs)
        return capped - strike * found

    def coordinates(values: Any) -> Any:
        return jnp.where(logged, jnp.log(jnp.abs(values)), values)

    _, _, ends, powers = (np.array(x) for x in zip(*(_RANGES[name] for name in names)))
    count = starts or (1 if model is Heston else 3)
    mix = np.vstack(
        [np.zeros(len(names)), np.ones(len(names)), np.random.default_rng(0).random((count, len(names)))]
    )
    points = (ends[:, 0] + mix[:count] * (ends[:, 1] - ends[:, 0])) * jnp.median(vols) ** powers
    low, high = coordinates(search.low), coordinates(search.high)

    def residuals(x: Vector) -> Vector:
        return (scales * misses(x, model.nodes // 3)).ravel()

    points = jnp.clip(coordinates(points), low + 0.02 * (high - low), high - 0.02 * (high - low))
    best, loss, at_rest, edges = fit_in_box(residuals, points, low, high)
    found = misses(best)
    errors, vol_errors = (x.ravel()[rows.back] for x in (discount * found / price, found / vega))
    slopes = jax.jacfwd(held_constant(residuals, best))(jax.lax.stop_gradient(best))
    variances = (
        jnp.diag(jnp.linalg.inv(slopes.T @ slopes)) * loss / jnp.maximum(jnp.sum(scales > 0) - len(names), 1)
    )
    standard_errors = dict(zip(names, jnp.sqrt(jnp.abs(variances)) * jnp.where(logged, jnp.exp(best), 1.0)))
    standard_errors |= dict.fromkeys(search.held, jnp.zeros(()))
    rms = jnp.sqrt(jnp.mean(errors**2))
    poor = jnp.sqrt(jnp.mean(vol_errors**2)) > _POOR_FIT * jnp.median(vols)
    # A lower bound that is all but zero, or a correlation's, is the model's own edge. The others are not.
    runaway = {
        name: (edge > 0) if _RANGES[name].low > 0 else (edge != 0) & (name != "rho")
        for name, edge in zip(names, edges)
        if name not in search.bounded
    }
    converged = at_rest & jnp.isfinite(rms) & ~jnp.any(jnp.array([False, *runaway.values()]))
    status = jnp.select([~converged, poor], [Status.NOT_CONVERGED, Status.POOR_FIT], Status.OK)
    figures = errors, vol_errors, rms, jnp.asarray(False), converged, runaway, standard_errors
    return Calibration(status, build(best), *figures, quotes.mid * (1 + errors), quotes)
