"""One stock, from its parameters, a history and a chain."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.series import SPLITS, Series
from jaxrisk.fitting.forecast import history_shape, normal_shape
from jaxrisk.markets.stock import Stock
from jaxrisk.report.page import Part, figure, percent
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.forwards import ChainForward, forward_of, given_rate
from jaxrisk.workflow.holding import Holding, at_other_drifts, usual_doubts
from jaxrisk.workflow.implied import Implied
from jaxrisk.workflow.outlook import (
    Outlook,
    compare_vols,
    money_vol,
    past_outlook,
    quoted_outlook,
    stock_with,
)
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import POOLED, views_of

IS_EXAMPLE = "this is the built-in example; --help shows how to describe your own"
_LOGNORMAL = "The price is lognormal."
_FAT = "The log return has fat tails, of a shape that is usual for stocks and indices."
_QUOTED = (
    "The log return has the skew and tails of the smile of {expiry}, which prices {fit.inside} of "
    "{fit.quotes} quotes inside their spread."
)


class Asset(NamedTuple):
    """A stock under its model, and what lies behind that."""

    stock: Any  # a `Stock` or a `MixtureStock`
    name: str
    sample: histories.Sample | None
    assumptions: Sequence[str] = (_LOGNORMAL,)
    implied: Implied | None = None
    money_vol: float = np.nan  # implied by its chain


def described_stock(
    request: Request, example: dict[str, float], horizon: float, model: str = "lognormal"
) -> Asset:
    """A stock that has no chain. If no option describes it, `example` stands in."""
    found, spot = None, chains.given_spots(request).get(0)
    if not request.has("history spot vol"):
        unused = "curve view" if request.text("model") in (None, "lognormal") else "model"
        request.refuse(unused, "to the built-in example; give a --history, or --spot and --vol")
        request.note(IS_EXAMPLE)
        values = [request.use("spot", example["spot"], "the example")]
        for name in ("drift", "vol", "rate", "dividend"):
            values.append(request.use_rate(name, request.rate(name, example.get(name, 0.0)), "the example"))
        return Asset(Stock(*values), "the stock", None)
    if not request.has("history spot"):
        raise ValueError("give --spot, or a --history to take it from")
    if request.has("history"):
        found = histories.sample(request, [histories.load_one(request)], request.day("as_of"))
        spot = spot or found.close[0]
    spot = request.use("spot", spot, f"the close of {found.dates[-1]}" if found else "")
    rate = given_rate(request, found.dates[-1] if found else request.day("as_of"), horizon)
    dividend = request.use_rate("dividend", request.rate("dividend", 0.0))
    return modelled_asset(request, model, "the stock", (spot, rate, dividend), horizon, found)


def quoted_stock(
    request: Request, model: str, quoted: Underlying, expiry: Any, day: Any, series: Sequence[Series]
) -> tuple[Asset, ChainForward]:
    """A stock whose chain gives the spot, the rate and the dividend, with its law at the horizon's day."""
    chain, found = quoted.chain, None
    own = series[0] if len(series) == 1 else histories.find(series, chain.underlying or "")
    terms = forward_of(request, quoted, expiry, own and own.dividend_yield(quoted.as_of))
    if series:
        found = histories.sample(request, [_history_for(request, chain, series, terms)], terms.as_of)
    carry = terms.spot, terms.rate, terms.dividend
    outlook = quoted_outlook(request, quoted, day, *carry) if model == "market" else None
    name = chain.underlying or "the underlying"
    asset = modelled_asset(request, model, name, carry, quoted.years(day), found, outlook)
    return asset._replace(money_vol=money_vol(quoted, day, *carry)), terms


