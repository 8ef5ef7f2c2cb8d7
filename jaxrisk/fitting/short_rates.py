"""Calibration of Hull-White and G2++ to caps or swaptions."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector
from jaxrisk.core.checks import FINITE, POSITIVE, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Result, Status, estimate
from jaxrisk.core.solver import solver
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.gaussian_rates import PiecewiseHullWhite
from jaxrisk.markets.rate_options import Caps, RateOptions
from jaxrisk.markets.short_rates import G2, HullWhite, ShortRate
from jaxrisk.numerics.elementary import decay_integral
from jaxrisk.numerics.least_squares import fit_in_box
from jaxrisk.numerics.roots import with_slope

if TYPE_CHECKING:
    import pandas

POOR_FIT = 0.05  # root mean square of the relative price errors
_COLLAPSED = 1e-5  # the second factor's share of the variance of yields
_FASTER, _EXACT = (0.05, 0.1, 0.2, 0.4, 0.8), 1e-6
_TENORS = np.array([0.5, 1, 2, 5, 10, 20])
# Mean reversions, log vols and the correlation: their bounds, and the ranges that starts are drawn from.
_BOUNDS = np.array([[-0.2, 5.0], [np.log(1e-5), np.log(0.25)], [-1.0, 1.0]])
_STARTS = np.array([[0.01, 1.0], [np.log(0.004), np.log(0.02)], [-0.9, 0.2]])
_KINDS = {HullWhite: [0, 1], G2: [0, 0, 1, 1, 2]}
_NAMES = {HullWhite: ("reversion", "vol"), G2: ("a", "b", "sigma", "eta", "rho")}


class Calibration(Result):
    """A fitted model, and how well it prices each quote.

    Attributes:
        model: as fitted.
        errors: for each quote, model price / quoted price - 1.
        vol_errors: the same in the quotes' own volatility, to first order.
        rms: the root mean square of `errors`.
        one_factor: whether it is a G2++ fit in which all yields move in step.
        converged: whether the best search came to rest within its range. If not, the status is NOT_CONVERGED.
        runaway: for each parameter, whether it ran to a bound that only keeps the search finite.
        standard_errors: of a stock model's parameters, as if the weighted errors were independent noise of
            one size. That of a fixed one is zero.
        prices: a stock model's, for each quote.
        quotes: those quotes. A chain's are the liquid ones, less any premium for early exercise.

    Example:
        >>> curve, caps = jr.Curve([1, 10], [0.97, 0.7]), jr.Caps([2, 3, 5], [0.01, 0.0097, 0.009])
        >>> fit = jr.calibrate(jr.HullWhite, curve, caps)
        >>> print(f"{fit.rms:.1%}", fit.converged)
        0.3% True
    """

    model: ShortRate | Affine
    errors: Vector
    vol_errors: Vector
    rms: Scalar
    one_factor: Flags
    converged: Flags = True
    runaway: dict[str, Flags] = dataclasses.field(default_factory=dict)
    standard_errors: dict[str, Scalar] = estimate(default_factory=dict)
    prices: Vector | None = None
    quotes: Listed | None = None

    def table(self) -> "pandas.DataFrame":
        """A stock model's price beside each bid and ask."""
        import pandas

        if self.quotes is None or self.prices is None or np.ndim(self.status):
            raise ValueError("the table is for one fit of a stock's model; to_pandas shows any other")
        quotes, prices = jax.device_get((self.quotes, self.prices))
        bid = quotes.ask if quotes.bid is None else quotes.bid
        columns = {
            "expiry": quotes.expiry,
            "kind": np.where(quotes.call, "call", "put"),
            "strike": quotes.strike,
        }
        columns |= {
            "bid": bid,
            "model": prices,
            "ask": quotes.ask,
            "inside": (bid <= prices) & (prices <= quotes.ask),
        }
        return pandas.DataFrame(
            dict(zip([*columns, "vol_error"], np.broadcast_arrays(*columns.values(), self.vol_errors)))
        )

    @property
    def message(self) -> str:
        names = [name for name, ran in self.runaway.items() if np.any(ran)]
        cause = f"{' and '.join(names)} ran to the end of the range" if names else "it ran out of steps"
        advice = f"The search found no best fit: {cause}. Give more expiries, or try another model."
        return super().message.replace(Status.NOT_CONVERGED.message, advice)


def starting_points(model: type, count: int) -> np.ndarray:
    """Where the searches start: mean reversions, log vols, and for G2++ the correlation."""
    low, high = _STARTS[_KINDS[model]].T
    draws = np.random.default_rng(0).random((count, low.size))
    draws[:, 1 if model is G2 else 0] **= 4  # one factor starts slow
    return low + (high - low) * draws


def _check(model: type, curve: Curve, quotes: RateOptions, starts: int | None) -> None:
    if model not in _KINDS:
        raise ValueError(
            f"model is {model!r}, but must be the class HullWhite, PiecewiseHullWhite, G2, Heston, "
            "Merton or Bates"
        )
    if starts is not None:
        whole("starts", starts, 1, 1000)
    if len(quotes.dates) < len(_KINDS[model]):
        raise ValueError(f"{len(quotes.dates)} quotes cannot pin down {len(_KINDS[model])} parameters")
    if is_traced(curve, quotes):
        return
    curve.check_horizon(np.max(quotes.dates), "the last quote's end")
    if quotes.kind == "black" and np.ndim(curve.discounts) == 1:
        forwards = -np.diff(
            np.interp(quotes.dates, np.append(0, curve.times), np.append(0, np.log(curve.discounts)))
        )
        if np.any(forwards.sum(axis=-1) <= 0) or (quotes.strike is not None and np.any(quotes.strike <= 0)):
            raise ValueError("Black vols need positive forward rates and strikes; quote normal vols")


