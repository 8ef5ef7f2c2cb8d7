"""One stock, from typed parameters, a history and a chain."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.cli import chains, histories
from jaxrisk.cli.case import Case, moved, other_lognormals
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.files.chain import Chain
from jaxrisk.markets.stock import Stock
from jaxrisk.report.page import figure


class Asset(NamedTuple):
    """A stock, and the history behind it, if any."""

    stock: Stock
    name: str
    sample: histories.Sample | None


def typed_stock(typed: Typed, example: dict[str, float] | None = None) -> Asset:
    """Without a chain. If no flag describes the stock, `example` stands in."""
    series = [histories.only(histories.load(typed, typed.flags.history))] if typed.flags.history else []
    if example and not series and not (typed.flags.spot or typed.flags.vol):
        note("this is the built-in example; --help shows how to describe your own")
        values = [typed.use("spot", example["spot"], "the example")]
        values += [
            typed.use_rate(name, typed.rate(name, example.get(name, 0.0)), "the example")
            for name in ("drift", "vol", "rate", "dividend")
        ]
        return Asset(Stock(*values), "the stock", None)
    if not series and not typed.flags.spot:
        raise ValueError("give --spot, or a --history to take it from")
    found = histories.sample(typed, series, typed.day("as_of")) if series else None
    spot = chains.typed_spots(typed, ["the stock"]).get(0) or found.close[0]  # pyright: ignore[reportOptionalMemberAccess]
    typed.use("spot", spot, f"the close of {found.dates[-1]}" if found else "")
    return _asset(
        typed, spot, typed.use_rate("rate", typed.rate("rate", 0.0)), None, found, series, "the stock"
    )


def quoted_stock(typed: Typed, chain: Chain, as_of: np.datetime64, expiry: np.datetime64) -> Asset:
    """With a chain, which gives the spot, the rate and the dividend."""
    rate = chains.rate_of(typed, [chain], as_of, expiry)
    spot, source = chains.spot_of(chain, as_of, rate, chains.typed_spots(typed, ["the stock"]).get(0))
    typed.use("spot", spot, source)
    series = histories.load(typed, typed.flags.history)
    series = [chains.history_for(chain, series, spot, as_of)] if series else []
    found = histories.sample(typed, series, as_of) if series else None
    return _asset(
        typed,
        spot,
        rate,
        chains.dividend_of(chain, as_of, expiry, spot, rate),
        found,
        series,
        chain.underlying or "the underlying",
    )


def _asset(
    typed: Typed,
    spot: float,
    rate: float,
    implied: float | None,
    found: histories.Sample | None,
    series: Any,
    name: str,
) -> Asset:
    dividend = typed.use_rate(
        "dividend",
        typed.rate("dividend", implied or 0.0),
        "default" if implied is None else "put-call parity",
    )
    if found is None and not typed.flags.vol:
        raise ValueError("give --vol, or a --history to estimate it from")
    vol = typed.use_rate(
        "vol",
        typed.rate("vol", found and float(found.vol()[0]), most=3, positive=True),
        found.source if found else "",
    )
    return Asset(
        Stock(spot, histories.drift_of(typed, found, rate, dividend, series), vol, rate, dividend),
        name,
        found,
    )


def stock_case(asset: Asset, horizon: float, shares: float) -> Case:
    """So many shares of a lognormal stock."""
    stock = asset.stock
    return Case(
        asset.name if shares == 1 else f"{figure(shares)} shares of {asset.name}",
        stock,
        horizon,
        shares,
        shares * float(stock.spot),
        [asset.name],
        others=lambda: other_lognormals(stock),
        at_drift=lambda drift: moved(stock, drift=drift - stock.drift),
        history=asset.sample and asset.sample.past,
        assumptions=["The price is lognormal."],
        data={
            "spot": stock.spot,
            "drift": stock.drift,
            "vol": stock.vol,
            "rate": stock.rate,
            "dividend": stock.dividend,
        },
    )
