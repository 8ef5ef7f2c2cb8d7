"""A stock or a portfolio, with the puts in its chains."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted, listed
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.series import symbol_key
from jaxrisk.files.table import as_frame
from jaxrisk.fitting.returns import MODELS, simulate_scenarios
from jaxrisk.report.page import amount, figure
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.offer import offer_from
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.stock import quoted_stock, stock_holding

_LAWS = {
    "lognormal": "Prices are lognormal, with correlations shrunk towards their mean.",
    "t": "Daily returns are multivariate Student-t.",
    "bootstrap": "Returns are month-long blocks of the history.",
    "garch": "Returns are the history's shocks, replayed through GJR-GARCH from today's volatility.",
}


def listed_holding(request: Request) -> Holding:
    """Read the chains, settle the dates, and build the market."""
    if not (quoted := chains.load(request)):
        raise ValueError("--holdings needs at least one --chain of puts to choose from")
    as_of = chains.quote_date(request, quoted)
    day = expiry = chains.choose_expiry(request, quoted, as_of)
    if request.has("revalue") and not request.has("horizon"):
        raise ValueError("--revalue needs the --horizon at which to value the puts")
    if request.has("horizon") and request.has("revalue expiry"):
        day = as_of + DAY * max(round(365 * request.term("horizon")), 1)
    if request.has("expiry") and day > expiry:
        raise ValueError(
            f"--horizon ends on {day}, after --expiry {expiry}; give one of them, or a shorter horizon"
        )
    horizon = float((day - as_of) / YEAR)
    source = "the expiry" if day == expiry and not request.has("revalue") else "--horizon"
    request.inputs["horizon"] = Input(horizon, counted(round(365 * horizon), "day"), source)
    if every_later := request.has("revalue") and not request.has("expiry"):
        if day > (last := max(chain.expiry.max() for chain in quoted)):
            raise ValueError(f"--horizon ends on {day}, after the last listed expiry, {last}; shorten it")
        del request.inputs["expiry"]
    holding, assets = (_portfolio if request.has("holdings") else _one_stock)(
        request, quoted, as_of, expiry, horizon
    )
    wanted = [chain.take(chain.expiry >= day if every_later else chain.expiry == expiry) for chain in quoted]
    holding.offer = offer_from(request, holding, wanted, assets, as_of)
    if np.any(holding.offer.expiry > day):
        holding.assumptions.append(
            "A put that outlives the horizon is valued there by Black-Scholes, at the implied vol of "
            "today's mid quote for its strike."
        )
    holding.assumptions.append("Puts are bought at the ask.")
    holding.data["as_of"] = as_of
    return holding


def _one_stock(
    request: Request, quoted: list[Chain], as_of: np.datetime64, expiry: np.datetime64, horizon: float
) -> tuple[Holding, list[int]]:
    if len(quoted) > 1:
        raise ValueError("several chains need --holdings, to say what is held")
    request.refuse("cap", "without --holdings: one stock takes at most one put a share")
    asset = quoted_stock(request, quoted[0], chains.forward_of(request, quoted[0], as_of, expiry))
    shares = request.number("shares", quoted[0].lot or 100.0, positive=True)
    holding = stock_holding(asset, horizon, request.use("shares", shares, "default, one contract's worth"))
    if request.choice("model", *MODELS) == "lognormal":
        request.refuse("scenarios seed", "to one lognormal stock, which has a closed form")
        return holding, [0]
    if asset.sample is None:
        raise ValueError(f"--model {request.text('model')} needs a --history")
    scaled = asset.sample._replace(returns=asset.sample.returns * asset.stock.vol / asset.sample.vol())
    terms = {name: np.atleast_1d(getattr(asset.stock, name)) for name in ("spot", "drift", "dividend")}
    simulated = _simulated(request, scaled, terms | {"rate": asset.stock.rate, "horizon": horizon})
    return dataclasses.replace(holding, by_drift={}, **simulated), [0]


def _simulated(request: Request, found: histories.Sample, terms: dict[str, Any]) -> dict[str, Any]:
    """The fields of a holding whose market is scenarios."""
    model = request.use("model", request.choice("model", *MODELS), shown=str)
    count = request.use("scenarios", request.whole("scenarios", 50_000, least=1000))
    seed = request.use("seed", request.whole("seed", 0, least=0))

    def draw(
        model: str = model, returns: Any = found.returns, drift: float = 0.0, fresh: bool = False
    ) -> Any:
        changes = {"drift": terms["drift"] + drift, "count": count, "seed": 2 * seed + fresh}
        return simulate_scenarios(returns, model, **terms | changes, per_year=found.per_year)

    def others() -> dict[str, Any]:
        markets = {f"drift {shift:+.0%}": draw(drift=shift) for shift in (0.04, -0.04)}
        markets |= {f"vol × {scale}": draw(returns=scale * found.returns) for scale in (0.8, 1.25)}
        if (vols := found.returns.std(axis=0)).size > 1:
            scores = (found.returns - found.returns.mean(axis=0)) / vols
            closer = scores + scores.mean(axis=1, keepdims=True)
            markets["higher correlations"] = draw(returns=closer / closer.std(axis=0) * vols)
        for other in (name for name in MODELS if name != model):
            try:
                markets[f"model {other}"] = draw(other)
            except ValueError as error:
                request.note(f"the {other} model is left out of the comparison: {error}")
        return markets

    return {
        "market": draw(),
        "fresh": draw(fresh=True),
        "other_markets": others,
        "assumptions": [_LAWS[model]],
    }


def _holdings(request: Request) -> Holdings:
    given = request.one("holdings")
    if isinstance(given, Mapping) or getattr(given, "ndim", 0) == 1:
        given = as_frame({"symbol": list(given.keys()), "quantity": [x for _, x in given.items()]})
    holdings = given if isinstance(given, Holdings) else request.read(given, holdings_from)
    request.note_reading(holdings.source, *holdings.notes, dropped=holdings.dropped)
    return holdings


def _portfolio(
    request: Request, quoted: list[Chain], as_of: np.datetime64, expiry: np.datetime64, horizon: float
) -> tuple[Holding, list[int]]:
    request.refuse("shares vol smile", "with --holdings")
    holdings = _holdings(request)
    if nameless := [chain.source for chain in quoted if not chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write --chain SYMBOL=FILE")
    underlyings = [str(chain.underlying) for chain in quoted]
    everything = {symbol_key(name): name for name in (*holdings.symbols, *underlyings)}
    names, assets = list(everything.values()), [list(everything).index(symbol_key(x)) for x in underlyings]
    series, missing = histories.find_all(histories.load(request), names)
    if missing:
        raise ValueError(
            f"there is no history of {listed(missing, 30)}; add one, as --history {missing[0]}=FILE if the "
            "file does not name its asset"
        )
    found, rate = histories.sample(request, series, as_of), chains.rate_of(request, quoted, as_of, expiry)
    shares = np.pad(holdings.quantity, (0, len(names) - holdings.quantity.size))
    given = {index: price for index, price in enumerate(holdings.price) if price > 0 and index not in assets}
    given |= chains.given_spots(request, names)
    spot = np.array([given.get(index, close) for index, close in enumerate(found.close)])
    dividend = np.full(len(names), request.rate("dividend", 0.0))
    for chain, asset in zip(quoted, assets):
        spot[asset], source = chains.spot_of(request, chain, as_of, rate, given.get(asset))
        request.inputs[f"{names[asset]} spot"] = Input(spot[asset], figure(spot[asset]), source)
        implied = chains.dividend_of(chain, as_of, expiry, spot[asset], rate)
        if implied is not None and not request.has("dividend"):
            dividend[asset] = implied
            request.inputs[f"{names[asset]} dividend"] = Input(implied, f"{implied:.2%}", "put-call parity")
    if unpriced := [name for index, name in enumerate(names) if index not in given and index not in assets]:
        request.warn(
            f"{listed(unpriced, 5)} {'has' if len(unpriced) == 1 else 'have'} no chain and no price, so the "
            "history's close is used. If that is adjusted for later splits, the holding is undervalued; add "
            "a price column to the holdings"
        )
    if not shares.any():
        raise ValueError(f"{holdings.source} holds nothing: every quantity is zero")
    drift, value = histories.drift_of(request, found, rate, dividend), float(spot @ shares)
    request.inputs["returns"] = Input(None, f"{len(names)} assets", found.source)
    terms = {"spot": spot, "drift": drift, "rate": rate, "dividend": dividend, "horizon": horizon}
    return Holding(
        f"a portfolio of {np.count_nonzero(shares)} holdings worth {amount(value)}",
        horizon=horizon,
        shares=shares,
        value=value,
        names=names,
        data={"assets": names, "spot": spot, "rate": rate},
        history=found.past,
        **_simulated(request, found, terms),
    ), assets
