"""One call that fits any model to its quotes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import Model, check_kind
from jaxrisk.estimation.chains import Chains, load_chain
from jaxrisk.estimation.forwards import Known, warn_of_defaults
from jaxrisk.estimation.processes import liquid_quotes
from jaxrisk.estimation.step import step
from jaxrisk.fitting.processes import PROCESSES, fit_process
from jaxrisk.fitting.short_rates import Calibration, fit_rate_model
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.carry import flat
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.gaussian_rates import PiecewiseHullWhite
from jaxrisk.markets.rate_options import RateOptions
from jaxrisk.markets.short_rates import ShortRate
from jaxrisk.markets.stock import Stock


def calibrate(
    model: type[ShortRate | Affine],
    market: Curve | Stock | Chains,
    quotes: RateOptions | Listed | Chains | None = None,
    *,
    starts: int | None = None,
    reversion: Scalar | None = None,
    weights: str | Vector = "vol",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, Scalar] | None = None,
) -> Calibration:
    """Fit a model of rates to caps or swaptions, or a model of a stock to listed options.

    It is least squares, from several starts at once: in relative price for a short rate, and in implied vol
    for a stock. The result is differentiable in the market and the quotes, unless they are a chain.

    Args:
        model: the class `HullWhite`, `PiecewiseHullWhite` or `G2`; or `Heston`, `Merton` or `Bates`.
        market: today's `Curve`; a `Stock`, which gives the spot, the drift, the rate and the dividends; or a
            chain, which gives those by put-call parity, and the quotes too. Its drift is the rate.
        quotes: `Caps` or `Swaptions`; European `Quotes` with their expiries, which are fitted at the mid; or
            a chain. Of a chain, at most 32 liquid quotes are taken at each of 16 expiries.
        starts: how many; by default 1 for Heston, 2 for Hull-White, 3 with jumps and 8 for G2++.
        reversion: of a `PiecewiseHullWhite`, which a strip of caps cannot pin down; by default,
            Hull-White's, or the least faster one of a few that fits them exactly.
        weights: for a stock. Errors count in "vol", in "price" or in half a "spread"; or give a factor for
            each quote's squared error in vol.
        bounds: for a stock, the least and the most of some parameters, by name. A fit may end on them.
        fixed: for a stock, the values of parameters that are not to be fitted.

    Returns:
        The model and its errors. The status is POOR_FIT if those exceed 5% of a rate option's price or a
        tenth of a stock's vol, in root mean square; or else ONE_FACTOR if G2++ has collapsed. The model is
        given either way. It is NaN, with the status NOT_CONVERGED, if the search found no best fit.

    Example:
        >>> curve, caps = jr.Curve([1, 10], [0.97, 0.7]), jr.Caps([2, 3, 5], [0.01, 0.0097, 0.009])
        >>> print(f"{jr.calibrate(jr.HullWhite, curve, caps).model.vol:.4f}")
        0.0109
        >>> fit = jr.calibrate(jr.Heston, "examples/acme_options.csv", fixed={"kappa": 2})
        >>> list(fit.table())
        ['expiry', 'kind', 'strike', 'bid', 'model', 'ask', 'inside', 'vol_error']
    """
    if reversion is not None and model is not PiecewiseHullWhite:
        raise ValueError("reversion is given only for a PiecewiseHullWhite; other models fit their own")
    if model in PROCESSES.values():
        return fit_process(model, *_with_quotes(market, quotes), starts, weights, bounds or {}, fixed or {})
    if bounds or fixed or not (isinstance(weights, str) and weights == "vol"):
        raise ValueError("weights, bounds and fixed are for Heston, Merton and Bates")
    check_kind("market", market, Curve)
    return fit_rate_model(model, market, quotes, starts, reversion)


def _with_quotes(market: Any, quotes: Any) -> tuple[Any, Any]:
    """A stock and European quotes, from a chain in the place of either."""
    if isinstance(quotes, Model) or (
        isinstance(market, Model) and (quotes is None or not isinstance(market, Stock))
    ):
        return market, quotes
    with step() as log:
        if isinstance(market, Stock):
            market.check_flat("a fit to a chain")
            known = Known(float(market.rate), None, float(market.dividend))  # pyright: ignore[reportArgumentType]
            return market, liquid_quotes(load_chain(quotes, None), known, float(market.spot))[1]
        if quotes is not None:
            raise ValueError("market is a chain, which gives the quotes too; give no others")
        stock, found = liquid_quotes(load_chain(market, None), Known(None, None, None), None)
        warn_of_defaults(log)
        return dataclasses.replace(stock, drift=flat(stock.rate, found.expiry.max())), found
