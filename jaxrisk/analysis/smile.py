"""The best strike, listed or not, under the smile of one stock's chain."""

from typing import Any, cast

import numpy as np

from jaxrisk.core.results import failed
from jaxrisk.core.tuning import padded_places
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.fitting.smile import SmileFit, fit_smile
from jaxrisk.hedging.optimal_put import PutHedge
from jaxrisk.laws.empirical import Empirical
from jaxrisk.markets.base import MarketLaws
from jaxrisk.messages import arg
from jaxrisk.orders.problem import Problem


def under_the_smile(model: MarketModel, problem: Any) -> tuple[SmileFit, PutHedge]:
    """The smile, and the best put for the same budget at its prices."""
    if problem.quotes.expiry is not None:
        raise ValueError(f"{arg('smile')} fits one expiry, so the horizon must be that expiry")
    fit, market = (model.smile.fit, model.market) if model.smile else _with_svi(model)
    any_strike = Problem(
        market, problem.measure, problem.book, horizon=problem.horizon, budget=problem.budget
    )
    return fit, cast(PutHedge, any_strike.solve())


def _with_svi(model: MarketModel) -> tuple[SmileFit, MarketLaws]:
    """An SVI fit, and the market with its prices, for a model that has no smile of its own."""
    market, horizon, chain = model.market, model.snapshot.horizon, model.snapshot.chains[0]
    chain = chain.take(chain.expiry == model.snapshot.day)
    forward = float(np.squeeze(market.forward(horizon)))
    # Options out of the money are the liquid ones, and American ones there are nearly European.
    liquid = chain.call == (chain.strike > forward) if chain.call.any() else chain.strike < 1.03 * forward
    used, fit = np.flatnonzero(liquid & (chain.bid > 0) & (chain.ask >= chain.bid)), None
    if used.size:
        places = used[padded_places(used.size, 512)]
        bid = np.pad(chain.bid[used], (0, places.size - used.size))  # the fit ignores a quote with no bid
        terms = {"forward": forward, "discount": market.discount(horizon), "call": chain.call[places]}
        fit = fit_smile(chain.strike[places], bid, chain.ask[places], **terms)
    if fit is None or failed(fit.status):
        raise ValueError("no smile could be fitted: it needs 5 quotes with a bid and some time value")
    real = (
        market.law(horizon) if model.fresh is None else Empirical(market.outcomes[:, 0], market.probabilities)
    )
    return fit, MarketLaws(real, fit.smile, model.snapshot.rate, horizon=horizon)
