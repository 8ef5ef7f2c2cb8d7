"""The fit of a `VolSurface`: each expiry in turn, as a step from the one before.

The log of the chain's local variance is a penalised spline in the strike, so whatever is found is free of
arbitrage. Prices and strikes are shares of the forward throughout.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, tiny
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, UNCHECKED, check_kind, unchecked
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.core.solver import solver
from jaxrisk.fitting.mixture import part_values
from jaxrisk.instruments.claims import Claims, Single
from jaxrisk.instruments.quotes import Listed, refuse_american
from jaxrisk.markets.paths import Process
from jaxrisk.markets.vol_surface import VolSurface, advanced
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std
from jaxrisk.numerics.least_squares import Quadratic, descend
from jaxrisk.numerics.roots import held_constant, implicit, with_slope
from jaxrisk.pricing.price import prepared, price
from jaxrisk.pricing.simulation import by_simulation

_NODES, _TODAY = 224, 128  # of the chain; and the one that it starts on
_KNOTS = np.linspace(-3.7, 2.5, 28)  # in the arcsinh of standard deviations from the forward
_SMOOTHING = 0.03  # the lognormal factor's share of the variance at the money
_SLOPES, _BENDS = (np.diff(np.eye(_KNOTS.size), order, axis=0) for order in (1, 2))
_ROUGHNESS = _BENDS.T @ _BENDS + 0.1 * _SLOPES.T @ _SLOPES + 0.003 * np.eye(_KNOTS.size)
_SAFE, _SHARP = 0.9, 20  # of half a spread, the miss at which the penalty steepens; and how suddenly
# Spreads far tighter than these shares of the price are first widened to them, or the search gets lost.
_STAGES = 0.03, 0.003, 0.0
_FEWEST = 3  # quotes with a bid, at each expiry


class _Band(NamedTuple):
    """What each quote allows for the log price of the option that is out of the money at its strike."""

    strike: Vector
    centre: Vector
    half: Vector
    has_bid: Flags  # without one, the price may lie anywhere below the band's top
    used: Flags

    @classmethod
    def of(cls, strike: Vector, low: Vector, high: Vector, counted: Flags) -> "_Band":
        used = counted & (high > 0) & (high < jnp.minimum(strike, 1))
        top, has_bid = jnp.log(jnp.where(used, high, 1.0)), used & (low > 0)
        bottom = jnp.where(has_bid, jnp.log(jnp.where(has_bid, low, 1.0)), top - 1)
        return cls(strike, (top + bottom) / 2, jnp.hypot((top - bottom) / 2, 3e-4), has_bid, used)

    def misses(self, prices: Vector, least: Scalar = 0.0) -> Vector:
        """Residuals: gentle near the mid, steep at the edge, and tamed far outside it.

        Half a spread is taken as at `least` that share of the price.
        """
        miss = (jnp.log(prices + tiny()) - self.centre) / jnp.maximum(self.half, least)
        over, under = (jax.nn.softplus(_SHARP * (side * miss - _SAFE)) for side in (1, -1))
        edges = jnp.arcsinh((over - self.has_bid * under) / 2)
        return self.used * (0.5 * self.has_bid * jnp.arcsinh(miss) + 3 * edges)

    def deviation(self) -> Scalar:
        """At the money. It only lays out the fit, so it is rounded, and small moves leave it as it is."""
        nearest = jnp.argsort(jnp.where(self.has_bid, jnp.abs(jnp.log(self.strike)), jnp.inf))[:_FEWEST]
        found = implied_log_std(1.0, self.strike[nearest], jnp.exp(self.centre[nearest]))
        return jnp.where(
            self.has_bid[nearest].all(), jnp.exp(jnp.round(20 * jnp.log(jnp.median(found))) / 20), jnp.nan
        )


def _fit_expiry(
    log_nodes: Vector, before: Vector, start: Vector, band: _Band, total: Scalar, added: Scalar
) -> tuple[Vector, Vector, Flags]:
    """The chain's variances since the last expiry, their spline's terms, and which bids and asks they fit.

    `total` is the variance at the money from today, and `added` the part of it since then.
    """
    apart = (jnp.arcsinh(log_nodes / jnp.sqrt(total))[:, None] - _KNOTS) / (_KNOTS[1] - _KNOTS[0])
    basis, blur = jax.nn.softmax(-(apart**2), axis=1), _SMOOTHING * total
    values = part_values(band.strike, log_nodes - blur / 2, jnp.sqrt(blur))

    def variances(tilt: Vector) -> Vector:
        return added * jnp.exp(basis @ tilt)

    def prices(tilt: Vector) -> Vector:
        return values @ advanced(before, log_nodes, variances(tilt))

    def loss(tilt: Vector) -> Scalar:
        return jnp.sum(band.misses(prices(tilt)) ** 2) + tilt @ _ROUGHNESS @ tilt

    def quadratic(tilt: Vector, least: Scalar) -> Quadratic:
        changes, found = jax.jacfwd(lambda x: (prices(x),) * 2, has_aux=True)(tilt)
        (misses, slope), (_, bend) = with_slope(
            lambda x: with_slope(lambda x: band.misses(x, least), x), found
        )
        curvature = changes.T @ ((slope**2 + jnp.maximum(misses * bend, 0))[:, None] * changes)
        rough = _ROUGHNESS @ tilt
        return Quadratic(
            misses @ misses + tilt @ rough, (misses * slope) @ changes + rough, curvature + _ROUGHNESS
        )

    def advance(tilt: Vector, move: Vector) -> Vector:
        return tilt + move / jnp.maximum(jnp.max(jnp.abs(move)), 1.0)

    fixed = held_constant(quadratic, start, 0.0)

    def stage(tilt: Vector, least: Scalar) -> tuple[Vector, Flags]:
        needed = (least == 0) | (jnp.nanmedian(jnp.where(band.has_bid, band.half, jnp.nan)) < least / 5)
        end = descend(
            lambda x: fixed(x, least), tilt, 400 * needed, damping=1e-5, digits=0.16, advance=advance
        )
        return end.x, end.converged

    tilt, converged = jax.lax.scan(stage, jax.lax.stop_gradient(start), jnp.array(_STAGES))
    tilt = implicit(loss, jnp.where(converged[-1], tilt, jnp.nan), coupled=True)
    return variances(tilt), tilt, band.has_bid & (jnp.abs(jnp.log(prices(tilt)) - band.centre) <= band.half)


@solver(
    expiries=POSITIVE.each(),
    strike=POSITIVE.each(2),
    bid=NONNEGATIVE.each(2),
    ask=NONNEGATIVE.each(2),
    call=UNCHECKED.each(2),
    counted=UNCHECKED.each(2),
)
def _fit(
    market: Process, expiries: Vector, strike: Matrix, bid: Matrix, ask: Matrix, call: Matrix, counted: Matrix
) -> tuple[Vector, Matrix, Vector, Scalar]:
    """From a row of quotes for each expiry: the nodes, the variances, the smoothing and the share inside."""
    forward, discount = market.forward(expiries[:, None]), market.discount(expiries[:, None])
    intrinsic = jnp.maximum(jnp.where(call > 0, forward - strike, strike - forward), 0)
    low, high = ((price / discount - intrinsic) / forward for price in (bid, ask))
    bands = _Band.of(strike / forward, low, high, counted > 0)
    deviations = jax.vmap(_Band.deviation)(jax.lax.stop_gradient(bands))
    totals = jax.lax.cummin(deviations**2 / expiries**0.2, reverse=True) * expiries**0.2  # which always rise
    scale, added = 2 * jnp.sqrt(totals[0]), jnp.diff(totals, prepend=0.0)
    spacing = jnp.arcsinh(jnp.minimum(0.5 + 14 * deviations.max(), 7) / scale) / _TODAY
    log_nodes = scale * jnp.sinh(spacing * (np.arange(_NODES) - _TODAY))

    def next_expiry(state: tuple[Vector, Vector], inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        variances, tilt, inside = _fit_expiry(log_nodes, *state, *inputs)
        return (advanced(state[0], log_nodes, variances), 0.8 * tilt), (variances, inside)

    start = 1.0 * (np.arange(_NODES) == _TODAY), np.zeros(_KNOTS.size)
    variances, inside = jax.lax.scan(next_expiry, start, (bands, totals, added))[1]
    spans = jnp.diff(expiries, prepend=0.0)
    return (
        log_nodes,
        variances / spans[:, None],
        _SMOOTHING * added / spans,
        jnp.sum(inside) / jnp.sum(bands.has_bid),
    )


def surface_through(quotes: Listed, market: Process, drift: Any) -> tuple[VolSurface, Scalar]:
    """The surface with a market's carry that best fits European quotes, and the share in their spreads."""
    refuse_american(quotes)
    if quotes.expiry is None or is_traced(quotes.expiry) or quotes.expiry.ndim > 1:
        raise ValueError("the quotes need their expiry in years, and it must be neither traced nor a batch")
    expiries, row, counts = np.unique(
        np.broadcast_to(quotes.expiry, len(quotes)), return_inverse=True, return_counts=True
    )
    market.check_horizon(expiries[-1], "the last expiry")
    if counts.min() < _FEWEST:
        raise ValueError(
            f"expiry {expiries[counts.argmin()]:g} has too few quotes, since each needs {_FEWEST}"
        )
    width = counts.max() + -counts.max() % 32
    places = np.array([np.resize(np.flatnonzero(row == at), width) for at in range(expiries.size)])
    columns = quotes.strike, quotes.ask if quotes.bid is None else quotes.bid, quotes.ask, quotes.call
    strike, bid, ask, call = ((x * np.ones(len(quotes)))[..., places] for x in columns)
    counted = np.arange(width) < counts[:, None]
    nodes, variances, smoothing, inside = _fit(market, expiries, strike, bid, ask, call, counted)
    if not is_traced(variances) and np.isnan(variances).any():
        first = expiries[np.argwhere(np.isnan(variances))[0, -2]]
        raise ValueError(
            f"no surface was found from expiry {first:g} on. "
            f"Each needs {_FEWEST} quotes whose bids have time value"
        )
    carry = market.spot, drift, market.rate, market.dividend
    return VolSurface(
        *carry, expiries, nodes, variances, smoothing, quotes, cash_dividends=market.payments()
    ), inside