def modelled_asset(
    request: Request,
    model: str,
    name: str,
    carry: tuple[float, float, float],
    horizon: float,
    found: histories.Sample | None,
    outlook: Outlook | None = None,
) -> Asset:
    """From the spot, rate and dividend; and the vol that is given, or else the outlook's or the history's."""
    (spot, rate, dividend), views = carry, views_of(request, [name])
    if outlook is None:
        if found is None and not views.vols:
            raise ValueError("give --vol, or a --history to estimate it from")
        if found is None or request.has("vol"):
            outlook = Outlook(history_shape() if model == "market" else normal_shape(), views.vols[0], "")
        elif model == "market":
            outlook = past_outlook(found.returns[:, 0], horizon, found.per_year, found.source)
        else:
            outlook = Outlook(normal_shape(), float(found.vol()[0]), found.source)
    vol = request.use_rate("vol", views.vols.get(0, outlook.vol), "--view" if views.vols else outlook.source)
    stock = Stock(spot, histories.drift_of(request, found, rate, dividend), vol, rate, dividend)
    if model != "market" and (model != "lognormal" or not request.has("view")):
        return Asset(stock, name, found)
    stock, law = stock_with(outlook, stock, horizon, views), _LOGNORMAL
    if model == "lognormal":
        stock = dataclasses.replace(stock, vol_response=None)
    else:
        law = (
            _FAT
            if outlook.implied is None
            else _QUOTED.format(fit=outlook.implied.fit, expiry=outlook.implied.expiry)
        )
    if views.chances and not views.vols:
        request.use_rate("vol", float(stock.vol), f"--view; before it, {percent(outlook.vol)}")
    return Asset(stock, name, found, (law, *[POOLED] * bool(views.chances)), outlook.implied)


def _history_for(request: Request, chain: Chain, series: Sequence[Series], terms: ChainForward) -> Series:
    """The history of a lone chain's underlying. Only a later split may set their levels apart."""
    named = histories.find(series, chain.underlying) if chain.underlying else None
    if named is None and len(series) > 1:
        raise ValueError(
            f"--history has no {chain.underlying or 'plain match for the chain'}, only "
            f"{listed([one.name for one in series])}; choose with --history SYMBOL=FILE"
        )
    chosen = named or series[0]
    past = chosen.window(terms.as_of)
    if not past.dates.size or (named is not None and named.named):
        return chosen
    ratio, slack = (
        terms.spot / past.close[-1],
        0.05 + 0.8 * float((terms.as_of - past.dates[-1]) / YEAR) ** 0.5,
    )
    split = np.abs(np.log(ratio / SPLITS)).min() < 0.025 or (named is not None and ratio > 1)
    if abs(np.log(ratio)) > (0.05 if chosen.named and chain.underlying else slack) and not split:
        raise ValueError(
            f"{chosen.source} looks like another asset: it closes at {past.close[-1]:,.2f} on "
            f"{past.dates[-1]}, but the chain's spot is {terms.spot:,.2f}. If its returns are what you want, "
            f"write --history {chain.underlying or 'SYMBOL'}=FILE, or give --vol"
        )
    if abs(np.log(ratio)) > slack:
        request.note(
            f"the history's level is 1/{ratio:.3g} of the chain's spot, as after a split, so only its "
            "returns are used"
        )
    return chosen


def vols_of(request: Request, asset: Asset, assumed: Any = None) -> Part:
    """The stock's vol, or another that is assumed, beside the implied and the historical one."""
    historical = np.nan if asset.sample is None else asset.sample.vol()
    assumed = asset.stock.vol if assumed is None else assumed
    return compare_vols(request, [asset.name], assumed, asset.money_vol, historical)


def stock_holding(asset: Asset, horizon: float, shares: float, vols: Part) -> Holding:
    """So many shares of a stock."""
    stock = asset.stock
    return Holding(
        asset.name
        if shares == 1
        else f"{figure(abs(shares))} shares of {asset.name}" + " sold short" * (shares < 0),
        stock,
        horizon,
        shares,
        abs(shares) * float(stock.spot),
        [asset.name],
        other_markets=lambda: usual_doubts(stock, 1),
        assumptions=list(asset.assumptions),
        data={name: getattr(stock, name) for name in ("spot", "drift", "vol", "rate", "dividend")},
        by_drift=at_other_drifts(stock, stock.drift, stock.rate),
        history=asset.sample and asset.sample.past,
        vols=vols,
        implied=asset.implied,
    )
