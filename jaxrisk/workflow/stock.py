"""One stock, from its parameters, a history and a chain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.series import SPLITS, Series
from jaxrisk.markets.stock import Stock
from jaxrisk.report.page import figure
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.holding import Holding, at_other_drifts, other_lognormals
from jaxrisk.workflow.request import Request

IS_EXAMPLE = "this is the built-in example; --help shows how to describe your own"


class Asset(NamedTuple):
    """A stock, and the history behind it, if any."""

    stock: Stock
    name: str
    sample: histories.Sample | None


def described_stock(request: Request, example: dict[str, float]) -> Asset:
    """A stock that has no chain. If no option describes it, `example` stands in."""
    if not request.has("history spot vol"):
        request.note(IS_EXAMPLE)
        values = [request.use("spot", example["spot"], "the example")]
        for name in ("drift", "vol", "rate", "dividend"):
            values.append(request.use_rate(name, request.rate(name, example.get(name, 0.0)), "the example"))
        return Asset(Stock(*values), "the stock", None)
    if not request.has("history spot"):
        raise ValueError("give --spot, or a --history to take it from")
    found, spot = None, chains.given_spots(request).get(0)
    if request.has("history"):
        found = histories.sample(request, [histories.load_one(request)], request.day("as_of"))
        spot = spot or found.close[0]
    spot = request.use("spot", spot, f"the close of {found.dates[-1]}" if found else "")
    rate, dividend = (request.use_rate(name, request.rate(name, 0.0)) for name in ("rate", "dividend"))
    return _asset(request, spot, rate, dividend, found, "the stock")


def quoted_stock(request: Request, chain: Chain, terms: chains.ChainForward) -> Asset:
    """A stock whose chain gives the spot, the rate and the dividend."""
    found = None
    if series := histories.load(request):
        found = histories.sample(request, [_history_for(request, chain, series, terms)], terms.as_of)
    return _asset(
        request, terms.spot, terms.rate, terms.dividend, found, chain.underlying or "the underlying"
    )


def _asset(
    request: Request, spot: float, rate: float, dividend: float, found: histories.Sample | None, name: str
) -> Asset:
    if found is None and not request.has("vol"):
        raise ValueError("give --vol, or a --history to estimate it from")
    vol = request.rate("vol", found and float(found.vol()[0]), most=3, positive=True)
    request.use_rate("vol", vol, found.source if found else "")
    return Asset(
        Stock(spot, histories.drift_of(request, found, rate, dividend), vol, rate, dividend), name, found
    )


def _history_for(
    request: Request, chain: Chain, series: Sequence[Series], terms: chains.ChainForward
) -> Series:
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


def stock_holding(asset: Asset, horizon: float, shares: float) -> Holding:
    """So many shares of a lognormal stock."""
    stock = asset.stock
    return Holding(
        asset.name if shares == 1 else f"{figure(shares)} shares of {asset.name}",
        stock,
        horizon,
        shares,
        shares * float(stock.spot),
        [asset.name],
        other_markets=lambda: other_lognormals(stock, 1),
        assumptions=["The price is lognormal."],
        data={name: getattr(stock, name) for name in ("spot", "drift", "vol", "rate", "dividend")},
        by_drift=at_other_drifts(stock, stock.drift, stock.rate),
        history=asset.sample and asset.sample.past,
    )
