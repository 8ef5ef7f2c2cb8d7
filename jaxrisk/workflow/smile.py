"""The best strike, listed or not, under the smile of one stock's chain."""

from typing import Any

import numpy as np

from jaxrisk.core.results import failed
from jaxrisk.core.tuning import padded_places
from jaxrisk.fitting.smile import fit_smile
from jaxrisk.laws.empirical import Empirical
from jaxrisk.markets.base import MarketLaws
from jaxrisk.orders.problem import Problem
from jaxrisk.report.hedge_sections import smile_section
from jaxrisk.report.page import Section


def under_the_smile(holding: Any, problem: Any) -> tuple[Section, dict[str, Any]]:
    """Fit the smile, and solve for the same budget at its prices."""
    if problem.quotes.expiry is not None:
        raise ValueError("--smile fits one expiry, so the horizon must be that expiry")
    fit, laws = (holding.implied.fit, holding.market) if holding.implied else _with_svi(holding)
    hedge = Problem(
        laws, problem.measure, problem.book, horizon=holding.horizon, budget=problem.budget
    ).solve()
    data = {"quotes": fit.quotes, "inside": fit.inside, "rms": fit.rms}
    section = smile_section(fit, hedge, "mixture" if holding.implied else "SVI")
    return section, data | {"strike": hedge.strike, "ratio": hedge.ratio}


def _with_svi(holding: Any) -> tuple[Any, MarketLaws]:
    """The fit, and the market with its prices, for a model that has no smile of its own."""
    market, chain, horizon = holding.market, holding.offer.chains[0], holding.horizon
    forward, call = float(np.squeeze(market.forward(horizon))), chain.kind == "call"
    # Options out of the money are the liquid ones, and American ones there are nearly European.
    liquid = call == (chain.strike > forward) if call.any() else chain.strike < 1.03 * forward
    used, fit = np.flatnonzero(liquid & (chain.bid > 0) & (chain.ask >= chain.bid)), None
    if used.size:
        places = used[padded_places(used.size, 512)]
        bid = np.pad(chain.bid[used], (0, places.size - used.size))  # the fit ignores a quote with no bid
        terms = {"forward": forward, "discount": market.discount(horizon), "call": call[places]}
        fit = fit_smile(chain.strike[places], bid, chain.ask[places], **terms)
    if fit is None or failed(fit.status):
        raise ValueError("no smile could be fitted: it needs 5 quotes with a bid and some time value")
    real = (
        market.law(horizon)
        if holding.fresh is None
        else Empirical(market.outcomes[:, 0], market.probabilities)
    )
    return fit, MarketLaws(real, fit.smile, market.rate, horizon=horizon)
