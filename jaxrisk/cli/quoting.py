"""The option that `raroc` and `good-deal` quote, and the lattice that `good-deal` quotes it on."""

import re
from typing import Any

import numpy as np

from jaxrisk.cli.flags import GoodDeal, Traded
from jaxrisk.estimation.forwards import given_spots
from jaxrisk.estimation.histories import is_historical, load_history, sample_of
from jaxrisk.files.arguments import as_choice, as_count, as_date, as_decimal, as_number, as_years, refuse
from jaxrisk.good_deals.lattices import BernoulliLattice, GaussianLattice, Lattice
from jaxrisk.instruments.options import Call, Put
from jaxrisk.jobs.posing import IS_EXAMPLE
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import arg, as_rate, figure, given_or, in_years, note, record

_EXAMPLE = {"spot": 100.0, "drift": 0.08, "vol": 0.25, "corr": 0.7}
_EXAMPLE |= {"hedge_spot": 100.0, "hedge_drift": 0.06, "hedge_vol": 0.2}


def read_trade(flags: Traded, spot: float) -> tuple[Any, str, float]:
    """The option, its name, and the RAROC that it must earn."""
    kind = as_choice("kind", flags.kind, "call", "put", "straddle")
    strike = given_or("strike", as_number("strike", flags.strike, positive=True, of=spot), spot, "the spot")
    expiry = given_or("horizon", as_years("horizon", flags.horizon), 1.0, shown=in_years)
    target = given_or("target", as_decimal("target", flags.target, most=3, least=0), 0.25, shown=as_rate)
    call, put = Call(strike, expiry), Put(strike, expiry)
    return {"call": call, "put": put}.get(kind) or call + put, f"the {figure(strike)} {kind}", target


def _defaults(flags: GoodDeal) -> tuple[dict[str, float], str]:
    """What the histories say, or the example if nothing is described; and the source of that."""
    if bool(flags.history) != bool(flags.proxy):
        raise ValueError("give both --history and --proxy, or neither")
    if flags.history:
        series = [load_history("history", flags.history), load_history("proxy", flags.proxy)]
        found = sample_of(series, as_date("as_of", flags.as_of), as_years("lookback", flags.lookback))
        known = dict(zip(("spot", "hedge_spot", "vol", "hedge_vol"), (*found.close, *found.vol())))
        drifts = zip(("drift", "hedge_drift"), found.drift())
        known |= {name: drift for name, drift in drifts if is_historical(getattr(flags, name))}
        return known | {"corr": np.corrcoef(found.returns.T)[0, 1]}, found.source
    if flags.spot or flags.vol or flags.hedge_vol or flags.loadings or flags.hedge_loadings:
        return {}, ""
    note(IS_EXAMPLE)
    return _EXAMPLE, "the example"


def read_lattice(flags: GoodDeal) -> Lattice:
    """The asset and its proxy."""
    known, source = _defaults(flags)
    rate = given_or("rate", as_decimal("rate", flags.rate), 0.0, shown=as_rate)
    steps = given_or("steps", as_count("steps", flags.steps), 250)

    def needed(name: str, value: Any, shown: Any = figure) -> float:
        if value is None and name not in known:
            raise ValueError(f"give {arg(name)}, or --history and --proxy to take it from")
        return given_or(name, value, known.get(name, np.nan), source, shown)

    def drift(name: str) -> float:
        text = getattr(flags, name)
        value = None if is_historical(text) and flags.history else as_decimal(name, text, most=1)
        return given_or(name, value, known.get(name, rate), source if name in known else "the rate", as_rate)

    def loadings(name: str, text: str) -> list[float]:
        parts = re.split(r"\s*;\s*|,?\s+|(?<=\d),(?=[^ ;]*\.)", text.strip())
        return record(
            name, [as_number(name, x) for x in parts], None if getattr(flags, name) else "the asset's", str
        )

    spot = needed("spot", given_spots(flags.spot).get(0))
    hedge_spot = as_number("hedge_spot", flags.hedge_spot, positive=True)
    hedge_spot = given_or("hedge_spot", hedge_spot, known.get("hedge_spot", spot), source or "the spot")
    if flags.loadings or flags.hedge_loadings:
        others = {name: getattr(flags, name) for name in ("vol", "hedge_vol", "corr", "dividend", "history")}
        refuse("to the Bernoulli lattice, which its loadings describe", **others)
        if not flags.loadings:
            raise ValueError("--hedge-loadings needs --loadings")
        own = loadings("loadings", flags.loadings)
        hedge = loadings("hedge_loadings", flags.hedge_loadings or flags.loadings)
        growth = drift("drift")
        hedge_drift = drift("hedge_drift") if flags.hedge_loadings or flags.hedge_drift else growth
        return BernoulliLattice(spot, growth, own, hedge_drift, hedge, rate, steps, hedge_spot)
    vol, hedge_vol = (
        needed(x, as_decimal(x, getattr(flags, x), most=3, positive=True), as_rate)
        for x in ("vol", "hedge_vol")
    )
    growth = drift("drift")
    dividend = given_or("dividend", as_decimal("dividend", flags.dividend), 0.0, shown=as_rate)
    stocks = (
        Stock(spot, growth, vol, rate, dividend),
        Stock(hedge_spot, drift("hedge_drift"), hedge_vol, rate),
    )
    return GaussianLattice(*stocks, needed("corr", as_number("corr", flags.corr)), steps)
