"""From chains to the options that an order may trade, and the limits that the holding puts on them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.core.checks import check_kind, one_of
from jaxrisk.estimation.holding import FUTURE, UNQUOTED, Holding, as_quotes, column_of, in_home_money, mark
from jaxrisk.estimation.observations import Observations
from jaxrisk.files.arguments import several
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR, as_span
from jaxrisk.files.errors import Dropped
from jaxrisk.files.holdings import Account
from jaxrisk.files.types import Position
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.messages import amount, arg, counted, figure, record, warn
from jaxrisk.portfolio.legs import STRUCTURES, price_slopes
from jaxrisk.portfolio.outcomes import SLOPE_POINTS, outcomes_of
from jaxrisk.portfolio.revalue import SAME_DAY, check_quotes


def posed(
    market: AnyMarket,
    book: Book | Account,
    quotes: Any,
    horizon: Any,
    structure: str,
    lot: Any,
    limit: Any,
    cap: Any,
    snapshot: Observations | None,
) -> dict[str, Any]:
    """The fields of a `Problem` that is given chains or an account, in the terms that its solvers take."""
    one_of("structure", structure, STRUCTURES)
    check_quotes(market, None, horizon)
    chains, horizon = several(quotes) if isinstance(quotes, Chain | Sequence) else [], float(horizon)
    for chain in chains:
        check_kind("quotes", chain, Listed, Chain)
    if snapshot is None and not chains:
        raise ValueError("an Account needs a MarketModel or chains to be marked to; or give a Book")
    observed = _observed_in(market, chains, horizon) if snapshot is None else snapshot
    holding = mark(observed, book)
    if not (chains or (observed.futures and isinstance(quotes, Sequence))):
        return {"book": holding.book, "quotes": quotes or None}
    if chains and (snapshot is None or abs(horizon - snapshot.horizon) > SAME_DAY or not snapshot.chains):
        day = (as_of := observed.as_of or chains[0].as_of) + as_span(horizon)
        if day > (last := max(chain.expiry.max() for chain in chains)):
            raise ValueError(
                f"horizon is {horizon:g}, which ends on {day}, after the last expiry; that is {last}, at a "
                f"horizon of {(last - as_of) // DAY} / 365"
            )
        later = not any(day in chain.expiry for chain in chains)
        observed = dataclasses.replace(observed, as_of=as_of, horizon=horizon, expiry=day, revalue=later)
    changes = {"chains": tuple(chains), "lot": observed.lot if lot is None else float(lot)}
    observed = dataclasses.replace(observed, **changes)
    found = _offer(observed, holding, market, structure, cap)
    if limit is not None:
        found["limit"] = limit if found["limit"] is None else np.minimum(limit, found["limit"])
    return found | {"book": holding.book, "snapshot": observed}


def _observed_in(market: AnyMarket, chains: Sequence[Chain], horizon: float) -> Observations:
    """What stands in for a snapshot, where a bare market is given a chain for each of its assets."""
    if len(chains) != market.asset_count():
        raise ValueError(
            f"quotes has {counted(len(chains), 'chain')}, but the market has "
            f"{counted(market.asset_count(), 'asset')} and no names to match them by; give one chain an "
            "asset, or a MarketModel"
        )
    if len(days := {chain.as_of for chain in chains}) > 1 or None in days:
        raise ValueError("the chains must all have one date to count their expiries from; set their `as_of`")
    spot = market.spot_prices()
    return Observations(
        kind="account" if isinstance(market, JointMarket) else "stock",
        as_of=days.pop(),
        horizon=horizon,
        assets=tuple(chain.underlying or "the underlying" for chain in chains),
        spot=np.atleast_1d(market.discount(horizon) * market.forward(horizon) if spot is None else spot),
        dividend=np.atleast_1d(getattr(market, "dividend", 0.0)),
        rate=float(getattr(market, "rate", 0.0)),
        account=Account(()),
        chains=tuple(chains),
    )


def _offer(
    observed: Observations, holding: Holding, market: AnyMarket, structure: str, cap: Any
) -> dict[str, Any]:
    """The chains' usable quotes, the futures and the held options that can be closed, with their limits."""
    chains, parts = observed.chains, []
    cover = caps(observed, holding) if cap is None else np.broadcast_to(cap, observed.spot.size)
    for chain in chains:
        asset = observed.index(chain.underlying)
        if (lot := observed.lot or chain.lot) is None:
            raise ValueError(f"{chain.source} does not give its contract size; give {arg('lot')}")
        if observed.lot is None:
            name = f"{observed.assets[asset]} lot" if observed.kind == "account" else "lot"
            record(name, lot, chain.lot_source)
        if cover[asset] < lot:
            _explain_small_cover(
                observed.assets[asset], holding.book.shares[asset], cover[asset], lot, len(chains)
            )
        on_vix = observed.are("vix")[asset]
        wanted = (
            chain.expiry >= observed.day if observed.revalue or on_vix else chain.expiry == observed.expiry
        )
        chain = dataclasses.replace(chain.take(wanted), lot=lot)
        if on_vix and not wanted.any():  # it only marks what is held
            continue
        if on_vix or _loses_in_a_rise(holding, market, observed.horizon, asset):
            parts.append(_usable(observed, chain, "call", sold=False))
            continue
        parts.append(_usable(observed, chain, "put", sold=structure == "spread"))
        if structure == "collar":
            parts.append(_usable(observed, chain, "call", sold=True))
    skipped = Dropped.total(part.dropped for part in parts)
    futures = [_as_a_row(observed, holding, market, structure, cover, one) for one in observed.futures]
    if not ((count := sum(part.ask.size for part in parts)) or futures):
        advice = arg("expiry") + (f" or {arg('min_open_interest')}" if observed.min_open_interest else "")
        raise ValueError(
            f"no put at that expiry has a usable ask (skipped: {skipped}); choose another {advice}"
        )
    label = "options" if any(part.call.any() for part in parts) else "puts"
    if chains:
        record(f"{label} on offer", count, f"the chain; skipped: {skipped}", f"{count:,}")
    parts, count = parts + futures, count + len(futures)

    held = zip(holding.options, () if holding.book.held is None else holding.book.held)
    closable = [(option, covered) for option, covered in held if option.source != UNQUOTED]
    parts += [option for option, _ in closable]
    quotes = as_quotes(observed, parts)
    sellable = np.append(np.zeros(count), [covered for _, covered in closable])
    changes = {} if quotes.call.any() else {"call": False}
    changes |= {"expiry": None} if np.all(column_of(parts, "expiry") == observed.day) else {}
    is_plain = not np.any(holding.book.shares[list(holding.proxies)]) and observed.are("stock").all()
    return {
        "quotes": dataclasses.replace(quotes, **changes),
        "chains": tuple(parts),
        "lot": column_of(parts, "lot"),
        "limit": np.where(sellable != 0, 0, np.inf) if closable else None,
        "sellable": sellable if holding.options else None,
        "cap": cover if cap is not None or not is_plain or holding.options else None,
    }


