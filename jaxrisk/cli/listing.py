"""The puts that can be bought, and what bounds an order of them."""

from collections.abc import Sequence

import numpy as np

from jaxrisk.cli import chains
from jaxrisk.cli.case import Case, Listing
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import Dropped
from jaxrisk.options import Puts
from jaxrisk.report.page import figure


def listing(
    typed: Typed, case: Case, quoted: Sequence[Chain], assets: Sequence[int], as_of: np.datetime64
) -> Listing:
    """From each chain, already cut to the expiries wanted, and the place of its asset."""
    spot, shares, parts, skipped = np.atleast_1d(case.market.spot), np.atleast_1d(case.shares), [], Dropped()
    cap = np.where(shares > 0, shares, typed.number("cap", case.value, least=0, of=case.value) / spot)
    for chain, asset in zip(quoted, assets):
        puts, flawed = chain.buyable_puts()
        lot, years = typed.number("lot", chain.lot, positive=True), (puts.expiry - as_of) / YEAR
        if lot is None:
            raise ValueError(f"{chain.source} does not give its contract size; give --lot")
        # A quote below what the put is already worth is left over from an earlier price.
        least = puts.strike * np.exp(-(max(case.market.rate, 0) + 0.02) * years) - 1.005 * spot[asset]
        for reason, count in (*flawed.reasons.items(), ("stale", np.count_nonzero(puts.ask < least))):
            skipped.add(reason, count)
        puts = puts.take(puts.ask >= least)
        if cap[asset] < lot:
            what = (
                f"{figure(shares[asset])} shares of {case.names[asset]} are fewer"
                if shares[asset]
                else f"puts on {case.names[asset]} may cover {figure(cap[asset])} units, which is less"
            )
            advice = (
                "use a smaller contract (--lot), or drop --chain for a model price"
                if shares[asset]
                else "raise --cap, or use a smaller contract such as an ETF's"
            )
            if len(quoted) == 1:
                raise ValueError(
                    f"{what} than the {figure(lot)} that one contract covers, and more than one put a share "
                    f"is a bet, not a hedge; {advice}"
                )
            note(f"{what} than one contract covers, so its puts cannot be used", "warning")
        if not puts.ask.size:
            note(f"{chain.source} has no put to buy at that expiry", "warning")
        parts.append(
            (
                puts.strike,
                puts.ask,
                np.nan_to_num(puts.bid).clip(0),
                np.full(puts.ask.size, asset),
                np.full(puts.ask.size, lot),
                puts.symbol,
                puts.expiry,
                chains.call_quotes(chain, puts)[0],
            )
        )
    strike, ask, bid, asset, lot, symbol, expiry, call_bids = map(np.concatenate, zip(*parts))
    if not strike.size:
        raise ValueError(
            f"no put at that expiry has a usable ask (skipped: {skipped}); choose another --expiry"
        )
    typed.used["puts on offer"] = (strike.size, f"{strike.size:,}", f"the chain; skipped: {skipped}")
    case.data["skipped"] = skipped.reasons
    limit, years = typed.whole("limit"), (expiry - as_of) / YEAR
    terms = {
        "lot": lot,
        "fee": typed.number("fee", 0.0, least=0),
        "limit": None if limit is None else limit * lot,
        "cap": cap,
    }
    for name in ("fee", "limit", "cap", "lot"):
        if typed.text(name):
            typed.use(name, typed.text(name), shown=str)
    return Listing(
        Puts(strike, ask, asset, bid=bid, expiry=years if years.max() > case.horizon + 1e-9 else None),
        symbol,
        expiry,
        call_bids,
        terms,
        list(quoted),
    )
