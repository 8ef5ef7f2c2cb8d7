"""A stock or a portfolio, with the puts in its chains."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted, listed
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.series import symbol_key
from jaxrisk.files.table import as_frame
from jaxrisk.portfolio.revalue import vol_response
from jaxrisk.report.page import amount, figure
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.forwards import rate_of, settle
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.offer import offer_from
from jaxrisk.workflow.outlook import compare_vols, model_of, money_vol, past_outlook, quoted_outlook
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.scenarios import Terms, scenario_vols, simulated
from jaxrisk.workflow.stock import quoted_stock, stock_holding, vols_of
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import note_vols, views_of

_RESPONSE = " That vol rises as the price falls: with a month left, by {points:.1f} points for a fall of 10%."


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
        request, [Underlying(chain, as_of) for chain in quoted], expiry, day
    )
    wanted = [chain.take(chain.expiry >= day if every_later else chain.expiry == expiry) for chain in quoted]
    holding.offer = offer_from(request, holding, wanted, assets, as_of)
    if np.any(holding.offer.expiry > day):
        response = vol_response(holding.market)
        holding.assumptions.append(
            "A put that outlives the horizon is valued there by Black-Scholes, at the implied vol of "
            "today's mid quote for its strike."
            + ("" if response is None else _RESPONSE.format(points=-100 * response * np.log(0.9) * 12**0.5))
        )
    holding.assumptions.append("Puts are bought at the ask.")
    holding.data["as_of"] = as_of
    return holding


def _one_stock(
    request: Request, quoted: list[Underlying], expiry: Any, day: Any
) -> tuple[Holding, list[int]]:
    if len(quoted) > 1:
        raise ValueError("several chains need --holdings, to say what is held")
    request.refuse("cap", "without --holdings: one stock takes at most one put a share")
    model, horizon = model_of(request, simulated=True), quoted[0].years(day)
    asset, terms = quoted_stock(request, model, quoted[0], expiry, day, histories.load(request))
    shares = request.number("shares", quoted[0].chain.lot or 100.0, positive=True)
    shares = request.use("shares", shares, "default, one contract's worth")
    if model in ("market", "lognormal"):
        request.refuse("scenarios seed", f"to one stock under --model {model}, which has a closed form")
        holding = stock_holding(asset, horizon, shares, vols_of(request, asset))
    elif asset.sample is None:
        raise ValueError(f"--model {model} needs a --history")
    else:
        carry = (np.atleast_1d(getattr(asset.stock, name)) for name in ("spot", "drift", "dividend"))
        spot, drift, dividend = carry
        views = views_of(request, [asset.name])
        fields = simulated(
            request,
            model,
            asset.sample,
            Terms(spot, drift, dividend, terms.rate, horizon),
            [asset.name],
            spot,
            views,
            {},
        )
        vols = vols_of(request, asset, scenario_vols(fields["market"]))
        holding = dataclasses.replace(stock_holding(asset, horizon, shares, vols), by_drift={}, **fields)
    holding.data["forward"] = terms.forward
    return holding, [0]


def _holdings(request: Request) -> Holdings:
    given = request.one("holdings")
    if isinstance(given, Mapping) or getattr(given, "ndim", 0) == 1:
        given = as_frame({"symbol": list(given.keys()), "quantity": [x for _, x in given.items()]})
    holdings = given if isinstance(given, Holdings) else request.read(given, holdings_from)
    request.note_reading(holdings.source, *holdings.notes, dropped=holdings.dropped)
    return holdings


def _portfolio(
    request: Request, quoted: list[Underlying], expiry: Any, day: Any
) -> tuple[Holding, list[int]]:
    request.refuse("shares smile", "with --holdings")
    as_of, horizon, model = quoted[0].as_of, quoted[0].years(day), model_of(request, simulated=True)
    holdings = _holdings(request)
    if nameless := [one.chain.source for one in quoted if not one.chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write --chain SYMBOL=FILE")
    underlyings = [str(one.chain.underlying) for one in quoted]
    everything = {symbol_key(name): name for name in (*holdings.symbols, *underlyings)}
    names, assets = list(everything.values()), [list(everything).index(symbol_key(x)) for x in underlyings]
    series, missing = histories.find_all(histories.load(request), names)
    if missing:
        raise ValueError(
            f"there is no history of {listed(missing, 30)}; add one, as --history {missing[0]}=FILE if the "
            "file does not name its asset"
        )
    found, rate = histories.sample(request, series, as_of), rate_of(request, quoted, expiry)
    shares = np.pad(holdings.quantity, (0, len(names) - holdings.quantity.size))
    given = {index: price for index, price in enumerate(holdings.price) if price > 0 and index not in assets}
    given |= chains.given_spots(request, names)
    spot = np.array([given.get(index, close) for index, close in enumerate(found.close)])
    dividend = np.full(len(names), request.rate("dividend", 0.0))
    outlooks, implied = {}, np.full(len(names), np.nan)
    for one, asset in zip(quoted, assets):
        settled = settle(request, one, expiry, rate, given.get(asset), series[asset].dividend_yield(as_of))
        spot[asset], dividend[asset], name = settled.spot, settled.dividend, names[asset]
        request.inputs[f"{name} spot"] = Input(settled.spot, figure(settled.spot), settled.spot_source)
        if settled.dividend_source not in ("default", "--dividend"):
            request.inputs[f"{name} dividend"] = Input(
                settled.dividend, f"{settled.dividend:.2%}", settled.dividend_source
            )
        carry = settled.spot, rate, settled.dividend
        implied[asset] = money_vol(one, day, *carry)
        if model == "market":
            outlook = quoted_outlook(request, one, day, *carry)
            outlooks[asset] = outlook or past_outlook(
                found.returns[:, asset], horizon, found.per_year, "the history"
            )
    views = views_of(request, names)
    for asset, outlook in outlooks.items():
        request.inputs[f"{names[asset]} vol"] = Input(outlook.vol, f"{outlook.vol:.2%}", outlook.source)
    note_vols(request, names, views)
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
    terms = Terms(spot, drift, dividend, rate, horizon)
    fields = simulated(request, model, found, terms, names, spot * shares, views, outlooks)
    return Holding(
        f"a portfolio of {np.count_nonzero(shares)} holdings worth {amount(value)}",
        horizon=horizon,
        shares=shares,
        value=value,
        names=names,
        data={"assets": names, "spot": spot, "rate": rate},
        history=found.past,
        vols=compare_vols(request, names, scenario_vols(fields["market"]), implied, found.vol()),
        **fields,
    ), assets