def fit_rate_model(
    model: Any, curve: Any, quotes: Any, starts: int | None = None, reversion: Any = None
) -> Calibration:
    """Fit any model of rates. Each kind checks that it has its own kind of quotes."""
    if model is PiecewiseHullWhite:
        return fit_piecewise(curve, quotes, starts, reversion)
    return fit_short_rate(model, curve, quotes, starts)


@solver(_check)
def fit_short_rate(model: type, curve: Curve, quotes: RateOptions, starts: int | None) -> Calibration:
    """Least squares in relative price."""
    quoted = quotes.quoted_prices(curve)

    def build(p: Vector) -> HullWhite | G2:
        if model is HullWhite:
            return HullWhite(curve, p[0], jnp.exp(p[1]))
        return G2(curve, p[0], p[1], jnp.exp(p[2]), jnp.exp(p[3]), p[4])

    points = starting_points(model, starts or (8 if model is G2 else 2))
    bounds = _BOUNDS[_KINDS[model]].T
    best, _, converged, edges = fit_in_box(lambda p: quotes.prices(build(p)) / quoted - 1, points, *bounds)
    if model is G2:  # the fast factor first
        order = jnp.where(best[0] >= best[1], np.arange(5), np.array([1, 0, 3, 2, 4]))
        best, edges = best[order], edges[order]
    # A vol may vanish, and a correlation may be perfect. The other bounds only keep the search finite.
    runaway = {
        name: (edge != 0) if kind == 0 else (edge > 0) & (kind == 1)
        for name, kind, edge in zip(_NAMES[model], _KINDS[model], edges)
    }
    return _judged(build(best), curve, quotes, converged, runaway)


def fit_piecewise(
    curve: Curve, quotes: RateOptions, starts: int | None, reversion: Scalar | None
) -> Calibration:
    """A vol for each date on which some quote's last option is settled."""
    if is_traced(quotes.dates):
        raise ValueError(
            "the quotes' dates set the number of vols, so they cannot be traced; trace only their vols"
        )
    column = (-1 if quotes.backward else -2) if isinstance(quotes, Caps) else 0
    times = np.unique(np.round(quotes.dates[:, column], 9))
    if reversion is not None:
        return _fit_piecewise(curve, quotes, times, reversion)
    # Vols that fall with maturity need a variance that fades, so a faster reversion may fit them.
    usual = cast(HullWhite, fit_short_rate(HullWhite, curve, quotes, starts).model).reversion
    if usual.ndim:
        raise ValueError("for a batch of quotes, give the reversion")
    best = _fit_piecewise(curve, quotes, times, usual)
    for faster in _FASTER if times.size == len(quotes.dates) else ():
        if not is_traced(best) and best.rms < _EXACT:
            break
        other = _fit_piecewise(curve, quotes, times, jnp.maximum(usual, faster))
        best = jax.tree.map(
            functools.partial(jnp.where, (best.rms >= _EXACT) & (other.rms < _EXACT)), other, best
        )
    return best


@solver(times=POSITIVE.each(), reversion=FINITE)
def _fit_piecewise(curve: Curve, quotes: RateOptions, times: Vector, reversion: Scalar) -> Calibration:
    quoted = quotes.quoted_prices(curve)

    def build(logs: Vector) -> PiecewiseHullWhite:
        return PiecewiseHullWhite(curve, reversion, times, jnp.exp(logs))

    start, (low, high) = np.full((1, times.size), np.log(0.01)), _BOUNDS[[1] * times.size].T
    best, _, converged, edges = fit_in_box(
        lambda logs: quotes.prices(build(logs)) / quoted - 1, start, low, high
    )
    return _judged(build(best), curve, quotes, converged, {"vol": jnp.any(edges > 0)})


def _judged(
    fitted: ShortRate, curve: Curve, quotes: RateOptions, at_rest: Any, runaway: dict[str, Flags]
) -> Calibration:
    quoted = quotes.quoted_prices(curve)
    errors = quotes.prices(fitted) / quoted - 1
    rms = jnp.sqrt(jnp.mean(errors**2))

    def with_vols(vol: Vector) -> Vector:
        return eqx.tree_at(lambda quotes: quotes.vol, quotes, vol).quoted_prices(curve)

    vega = with_slope(with_vols, quotes.vol)[1]
    collapsed = _second_factor_share(fitted) < _COLLAPSED if isinstance(fitted, G2) else jnp.asarray(False)
    converged = at_rest & jnp.isfinite(rms) & ~jnp.any(jnp.array([*runaway.values()]))
    flags = [~converged, rms > POOR_FIT, collapsed]
    status = jnp.select(flags, [Status.NOT_CONVERGED, Status.POOR_FIT, Status.ONE_FACTOR], Status.OK)
    return Calibration(status, fitted, errors, errors * quoted / vega, rms, collapsed, converged, runaway)


def _second_factor_share(model: G2) -> Scalar:
    reversion, vol, corr, _ = model.factors()
    shapes = vol * decay_integral(reversion, _TENORS[:, None]) / _TENORS[:, None]
    covariance = corr @ shapes.T @ shapes
    return (covariance[0, 0] * covariance[1, 1] - covariance[0, 1] * covariance[1, 0]) / jnp.trace(
        covariance
    ) ** 2
