"""The option that is to be quoted, and for a good-deal bound its lattice."""

import re
from typing import Any

import numpy as np

from jaxrisk.good_deals.lattices import BernoulliLattice, GaussianLattice, Lattice
from jaxrisk.instruments.options import Call, Put
from jaxrisk.markets.stock import Stock
from jaxrisk.report.page import figure, percent, term
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.options import as_flag
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.stock import IS_EXAMPLE

_EXAMPLE = {"spot": 100.0, "drift": 0.08, "vol": 0.25, "corr": 0.7}
_EXAMPLE |= {"hedge_spot": 100.0, "hedge_drift": 0.06, "hedge_vol": 0.2}


def described_option(request: Request, spot: float) -> tuple[Any, str]:
    """The option, and its name."""
    kind = request.choice("kind", "call", "put", "straddle")
    strike = request.use("strike", request.number("strike", spot, positive=True, of=spot), "the spot")
    expiry = request.use("horizon", request.term("horizon", 1.0), shown=term)
    call, put = Call(strike, expiry), Put(strike, expiry)
    return {"call": call, "put": put}.get(kind) or call + put, f"the {figure(strike)} {kind}"


def _defaults(request: Request) -> tuple[dict[str, float], str]:
    """What the histories say, or the example if nothing is described; and the source of that."""
    if request.has("history") != request.has("proxy"):
        raise ValueError("give both --history and --proxy, or neither")
    if request.has("history"):
        series = [histories.load_one(request, option) for option in ("history", "proxy")]
        found = histories.sample(request, series, request.day("as_of"))
        known = dict(zip(("spot", "hedge_spot", "vol", "hedge_vol"), (*found.close, *found.vol())))
        drifts = zip(("drift", "hedge_drift"), found.drift())
        known |= {name: drift for name, drift in drifts if histories.is_historical(request, name)}
        return known | {"corr": np.corrcoef(found.returns.T)[0, 1]}, found.source
    if request.has("spot vol hedge_vol loadings hedge_loadings"):
        return {}, ""
    request.note(IS_EXAMPLE)
    return _EXAMPLE, "the example"


def described_lattice(request: Request) -> Lattice:
    """The asset and its proxy."""
    known, source = _defaults(request)
    rate, steps = (
        request.use_rate("rate", request.rate("rate", 0.0)),
        request.use("steps", request.whole("steps", 250)),
    )

    def needed(name: str, value: Any, use: Any = request.use_rate) -> float:
        if value is None and name not in known:
            raise ValueError(f"give {as_flag(name)}, or --history and --proxy to take it from")
        return use(name, known[name] if value is None else value, source)

    def drift(name: str) -> float:
        if histories.is_historical(request, name) and request.has("history"):
            request.inputs[name] = Input(known[name], percent(known[name]), source)
            return known[name]
        value = request.rate(name, known.get(name, rate), most=1)
        return request.use_rate(name, value, source if name in known else "the rate")

    def loadings(name: str) -> list[float]:
        text = request.text(name) or request.text("loadings")
        parts = re.split(r"\s*;\s*|,?\s+|(?<=\d),(?=[^ ;]*\.)", text.strip())
        return request.use(name, [request.parse(name, part) for part in parts], "the asset's", shown=str)

    spot = needed("spot", chains.given_spots(request).get(0), request.use)
    hedge_spot = request.number("hedge_spot", known.get("hedge_spot", spot), positive=True)
    request.use("hedge_spot", hedge_spot, source or "the spot")
    if request.has("loadings hedge_loadings"):
        request.refuse(
            "vol hedge_vol corr dividend history", "to the Bernoulli lattice, which its loadings describe"
        )
        if not request.has("loadings"):
            raise ValueError("--hedge-loadings needs --loadings")
        own, hedge, growth = loadings("loadings"), loadings("hedge_loadings"), drift("drift")
        hedge_drift = drift("hedge_drift") if request.has("hedge_loadings hedge_drift") else growth
        return BernoulliLattice(spot, growth, own, hedge_drift, hedge, rate, steps, hedge_spot)
    vol, hedge_vol = (
        needed(name, request.rate(name, most=3, positive=True)) for name in ("vol", "hedge_vol")
    )
    stock = Stock(
        spot, drift("drift"), vol, rate, request.use_rate("dividend", request.rate("dividend", 0.0))
    )
    proxy = Stock(hedge_spot, drift("hedge_drift"), hedge_vol, rate)
    return GaussianLattice(stock, proxy, needed("corr", request.number("corr"), request.use), steps)