def _as_a_row(
    observed: Observations,
    holding: Holding,
    market: AnyMarket,
    structure: str,
    cover: np.ndarray,
    future: Position,
) -> Chain:
    """A future, on the side that hedges, as `WithFutures` has it. A contract is its notional in its asset."""
    if structure != "protect":
        raise ValueError(
            f"{arg('future')} does not apply to a {structure}, whose sales need the shares as cover"
        )
    asset = observed.index(observed.links[future["symbol"]].asset)
    unit, spot = observed.unit(asset), observed.spot[asset]
    lot = future["lot"] * future["price"] * in_home_money(observed, future["currency"]) / spot
    if cover[asset] < lot:
        warn(
            f"one {future['symbol']} is a notional of {amount(lot * spot)}, more than the "
            f"{amount(cover[asset] * spot)} that may be covered; use a smaller contract, or raise "
            f"{arg('cap')}"
        )
    kind = "call" if _loses_in_a_rise(holding, market, observed.horizon, asset) else "put"
    growth = np.exp((observed.rate_in(asset) - observed.dividend[asset]) * observed.horizon)
    row = future["symbol"], future["underlying"], observed.day, kind, spot * growth / unit, 0.0, 0.0
    return Chain(FUTURE, *(np.array([x]) for x in row), underlying=observed.assets[asset], lot=lot)