@compiled
def _black_vegas(surface: VolSurface, strike: Vector, expiry: Vector, mid: Vector, call: Flags) -> Vector:
    forward, discount = surface.forward(expiry), surface.discount(expiry)
    value = mid / discount - jnp.maximum(jnp.where(call, forward - strike, strike - forward), 0)
    deviation = implied_log_std(forward, strike, value)
    return jnp.nan_to_num(
        discount * forward * normal.pdf(jnp.log(forward / strike) / deviation + deviation / 2)
    ) * jnp.sqrt(expiry)


def bucketed_vega(surface: VolSurface, claim: Single | Claims) -> Vector:
    """How a claim's price moves with the implied vol of each quote, through the fit of the surface.

    Args:
        surface: from `fit_surface`.
        claim: one that `price` takes without simulation: a European one, an early exercise or a barrier.

    Returns:
        For each of `surface.quotes`, the change in price for one unit of its vol. Sum them by expiry, or by
        strike. Their total is the vega for a parallel shift.

    Example:
        >>> surface = jr.fit_surface("examples/acme_options.csv")
        >>> vegas = jr.bucketed_vega(surface, jr.Put(95, 0.3))
        >>> print([round(float(vegas[surface.quotes.expiry == one].sum())) for one in surface.expiries])
        [0, 10, 10]
    """
    check_kind("surface", surface, VolSurface)
    if (quotes := surface.quotes) is None:
        raise ValueError("the surface has no quotes, since it did not come from fit_surface")
    if by_simulation in prepared(surface, claim, None)[2]:
        raise ValueError("bucketed vega is not for a claim that is simulated; greeks gives its parallel vega")

    def value(shift: Vector) -> Scalar:
        moved = unchecked(
            quotes, bid=None if quotes.bid is None else quotes.bid + shift, ask=quotes.ask + shift
        )
        return jnp.sum(price(surface_through(moved, surface, surface.drift)[0], claim).price)

    vegas = _black_vegas(surface, quotes.strike, quotes.expiry, quotes.mid, quotes.call)
    return jax.grad(value)(jnp.zeros(len(quotes))) * vegas
