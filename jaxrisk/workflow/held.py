"""The options that an account holds: their marks, and which of them can be sold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.chain_facts import ASSUMED
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.positions import Position
from jaxrisk.files.series import symbol_key
from jaxrisk.files.vocabulary import listing_of
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.report.page import figure
from jaxrisk.workflow.request import Input, Request


class HeldOption(NamedTuple):
    """One position, with prices per share in the book's currency."""

    symbol: str
    asset: int
    call: bool
    strike: float
    expiry: np.datetime64
    bid: float
    ask: float
    lot: float
    contracts: float
    listed: Chain | None  # the one contract, if a chain quotes it


def marked(
    request: Request, position: Position, asset: int, chain: Chain | None, spot: float, as_of: Any
) -> HeldOption:
    """At its chain's quote, or else at its own price in the file."""
    name, call, strike, expiry = (
        position["symbol"],
        position["kind"] == "call",
        position["strike"],
        position["expiry"],
    )
    if expiry < as_of:
        raise ValueError(f"the holdings have {name}, which expired on {expiry}, before {as_of}; remove it")
    if not 0.05 < strike / spot < 20:
        raise ValueError(
            f"the holdings have {name}, but its underlying is priced at {spot:,.2f}; was there a split?"
        )
    found = None
    if chain is not None:
        same = (
            (chain.expiry == expiry)
            & (chain.kind == position["kind"])
            & (np.abs(chain.strike - strike) < 1e-6 * strike)
        )
        rows = np.flatnonzero(same & (chain.ask > 0) & ~(chain.bid > chain.ask))
        rows = rows[np.argsort(chain.root[rows] != position["underlying"], kind="stable")]
        found = chain.take(rows[:1]) if rows.size else None
    if found is not None:
        name, bid, ask = found.symbol[0], max(float(np.nan_to_num(found.bid[0])), 0), float(found.ask[0])
    elif np.isnan(bid := position["price"]):
        raise ValueError(f"no chain quotes {name}, and the holdings give it no price; add one, per share")
    else:
        ask = bid
        request.note(
            f"no chain quotes {name}, so it is marked at its price in the holdings, and is not traded"
        )
        intrinsic = max(spot - strike if call else strike - spot, 0)
        if bid >= (spot if call else strike) or bid < 0.9 * intrinsic - 0.02 * spot:
            raise ValueError(
                f"the holdings price {name} at {bid:g}, which it cannot be worth with its underlying at "
                f"{spot:,.2f}; give its price per share, on the day of the other prices"
            )
    lot = position.get("lot") or _lot(request, position["underlying"], chain)
    if lot is None:
        raise ValueError(f"the contract size of {name} is not known; give --lot")
    if found is not None and chain is not None and lot != request.number("lot", chain.lot or lot):
        raise ValueError(
            f"the holdings give {name} a contract size of {lot:g}, but {chain.source} one of {chain.lot:g}"
        )
    return HeldOption(name, asset, call, strike, expiry, bid, ask, lot, position["quantity"], found)


def _lot(request: Request, root: str, chain: Chain | None) -> float | None:
    """For an option whose row gives no size. A root that ends in a digit was adjusted, and has its own."""
    listing, adjusted = listing_of(symbol_key(root)), root[-1:].isdigit()
    lot, source = (
        (listing.size, f"the usual size on {listing.exchange}")
        if listing
        else (None if adjusted else 100.0, ASSUMED)
    )
    lot, source = (lot, source) if chain is None else (chain.lot, chain.lot_source)
    if (
        (lot := request.number("lot", lot, positive=True)) is not None
        and chain is None
        and not request.has("lot")
    ):
        request.inputs[f"{root} lot"] = Input(lot, figure(lot), source)
    return lot


def years_to(expiry: Any, as_of: np.datetime64) -> np.ndarray:
    """One that falls on the day itself is hours away."""
    return np.maximum((expiry - as_of) / YEAR, 5e-4)


def as_quotes(options: Sequence[HeldOption], as_of: np.datetime64) -> tuple[Quotes, np.ndarray]:
    """As a `Book` takes them: their quotes, and the shares covered by each."""
    _, asset, call, strike, expiry, bid, ask, lot, contracts = map(
        np.array, zip(*(one[:9] for one in options))
    )
    return Quotes(strike, bid, ask, call=call, asset=asset, expiry=years_to(expiry, as_of)), lot * contracts


def assumptions(options: Sequence[HeldOption], day: np.datetime64) -> list[str]:
    """How the options that do not expire on the horizon's day are valued there."""
    if not (early := [one.symbol for one in options if one.expiry < day]):
        return []
    return [
        f"{listed(early, 3)} {'expires' if len(early) == 1 else 'expire'} before the horizon. In each "
        "scenario, such an option pays what it would on average on the way to that scenario's price, and is "
        "not replaced."
    ]
