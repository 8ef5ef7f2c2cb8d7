"""The options that can be traded, and what bounds an order of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import Dropped
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.portfolio.legs import STRUCTURES, price_slopes
from jaxrisk.report.page import figure
from jaxrisk.workflow.chains import call_quotes
from jaxrisk.workflow.held import years_to
from jaxrisk.workflow.holding import Holding, Offer
from jaxrisk.workflow.options import Options
from jaxrisk.workflow.request import Input, Request


def offer_from(
    request: Request, holding: Holding, quoted: Sequence[Chain], assets: Sequence[int], as_of: np.datetime64
) -> Offer:
    """From each chain, already cut to the expiries wanted, and the place of its asset."""
    structure, most = request.choice("structure", *STRUCTURES), request.whole("limit")
    request.refuse("" if structure == "collar" or holding.options else "upside", "without --structure collar")
    shares, cap, parts, skipped = (
        np.atleast_1d(holding.shares),
        _caps(request, holding, assets),
        [],
        Dropped(),
    )
    named = request.has("cap") or np.any(shares[list(holding.proxies)] != 0)
    for chain, asset in zip(quoted, assets):
        if (lot := request.number("lot", chain.lot, positive=True)) is None:
            raise ValueError(f"{chain.source} does not give its contract size; give --lot")
        if not request.has("lot"):
            name = "lot" if holding.book is None else f"{holding.names[asset]} lot"
            request.inputs[name] = Input(lot, figure(lot), chain.lot_source)
        if cap[asset] < lot:
            held = abs(shares[asset]) if cap[asset] == abs(shares[asset]) else 0
            _explain_small_cover(request, holding.names[asset], held, cap[asset], lot, len(quoted))
        against_a_rise = _loses_in_a_rise(holding, asset)
        kinds = ["call"] if against_a_rise else ["put", "call"][: 1 + (structure == "collar")]
        for kind in kinds:
            sold = kind == {"collar": "call", "spread": "put"}.get(structure) and not against_a_rise
            found = _usable(request, holding, chain, kind, asset, as_of, skipped, sold=sold)
            if not found.ask.size:
                request.warn(f"{chain.source} has no {kind} to trade at that expiry")
            calls = call_quotes(chain, found)[0] if kind == "put" else np.nan * found.ask
            parts.append(_columns(found, asset, lot, calls, most * lot if most else np.inf, 0.0))
    if not (count := sum(part["strike"].size for part in parts)):
        advice = "choose another --expiry" + " or --min-open-interest" * request.has("min_open_interest")
        raise ValueError(f"no put at that expiry has a usable ask (skipped: {skipped}); {advice}")
    label = "options" if any(part["call"].any() for part in parts) else "puts"
    request.inputs[f"{label} on offer"] = Input(count, f"{count:,}", f"the chain; skipped: {skipped}")
    holding.data["skipped"] = skipped.reasons
    for one in (one for one in holding.options if one.listed is not None and one.contracts > 0):
        parts.append(_columns(one.listed, one.asset, one.lot, np.nan, 0.0, one.contracts * one.lot))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    limits = {"lot": found["lot"], "fee": request.number("fee", 0.0, least=0)}
    limits |= {"limit": found["limit"] if np.isfinite(found["limit"]).any() else None}
    limits |= {"cap": cap if named or holding.options else None}
    limits |= {"sellable": found["sellable"] if holding.options else None, "structure": structure}
    limits["upside"] = request.rate("upside", 0.1, most=1, least=-0.5)
    if structure == "collar" or request.has("upside"):
        request.use_rate("upside", limits["upside"])
    for name in filter(request.has, ("structure", "fee", "limit", "cap", "lot", "min_open_interest")):
        given = request.given[name]
        request.use(name, ", ".join(map(str, given)) if isinstance(given, list) else str(given), shown=str)
    years = years_to(found["expiry"], as_of)
    terms = {"call": found["call"] if found["call"].any() else False, "asset": found["asset"]}
    terms["expiry"] = years if np.abs(years - holding.horizon).max() > 1e-9 else None
    quotes = Quotes(found["strike"], found["bid"], found["ask"], **terms)
    counts = found["volume"], found["open_interest"]
    return Offer(quotes, found["symbol"], found["expiry"], found["call_bid"], limits, list(quoted), *counts)


def _columns(
    chain: Any, asset: int, lot: float, call_bid: Any, limit: float, sellable: float
) -> dict[str, np.ndarray]:
    columns = {
        name: getattr(chain, name)
        for name in ("strike", "ask", "symbol", "expiry", "volume", "open_interest")
    }
    columns |= {"bid": np.nan_to_num(chain.bid).clip(0), "call": chain.kind == "call", "call_bid": call_bid}
    columns |= {"asset": asset, "lot": lot, "limit": limit, "sellable": sellable}
    return {name: np.broadcast_to(np.nan if x is None else x, chain.ask.size) for name, x in columns.items()}


def _loses_in_a_rise(holding: Holding, asset: int) -> bool:
    """Whether the holding is short of an asset: by its shares and calls, or on a proxy as a whole."""
    shares = np.atleast_1d(holding.shares).astype(float)
    for one in (one for one in holding.options if one.call and one.contracts < 0):
        shares[one.asset] += one.contracts * one.lot if shares[one.asset] <= 0 else 0
    if shares.min() >= 0 or asset not in holding.proxies:
        return bool(shares[asset] < 0)
    return bool(shares @ price_slopes(holding.market.outcomes, holding.market.probabilities, asset) < 0)


def _usable(
    request: Request,
    holding: Holding,
    chain: Chain,
    kind: str,
    asset: int,
    as_of: Any,
    skipped: Dropped,
    *,
    sold: bool,
) -> Chain:
    """The contracts of one kind whose quotes can be trusted, and that have the open interest asked for."""
    found, flawed = chain.tradable(kind, sold=sold)
    spot, years = holding.market.spot_prices()[asset], (found.expiry - as_of) / YEAR
    # A quote below what the option is already worth is left over from an earlier price.
    if kind == "put":
        least = found.strike * np.exp(-(max(holding.market.rate, 0) + 0.02) * years) - 1.005 * spot
    else:
        least = (
            0.995 * spot * np.exp(-(max(np.max(holding.market.dividend), 0) + 0.02) * years) - found.strike
        )
    for reason, count in (*flawed.reasons.items(), ("stale", np.count_nonzero(found.ask < least))):
        skipped.add(reason, count)
    found = found.take(found.ask >= least)
    if not (fewest := request.whole("min_open_interest", 0, least=0)):
        return found
    if found.open_interest is None:
        raise ValueError(
            f"--min-open-interest needs a column of open interest, which {chain.source} does not have"
        )
    skipped.add("little open interest", np.count_nonzero(~(found.open_interest >= fewest)))
    return found.take(found.open_interest >= fewest)


def _caps(request: Request, holding: Holding, assets: Sequence[int]) -> np.ndarray:
    """The most shares that options may cover on each asset.

    A bare --cap is the notional of every chain, but lifts no single stock of several above the shares held.
    One that names its asset is obeyed as it is.
    """
    spot, shares = holding.market.spot_prices(), np.abs(np.atleast_1d(holding.shares)).astype(float)
    for one in (one for one in holding.options if one.contracts < 0 and not shares[one.asset]):
        shares[one.asset] -= one.contracts * one.lot
    given, value = request.given.get("cap", []), holding.value
    entries = given if isinstance(given, list) else [given]
    named = [x for x in entries if isinstance(x, Mapping) or (isinstance(x, str) and "=" in x)]
    bare = Options({"cap": [x for x in entries if x not in named], "decimal": request.text("decimal")})
    most = bare.number("cap", spot @ shares, least=0, of=value) / spot
    free = np.isin(np.arange(spot.size), holding.proxies) | (bare.has("cap") and len(assets) == 1 < spot.size)
    cap = np.where(free, most, np.minimum(most, shares) if bare.has("cap") else shares)
    for entry in named:
        for place, one in Options({"cap": entry}).by_asset("cap", holding.names).items():
            cap[place] = one.number("cap", least=0, of=value) / spot[place]
    return cap if spot.size > 1 else np.minimum(cap, shares)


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