def _loses_in_a_rise(holding: Holding, market: AnyMarket, horizon: float, asset: int) -> bool:
    """Whether the holding is short of an asset: by its shares and sold calls, or on a proxy as a whole."""
    shares, options = np.array(holding.book.shares, float), holding.book.options
    if options is not None:
        sold = np.minimum(holding.book.held, 0) * options.call
        shares += (shares <= 0) * np.bincount(np.broadcast_to(options.asset, len(options)), sold, shares.size)
    if shares.min() >= 0 or asset not in holding.proxies:
        return bool(shares[asset] < 0)
    outcomes = outcomes_of(market, horizon, np.ones(1), 0.95, seed=0, most=SLOPE_POINTS)
    return bool(shares @ price_slopes(*outcomes, asset) < 0)


def _usable(observed: Observations, chain: Chain, kind: str, *, sold: bool) -> Chain:
    """The contracts of one kind that are trusted and liquid enough. Its `dropped` counts the others."""
    (found, skipped), asset = chain.tradable(kind, sold=sold), observed.index(chain.underlying)
    spot, years = observed.spot[asset] / observed.unit(asset), (found.expiry - observed.as_of) / YEAR
    # A quote below what the option is already worth is left over from an earlier price.
    if kind == "put":
        least = found.strike * np.exp(-(max(observed.rate_in(asset), 0) + 0.02) * years) - 1.005 * spot
    else:
        least = (
            0.995
            * spot
            * np.exp(-(max(np.broadcast_to(observed.dividend, observed.spot.size)[asset], 0) + 0.02) * years)
            - found.strike
        )
    skipped.add("stale", np.count_nonzero(found.ask < least))
    found = found.take(found.ask >= least)
    if observed.min_open_interest:
        if found.open_interest is None:
            raise ValueError(
                f"{arg('min_open_interest')} needs a column of open interest, which {chain.source} does not "
                "have"
            )
        liquid = found.open_interest >= observed.min_open_interest
        skipped.add("little open interest", np.count_nonzero(~liquid))
        found = found.take(liquid)
    if not found.ask.size:
        warn(f"{chain.source} has no {kind} to trade at that expiry")
    return dataclasses.replace(found, dropped=skipped)


def caps(
    observed: Observations,
    holding: Holding,
    notional: float | None = None,
    named: Mapping[int, float] | None = None,
) -> np.ndarray:
    """The most shares that options may cover on each asset: those held, or on a proxy all the shares' worth.

    A `notional` bounds every chain, but lifts no single stock of several above the shares held. One that is
    `named` for its asset is obeyed as it is.
    """
    spot, shares, options = observed.spot, np.abs(holding.book.shares).astype(float), holding.book.options
    if options is not None:  # options that are sold with no shares beside them may be covered too
        sold = -np.minimum(holding.book.held, 0)
        shares += (shares == 0) * np.bincount(np.broadcast_to(options.asset, len(options)), sold, shares.size)
    free = np.isin(np.arange(spot.size), holding.proxies)
    if notional is None:
        cap = np.where(free, (spot * ~observed.are("zero", "currency")) @ shares / spot, shares)
    else:
        free |= len(observed.chains) == 1 < spot.size
        cap = np.where(free, notional / spot, np.minimum(notional / spot, shares))
    for asset, money in (named or {}).items():
        cap[asset] = money / spot[asset]
    return cap if spot.size > 1 else np.minimum(cap, shares)


def _explain_small_cover(name: str, shares: float, cap: float, lot: float, chains: int) -> None:
    """One contract would cover too much of an asset. That is an error if there is no other chain."""
    if cap == abs(shares) > 0:
        what = f"{figure(cap)} shares of {name} are fewer"
        advice = f"use a smaller contract ({arg('lot')}), or drop {arg('chain')} for a model price"
    else:
        what = f"puts on {name} may cover {figure(cap)} units, which is less"
        advice = f"raise {arg('cap')}, or use a smaller contract such as an ETF's"
    if chains == 1:
        raise ValueError(
            f"{what} than the {figure(lot)} that one contract covers, and more than one put a share is a "
            f"bet, not a hedge; {advice}"
        )
    warn(f"{what} than one contract covers, so its puts cannot be used")
