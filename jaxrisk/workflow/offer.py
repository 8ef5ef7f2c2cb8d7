"""The puts that can be bought, and what bounds an order of them."""

from collections.abc import Sequence

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import Dropped
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.report.page import figure
from jaxrisk.workflow.chains import call_quotes
from jaxrisk.workflow.holding import Holding, Offer
from jaxrisk.workflow.request import Input, Request


def offer_from(
    request: Request, holding: Holding, quoted: Sequence[Chain], assets: Sequence[int], as_of: np.datetime64
) -> Offer:
    """From each chain, already cut to the expiries wanted, and the place of its asset."""
    spot, shares, parts, skipped = holding.market.spot_prices(), np.atleast_1d(holding.shares), [], Dropped()
    cap = np.where(shares > 0, shares, request.number("cap", holding.value, least=0, of=holding.value) / spot)
    for chain, asset in zip(quoted, assets):
        puts, flawed = chain.buyable_puts()
        lot, years = request.number("lot", chain.lot, positive=True), (puts.expiry - as_of) / YEAR
        if lot is None:
            raise ValueError(f"{chain.source} does not give its contract size; give --lot")
        # A quote below what the put is already worth is left over from an earlier price.
        least = puts.strike * np.exp(-(max(holding.market.rate, 0) + 0.02) * years) - 1.005 * spot[asset]
        for reason, count in (*flawed.reasons.items(), ("stale", np.count_nonzero(puts.ask < least))):
            skipped.add(reason, count)
        puts = puts.take(puts.ask >= least)
        if cap[asset] < lot:
            _explain_small_cover(request, holding.names[asset], shares[asset], cap[asset], lot, len(quoted))
        if not puts.ask.size:
            request.warn(f"{chain.source} has no put to buy at that expiry")
        prices = puts.strike, np.nan_to_num(puts.bid).clip(0), puts.ask, call_quotes(chain, puts)[0]
        parts.append(
            (*prices, np.full(puts.ask.size, asset), np.full(puts.ask.size, lot), puts.symbol, puts.expiry)
        )
    strike, bid, ask, call_bids, asset, lot, symbol, expiry = map(np.concatenate, zip(*parts))
    if not strike.size:
        raise ValueError(
            f"no put at that expiry has a usable ask (skipped: {skipped}); choose another --expiry"
        )
    request.inputs["puts on offer"] = Input(strike.size, f"{strike.size:,}", f"the chain; skipped: {skipped}")
    holding.data["skipped"] = skipped.reasons
    most, years = request.whole("limit"), (expiry - as_of) / YEAR
    limits = {
        "lot": lot,
        "fee": request.number("fee", 0.0, least=0),
        "limit": most and most * lot,
        "cap": cap if request.has("cap") else None,
    }
    for name in filter(request.has, ("fee", "limit", "cap", "lot")):
        request.use(name, str(request.one(name)), shown=str)
    quotes = Quotes(
        strike, bid, ask, asset=asset, expiry=years if years.max() > holding.horizon + 1e-9 else None
    )
    return Offer(quotes, symbol, expiry, call_bids, limits, list(quoted))


def _explain_small_cover(
    request: Request, name: str, shares: float, cap: float, lot: float, chains: int
) -> None:
    """One contract would cover too much of an asset. That is an error if there is no other chain."""
    what = f"puts on {name} may cover {figure(cap)} units, which is less"
    advice = "raise --cap, or use a smaller contract such as an ETF's"
    if shares:
        what = f"{figure(shares)} shares of {name} are fewer"
        advice = "use a smaller contract (--lot), or drop --chain for a model price"
    if chains == 1:
        raise ValueError(
            f"{what} than the {figure(lot)} that one contract covers, and more than one put a share is a "
            f"bet, not a hedge; {advice}"
        )
    request.warn(f"{what} than one contract covers, so its puts cannot be used")
